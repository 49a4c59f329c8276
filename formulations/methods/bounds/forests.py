"""All the spanning forests of a small area, as arrays. Forests share most of their subtrees, which are stored once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Site
from hubplan.formulations.methods.bounds.elimination import check_size
from hubplan.formulations.solvers.linear_program import Indices


@dataclass(frozen=True, eq=False)
class AreaEdge:
    """A directed link, source or tie line that can supply `node`. Nodes are numbered within the area."""

    site: Site[Any]
    node: int
    parent: int | None


@dataclass(frozen=True, eq=False)
class Forests:
    """A subtree is an edge with all the nodes downstream of it."""

    subtrees: Indices
    """Forest × node: the subtree that starts there."""
    edges: Indices
    """By subtree."""
    downstream: NDArray[np.bool_]
    """Subtree × node."""

    @classmethod
    def of(cls, chosen: Indices, edges: Sequence[AreaEdge]) -> "Forests":
        """`chosen` is forest × node, and holds each node's incoming edge."""
        count, nodes = chosen.shape
        check_size(count, nodes, nodes // 8)
        parents = np.array([nodes if edge.parent is None else edge.parent for edge in edges])[chosen]
        parents = np.column_stack([parents, np.full(count, nodes)])
        downstream, forest = np.zeros((count, nodes + 1, nodes), dtype=bool), np.arange(count)[:, None]
        ancestor = np.tile(np.arange(nodes), (count, 1))
        while (ancestor < nodes).any():
            downstream[forest, ancestor, np.arange(nodes)] = True
            ancestor = parents[forest, ancestor]
        sets, labels = downstream[:, :-1].reshape(-1, nodes), chosen.ravel()
        for start in range(0, nodes, 32):
            bits = sets[:, start : start + 32]
            codes = (labels << 32) + bits @ (1 << np.arange(bits.shape[1]))
            _, first, labels = np.unique(codes, return_index=True, return_inverse=True)
        return cls(labels.reshape(count, nodes), chosen.ravel()[first], sets[first])


def spanning_forests(nodes: int, edges: Sequence[AreaEdge]) -> Indices:
    """Forest × node: each node's incoming edge. `roots` tracks each node's farthest ancestor, to rule out cycles."""
    chosen, roots = np.zeros((1, nodes), dtype=np.intp), np.arange(nodes + 1)[None]
    for node in range(nodes):
        grown = []
        for index, edge in enumerate(edges):
            if edge.node == node:
                ancestor = roots[:, [nodes if edge.parent is None else edge.parent]]
                kept = ancestor[:, 0] != node
                grown.append((chosen[kept], np.where(roots[kept] == node, ancestor[kept], roots[kept])))
                grown[-1][0][:, node] = index
        chosen, roots = (np.concatenate(parts) for parts in zip(*grown, strict=True))
        check_size(*roots.shape)
    return chosen
