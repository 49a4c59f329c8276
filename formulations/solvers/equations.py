"""HiGHS on many small programs that share their equations: A x = totals, with x between bounds."""

from functools import lru_cache

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.solvers.highs import INFEASIBLE, QP_ITERATION_FACTOR, check, new_highs
from hubplan.formulations.solvers.lp_runs import Status
from hubplan.formulations.solvers.outcome import SolverError

KEPT_REDUCTIONS = 256


class Equations:
    """Each program takes milliseconds, so none has a time limit."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = sparse.csc_array(matrix)
        self._pattern = matrix.astype(bool).astype(float)
        self._transposed = sparse.csr_array(self._pattern.T)
        self._reduced = lru_cache(KEPT_REDUCTIONS)(self._reduce)
        rows, columns = (np.zeros(count) for count in matrix.shape)
        self._highs = _holding(matrix, rows, columns, columns)

    def cheapest(self, totals: Array, low: Array, high: Array, costs: Array) -> tuple[Array, Array] | None:
        """An optimum and its reduced costs, from the last basis. None if there is no solution."""
        highs, rows, columns = self._highs, np.arange(len(totals), dtype=np.int32), np.arange(len(low), dtype=np.int32)
        check(highs.changeRowsBounds(len(rows), rows, totals, totals))  # type: ignore[attr-defined]
        check(highs.changeColsBounds(len(columns), columns, low, high))
        check(highs.changeColsCost(len(columns), columns, costs))
        highs.run()
        if (status := highs.getModelStatus()) in INFEASIBLE:
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.col_dual)

    def least_squares(self, start: Array, low: Array, high: Array, weights: Array, costs: Array, cap: float) -> Array:
        """The solution with the least Σ weight · x² and costs · x ≤ cap. `start` is a solution that keeps the cap.

        The active-set method may cycle, and then `start` is returned.
        """
        moving, matrix = self._reduced((low < high).tobytes())
        if not weights[moving].any():
            return start
        diagonal = 2 * weights[moving]
        highs = _holding(matrix, matrix @ start[moving], low[moving], high[moving])
        priced = np.flatnonzero(costs[moving])
        left = cap - float(costs[~moving] @ start[~moving])
        check(highs.addRow(-highspy.kHighsInf, left, len(priced), priced.astype(np.int32), costs[moving][priced]))
        columns, starts = np.flatnonzero(diagonal), np.append(0, np.cumsum(diagonal > 0))
        triangular = int(highspy.HessianFormat.kTriangular)
        check(highs.passHessian(len(diagonal), len(columns), triangular, starts, columns, diagonal[columns]))
        check(highs.setOptionValue("qp_iteration_limit", QP_ITERATION_FACTOR * len(diagonal)))
        highs.run()
        found = start.copy()
        if highs.getModelStatus() == Status.kOptimal:
            found[moving] = highs.getSolution().col_value
        return found

    def _reduce(self, mask: bytes) -> tuple[NDArray[np.bool_], sparse.csr_array]:
        """Those of the free variables that can move, and their equations. One that is alone in an equation cannot."""
        free = np.frombuffer(mask, dtype=bool)
        while (held := free & (self._transposed @ (self._pattern @ free == 1) > 0)).any():
            free = free & ~held
        matrix = sparse.csr_array(self._matrix[:, free])
        return free, matrix[np.diff(matrix.indptr) > 0]


def _holding(matrix: sparse.csr_array, totals: Array, low: Array, high: Array) -> highspy.Highs:
    highs: highspy.Highs = new_highs()
    check(highs.addVars(len(low), low, high))
    check(highs.addRows(len(totals), totals, totals, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))
    return highs
