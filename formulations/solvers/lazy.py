"""An LP in HiGHS with lazy constraints: it holds only the inequalities that its recent solutions needed."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.solvers.highs import (
    DUAL_SIMPLEX,
    INFEASIBLE,
    PRIMAL_SIMPLEX,
    STOPPED,
    add_columns,
    check,
    new_highs,
)
from hubplan.formulations.solvers.linear_program import NO_ROWS, Indices, LinearProgram, Rows, Term
from hubplan.formulations.solvers.lp_runs import Status, dual_ray, iteration_limit, proves_infeasible, run_lp
from hubplan.formulations.solvers.outcome import SolverError

Separator = Callable[[Array, float], Rows]
"""From a solution and a relative tolerance, to valid rows that cut it off."""

NOISE = 3e-7
"""HiGHS keeps a row to 1e-7, so a row that cuts off less than this would change nothing."""
IDLE = 3
"""Cut ageing: a row is dropped once it has been slack at so many checks in succession."""
THINNED_ROUNDS, MOST_ROUNDS = 40, 200
"""Dropping rows between rounds of cuts can cycle, so it stops after `THINNED_ROUNDS`. Every round's bound is valid."""
DEVEX = 1
SETTINGS = {"presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX, "simplex_scale_strategy": 0}
"""Each solve takes few iterations, so features with a set-up cost for every solve are off."""
ATTEMPTS: tuple[Mapping[str, int | str], ...] = (
    {},
    {},
    {"simplex_scale_strategy": 2},
    {"simplex_strategy": PRIMAL_SIMPLEX},
    {"solver": "ipm"},
)
"""The usual cause of a failure is an ill-conditioned basis, and then poor scaling. All but the first start afresh."""
RESTORED = {"simplex_strategy": DUAL_SIMPLEX, "solver": "choose"}
"""An LP that needed scaling keeps it."""


@dataclass(frozen=True, eq=False)
class LpResult:
    """`bound` holds for all the rows, held or not. There are no `values` if it is at or above the cutoff."""

    bound: float
    values: Array | None = None


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The inequalities that were held, and the basis. Any `LazyProgram` of the same program can restore it."""

    rows: Rows
    idle: Indices
    basis: Any


class LazyProgram:
    def __init__(self, program: LinearProgram) -> None:
        self._highs, self._width = new_highs(), len(program.costs)
        self._unit, self._offset = program.cost_unit, program.offset
        for name, value in SETTINGS.items():
            check(self._highs.setOptionValue(name, value))
        add_columns(self._highs, program, self._unit)
        self._low, self._high = program.low, program.high
        self._equation_rows = equations = program.equations()
        self._put(equations, equations.upper)
        self._equations, self._held, self._idle = len(equations), NO_ROWS, np.zeros(0, dtype=np.intp)
        self._current: WarmStart | None = None
        self._rounds = self.cuts = 0
        self.effort = 0.0
        """Simplex iterations times rows, in millions: a deterministic measure of work."""

    def restrict(self, low: Array, high: Array) -> None:
        changed = np.flatnonzero((low != self._low) | (high != self._high))
        check(self._highs.changeColsBounds(len(changed), changed.astype(np.int32), low[changed], high[changed]))
        self._low, self._high = low, high

    def reprice(self, columns: Indices, costs: Array) -> None:
        check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs / self._unit))

    def tighten(self, separators: Sequence[Separator], values: Array, tolerance: float) -> bool:
        """Add the rows that `values` violates. False if there are none, or after `MOST_ROUNDS`."""
        self._rounds += 1
        if self._rounds > MOST_ROUNDS:
            return False
        rows = Rows.joined([separate(values, tolerance) for separate in separators])
        if len(rows):
            if len(self._held) > self._width and self._rounds <= THINNED_ROUNDS:
                self._age()
            self._put(rows, np.full(len(rows), -math.inf))
            self._held, self._current = Rows.joined([self._held, rows]), None
            self._idle = np.append(self._idle, np.zeros(len(rows), dtype=np.intp))
            self.cuts += len(rows)
        return bool(len(rows))

    @property
    def held(self) -> Rows:
        return self._held

    def solve(self, budget: Budget, cutoff: float = math.inf) -> LpResult:
        """Solve with the rows held, from the last basis.

        Infeasibility needs a Farkas certificate, or the agreement of two solves from scratch.
        """
        agreeing = 0
        for attempt, settings in enumerate(ATTEMPTS):
            most = iteration_limit(self._highs) if attempt < 2 else highspy.kHighsIInf
            status = self._run(budget, cutoff, most, settings)
            if status == Status.kObjectiveBound:
                return LpResult(cutoff)
            if status == Status.kOptimal:
                self._solution = self._highs.getSolution()
                bound = self._objective()
                return LpResult(bound) if bound >= cutoff else LpResult(bound, np.array(self._solution.col_value))
            agreeing += status in INFEASIBLE and attempt > 0
            if status in INFEASIBLE and (agreeing == 2 or self._has_farkas_certificate()):
                return LpResult(math.inf)
            self._highs.clearSolver()
        raise SolverError(f"HiGHS stopped with status {self._highs.modelStatusToString(status)!r}")

    def _has_farkas_certificate(self) -> bool:
        rows = Rows.joined([self._equation_rows, self._held])
        lower = np.append(self._equation_rows.upper, np.full(len(self._held), -math.inf))
        matrix = rows.matrix(self._width)
        return proves_infeasible(dual_ray(self._highs), matrix, lower, rows.upper, self._low, self._high)

    def reduced_costs(self) -> Array:
        return np.asarray(np.array(self._solution.col_dual) * self._unit)

    def save(self) -> WarmStart:
        """The rows and basis of the last solve, after ageing."""
        self._age()
        self._current = WarmStart(self._held, self._idle, self._highs.getBasis())
        return self._current

    def _age(self) -> None:
        basic = self._highs.getBasicVariables()[1]
        loose = np.zeros(self._equations + len(self._idle), dtype=bool)
        loose[-basic[basic < 0] - 1] = True
        self._idle = np.where(loose[self._equations :], self._idle + 1, 0)
        if (stale := self._idle >= IDLE).any():
            self._drop(np.flatnonzero(stale))
            self._held, self._idle = self._held.chosen(~stale), self._idle[~stale]

    def restore(self, start: WarmStart | None) -> None:
        """Rows may hold only for some bounds on the columns, so none is carried over from the last solve."""
        self._rounds = 0
        if start is None:
            self._drop(np.arange(len(self._held)))
            self._highs.clearSolver()
            self._held, self._idle, self._current = NO_ROWS, np.zeros(0, dtype=np.intp), None
            return
        if start.rows is not self._held:
            self._drop(np.arange(len(self._held)))
            self._put(start.rows, np.full(len(start.rows), -math.inf))
        if start is not self._current:
            check(self._highs.setBasis(start.basis))
        self._held, self._idle, self._current = start.rows, start.idle, start

    def estimate(self, budget: Budget, cutoff: float, iterations: int) -> float:
        """The objective after some simplex iterations, for strong branching. It is not a bound."""
        status = self._run(budget, cutoff, iterations, {})
        return cutoff if status in (*INFEASIBLE, Status.kObjectiveBound) else self._objective()

    def _objective(self) -> float:
        return float(self._highs.getObjectiveValue() * self._unit + self._offset)

    def _run(self, budget: Budget, cutoff: float, most_iterations: int, settings: Mapping[str, int | str]) -> Any:
        budget.check()
        self._current = None
        for name, value in {**settings, "objective_bound": (cutoff - self._offset) / self._unit}.items():
            check(self._highs.setOptionValue(name, value))
        status, iterations = run_lp(self._highs, budget, most_iterations, resumable="solver" not in settings)
        for name in settings.keys() & RESTORED:
            check(self._highs.setOptionValue(name, RESTORED[name]))
        self.effort += (iterations + 30) * (self._equations + len(self._idle) + 200) / 1e6
        if status in STOPPED:
            raise OutOfTime
        return status

    def _drop(self, held: Indices) -> None:
        check(self._highs.deleteRows(len(held), (self._equations + held).astype(np.int32)))

    def _put(self, rows: Rows, lower: Array) -> None:
        if len(rows):
            starts = (np.cumsum(rows.lengths) - rows.lengths).astype(np.int32)
            entries = (len(rows.columns), starts, rows.columns.astype(np.int32), rows.coefficients)
            check(self._highs.addRows(len(rows), lower, rows.upper, *entries))


class RowPool:
    """Separates from a fixed pool of rows."""

    def __init__(self, rows: Rows, width: int) -> None:
        self._rows, self._matrix = rows, rows.matrix(width)

    def __call__(self, values: Array, tolerance: float) -> Rows:
        return self._rows.chosen(self._matrix @ values > self._rows.upper + NOISE)


class DenseRowPool:
    """The same for rows that serve only a few solves, so it builds no matrix. It takes what `Rows.of` does."""

    def __init__(self, *terms: Term, upper: float = 0.0) -> None:
        self._columns = np.column_stack([columns for columns, _ in terms])
        self._factors = np.column_stack([np.zeros(columns.shape) + factors for columns, factors in terms])
        self._upper = upper

    def __call__(self, values: Array, tolerance: float) -> Rows:
        broken = np.einsum("ij,ij->i", values[self._columns], self._factors) > self._upper + NOISE
        return Rows.of((self._columns[broken], self._factors[broken]), upper=self._upper) if broken.any() else NO_ROWS
