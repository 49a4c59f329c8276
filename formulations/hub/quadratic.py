"""The tie-break's least squares as a convex quadratic program, with the stores' binaries relaxed."""

import highspy
import numpy as np

from hubplan.formulations.hub.model import HubModel
from hubplan.formulations.solvers.highs import check, new_highs
from hubplan.formulations.solvers.model import Expr
from hubplan.formulations.solvers.outcome import Solution

ITERATIONS_A_COLUMN = 10
"""The active-set method can cycle. It is stopped by a count, so that the answer does not depend on the clock."""


def least_squares(hub: HubModel, imports: list[Expr]) -> Solution | None:
    """The least Σ hours · import². None if HiGHS does not find it, or a store charges and discharges at once there."""
    model, highs = hub.model, new_highs()
    low, high = np.array([variable.bounds for variable in model.variables], dtype=float).T
    matrix, row_low, row_high = model.rows()
    check(highs.addVars(len(low), low, high))
    check(highs.addRows(len(row_low), row_low, row_high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))
    diagonal = np.zeros(len(low))
    diagonal[[model.column(x) for x in imports]] = 2 * hub.day.hours
    columns, starts = np.flatnonzero(diagonal), np.append(0, np.cumsum(diagonal > 0))
    triangular = int(highspy.HessianFormat.kTriangular)
    check(highs.passHessian(len(low), len(columns), triangular, starts, columns, diagonal[columns]))
    check(highs.setOptionValue("qp_iteration_limit", ITERATIONS_A_COLUMN * len(low)))
    check(highs.setOptionValue("time_limit", model.budget.left))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = Solution(np.array(highs.getSolution().col_value), highs.getInfo().objective_function_value)
    return None if hub.wastes(solution) else solution
