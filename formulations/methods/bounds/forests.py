"""All the spanning forests of a small area, as arrays. Forests share most of their subtrees, which are listed once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Site
from hubplan.formulations.methods.bounds.elimination import check_size
from hubplan.formulations.solvers.linear_program import Indices


@dataclass(frozen=True, eq=False)
class Feed:
    """A way to supply a node. Nodes are numbered within the area, and a source or a tie has no parent."""

    site: Site[Any]
    node: int
    parent: int | None


@dataclass(frozen=True, eq=False)
class Forests:
    """A subtree is a feed with all the nodes downstream of it."""

    subtrees: Indices
    """Forest × node: the subtree that starts there."""
    feeds: Indices
    """By subtree."""
    downstream: NDArray[np.bool_]
    """Subtree × node."""

    @classmethod
    def of(cls, chosen: Indices, feeds: Sequence[Feed]) -> "Forests":
        """`chosen` is forest × node, and holds each node's feed."""
        count, nodes = chosen.shape
        check_size(count, nodes, nodes // 8)
        parents = np.array([nodes if feed.parent is None else feed.parent for feed in feeds])[chosen]
        parents = np.column_stack([parents, np.full(count, nodes)])
        downstream, forest = np.zeros((count, nodes + 1, nodes), dtype=bool), np.arange(count)[:, None]
        above = np.tile(np.arange(nodes), (count, 1))
        while (above < nodes).any():
            downstream[forest, above, np.arange(nodes)] = True
            above = parents[forest, above]
        sets, labels = downstream[:, :-1].reshape(-1, nodes), chosen.ravel()
        for start in range(0, nodes, 32):
            bits = sets[:, start : start + 32]
            codes = (labels << 32) + bits @ (1 << np.arange(bits.shape[1]))
            _, first, labels = np.unique(codes, return_index=True, return_inverse=True)
        return cls(labels.reshape(count, nodes), chosen.ravel()[first], sets[first])


def spanning_forests(nodes: int, feeds: Sequence[Feed]) -> Indices:
    """Forest × node: each node's feed. `tops` follows each node's farthest ancestor, so that no loop is closed."""
    chosen, tops = np.zeros((1, nodes), dtype=np.intp), np.arange(nodes + 1)[None]
    for node in range(nodes):
        grown = []
        for index, feed in enumerate(feeds):
            if feed.node == node:
                above = tops[:, [nodes if feed.parent is None else feed.parent]]
                kept = above[:, 0] != node
                grown.append((chosen[kept], np.where(tops[kept] == node, above[kept], tops[kept])))
                grown[-1][0][:, node] = index
        chosen, tops = (np.concatenate(parts) for parts in zip(*grown, strict=True))
        check_size(*tops.shape)
    return chosen
