"""The leaves of a block's branch-and-bound tree. They cover all its plans, so the tree answers any later question."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.formulations.solvers.lazy import WarmStart
from hubplan.formulations.solvers.linear_program import Indices

Wholes = NDArray[np.int16]
Query = Mapping[int, int]
"""Values for some of a block's binaries, by their place among its integers."""

WHOLE = 1e-6
KEPT_ENTRIES = 8_000_000
"""Of the rows in a tree's warm starts, at 12 bytes each. Beyond it, the leaves with the highest bounds lose theirs."""


@dataclass(eq=False, slots=True)
class Leaf:
    """The plans whose integers are from `low` to `high`. None costs less than `bound`.

    `point` holds the integers of the LP's solution, once it is solved. `solution` holds all of it, if it is whole.
    It then keeps to its curves within `tolerance`.
    """

    low: Wholes
    high: Wholes
    level: int = 0
    bound: float = 0.0
    point: NDArray[np.float32] | None = None
    solution: Array | None = None
    slopes: NDArray[np.float32] | None = None
    """A Benders cut from the LP's duals: what each integer adds to the bound at 1 if positive, or at 0 if negative."""
    start: WarmStart | None = None
    tolerance: float = math.inf
    spare: WarmStart | None = None
    """That of its first ancestor at this level, to start from if its own is given up."""

    @property
    def entries(self) -> int:
        return len(self.start.rows.columns) if self.start and self.start is not self.spare else 0

    def unsolved(self) -> "Leaf":
        return replace(self, point=None, solution=None)

    def at(self, level: int) -> "Leaf":
        return (
            self.unsolved() if level == self.level else Leaf(self.low, self.high, level, self.bound, slopes=self.slopes)
        )

    def halves(self, place: int, most: int) -> list["Leaf"]:
        """With an integer at most this, and with it above."""
        high, low = self.high.copy(), self.low.copy()
        high[place], low[place] = most, most + 1
        return [replace(self, high=high), replace(self, low=low)]

    def extras(self, places: Indices) -> Array:
        """What each of some binaries adds to the bound at 0, and at 1. It is infinite if the leaf has no such plan."""
        slopes = np.zeros(len(places)) if self.slopes is None else self.slopes[places]
        return np.where([self.low[places] == 0, self.high[places] > 0], np.maximum([-slopes, slopes], 0), math.inf)

    def worth(self, query: Query) -> float:
        """The bound on those of its plans that are as asked."""
        places, values = np.array(list(query.items()), dtype=np.intp).reshape(-1, 2).T
        return self.bound + float(self.extras(places)[values, np.arange(len(places))].sum()) if query else self.bound

    def strays(self, query: Query) -> list[int]:
        """Where the LP's solution is not as asked."""
        point = self.point
        return [] if point is None else [place for place, value in query.items() if abs(point[place] - value) > WHOLE]

    def answers(self, query: Query) -> bool:
        return self.solution is not None and not self.strays(query)


class Leaves:
    """Holds the figures by which leaves are looked up in arrays, whose free lines have an infinite bound."""

    def __init__(self, root: Leaf, asked: Sequence[int]) -> None:
        """`asked` are the places that a query may have."""
        self._asked, self._row = np.array(asked, dtype=np.intp), {place: row for row, place in enumerate(asked)}
        self._leaves: list[Leaf | None] = [None]
        self._free = [0]
        self._line: dict[Leaf, int] = {}
        self._bounds = np.full(1, math.inf)
        self._extras = np.zeros((2, len(asked), 1), dtype=np.float32)
        self._entries = 0
        self.add([root])

    def __iter__(self) -> Iterator[Leaf]:
        return iter(self._line)

    def add(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            if not self._free:
                self._grow()
            self._line[leaf] = line = self._free.pop()
            self._leaves[line], self._bounds[line] = leaf, leaf.bound
            self._extras[:, :, line] = leaf.extras(self._asked)
            self._entries += leaf.entries
        if self._entries > KEPT_ENTRIES:
            for leaf in sorted(self._line, key=lambda leaf: -leaf.bound):
                if self._entries > 0.8 * KEPT_ENTRIES:
                    self._entries, leaf.start = self._entries - leaf.entries, leaf.spare

    def remove(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            line = self._line.pop(leaf)
            self._leaves[line], self._bounds[line] = None, math.inf
            self._free.append(line)
            self._entries -= leaf.entries

    def best(self, query: Query, count: int) -> list[Leaf]:
        """Those that are worth least under the query, least first."""
        bounds = self._bounds.copy()
        for place, value in query.items():
            bounds += self._extras[value, self._row[place]]
        lines = [bounds.argmin()] if count == 1 else np.argsort(bounds, kind="stable")[:count]
        return [leaf for line in lines if bounds[line] < math.inf and (leaf := self._leaves[line])]

    def _grow(self) -> None:
        held = len(self._leaves)
        self._leaves += [None] * held
        self._free += reversed(range(held, 2 * held))
        self._bounds = np.append(self._bounds, np.full(held, math.inf))
        self._extras = np.concatenate([self._extras, self._extras], axis=2)
