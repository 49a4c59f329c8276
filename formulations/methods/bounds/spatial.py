"""Spatial decomposition: an area for each source, joined by dynamic programming over the flows on the tie lines.

Sources and generators are whole here, where an LP buys a fraction of each. The work grows in proportion to the
number of areas, but steeply with each area's loops and ties, so it suits networks of many small areas.
"""

import math
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Site
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.areas import Area
from hubplan.formulations.methods.bounds.elimination import Table, check_size, least_sum
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.methods.bounds.ties import Tie, off_peak_lines


class SpatialRelaxation:
    """It raises `TooLarge` where the areas are not small, or their tables have grown too fine."""

    def __init__(self, part: Subproblem, budget: Budget) -> None:
        self._part, self._budget = part, budget
        source_of = _nearest_sources(part)
        nodes: dict[int, list[int]] = {}
        for node, source in source_of.items():
            nodes.setdefault(source, []).append(node)
        inner: dict[int, list[Link[Any]]] = {source: [] for source in nodes}
        ties: dict[int, list[Tie]] = {source: [] for source in nodes}
        flows, lines = (part.least_flow(part.peak), float(part.peak.load.clip(0).sum())), off_peak_lines(part)
        for link, choices in part.links.items():
            if link.ends[0] in source_of:
                one, other = (source_of[end] for end in link.ends)
                if one == other:
                    inner[one].append(link)
                else:
                    ties[one].append(tie := Tie(link, max(choice.rating for choice in choices), flows, lines))
                    ties[other].append(tie)
        for edge in ties.values():
            check_size(*(len(tie.peak) for tie in edge))
        self._areas = []
        for source, own in nodes.items():
            budget.check()
            self._areas.append(Area(part, own, inner[source], ties[source]))
        self._tables: dict[Area, Table[Tie]] = {}
        self.used: dict[Site[Any], Choice] = {}
        """The last solution."""
        self.bound, self.finished = 0.0, False

    def improve(self) -> float:
        """A bound from the ties' present intervals. They are then split where its solution rounded a flow down."""
        for area in self._areas:
            if area not in self._tables:
                self._budget.check()
                self._tables[area] = area.table()
        least, states = least_sum([self._tables[area] for area in self._areas])
        solutions = [area.solution(states) for area in self._areas] if math.isfinite(least) else []
        self.used = {site: choice for solution in solutions for site, choice in solution.used.items()}
        split = {tie for own in solutions for tie, flow in own.imports.items() if tie.split(states[tie], flow)}
        self._tables = {area: table for area, table in self._tables.items() if split.isdisjoint(area.ties)}
        self.bound, self.finished = self._part.constant + least, not split
        return self.bound


def _nearest_sources(part: Subproblem) -> dict[int, int]:
    """For each node that can be supplied, a source's node. Borders fall on bridges where they can, to keep ties few."""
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
