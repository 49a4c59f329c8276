"""Spatial decomposition: an area for each source, joined by dynamic programming over the flows on the tie lines.

Sources and generators are integral here, where an LP buys a fraction of each. The work grows in proportion to the
number of areas, but steeply with each area's loops and ties, so it suits networks of many small areas.
"""

import math
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from hubplan.cases.assets import Link, Site
from hubplan.cases.grouping import grouped
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.bounds.areas import Area
from hubplan.formulations.methods.bounds.elimination import CostTable, check_size, minimise_sum
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.bounds.tie_lines import OPEN, TieLine, off_peak_bounds
from hubplan.formulations.solvers.linear_program import Indices


@dataclass(frozen=True, eq=False)
class AreaTables:
    """What a bound by areas was the least sum of. A tie line's states change as it is split, so they are kept too."""

    part: NetworkStage
    tables: list[CostTable[TieLine]]
    importing_ends: dict[TieLine, Indices]

    def least_cost(self, plan: Plan) -> float:
        """With each tie line open, or importing as it does in the plan."""
        forest = spanning_forest(self.part.network, plan.in_service[self.part.stage])
        children = {branch.link: branch.child for branch in forest.branches}
        states = {
            tie: np.union1d([OPEN], np.flatnonzero(ends == children.get(tie.link)))
            for tie, ends in self.importing_ends.items()
        }
        tables = [CostTable(ties, costs[np.ix_(*(states[tie] for tie in ties))]) for ties, costs in self.tables]
        return self.part.constant + minimise_sum(tables)[0]


class SpatialRelaxation:
    """It raises `TooLarge` where the areas are not small, or their tables have grown too large."""

    def __init__(self, part: NetworkStage, budget: Budget) -> None:
        self._part, self._budget = part, budget
        source_of = _nearest_sources(part)
        nodes = grouped(source_of, source_of.__getitem__)
        inner: dict[int, list[Link[Any]]] = {source: [] for source in nodes}
        ties: dict[int, list[TieLine]] = {source: [] for source in nodes}
        off_peak = off_peak_bounds(part)
        for link in part.links:
            if link.ends[0] in source_of:
                one, other = (source_of[end] for end in link.ends)
                if one == other:
                    inner[one].append(link)
                else:
                    ties[one].append(tie := TieLine(part, link, off_peak))
                    ties[other].append(tie)
        for border in ties.values():
            check_size(*(len(tie.peak) for tie in border))
        self._areas = []
        for source, own in nodes.items():
            budget.check()
            self._areas.append(Area(part, own, inner[source], ties[source]))
        self._tables: dict[Area, CostTable[TieLine]] = {}
        self.used: dict[Site[Any], Choice] = {}
        """The choice at each site that the last solution uses."""
        self.bound, self.finished = 0.0, False
        self.solved: AreaTables

    def improve(self) -> float:
        """Solve with the tie lines' present intervals, then split those in which the solution rounded a flow down."""
        for area in self._areas:
            if area not in self._tables:
                self._budget.check()
                self._tables[area] = area.table()
        tables = [self._tables[area] for area in self._areas]
        least, states = minimise_sum(tables)
        self.solved = AreaTables(self._part, tables, {tie: tie.importing_end for tie in states})
        solutions = [area.solution(states) for area in self._areas] if math.isfinite(least) else []
        self.used = {site: choice for used, _ in solutions for site, choice in used.items()}
        split = {tie for _, imports in solutions for tie, flow in imports.items() if tie.split(states[tie], flow)}
        self._tables = {area: table for area, table in self._tables.items() if split.isdisjoint(area.ties)}
        self.bound, self.finished = self._part.constant + least, not split
        return self.bound


def _nearest_sources(part: NetworkStage) -> dict[int, int]:
    """Voronoi cells: each node's nearest source. Lengths are weighted so that borders fall on bridges, for few ties."""
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(sources := sorted({source.node for source in part.sources}))
    graph.add_edges_from((*link.ends, {"km": link.length_km}) for link in part.links)
    bridges = [(one, other, 0) for one, other in set[Any](nx.bridges(graph))]
    total = sum(link.length_km for link in part.links)
    meshes = nx.restricted_view(graph, [], bridges)
    for mesh in nx.connected_components(meshes):
        for *_, data in meshes.edges(mesh, data=True) if mesh.isdisjoint(sources) else ():
            data["km"] = 0.0
    for bridge in bridges:
        graph.edges[bridge]["km"] += total
    cells = nx.voronoi_cells(graph, set(sources), weight="km") if sources else {}
    return {node: source for source in sources for node in sorted(cells[source])}
