"""HiGHS, holding one linear model between solves so that rows can come and go and the basis is kept."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.demands import Array
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.model import Affine, Model
from hubplan.formulations.solvers.outcome import Outcome, Request, Solution, SolverError

Status = highspy.HighsModelStatus
# Every variable has bounds, so "unbounded or infeasible" is infeasible.
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
STOPPED = (Status.kTimeLimit, Status.kInterrupt)
NOT_PRESOLVED = highspy.HighsPresolveStatus.kNotPresolved
"""No proof rests on presolve. A short link has terms as small as its tolerance, and it then cuts off feasible plans."""
INTERIOR_POINT_ROWS = 8000
"""Beyond this size, the interior-point method solves a planning model's first LP several times faster."""
ITERATIONS_A_LINE = 10
"""The simplex method can cycle. A solve that takes so many iterations for each row and column is started afresh."""
HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")

_Highs: Callable[[], Any] = highspy.Highs


def new_highs() -> Any:
    highs = _Highs()
    highs.silent()
    return highs


def check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model or an option; the case's figures may be extreme")


def limit_iterations(highs: Any, *, limited: bool) -> None:
    most = int(ITERATIONS_A_LINE * (highs.getNumRow() + highs.getNumCol())) if limited else highspy.kHighsIInf
    check(highs.setOptionValue("simplex_iteration_limit", most))


def version() -> str:
    return str(new_highs().version())


def solve(model: Model, budget: Budget, request: Request) -> Outcome:
    return Highs(model).solve(budget, request)


@dataclass(frozen=True, eq=False)
class Arrays:
    """A linear model. Its objective is in dollars once it is multiplied by `unit`."""

    low: Array
    high: Array
    binary: NDArray[np.bool_]
    costs: Array
    offset: float
    unit: float
    matrix: sparse.csr_array
    row_low: Array
    row_high: Array

    @classmethod
    def of(cls, model: Model) -> "Arrays":
        low, high = np.array([variable.bounds for variable in model.variables], dtype=float).T.copy()
        return cls(low, high, np.array([v.is_binary() for v in model.variables]), *model.costs(), *model.rows())


class Highs:
    def __init__(self, model: Model | Arrays) -> None:
        self._highs, self._first = new_highs(), model if isinstance(model, Arrays) else Arrays.of(model)
        first = self._first
        self._low, self._high, self._unit = first.low, first.high, first.unit
        self._binaries = np.flatnonzero(first.binary).astype(np.int32)
        check(self._highs.addVars(len(self._low), self._low, self._high))
        check(self._highs.changeColsCost(len(first.costs), np.arange(len(first.costs), dtype=np.int32), first.costs))
        self._highs.changeObjectiveOffset(first.offset)
        self.add(first.matrix, first.row_low, first.row_high)

    def arrays(self) -> Arrays:
        """The model with the rows that it has now."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        entries = np.array(lp.a_matrix_.value_), np.array(lp.a_matrix_.index_), np.array(lp.a_matrix_.start_)
        matrix = sparse.csr_array(sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)))
        return replace(self._first, matrix=matrix, row_low=np.array(lp.row_lower_), row_high=np.array(lp.row_upper_))

    @property
    def rows(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def _cold_solver(self) -> str:
        return "ipm" if self.rows > INTERIOR_POINT_ROWS else "choose"

    def add(self, matrix: sparse.csr_array, low: Array, high: Array) -> None:
        check(self._highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))

    def pin_first_rows(self, values: Array) -> None:
        check(self._highs.changeRowsBounds(len(values), np.arange(len(values), dtype=np.int32), values, values))

    def duals(self) -> Array:
        """How the last relaxation's objective, in dollars, changes with each row's bound."""
        return np.asarray(np.array(self._highs.getSolution().row_dual) * self._unit)

    def add_rows(self, rows: Affine) -> None:
        """Each of `rows` is to be at most 0."""
        self.add(rows.matrix, np.full(len(rows.constant), -math.inf), -rows.constant)

    def drop_rows(self, rows: NDArray[np.intp]) -> None:
        check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def binding_rows(self) -> NDArray[np.bool_]:
        """The rows on which the last relaxation's optimum rests."""
        return np.asarray(np.abs(self._highs.getSolution().row_dual) > 0)

    def binaries_in(self, solution: Solution) -> dict[int, float]:
        return dict(zip(self._binaries.tolist(), solution.values[self._binaries].round().tolist(), strict=True))

    def write(self, file: str, columns: Sequence[str], rows: Sequence[str]) -> None:
        """With these names, in the format of the file's ending, and with the objective in dollars."""
        highs, count = self._highs, len(self._low)
        check(highs.changeColsCost(count, np.arange(count, dtype=np.int32), self._first.costs * self._unit))
        highs.changeObjectiveOffset(self._first.offset * self._unit)
        for names, give in ((columns, highs.passColName), (rows, highs.passRowName)):
            for index, name in enumerate(names):
                check(give(index, name))
        with self._integral():
            check(highs.writeModel(file))

    @contextmanager
    def fixing(self, values: Mapping[int, float]) -> Iterator[None]:
        columns, fixed = np.array(list(values), dtype=np.int32), np.array(list(values.values()), dtype=float)
        check(self._highs.changeColsBounds(len(columns), columns, fixed, fixed))
        self._highs.clearSolver()  # With no basis HiGHS presolves, and that removes most of the model.
        try:
            yield
        finally:
            self._highs.changeColsBounds(len(columns), columns, self._low[columns], self._high[columns])

    def solve_root(self, budget: Budget) -> Outcome:
        """Solve a planning model's relaxation from scratch."""
        self._option("solver", self._cold_solver)
        try:
            return self.solve_relaxation(budget)
        finally:
            self._option("solver", "choose")

    def solve_relaxation(self, budget: Budget) -> Outcome:
        """Solve with the binaries continuous, from the last basis."""
        for attempt in range(2):
            limit_iterations(self._highs, limited=not attempt)
            self._option("presolve", "off" if attempt else "choose")
            # For an LP, the limit applies to all the runs of this object together.
            self._option("time_limit", self._highs.getRunTime() + budget.left)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == Status.kOptimal:
                solution = self._solution()
                return Outcome("optimal", solution, solution.objective)
            if status in INFEASIBLE and (attempt or self._highs.getModelPresolveStatus() == NOT_PRESOLVED):
                return Outcome("infeasible")
            if status in STOPPED:
                return Outcome("stopped")
            self._highs.clearSolver()  # A worn basis or presolve is the usual cause; start afresh once.
        raise SolverError(f"HiGHS stopped with status {self._highs.modelStatusToString(status)!r}")

    def solve(self, budget: Budget, request: Request) -> Outcome:
        if not len(self._binaries):
            outcome = self.solve_relaxation(budget)
            if outcome.solution and request.on_solution:
                request.on_solution(outcome.solution.values, outcome.solution.objective)
            return outcome
        highs = self._highs
        highs.resetGlobalScheduler(True)  # The number of threads is otherwise fixed by this thread's first solve.
        limit_iterations(highs, limited=False)
        self._option("presolve", "off" if request.proves else "choose")
        self._option("threads", request.threads)
        self._option("random_seed", request.seed)
        self._option("mip_rel_gap", request.gap)
        self._option("mip_abs_gap", 0.0)
        self._option("mip_feasibility_tolerance", request.tolerance)
        self._option("time_limit", budget.left)
        self._option("mip_lp_solver", self._cold_solver)
        self._option("mip_find_analytic_centre", False)
        for heuristic in HEURISTICS:
            self._option(f"mip_heuristic_run_{heuristic}", request.search_for_plans)
        with self._integral(), self._watched(budget, request):
            highs.clearSolver()
            if request.start:
                columns, values = np.array(list(request.start), np.int32), np.array(list(request.start.values()))
                highs.setSolution(len(columns), columns, values)
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            solution, bound = self._solution() if found else None, info.mip_dual_bound * self._unit
        self._option("threads", 0)
        if status in INFEASIBLE:
            return Outcome("infeasible")
        if status != Status.kOptimal and status not in STOPPED:
            raise SolverError(f"HiGHS stopped with status {highs.modelStatusToString(status)!r}")
        # A run that was stopped before it began has a bound of 0 that nothing computed.
        known = math.isfinite(bound) and (status == Status.kOptimal or bound != 0)
        return Outcome("stopped" if status in STOPPED else "optimal", solution, bound if known else None)

    @contextmanager
    def _integral(self) -> Iterator[None]:
        count = len(self._binaries)
        self._highs.changeColsIntegrality(count, self._binaries, np.ones(count, dtype=np.uint8))
        try:
            yield
        finally:
            self._highs.changeColsIntegrality(count, self._binaries, np.zeros(count, dtype=np.uint8))

    @contextmanager
    def _watched(self, budget: Budget, request: Request) -> Iterator[None]:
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
