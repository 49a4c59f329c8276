"""HiGHS, holding one linear model between solves so that rows can come and go and the basis is kept."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows
from hubplan.formulations.solvers.lp_runs import Status, dual_ray, iteration_limit, proves_infeasible, run_lp
from hubplan.formulations.solvers.model import Affine, Model
from hubplan.formulations.solvers.outcome import Solution, SolverError, SolverOutcome, SolverRequest
from hubplan.formulations.solvers.scaling import SLACK, is_badly_scaled

# Every variable has bounds, so "unbounded or infeasible" is infeasible.
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
STOPPED = (Status.kTimeLimit, Status.kInterrupt)
INTERIOR_POINT_ROWS = 8000
"""Beyond this size, the interior-point method solves a planning model's first LP several times faster."""
QP_ITERATION_FACTOR = 10
"""The active-set method can cycle too. It stops after so many iterations a column, so that runs repeat exactly."""
START_TIME_SHARE, START_GAP_SHARE = 0.1, 0.1
"""Of the time left and of the gap, for completing a start."""
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
UNSCALED, EQUILIBRATED = 0, 2
HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")

_Highs: Callable[[], Any] = highspy.Highs


def new_highs() -> Any:
    highs = _Highs()
    highs.silent()
    return highs


def check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model or an option; the case may have extreme values")


def add_columns(highs: Any, program: LinearProgram, scale: float) -> None:
    count = len(program.costs)
    check(highs.addVars(count, program.low, program.high))
    check(highs.changeColsCost(count, np.arange(count, dtype=np.int32), program.costs / scale))


def version() -> str:
    return str(new_highs().version())


def solve(model: Model, budget: Budget, request: SolverRequest) -> SolverOutcome:
    return Highs(model).solve(budget, request)


def least_squares(model: Model, weights: Mapping[int, float]) -> Solution | None:
    """The least Σ weight · x² over these columns, with the binaries relaxed. None if HiGHS does not find it."""
    program, highs = LinearProgram.of(model), new_highs()
    matrix, lower, upper = program.rows()
    check(highs.addVars(len(program.low), program.low, program.high))
    check(highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))
    diagonal = np.zeros(len(program.low))
    diagonal[list(weights)] = [2 * weight for weight in weights.values()]
    columns, starts = np.flatnonzero(diagonal), np.append(0, np.cumsum(diagonal > 0))
    triangular = int(highspy.HessianFormat.kTriangular)
    check(highs.passHessian(len(diagonal), len(columns), triangular, starts, columns, diagonal[columns]))
    check(highs.setOptionValue("qp_iteration_limit", QP_ITERATION_FACTOR * len(diagonal)))
    check(highs.setOptionValue("time_limit", model.budget.left))
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return None
    return Solution(np.array(highs.getSolution().col_value), highs.getInfo().objective_function_value)


def _matrix_of(lp: Any) -> sparse.csr_array:
    stored = lp.a_matrix_
    entries = np.array(stored.value_), np.array(stored.index_, dtype=np.int32), np.array(stored.start_, dtype=np.int32)
    kind = sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    return sparse.csr_array(kind(entries, shape=(lp.num_row_, lp.num_col_)))


class Highs:
    def __init__(self, model: Model | LinearProgram, scale: float | None = None) -> None:
        """HiGHS holds the costs divided by `scale`. Objectives, bounds and duals are returned in dollars."""
        self._highs = new_highs()
        self._program = program = model if isinstance(model, LinearProgram) else LinearProgram.of(model)
        self._unit, self._binaries = scale or program.cost_unit, program.binaries.astype(np.int32)
        add_columns(self._highs, program, self._unit)
        self._highs.changeObjectiveOffset(program.offset / self._unit)
        self.add(*program.rows())

    def program(self) -> LinearProgram:
        """The model with the rows that it has now."""
        lp = self._highs.getLp()
        rows = Rows.from_matrix(_matrix_of(lp), np.array(lp.row_upper_))
        return replace(self._program, blocks=[(rows, np.array(lp.row_lower_))])

    @property
    def rows(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def _cold_solver(self) -> str:
        return "ipm" if self.rows > INTERIOR_POINT_ROWS else "choose"

    def add(self, matrix: sparse.csr_array, low: Array, high: Array) -> None:
        check(self._highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))

    def widen_badly_scaled_rows(self) -> None:
        """For a model whose bound is used."""
        matrix, lower, upper = self.program().rows()
        sizes = np.abs(matrix.data).tolist()
        rows = np.flatnonzero([is_badly_scaled(sizes[start:end]) for start, end in pairwise(matrix.indptr.tolist())])
        check(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower[rows] - SLACK, upper[rows] + SLACK))

    def fix_first_rows(self, values: Array) -> None:
        check(self._highs.changeRowsBounds(len(values), np.arange(len(values), dtype=np.int32), values, values))

    def duals(self) -> Array:
        """How the last relaxation's objective, in dollars, changes with each row's bound."""
        return np.asarray(np.array(self._highs.getSolution().row_dual) * self._unit)

    def add_rows(self, rows: Affine) -> None:
        """Add rows ≤ 0."""
        self.add(rows.matrix, np.full(len(rows.constant), -math.inf), -rows.constant)

    def drop_rows(self, rows: NDArray[np.intp]) -> None:
        check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def binding_rows(self) -> NDArray[np.bool_]:
        """The rows with a nonzero dual in the last relaxation's solution."""
        return np.asarray(np.abs(self._highs.getSolution().row_dual) > 0)

    def binaries_in(self, solution: Solution) -> dict[int, float]:
        return dict(zip(self._binaries.tolist(), solution.values[self._binaries].round().tolist(), strict=True))

    def write(self, file: str, columns: Sequence[str], rows: Sequence[str]) -> None:
        """With these names, in the format of the file's ending."""
        for names, give in ((columns, self._highs.passColName), (rows, self._highs.passRowName)):
            for index, name in enumerate(names):
                check(give(index, name))
        with self._integral():
            check(self._highs.writeModel(file))

    @contextmanager
    def fixing(self, values: Mapping[int, float]) -> Iterator[None]:
        columns, fixed = np.array(list(values), dtype=np.int32), np.array(list(values.values()), dtype=float)
        check(self._highs.changeColsBounds(len(columns), columns, fixed, fixed))
        self._highs.clearSolver()  # With no basis HiGHS presolves, and that removes most of the model.
        try:
            yield
        finally:
            self._highs.changeColsBounds(len(columns), columns, self._program.low[columns], self._program.high[columns])

    def copy(self) -> "Highs":
        """The model with the rows and bounds that it has now, and no basis."""
        other = copy.copy(self)
        other._highs = new_highs()
        check(other._highs.passModel(self._highs.getLp()))
        return other

    def solve_root(self, budget: Budget) -> SolverOutcome:
        """Solve a planning model's relaxation from scratch."""
        return self.solve_relaxation(budget, self._cold_solver)

    def solve_relaxation(self, budget: Budget, solver: str = "choose") -> SolverOutcome:
        """Solve with the binaries continuous, from the last basis.

        A failure usually comes from an ill-conditioned basis or from presolve, so the later attempts have neither.
        The last has no scaling either. Infeasibility needs a Farkas certificate, or two later attempts that agree.
        """
        highs, agreeing = self._highs, 0
        for attempt, strategy in enumerate((DUAL_SIMPLEX, DUAL_SIMPLEX, PRIMAL_SIMPLEX, DUAL_SIMPLEX)):
            self._option("solver", "choose" if attempt else solver)
            self._option("simplex_strategy", strategy)
            self._option("presolve", "off" if attempt else "choose")
            self._option("simplex_scale_strategy", UNSCALED if attempt == 3 else EQUILIBRATED)
            most = highspy.kHighsIInf if attempt else iteration_limit(highs)
            resumable = bool(attempt) or (solver != "ipm" and highs.getBasis().valid)
            status, _ = run_lp(highs, budget, most, resumable=resumable)
            if status == Status.kOptimal:
                solution = self._solution()
                return SolverOutcome("optimal", solution, solution.objective)
            if status in STOPPED:
                return SolverOutcome("stopped")
            agreeing += status in INFEASIBLE and attempt > 0
            if status in INFEASIBLE and (agreeing == 2 or self._has_farkas_certificate()):
                return SolverOutcome("infeasible")
            highs.clearSolver()
        raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")

    def _has_farkas_certificate(self) -> bool:
        ray, lp = dual_ray(self._highs), self._highs.getLp()
        bounds = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
        return proves_infeasible(ray, _matrix_of(lp), *bounds)

    def solve(self, budget: Budget, request: SolverRequest) -> SolverOutcome:
        if not len(self._binaries):
            outcome = self.solve_relaxation(budget)
            if outcome.solution and request.on_solution:
                request.on_solution(outcome.solution.values, outcome.solution.objective)
            return outcome
        # HiGHS completes a partial start by an LP, whose time limit counts all earlier runs. A copy has had none.
        return self.copy()._branch_and_bound(budget, replace(request, start=self.completed_start(budget, request)))

    def completed_start(self, budget: Budget, request: SolverRequest) -> Mapping[int, float]:
        """The request's start with a value for every binary, or nothing if none is found.

        HiGHS would branch on the missing ones itself, but then reports that search's bound as if it were the model's.
        """
        if not request.start or set(self._binaries.tolist()) <= request.start.keys():
            return request.start
        fixed = self.copy()
        own = SolverRequest(gap=START_GAP_SHARE * request.gap, seed=request.seed, full_presolve=True)
        with fixed.fixing(request.start):
            found = fixed._branch_and_bound(budget.within(START_TIME_SHARE * budget.left), own).solution
        return self.binaries_in(found) if found else {}

    def _branch_and_bound(self, budget: Budget, request: SolverRequest) -> SolverOutcome:
        highs = self._highs
        highs.resetGlobalScheduler(True)  # The number of threads is otherwise fixed by this thread's first solve.
        self._option("presolve", "choose" if request.full_presolve else "off")
        self._option("threads", request.threads)
        self._option("random_seed", request.seed)
        self._option("mip_rel_gap", request.gap)
        self._option("mip_abs_gap", 0.0)
        self._option("mip_feasibility_tolerance", request.tolerance)
        self._option("time_limit", budget.left)
        self._option("mip_lp_solver", self._cold_solver)
        self._option("mip_find_analytic_centre", False)
        for heuristic in HEURISTICS:
            self._option(f"mip_heuristic_run_{heuristic}", request.heuristics)
        with self._integral(), self._watched(budget, request):
            if request.start:
                columns, values = np.array(list(request.start), np.int32), np.array(list(request.start.values()))
                highs.setSolution(len(columns), columns, values)
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            solution, bound = self._solution() if found else None, info.mip_dual_bound * self._unit
        if status in INFEASIBLE:
            return SolverOutcome("infeasible")
        if status != Status.kOptimal and status not in STOPPED:
            raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")
        # A run that was stopped before it began has a bound of 0 that nothing computed.
        known = math.isfinite(bound) and (status == Status.kOptimal or bound != 0)
        return SolverOutcome("stopped" if status in STOPPED else "optimal", solution, bound if known else None)

    @contextmanager
    def _integral(self) -> Iterator[None]:
        count = len(self._binaries)
        self._highs.changeColsIntegrality(count, self._binaries, np.ones(count, dtype=np.uint8))
        try:
            yield
        finally:
            self._highs.changeColsIntegrality(count, self._binaries, np.zeros(count, dtype=np.uint8))

    @contextmanager
    def _watched(self, budget: Budget, request: SolverRequest) -> Iterator[None]:
        """Pass on solutions and bounds. An error in a listener stops the run, and is raised after it."""
        errors: list[Exception] = []

        def guarded(listener: Callable[[Any], None]) -> Callable[[Any], None]:
            def call(event: Any) -> None:
                try:
                    listener(event)
                except Exception as error:
                    errors.append(error)

            return call

        def on_solution(event: Any) -> None:
            if request.on_solution:
                values: Array = np.array(event.data_out.mip_solution)
                request.on_solution(values, event.data_out.objective_function_value * self._unit)

        def on_poll(event: Any) -> None:
            if event.data_out.mip_node_count > 0:
                request.after_root()
            bound = event.data_out.mip_dual_bound * self._unit
            enough = request.on_bound is not None and math.isfinite(bound) and request.on_bound(bound)
            event.interrupt(bool(enough or errors or not budget.left))

        self._highs.cbMipImprovingSolution.subscribe(guarded(on_solution))
        self._highs.cbMipInterrupt.subscribe(guarded(on_poll))
        try:
            yield
        finally:
            self._highs.cbMipImprovingSolution.clear()
            self._highs.cbMipInterrupt.clear()
        if errors:
            raise errors[0]

    def _solution(self) -> Solution:
        objective = self._highs.getInfo().objective_function_value * self._unit
        return Solution(np.array(self._highs.getSolution().col_value), objective)

    def _option(self, name: str, value: float | str) -> None:
        check(self._highs.setOptionValue(name, value))
