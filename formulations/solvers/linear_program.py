"""Linear programs as arrays: what HiGHS is given, and what loops build where Pyomo would be too slow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.solvers.model import Model
from hubplan.formulations.solvers.scaling import cost_scale

Indices = NDArray[np.intp]
Coefficients = float | NDArray[Any]
Term = tuple[Indices, Coefficients]
"""Columns and their coefficients: one of each for every row, or a 2-D array padded with `NO_COLUMN`."""
NO_COLUMN = 0
"""Every model's first column, which is fixed at 0."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Sparse rows, each at most its `upper`. `lengths` is the number of entries in each."""

    lengths: Indices
    columns: NDArray[np.int32]
    coefficients: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.upper)

    @classmethod
    def of(cls, *terms: Term, upper: Coefficients = 0.0) -> "Rows":
        """No column may appear twice in a row."""
        columns = np.column_stack([column for column, _ in terms])
        coefficients = np.column_stack([np.zeros(column.shape) + factor for column, factor in terms])
        kept = (coefficients != 0) & (columns != NO_COLUMN)
        return cls(kept.sum(axis=1), columns[kept].astype(np.int32), coefficients[kept], np.zeros(len(columns)) + upper)

    @classmethod
    def from_matrix(cls, matrix: sparse.csr_array, upper: Array) -> "Rows":
        return cls(np.diff(matrix.indptr).astype(np.intp), matrix.indices.astype(np.int32), matrix.data, upper)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        parts = [part for part in parts if len(part)] or [NO_ROWS]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def chosen(self, which: NDArray[np.bool_]) -> "Rows":
        entries = np.repeat(which, self.lengths)
        return Rows(self.lengths[which], self.columns[entries], self.coefficients[entries], self.upper[which])

    def matrix(self, width: int) -> sparse.csr_array:
        starts = np.concatenate([[0], np.cumsum(self.lengths)])
        return sparse.csr_array((self.coefficients, self.columns, starts), shape=(len(self), width))


NO_ROWS = Rows.of((np.zeros(0, dtype=np.intp), 0.0))


@dataclass(eq=False)
class LinearProgram:
    """Minimise costs · x + offset, in dollars, for x from `low` to `high`."""

    low: Array
    high: Array
    costs: Array
    offset: float = 0.0
    binaries: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    blocks: list[tuple[Rows, Array]] = field(default_factory=list)
    """The rows as they were added, each block with its lower bounds."""
    coarsest_cost: float = math.inf

    @property
    def cost_unit(self) -> float:
        return cost_scale(self.costs, self.coarsest_cost)

    @classmethod
    def of(cls, model: Model) -> "LinearProgram":
        low, high = np.array([variable.bounds for variable in model.variables], dtype=float).T.copy()
        binaries = np.flatnonzero([variable.is_binary() for variable in model.variables])
        matrix, lower, upper = model.rows()
        return cls(low, high, *model.costs(), binaries, [(Rows.from_matrix(matrix, upper), lower)], model.coarsest_cost)

    @classmethod
    def stacked(cls, parts: Sequence["LinearProgram"]) -> tuple["LinearProgram", list[int]]:
        """A block-diagonal LP of the parts' equations, with each part's first column and then the total width."""
        low, high, costs = (np.concatenate([getattr(p, name) for p in parts]) for name in ("low", "high", "costs"))
        program = cls(low, high, costs, sum(part.offset for part in parts))
        firsts = [0, *accumulate(len(part.costs) for part in parts)]
        for rows, first in zip((part.equations() for part in parts), firsts, strict=False):
            program.add(replace(rows, columns=rows.columns + first), rows.upper)
        return program, firsts

    def copy(self) -> "LinearProgram":
        return replace(self, low=self.low.copy(), high=self.high.copy(), costs=self.costs.copy(), blocks=[*self.blocks])

    def columns(self, count: int, low: Coefficients, high: Coefficients, cost: Coefficients = 0.0) -> Indices:
        """Add continuous columns."""
        first, zeros = len(self.costs), np.zeros(count)
        self.low, self.high = np.append(self.low, zeros + low), np.append(self.high, zeros + high)
        self.costs = np.append(self.costs, zeros + cost)
        return np.arange(first, first + count)

    def add(self, rows: Rows, lower: Coefficients = -math.inf) -> None:
        self.blocks.append((rows, np.zeros(len(rows)) + lower))

    def require(self, *terms: Term, upper: Coefficients = 0.0) -> None:
        self.add(Rows.of(*terms, upper=upper))

    def balance(self, totals: Array, *flows: tuple[Indices, Indices, Any]) -> None:
        """An equation for each of `totals`. A flow is the equations that it enters, its columns and their factors."""
        rows, columns = (np.concatenate([flow[part] for flow in flows]) for part in (0, 1))
        factors = np.concatenate([np.zeros(len(flow[1])) + flow[2] for flow in flows])
        matrix = sparse.csr_array((factors, (rows, columns)), shape=(len(totals), len(self.costs)))
        self.add(Rows.from_matrix(matrix, totals), totals)

    def rows(self) -> tuple[sparse.csr_array, Array, Array]:
        """All of them, as lower ≤ matrix @ x ≤ upper."""
        rows = Rows.joined([rows for rows, _ in self.blocks])
        return rows.matrix(len(self.costs)), np.concatenate([[], *(lower for _, lower in self.blocks)]), rows.upper

    def equations(self) -> Rows:
        return Rows.joined([rows.chosen(lower == rows.upper) for rows, lower in self.blocks])

    def inequalities(self) -> Rows:
        """A lower bound becomes an upper bound on the negated row."""
        parts = []
        for rows, lower in self.blocks:
            sides = rows, replace(rows, coefficients=-rows.coefficients, upper=-lower)
            parts += [side.chosen(np.isfinite(side.upper) & (lower != rows.upper)) for side in sides]
        return Rows.joined(parts)
