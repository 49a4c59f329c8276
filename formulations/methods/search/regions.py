"""The parts of the networks that are annealed at one time. Their size does not grow with the case."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, Graph, State
from hubplan.formulations.methods.search.kernels import Indices, copied

MOST_NODES = 250


@dataclass(frozen=True, eq=False)
class Region:
    """`edges` are its links and sources. `loops` counts those of them that a spanning forest leaves open."""

    nodes: Indices
    edges: Indices
    generators: Indices
    loops: int


class Regions:
    def __init__(self, graph: Graph) -> None:
        self._ends: list[tuple[int, int]] = graph.sites[["start", "end"]].tolist()
        incident, places = graph.incident.tolist(), graph.nodes[["first_generator", "first_edge", "end"]].tolist()
        self._generators = [incident[first:middle] for first, middle, _ in places]
        self._edges = [incident[middle:end] for _, middle, end in places]
        self.centres = [node for node, edges in enumerate(self._edges) if edges]
        self.around = cache(self._around)

    def _around(self, centre: int, most_loops: int) -> Region:
        """The nodes nearest to `centre` in its own network, until they hold so many loops."""
        queue, queued, inside, edges = [centre], {centre, NONE}, {NONE}, list[int]()
        for node in queue:
            inside.add(node)
            for edge in self._edges[node]:
                other = sum(self._ends[edge]) - node
                if other in inside:
                    edges.append(edge)
                elif other not in queued:
                    queue.append(other)
                    queued.add(other)
            if len(edges) - len(inside) + 1 >= most_loops or len(inside) > MOST_NODES:
                break
        nodes = sorted(inside - {NONE})
        generators = {unit for node in nodes for unit in self._generators[node]}
        return Region(_indices(nodes), _indices(edges), _indices(sorted(generators)), max(len(edges) - len(nodes), 0))


def joined(one: Region, other: Region) -> Region:
    """Of regions in different networks."""
    nodes, edges = np.append(one.nodes, other.nodes), np.append(one.edges, other.edges)
    return Region(nodes, edges, np.union1d(one.generators, other.generators), one.loops + other.loops)


def transplanted(into: State, donor: State, region: Region) -> State | None:
    """`into` with the donor's decisions in the region. None if that closes a loop."""
    state = copied(into)
    state.feeds[:, region.nodes] = donor.feeds[:, region.nodes]
    for sites in (region.edges, region.generators):
        state.investments[sites] = donor.investments[sites]
    state.running[:, region.generators] = donor.running[:, region.generators]
    state.controls[:, region.generators] = donor.controls[:, region.generators]
    return state if is_radial(state) else None


def is_radial(state: State) -> bool:
    """Whether every node's chain of parents ends. Each round doubles how far up the chains it looks."""
    parents, (stages, nodes) = state.feeds["parent"], state.feeds.shape
    ancestors = np.append(np.where(parents == NONE, NONE, parents + nodes * np.arange(stages)[:, None]), NONE)
    for _ in range(nodes.bit_length()):
        ancestors = ancestors[ancestors]
    return bool(ancestors.max() == NONE)


def _indices(values: list[int]) -> Indices:
    return np.array(values, dtype=np.int32)
