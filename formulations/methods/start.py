"""A starting plan: shortest-path forests, improved by branch exchanges. It builds and runs no generator."""

import math
import random
from collections.abc import Iterator
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Network, Site, Source
from hubplan.cases.problem import Problem
from hubplan.formulations.forest import grow_forest, needed
from hubplan.formulations.methods.sizing import Sites, Sized, Sizer
from hubplan.formulations.plan import Investment, Plan
from hubplan.formulations.solvers.budget import Budget

Forests = tuple[Sites, ...]
"""For each stage, a forest over every node that can be reached. Only the part with load is put in service."""


def starting_plan(problem: Problem, budget: Budget, seed: int) -> Plan | None:
    """The networks are then independent, and each has half the budget. The first forests are always tried."""
    investments: dict[Site[Any], Investment] = {}
    in_service = [frozenset[Site[Any]]()] * len(problem.stages)
    for network, share in zip(problem.assets.networks, (0.5, 1.0), strict=True):
        search = _Search(problem, network, budget.within(share * budget.left), random.Random(seed))
        sized, forests = search.run()
        if math.isinf(sized.cost):
            return None
        investments |= sized.investments
        in_service = [a | b for a, b in zip(in_service, search.in_service(forests), strict=True)]
    return Plan(investments, tuple(in_service), ({},) * len(in_service))


class _Search:
    def __init__(self, problem: Problem, network: Network[Any], budget: Budget, rng: random.Random) -> None:
        self._problem, self._network, self._budget, self._rng = problem, network, budget, rng
        self._sizer = Sizer(problem, network)
        self._sources = [source for source in network.sources if source.options]
        self._links = [link for link in network.links if link.options]

    def run(self) -> tuple[Sized, Forests]:
        """Begin with every source, then try to do without each new one, which no single exchange can show."""
        open_sources = set(self._sources)
        best = self._descend(self._shortest_paths(open_sources), open_sources)
        for source in self._sources:
            if not source.existing and self._budget.left:
                fewer = open_sources - {source}
                found = self._descend(self._shortest_paths(fewer), fewer)
                if found[0] <= best[0]:
                    best, open_sources = found, fewer
        return best

    def in_service(self, forests: Forests) -> list[Sites]:
        network = self._network
        return [needed(grow_forest(network, f), self._problem.loaded(network, t)) for t, f in enumerate(forests)]

    def _shortest_paths(self, sources: set[Source]) -> Forests:
        """A link that exists counts as half its length, as it is free."""
        graph: nx.Graph[int] = nx.Graph()
        lengths = {link: link.length_km * (0.5 if link.existing else 1) for link in self._links}
        for link in sorted(self._links, key=lengths.__getitem__, reverse=True):  # The best parallel one stays.
            graph.add_edge(*link.ends, weight=lengths[link], site=link)
        for source in sorted(self._sources, key=lambda source: bool(source.existing)):
            if source in sources:
                graph.add_edge(-1, source.node, weight=0, site=source)
        graph.add_node(-1)
        paths = nx.single_source_dijkstra_path(graph, -1).values()
        return (frozenset(graph.edges[path[-2], path[-1]]["site"] for path in paths if len(path) > 1),) * len(
            self._problem.stages
        )

    def _descend(self, forests: Forests, sources: set[Source]) -> tuple[Sized, Forests]:
        """Close each open site in turn and take the best opening, until a whole round brings nothing."""
        best = self._sizer.size(self.in_service(forests))
        sites: list[Link[Any] | Source] = [*self._links, *(source for source in self._sources if source in sources)]
        improved = True
        while improved:
            improved = False
            for site in self._rng.sample(sites, len(sites)):
                for changed in list(self._exchanges(forests, site)):
                    if not self._budget.left:
                        return best, forests
                    sized = self._sizer.size(self.in_service(changed), best.cost)
                    if sized < best:
                        best, forests, improved = sized, changed, True
        return best, forests

    def _exchanges(self, forests: Forests, closed: Link[Any] | Source) -> Iterator[Forests]:
        """Close a site and open another on the loop that it makes: in one stage, or in all where it can be."""
        stages_of: dict[Site[Any], list[int]] = {}
        for stage, sites in enumerate(forests):
            if closed not in sites:
                forest = grow_forest(self._network, sites)
                ends = closed.ends if isinstance(closed, Link) else (closed.node,)
                paths = [site for end in ends for site in forest.path(end)]
                for opened in paths:
                    if paths.count(opened) == 1:
                        stages_of.setdefault(opened, []).append(stage)
        for opened, stages in stages_of.items():
            for chosen in [stages, *([stage] for stage in stages if len(stages) > 1)]:
                yield tuple(f - {opened} | {closed} if t in chosen else f for t, f in enumerate(forests))
