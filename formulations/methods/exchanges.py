"""Radial layouts of one network: shortest-path forests, improved by branch exchanges."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Network, Site, Source
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.stage import Running
from hubplan.formulations.forest import grow_forest, needed
from hubplan.formulations.methods.sizing import Sites, Sized, Sizer
from hubplan.formulations.solvers.budget import Budget

Forests = tuple[Sites, ...]
"""For each stage, a forest over every node that can be reached. Only the part that is needed is put in service."""


@dataclass(frozen=True, order=True)
class Design:
    sized: Sized
    forests: Forests = field(compare=False)
    sources: frozenset[Source] = field(compare=False)
    """Those that an exchange may bring in."""


class Exchanger:
    """`running` holds each stage's generators, whose set points are given."""

    def __init__(self, problem: Problem, network: Network[Any], running: list[Running]) -> None:
        self._problem, self._network, self._sizer = problem, network, Sizer(problem, network, running)
        self._sources = [source for source in network.sources if source.options]
        self._links = [link for link in network.links if link.options]
        self._wanted = [
            problem.loaded(network, stage) | {g.bus if network.node_kind == "bus" else g.gas_node for g, _, _ in units}
            for stage, units in enumerate(running)
        ]

    def explore(self, budget: Budget, rng: random.Random) -> Iterator[Design]:
        """Begin with every source, then do without each new one, which no single exchange can try."""
        dispensable = [source for source in self._sources if not source.existing]
        designs, sources = list[Design](), frozenset(self._sources)
        for dropped in (None, *dispensable):
            fewer, share = sources - {dropped}, budget.left / (1 + len(dispensable) - len(designs))
            designs.append(self.descend(self.size(self._shortest_paths(fewer), fewer), budget.within(share), rng))
            yield designs[-1]
            sources = min(reversed(designs)).sources
            if not budget.left:
                return

    def size(self, forests: Forests, sources: frozenset[Source], to_beat: float = math.inf) -> Design:
        return Design(self._sizer.size(self.in_service(forests), to_beat), forests, sources)

    def in_service(self, forests: Forests) -> list[Sites]:
        return [needed(grow_forest(self._network, f), nodes) for f, nodes in zip(forests, self._wanted, strict=True)]

    def descend(self, best: Design, budget: Budget, rng: random.Random) -> Design:
        """Close each open site in turn and take the best opening, until a whole round brings nothing."""
        sites: list[Link[Any] | Source] = [*self._links, *(s for s in self._sources if s in best.sources)]
        before = None
        while best is not before:
            before = best
            for site in rng.sample(sites, len(sites)):
                for changed in list(self._exchanges(best.forests, site)):
                    if not budget.left:
                        return best
                    best = min(best, self.size(changed, best.sources, best.sized.cost))
        return best

    def _shortest_paths(self, sources: frozenset[Source]) -> Forests:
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
