"""The open nodes of a branch-and-bound tree. They cover all solutions, so they bound the cost under any fixings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.periods import Array
from hubplan.formulations.solvers.lazy import WarmStart
from hubplan.formulations.solvers.linear_program import Indices

IntegerValues = NDArray[np.int16]
Assignment = Mapping[int, int]
"""Values for some binaries, by their index among the integer variables."""

INTEGRALITY_TOLERANCE = 1e-6
MAX_NONZEROS = 8_000_000
"""In a pool's warm starts, at 12 bytes each. Beyond it, the nodes with the highest bounds lose theirs."""


@dataclass(eq=False, slots=True)
class OpenNode:
    """The solutions whose integer variables are from `low` to `high`. None costs less than `bound`.

    Once its LP is solved, `point` holds the values of the integer variables. If those are integral, `solution` holds
    every column, and violates no nonlinear constraint by more than the relative `tolerance`.
    """

    low: IntegerValues
    high: IntegerValues
    level: int = 0
    bound: float = 0.0
    point: NDArray[np.float32] | None = None
    solution: Array | None = None
    slopes: NDArray[np.float32] | None = None
    """A Benders cut from the reduced costs. A binary adds |slope| to the bound: at 1 if positive, at 0 if negative."""
    start: WarmStart | None = None
    tolerance: float = math.inf
    fallback_start: WarmStart | None = None
    """The warm start of its first ancestor at this level, used if its own is discarded."""

    @property
    def nonzeros(self) -> int:
        return len(self.start.rows.columns) if self.start and self.start is not self.fallback_start else 0

    def unsolved(self) -> "OpenNode":
        return replace(self, point=None, solution=None)

    def children(self, index: int, value: int) -> list["OpenNode"]:
        """The down branch, x[index] ≤ value, and the up branch."""
        high, low = self.high.copy(), self.low.copy()
        high[index], low[index] = value, value + 1
        return [replace(self, high=high), replace(self, low=low)]

    def penalties(self, indices: Indices) -> Array:
        """What fixing each of some binaries at 0, and at 1, adds to the bound: infinity if the node excludes it."""
        slopes = np.zeros(len(indices)) if self.slopes is None else self.slopes[indices]
        return np.where([self.low[indices] == 0, self.high[indices] > 0], np.maximum([-slopes, slopes], 0), math.inf)

    def conditional_bound(self, assignment: Assignment) -> float:
        """A bound on those of its solutions that agree with the assignment."""
        if not assignment:
            return self.bound
        indices, values = np.array(list(assignment.items()), dtype=np.intp).T
        return self.bound + float(self.penalties(indices)[values, np.arange(len(indices))].sum())

    def mismatches(self, assignment: Assignment) -> list[int]:
        """The binaries at which the LP's solution differs from the assignment."""
        if self.point is None:
            return []
        return [index for index, value in assignment.items() if abs(self.point[index] - value) > INTEGRALITY_TOLERANCE]

    def solves(self, assignment: Assignment) -> bool:
        """Whether it has an integral solution that agrees with the assignment."""
        return self.solution is not None and not self.mismatches(assignment)


class NodePool:
    """Bounds and penalties are held in arrays, to rank all nodes at once. A free slot has an infinite bound."""

    def __init__(self, root: OpenNode, assignable: Sequence[int]) -> None:
        """`assignable` are the indices that an assignment may have."""
        self._assignable = np.array(assignable, dtype=np.intp)
        self._row = {index: row for row, index in enumerate(assignable)}
        self._nodes: list[OpenNode | None] = [None]
        self._free = [0]
        self._slot: dict[OpenNode, int] = {}
        self._bounds = np.full(1, math.inf)
        self._penalties = np.zeros((2, len(assignable), 1), dtype=np.float32)
        self._nonzeros = 0
        self.add([root])

    def add(self, nodes: Iterable[OpenNode]) -> None:
        for node in nodes:
            if not self._free:
                self._grow()
            self._slot[node] = slot = self._free.pop()
            self._nodes[slot], self._bounds[slot] = node, node.bound
            self._penalties[:, :, slot] = node.penalties(self._assignable)
            self._nonzeros += node.nonzeros
        if self._nonzeros > MAX_NONZEROS:
            for node in sorted(self._slot, key=lambda node: -node.bound):
                if self._nonzeros > 0.8 * MAX_NONZEROS:
                    self._nonzeros, node.start = self._nonzeros - node.nonzeros, node.fallback_start

    def remove(self, nodes: Iterable[OpenNode]) -> None:
        for node in nodes:
            slot = self._slot.pop(node)
            self._nodes[slot], self._bounds[slot] = None, math.inf
            self._free.append(slot)
            self._nonzeros -= node.nonzeros

    def best(self, assignment: Assignment, count: int | None) -> list[OpenNode]:
        """The nodes with the least conditional bounds, least first. With no `count`, all that agree."""
        bounds = self._bounds.copy()
        for index, value in assignment.items():
            bounds += self._penalties[value, self._row[index]]
        slots = [bounds.argmin()] if count == 1 else np.argsort(bounds, kind="stable")[:count]
        return [node for slot in slots if bounds[slot] < math.inf and (node := self._nodes[slot])]

    def _grow(self) -> None:
        size = len(self._nodes)
        self._nodes += [None] * size
        self._free += reversed(range(size, 2 * size))
        self._bounds = np.append(self._bounds, np.full(size, math.inf))
        self._penalties = np.tile(self._penalties, 2)
