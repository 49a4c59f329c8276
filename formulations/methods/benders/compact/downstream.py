"""What can lie behind each route, given the binaries that a leaf has fixed. Ranges of flows follow from it.

As a leaf's layout is settled, its ranges close in on the flows themselves, and the hull cuts become exact.
Sets of nodes are the bits of whole numbers, as this runs for every leaf.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.formulations.model.parameters.directed_links import DirectedLink

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Behind:
    """`surely` and `maybe` are route × node matrices of 0 and 1."""

    possible: Flags
    surely: Array
    maybe: Array


class Feeds:
    """The ways in which one network's nodes can be fed: by its routes, and then by its sources."""

    def __init__(self, nodes: int, directed_links: Sequence[DirectedLink], source_nodes: Sequence[int]) -> None:
        self._nodes, self._directed_links = nodes, len(directed_links)
        self._parents = [directed.parent for directed in directed_links] + [nodes] * len(source_nodes)
        self._children = [directed.child for directed in directed_links] + list(source_nodes)

    def behind(self, allowed: Flags, required: Flags) -> Behind:
        """A node has one feed, so a required one bars the others."""
        children = np.array(self._children, dtype=np.intp)
        taken = np.zeros(self._nodes, dtype=bool)
        taken[children[required]] = True
        feeds = np.flatnonzero(allowed & (required | ~taken[children])).tolist()
        while True:
            above = self._dominators(feeds)
            # Nothing is fed from a node that no source reaches, or that lies behind the node itself.
            kept = [feed for feed in feeds if not above[self._parents[feed]] >> self._children[feed] & 1]
            if len(kept) == len(feeds):
                break
            feeds = kept
        onward = [0] * (self._nodes + 1)
        for feed in feeds:
            onward[self._parents[feed]] |= 1 << self._children[feed]
        possible, maybe = np.zeros(len(allowed), dtype=bool), [0] * self._directed_links
        possible[feeds] = True
        for feed in (feed for feed in feeds if feed < self._directed_links):
            maybe[feed] = _reached(onward, self._children[feed], above[self._parents[feed]])
        reached = self._matrix(maybe)
        return Behind(possible, self._matrix(above[:-1]).T[children[: self._directed_links]] * reached, reached)

    def _dominators(self, feeds: list[int]) -> list[int]:
        """For each node, those that every path to it passes, itself included. All of them if there is no path."""
        above = [(1 << self._nodes) - 1] * self._nodes + [0]
        pairs, changed = [(self._parents[feed], self._children[feed]) for feed in feeds], True
        while changed:
            changed = False
            for parent, child in pairs:
                if (fewer := above[child] & (above[parent] | 1 << child)) != above[child]:
                    above[child], changed = fewer, True
            pairs.reverse()
        return above

    def _matrix(self, sets: list[int]) -> Array:
        width = self._nodes // 8 + 1
        packed = np.frombuffer(b"".join(nodes.to_bytes(width, "little") for nodes in sets), dtype=np.uint8)
        return np.unpackbits(packed.reshape(-1, width), axis=1, count=self._nodes, bitorder="little").astype(float)


def _reached(onward: list[int], start: int, avoided: int) -> int:
    seen = waiting = 1 << start
    while waiting:
        node = waiting.bit_length() - 1
        fresh = onward[node] & ~(seen | avoided)
        seen, waiting = seen | fresh, waiting ^ 1 << node | fresh
    return seen
