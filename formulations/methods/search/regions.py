"""Regions: the parts of a network that are annealed at one time. Their size does not grow with the case."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, Graph, Indices, PlanArrays

MAX_NODES = 250


@dataclass(frozen=True, eq=False)
class SearchRegion:
    """`edges` are its links and sources. `loops` counts the edges that a spanning forest leaves open.

    `unswitchable_exits` are the links that lead out of it and are always in service.
    """

    nodes: Indices
    edges: Indices
    generators: Indices
    loops: int
    unswitchable_exits: tuple[int, ...]


class RegionFinder:
    def __init__(self, graph: Graph) -> None:
        self.ends: list[tuple[int, int]] = graph.sites[["start", "end"]].tolist()
        incident, ranges = graph.incident.tolist(), graph.nodes[["first_generator", "first_edge", "end"]].tolist()
        self._generators = [incident[first:middle] for first, middle, _ in ranges]
        self._edges = [incident[middle:end] for _, middle, end in ranges]
        self._unswitchable = set(np.flatnonzero(graph.sites["always_in_service"]).tolist())
        self.centres = [node for node, edges in enumerate(self._edges) if edges]
        self.around = cache(self._around)

    def _around(self, centre: int, max_loops: int) -> SearchRegion:
        """Breadth-first search from `centre` in its own network, until the nodes found enclose this many loops."""
        queue, queued, inside, edges = [centre], {centre, NONE}, {NONE}, list[int]()
        for node in queue:
            inside.add(node)
            for edge in self._edges[node]:
                other = sum(self.ends[edge]) - node
                if other in inside:
                    edges.append(edge)
                elif other not in queued:
                    queue.append(other)
                    queued.add(other)
            if len(edges) - len(inside) + 1 >= max_loops or len(inside) > MAX_NODES:
                break
        nodes, loops = sorted(inside - {NONE}), max(len(edges) - len(inside) + 1, 0)
        units = sorted({unit for node in nodes for unit in self._generators[node]})
        exits = self._unswitchable.intersection(edge for node in nodes for edge in self._edges[node]).difference(edges)
        arrays = np.array(nodes, np.int32), np.array(edges, np.int32), np.array(units, np.int32)
        return SearchRegion(*arrays, loops, tuple(exits))


def joined(one: SearchRegion, other: SearchRegion) -> SearchRegion:
    """The union of an electric region and a gas region."""
    nodes, edges = np.append(one.nodes, other.nodes), np.append(one.edges, other.edges)
    units, exits = np.union1d(one.generators, other.generators), one.unswitchable_exits + other.unswitchable_exits
    return SearchRegion(nodes, edges, units, one.loops + other.loops, exits)


def crossover(into: PlanArrays, donor: PlanArrays, region: SearchRegion) -> PlanArrays | None:
    """`into` with the donor's decisions in the region. None if that closes a loop, or opens a link with no switch."""
    plan = into.copy()
    plan.branches[:, region.nodes] = donor.branches[:, region.nodes]
    for sites in (region.edges, region.generators):
        plan.investments[sites] = donor.investments[sites]
    plan.running[:, region.generators] = donor.running[:, region.generators]
    plan.controls[:, region.generators] = donor.controls[:, region.generators]
    if exits := region.unswitchable_exits:
        closed, before = (np.isin(arrays.branches["site"], exits).sum() for arrays in (plan, into))
        if closed < before:
            return None
    return plan if is_radial(plan) else None


def is_radial(plan: PlanArrays) -> bool:
    """Whether every node's chain of parents ends. It uses pointer doubling."""
    parents, (stages, nodes) = plan.branches["parent"], plan.branches.shape
    ancestors = np.append(np.where(parents == NONE, NONE, parents + nodes * np.arange(stages)[:, None]), NONE)
    for _ in range(nodes.bit_length()):
        ancestors = ancestors[ancestors]
    return bool(ancestors.max() == NONE)
