"""The nodes that must or may be downstream of each directed link, given an open node's switching bounds.

Flow ranges follow from them. As branching fixes the topology, the ranges close in on the flows, and the hull cuts
become exact. Sets of nodes are bit masks, as this runs for every open node.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.periods import Array
from hubplan.formulations.model.constraints.topology import Switching

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class DownstreamSets:
    usable: Mask
    """For each edge, whether a radial network within the bounds may use it."""
    always: Array
    possibly: Array
    """Both are directed link × node matrices of 0 and 1."""


class SwitchingGraph:
    """An edge for each switching binary: the directed links, and then one from a common root to each source."""

    def __init__(self, switching: Switching[Any]) -> None:
        self._nodes, self._links = len(switching.layout.network.nodes), len(switching.fed)
        self._parents = [directed.parent for directed in switching.fed] + [self._nodes] * len(switching.serving)
        self._children = [directed.child for directed in switching.fed] + [source.node for source in switching.serving]

    def downstream(self, allowed: Mask, required: Mask) -> DownstreamSets:
        """A node has one incoming edge, so one that is required excludes the others."""
        children = np.array(self._children, dtype=np.intp)
        taken = np.zeros(self._nodes, dtype=bool)
        taken[children[required]] = True
        edges = np.flatnonzero(allowed & (required | ~taken[children])).tolist()
        while True:
            dominators = self._dominators(edges)
            # Drop an edge whose parent is unreachable, or reachable only through the edge's child.
            kept = [edge for edge in edges if not dominators[self._parents[edge]] >> self._children[edge] & 1]
            if len(kept) == len(edges):
                break
            edges = kept
        successors = [0] * (self._nodes + 1)
        for edge in edges:
            successors[self._parents[edge]] |= 1 << self._children[edge]
        usable, reachable = np.zeros(len(allowed), dtype=bool), [0] * self._links
        usable[edges] = True
        for edge in (edge for edge in edges if edge < self._links):
            reachable[edge] = _reachable(successors, self._children[edge], dominators[self._parents[edge]])
        possibly = self._matrix(reachable)
        return DownstreamSets(usable, self._matrix(dominators[:-1]).T[children[: self._links]] * possibly, possibly)

    def _dominators(self, edges: list[int]) -> list[int]:
        """For each node, the nodes on every path to it, itself included. All nodes if there is no path."""
        dominators = [(1 << self._nodes) - 1] * self._nodes + [0]
        pairs, changed = [(self._parents[edge], self._children[edge]) for edge in edges], True
        while changed:
            changed = False
            for parent, child in pairs:
                if (fewer := dominators[child] & (dominators[parent] | 1 << child)) != dominators[child]:
                    dominators[child], changed = fewer, True
            pairs.reverse()
        return dominators

    def _matrix(self, sets: list[int]) -> Array:
        width = self._nodes // 8 + 1
        packed = np.frombuffer(b"".join(nodes.to_bytes(width, "little") for nodes in sets), dtype=np.uint8)
        return np.unpackbits(packed.reshape(-1, width), axis=1, count=self._nodes, bitorder="little").astype(float)


def _reachable(successors: list[int], start: int, avoided: int) -> int:
    seen = waiting = 1 << start
    while waiting:
        node = waiting.bit_length() - 1
        new = successors[node] & ~(seen | avoided)
        seen, waiting = seen | new, waiting ^ 1 << node | new
    return seen
