"""Linear programs as arrays, for loops in which Pyomo's expressions would be too slow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.demands import Array
from hubplan.formulations.solvers.model import Model

Indices = NDArray[np.intp]
Figures = float | NDArray[Any]
Term = tuple[Indices, Figures]
"""Columns and their coefficients: one of each for a row, or a line of them. Lines are padded with `NO_COLUMN`."""

NO_COLUMN = 0
"""Every model's first column, which is fixed at 0."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Inequalities, each at most its `upper`. `lengths` says how many of the entries belong to each."""

    lengths: Indices
    columns: NDArray[np.int32]
    coefficients: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.upper)

    @classmethod
    def of(cls, *terms: Term, upper: Figures = 0.0) -> "Rows":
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


class Program:
    """A linear program under construction. It starts as a model's columns and rows, and its cost is in dollars."""

    def __init__(self, model: Model) -> None:
        self.low, self.high = np.array([variable.bounds for variable in model.variables], dtype=float).T
        objective = model.affine([model.objective])
        self.costs: Array = objective.matrix.toarray()[0]
        self.offset = float(objective.constant[0])
        matrix, low, high = model.rows()
        equal, above, below = low == high, np.isfinite(high) & (low != high), np.isfinite(low) & (low != high)
        self.equations = [Rows.from_matrix(matrix[equal], high[equal])]
        self.inequalities = [
            Rows.from_matrix(matrix[above], high[above]),
            Rows.from_matrix(-matrix[below], -low[below]),
        ]

    def copy(self) -> "Program":
        twin = object.__new__(Program)
        vars(twin).update({name: getattr(part, "copy", lambda p=part: p)() for name, part in vars(self).items()})
        return twin

    @staticmethod
    def stacked(parts: Sequence["Program"]) -> tuple["Program", list[int]]:
        """The parts' columns and equations side by side, and where each part's columns start and the last's end."""
        whole, firsts = parts[0].copy(), [0, *accumulate(len(part.costs) for part in parts)]
        whole.low, whole.high, whole.costs = (
            np.concatenate([getattr(p, n) for p in parts]) for n in ("low", "high", "costs")
        )
        placed = zip(parts, firsts, strict=False)
        whole.equations = [
            replace(rows, columns=rows.columns + first) for part, first in placed for rows in part.equations
        ]
        whole.inequalities, whole.offset = [], sum(part.offset for part in parts)
        return whole, firsts

    def columns(self, count: int, low: Figures, high: Figures, cost: Figures = 0.0) -> Indices:
        first, zeros = len(self.costs), np.zeros(count)
        self.low, self.high = np.append(self.low, zeros + low), np.append(self.high, zeros + high)
        self.costs = np.append(self.costs, zeros + cost)
        return np.arange(first, first + count)

    def require(self, *terms: Term, upper: Figures = 0.0) -> None:
        self.inequalities.append(Rows.of(*terms, upper=upper))

    def balance(self, totals: Array, *flows: tuple[Indices, Indices, Any]) -> None:
        """An equation for each of `totals`. A flow is the equations that it enters, its columns and their factors."""
        rows, columns = (np.concatenate([flow[part] for flow in flows]) for part in (0, 1))
        factors = np.concatenate([np.zeros(len(flow[1])) + flow[2] for flow in flows])
        matrix = sparse.csr_array((factors, (rows, columns)), shape=(len(totals), len(self.costs)))
        self.equations.append(Rows.from_matrix(matrix, totals))
