"""An LP in HiGHS that gains and loses columns between solves: the restricted master of column generation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.solvers.highs import DUAL_SIMPLEX, INFEASIBLE, PRIMAL_SIMPLEX, STOPPED, check, new_highs
from hubplan.formulations.solvers.lazy import SETTINGS
from hubplan.formulations.solvers.lp_runs import Status, iteration_limit, run_lp
from hubplan.formulations.solvers.outcome import SolverError

TRIAL_ITERATIONS = 150


@dataclass(frozen=True, eq=False)
class PrimalDual:
    objective: float
    values: Array
    reduced_costs: Array
    duals: Array
    """Positive on a row that is at its lower bound."""


class ColumnProgram:
    """Its variables are not negative. It must always be feasible and bounded. HiGHS sees costs in `cost_unit`."""

    def __init__(self, lower: Array, upper: Array, cost_unit: float) -> None:
        self._highs, self._unit, self._strategy = new_highs(), cost_unit, DUAL_SIMPLEX
        for name, value in SETTINGS.items():
            check(self._highs.setOptionValue(name, value))
        self.add_rows(sparse.csr_array((len(lower), 0)), lower, upper)

    def add_columns(self, entries: sparse.csr_array, costs: Array) -> None:
        """`entries` has a row for each new column."""
        count, matrix = len(costs), (entries.nnz, entries.indptr[:-1], entries.indices, entries.data)
        check(self._highs.addCols(count, costs / self._unit, np.zeros(count), np.full(count, np.inf), *matrix))

    def add_rows(self, entries: sparse.csr_array, lower: Array, upper: Array) -> None:
        check(
            self._highs.addRows(
                len(lower), lower, upper, entries.nnz, entries.indptr[:-1], entries.indices, entries.data
            )
        )
        self._strategy = DUAL_SIMPLEX

    def drop_columns(self, columns: NDArray[np.intp]) -> None:
        check(self._highs.deleteCols(len(columns), columns.astype(np.int32)))

    def reprice(self, columns: NDArray[np.intp], costs: Array) -> None:
        check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs / self._unit))

    def solve(self, budget: Budget) -> PrimalDual:
        """From the last basis. If that fails, from scratch by each simplex method."""
        highs = self._highs
        for strategy in (self._strategy, DUAL_SIMPLEX, PRIMAL_SIMPLEX):
            budget.check()
            check(highs.setOptionValue("simplex_strategy", strategy))
            status, _ = run_lp(highs, budget, iteration_limit(highs), resumable=True)
            if status in STOPPED:
                raise OutOfTime
            if status == Status.kOptimal:
                found, self._strategy = highs.getSolution(), PRIMAL_SIMPLEX
                prices = (np.array(part) * self._unit for part in (found.col_dual, found.row_dual))
                return PrimalDual(highs.getObjectiveValue() * self._unit, np.array(found.col_value), *prices)
            highs.clearSolver()
        raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")

    def trial(self, closed: NDArray[np.intp], row: tuple[Array, float, float] | None, budget: Budget) -> float:
        """For strong branching: the objective after a few dual simplex iterations, with some columns at 0 and any
        further row, as its entries and sides. The LP is then as it was.
        """
        highs, basis, zeros = self._highs, self._highs.getBasis(), np.zeros(len(closed))
        check(highs.changeColsBounds(len(closed), closed.astype(np.int32), zeros, zeros))
        if row:
            columns = np.flatnonzero(row[0])
            check(highs.addRow(*row[1:], len(columns), columns.astype(np.int32), row[0][columns]))
        check(highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX))
        status, _ = run_lp(highs, budget, TRIAL_ITERATIONS, resumable=True)
        objective = np.inf if status in INFEASIBLE else highs.getObjectiveValue() * self._unit
        if row:
            check(highs.deleteRows(1, np.array([highs.getNumRow() - 1], np.int32)))
        check(highs.changeColsBounds(len(closed), closed.astype(np.int32), zeros, zeros + np.inf))
        check(highs.setBasis(basis))
        return float(objective)
