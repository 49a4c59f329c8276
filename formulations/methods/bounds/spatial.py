"""Spatial decomposition: an area for each source, joined by dynamic programming over the flows on the tie lines.

Sources and generators are integral here, where an LP buys a fraction of each. The work grows in proportion to the
number of areas, but steeply with each area's loops and ties, so it suits networks of many small areas.
"""

import math
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Site
from hubplan.cases.grouping import grouped
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.areas import Area
from hubplan.formulations.methods.bounds.elimination import CostTable, check_size, minimise_sum
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.bounds.tie_lines import TieLine, off_peak_bounds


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

    def improve(self) -> float:
        """Solve with the tie lines' present intervals, then split those in which the solution rounded a flow down."""
        for area in self._areas:
            if area not in self._tables:
                self._budget.check()
                self._tables[area] = area.table()
        least, states = minimise_sum([self._tables[area] for area in self._areas])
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
