"""The changes to a plan of which the search for reliability makes its moves. Each gives None if it cannot be made."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Option, Site, Source
from hubplan.cases.problem import Problem
from hubplan.formulations.core.forest import Forest, spanning_forest
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.reliability.obstacles import GRID

ROUTES_PER_END = 3


@dataclass(frozen=True)
class Route:
    """Sites out of service that join two live buses, or the grid and one. The buses between them are dead."""

    sites: tuple[Site[Any], ...]
    ends: tuple[int, int]

    @property
    def tie(self) -> Site[Any]:
        """The last site, which stays open if the route is a tie."""
        return self.sites[-1]


def built(problem: Problem, plan: Plan, site: Site[Any], option: Option[Any], stage: int) -> Plan | None:
    """With a candidate installed by a stage, in place of any other: in the latest stage whose budget has room."""
    before, rest = plan.investments.get(site), without(plan, site)
    for when in range(min(stage, before.stage if before else stage), problem.first_free_stage - 1, -1):
        if problem.budgets is None or rest.spent(when) + option.cost <= problem.budgets[when]:
            return replace(rest, investments={**rest.investments, site: Investment(option, when)})
    return None


def without(plan: Plan, site: Site[Any]) -> Plan:
    return replace(plan, investments={other: made for other, made in plan.investments.items() if other is not site})


def standing(problem: Problem, plan: Plan | None, sites: Collection[Site[Any]], stage: int) -> Plan | None:
    """With something installed at each site: what the plan builds there later, or else the cheapest type."""
    for site in sites:
        if plan and not plan.installed(site, stage):
            later = plan.investments.get(site)
            option = later.option if later else min(site.candidates, key=lambda option: option.cost)
            plan = built(problem, plan, site, option, stage)
    return plan


def switched(
    problem: Problem, plan: Plan, stages: range, closing: Collection[Site[Any]], opening: Collection[Site[Any]]
) -> Plan:
    """In each of the stages where the feeders then are radial, and reach every bus that needs them."""
    network, in_service = problem.assets.electricity, list(plan.in_service)
    for stage in stages:
        tried = in_service[stage].union(closing).difference(opening)
        forest = spanning_forest(network, tried)
        if not forest.closing and not forest.islanded and problem.loaded(network, stage).issubset(forest.live):
            in_service[stage] = tried
    return replace(plan, in_service=tuple(in_service))


def routes(problem: Problem, plan: Plan, stage: int, forest: Forest[Any]) -> Iterator[Route]:
    """Every single site between live ends, and from each live end the few cheapest ways through dead buses."""
    network, live = problem.assets.electricity, {GRID, *forest.live}
    dead: nx.Graph[Any] = nx.Graph()
    choices: tuple[Source | Link[Any], ...] = (*network.sources, *network.links)
    for site in choices:
        usable = plan.installed(site, stage) or problem.possible_options(site, stage)
        if usable and site not in plan.in_service[stage]:
            ends = (GRID, site.node) if isinstance(site, Source) else site.ends
            cost = 0.0 if plan.installed(site, stage) else min(option.cost for option in site.candidates)
            if live.issuperset(ends):
                yield Route((site,), ends)
            else:  # A node for each site allows parallel ones, and one for each live end keeps paths from passing it.
                nodes = ((end, site) if end in live else end for end in ends)
                dead.add_edges_from(((site, node) for node in nodes), cost=cost + 1e-6)
    entries = [node for node in dead if isinstance(node, tuple)]
    found: dict[frozenset[Any], Route] = {}
    for start in entries:
        costs = nx.single_source_dijkstra_path_length(dead, start, weight="cost")
        paths = nx.single_source_dijkstra_path(dead, start, weight="cost")
        others = (end for end in entries if end in costs and end is not start and end[0] != GRID)
        for end in sorted(others, key=costs.__getitem__)[:ROUTES_PER_END]:
            sites = tuple(node for node in paths[end] if isinstance(node, Site))
            found.setdefault(frozenset(sites), Route(sites, (start[0], end[0])))
    yield from found.values()


def loop_of(forest: Forest[Any], route: Route) -> list[Site[Any]]:
    """The sites in service that would form a loop with a route, and can be opened."""
    feeding: dict[int, tuple[Site[Any], int]] = {source.node: (source, GRID) for source in forest.sources}
    feeding |= {branch.child: (branch.link, branch.parent) for branch in forest.branches}
    paths: list[list[Site[Any]]] = [[], []]
    for path, bus in zip(paths, route.ends, strict=True):
        while bus != GRID:
            site, bus = feeding[bus]
            path.append(site)
    shared = set(paths[0]).intersection(paths[1])
    own = (site for path in paths for site in path if site not in shared)
    return [site for site in own if not (isinstance(site, Link) and site.always_in_service)]
