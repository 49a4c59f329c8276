"""The leaves of a block's branch-and-bound tree. They cover all its plans, so the tree answers any later question."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.formulations.solvers.lazy import WarmStart

Wholes = NDArray[np.int16]
Query = Mapping[int, int]
"""Values for some of a block's integers, by their place."""

WHOLE = 1e-6
KEPT_ENTRIES = 6_000_000
"""Of the rows in a tree's warm starts, at 12 bytes each. Beyond it, the leaves with the highest bounds lose theirs."""


@dataclass(eq=False, slots=True)
class Leaf:
    """The plans whose integers are from `low` to `high`. None costs less than `bound`.

    `gasless` is a bound on all but the gas network's cost. `point` holds the integers of the LP's solution, once
    it is solved; `solution` holds all of it, if it is whole and at a level that is worth pricing.
    """

    low: Wholes
    high: Wholes
    level: int = 0
    bound: float = 0.0
    gasless: float = 0.0
    point: NDArray[np.float32] | None = None
    solution: Array | None = None
    start: WarmStart | None = None

    def worth(self, gas_floor: float) -> float:
        """The bound, given that the gas network costs at least so much."""
        return max(self.bound, self.gasless + gas_floor)

    def allows(self, query: Query) -> bool:
        return all(self.low[place] <= value <= self.high[place] for place, value in query.items())

    def strays(self, query: Query) -> list[int]:
        """Where the LP's solution is not as asked."""
        point = self.point
        return [] if point is None else [place for place, value in query.items() if abs(point[place] - value) > WHOLE]

    def answers(self, query: Query) -> bool:
        return self.solution is not None and not self.strays(query)


class Leaves:
    """Holds the figures by which leaves are looked up in arrays, whose free lines have an infinite bound."""

    def __init__(self, root: Leaf) -> None:
        self._leaves: list[Leaf | None] = [None]
        self._free = [0]
        self._line: dict[Leaf, int] = {}
        self._bounds = np.full((2, 1), math.inf)
        self._may_be = np.zeros((2, len(root.low), 1), dtype=bool)
        self._entries, self._gas_floor = 0, 0.0
        self.add([root])

    def __len__(self) -> int:
        return len(self._line)

    @property
    def least_gasless(self) -> float:
        return float(self._bounds[1].min())

    def add(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            if not self._free:
                self._grow()
            self._line[leaf] = line = self._free.pop()
            self._leaves[line], self._bounds[:, line] = leaf, (leaf.bound, leaf.gasless)
            self._may_be[:, :, line] = leaf.low == 0, leaf.high > 0
            self._entries += len(leaf.start.rows.columns) if leaf.start else 0
        if self._entries > KEPT_ENTRIES:
            self._forget_starts()

    def remove(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            line = self._line.pop(leaf)
            self._leaves[line], self._bounds[:, line] = None, math.inf
            self._free.append(line)
            self._entries -= len(leaf.start.rows.columns) if leaf.start else 0

    def best(self, query: Query, gas_floor: float, count: int) -> list[Leaf]:
        """The leaves with the least bounds among those that allow the query, which is of binaries."""
        self._gas_floor = gas_floor
        worth = np.maximum(self._bounds[0], self._bounds[1] + gas_floor)
        for place, value in query.items():
            worth[~self._may_be[value, place]] = math.inf
        lines: Any = np.argpartition(worth, count)[:count] if count < len(worth) else np.arange(len(worth))
        ordered = lines[np.argsort(worth[lines], kind="stable")]
        return [leaf for line in ordered[np.isfinite(worth[ordered])] if (leaf := self._leaves[line])]

    def _grow(self) -> None:
        held = len(self._leaves)
        self._leaves += [None] * held
        self._free += reversed(range(held, 2 * held))
        self._bounds = np.concatenate([self._bounds, np.full((2, held), math.inf)], axis=1)
        self._may_be = np.concatenate([self._may_be, self._may_be], axis=2)

    def _forget_starts(self) -> None:
        for leaf in sorted(self._line, key=lambda leaf: -leaf.worth(self._gas_floor)):
            if self._entries < 0.8 * KEPT_ENTRIES:
                break
            self._entries -= len(leaf.start.rows.columns) if leaf.start else 0
            leaf.start = None
