"""`benders-classic`: the paper's Benders decomposition (its 49) of a linear formulation, with multiple cuts.

The master has every binary and the topology constraints, but no flows. With its variables fixed, the rest of the
model separates into LP subproblems. Each returns an optimality cut or a feasibility cut from its duals.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import relative_gap
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.monolithic.audits import LinearAudit
from hubplan.formulations.methods.monolithic.direct import monolithic
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram
from hubplan.formulations.solvers.outcome import Solution, SolverOutcome, SolverRequest

MASTER_SHARE, WIDEST_GAP = 0.2, 0.1
"""Each master is solved to this share of the remaining gap, which counts as no more than the widest."""
TAILING_ROUNDS, TAILING_SHARE = 10, 1e-3
"""The master's LP relaxation is cut until so many rounds together raise its bound by less than this share."""
NOISE = 1e-6
IN_MASTER = -1


def benders_classic(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    current: ClassicBenders | None = None

    def solve_milp(
        built: NetworkModel, highs: Highs, audit: LinearAudit, budget: Budget, request: SolverRequest
    ) -> SolverOutcome:
        """The master and its cuts are kept for as long as the model only gains tangents."""
        nonlocal current
        program = highs.program()
        if current is None or current.built is not built or not current.extend(program):
            with state.stopwatch.phase("build"):
                current = ClassicBenders(built, program, audit, state, pool)
        return current.solve(budget, replace(request, start=highs.completed_start(budget, request)))

    with ThreadPool(options.threads, thread_name_prefix="hubplan-subproblem") as pool:
        monolithic(spec, options, state, budget, solve_milp)


@dataclass(frozen=True, eq=False)
class DualSolution:
    value: float
    """The subproblem's cost, or if there is no `primal`, its L1 distance from feasibility."""
    duals: Array
    primal: Array | None


class LinearSubproblem:
    """It has a copy of each linking variable. Its first rows fix the copies, and their duals are the cut's slopes."""

    def __init__(self, program: LinearProgram, own: Indices, linking: Indices, scale: float) -> None:
        self.own, self.linking, self._columns = own, linking, np.concatenate([linking, own])
        count, width = len(linking), len(self._columns)

        def with_slacks(most: float, costs: Array, scale: float) -> Highs:
            """The last columns are slacks on the rows that fix the copies."""
            low = np.append(program.low[self._columns], np.zeros(2 * count))
            high = np.append(program.high[self._columns], np.full(2 * count, most))
            highs, eye = Highs(LinearProgram(low, high, costs), scale), sparse.eye_array(count)
            fixing = sparse.csr_array(sparse.hstack([sparse.eye_array(count, width), eye, -eye]))
            highs.add(fixing, *np.zeros((2, count)))
            return highs

        costs = np.concatenate([np.zeros(count), program.costs[own], np.zeros(2 * count)])
        self._optimality = with_slacks(0.0, costs, scale)
        self._feasibility = with_slacks(math.inf, np.append(np.zeros(width), np.ones(2 * count)), 1.0)

    def add(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> None:
        for highs in (self._optimality, self._feasibility):
            highs.add(matrix[:, self._columns], lower, upper)

    def solve(self, values: Array, budget: Budget) -> DualSolution:
        count = len(self.linking)
        for highs in (self._optimality, self._feasibility):
            highs.fix_first_rows(values[self.linking])
            outcome = highs.solve_relaxation(budget)
            if outcome.status == "stopped":
                raise OutOfTime
            if found := outcome.solution:
                primal = found.values[count : count + len(self.own)] if highs is self._optimality else None
                return DualSolution(found.objective, highs.duals()[:count], primal)
        return DualSolution(1.0, np.zeros(count), None)  # It is infeasible whatever the master decides.


class ClassicBenders:
    def __init__(
        self, built: NetworkModel, program: LinearProgram, audit: LinearAudit, state: SolveState, pool: Executor
    ) -> None:
        self.built, self._state, self._pool, self._program, self._rows = built, state, pool, program, 0
        self._audit = audit
        self._scale, matrix = program.cost_unit, program.rows()[0]
        in_master = np.arange(len(program.costs)) < built.decisions.count
        in_master[program.binaries] = True
        self._master_columns, others = np.flatnonzero(in_master), np.flatnonzero(~in_master)
        # A subproblem is a connected component of the other columns, where sharing a row connects two.
        incidence = abs(matrix[:, others])
        count, parts = connected_components(incidence.T @ incidence, directed=False)
        self._part = np.full(len(in_master), IN_MASTER)
        self._part[others] = parts
        owners, self._subproblems = self._owners(matrix), []
        for part in range(count):
            used = np.unique(matrix[np.flatnonzero(owners == part)].indices).astype(np.intp)
            own = np.flatnonzero(self._part == part)
            self._subproblems.append(LinearSubproblem(program, own, used[in_master[used]], self._scale))
        self._in_master = np.cumsum(in_master) - 1
        low, high, costs = (values[self._master_columns] for values in (program.low, program.high, program.costs))
        self._binaries = self._in_master[program.binaries]
        master = LinearProgram(low, high, costs, program.offset, self._binaries)
        master.columns(count, 0, math.inf, self._scale)  # Each subproblem's cost, which is never negative.
        self._master = Highs(master, self._scale)
        self.extend(program)

    def extend(self, program: LinearProgram) -> bool:
        """Take in the rows that the model has gained. False if one of them does not fit the decomposition."""
        matrix, lower, upper = program.rows()
        new = np.arange(self._rows, len(upper))
        owners = self._owners(matrix[new])
        columns = [self._master_columns, *(np.append(sub.linking, sub.own) for sub in self._subproblems)]
        groups = [new[owners == part] for part in range(IN_MASTER, len(self._subproblems))]
        if not all(np.isin(matrix[rows].indices, own).all() for rows, own in zip(groups, columns, strict=True)):
            return False
        self._master.add(matrix[groups[0]][:, self._master_columns], lower[groups[0]], upper[groups[0]])
        for subproblem, rows in zip(self._subproblems, groups[1:], strict=True):
            subproblem.add(matrix[rows], lower[rows], upper[rows])
        self._rows = len(upper)
        return True

    def solve(self, budget: Budget, request: SolverRequest) -> SolverOutcome:
        self._best: Solution | None = None
        self._request, bound = request, self._cut_relaxation(budget, request)
        request.after_root()
        if request.start:
            with self._master.fixing({int(self._in_master[column]): value for column, value in request.start.items()}):
                first = self._master.solve_relaxation(budget).solution
            self._cut_integral([first.values] if first else [], budget)
        improving: list[Array] = []
        while True:
            improving.clear()
            asked = SolverRequest(
                gap=MASTER_SHARE * max(request.gap, self._gap(bound)),
                seed=request.seed,
                tolerance=1e-7,
                heuristics=False,
                on_solution=lambda values, _: improving.append(values),
            )
            self._keep_master()
            outcome = self._master.solve(budget, asked)
            if outcome.status == "infeasible":
                return outcome
            bound = max(bound, outcome.bound or 0.0)
            if (request.on_bound and request.on_bound(bound)) or outcome.status == "stopped" or not outcome.solution:
                return SolverOutcome("stopped", self._best, bound)
            self._state.rounds += 1
            cuts = self._cut_integral([*improving[:-1], outcome.solution.values], budget)
            if self._gap(bound) <= request.gap or (not cuts and asked.gap <= request.gap):
                return SolverOutcome("optimal", self._best, bound)

    def _keep_master(self) -> None:
        self._audit.keep(self._master, "the Benders master", lambda column: int(self._in_master[column]))

    def _gap(self, bound: float) -> float:
        return min(relative_gap(self._best.objective, bound), WIDEST_GAP) if self._best else WIDEST_GAP

    def _cut_relaxation(self, budget: Budget, request: SolverRequest) -> float:
        """A first phase on the master's LP relaxation, whose rounds are cheap. Returns its bound."""
        bounds, first = [0.0] * TAILING_ROUNDS, self._master.rows
        while found := self._master.solve_relaxation(budget).solution:
            bounds.append(found.objective)
            self._keep_master()
            if request.on_bound:
                request.on_bound(found.objective)
            tailing = bounds[-1] - bounds[-TAILING_ROUNDS] < TAILING_SHARE * bounds[-1]
            if tailing or not self._cut(found.values, budget)[1]:
                self._master.drop_rows(first + np.flatnonzero(~self._master.binding_rows()[first:]))
                break
        return max(bounds)

    def _cut_integral(self, solutions: list[Array], budget: Budget) -> int:
        """Cut at integral solutions of the master, and keep the best feasible one. Returns the number of cuts."""
        count = 0
        for values in solutions:
            values[self._binaries] = values[self._binaries].round()
            found, cuts = self._cut(values, budget)
            count += cuts
            if found and (self._best is None or found.objective < self._best.objective):
                self._best = found
                if self._request.on_solution:
                    self._request.on_solution(found.values, found.objective)
        return count

    def _cut(self, values: Array, budget: Budget) -> tuple[Solution | None, int]:
        """Solve each subproblem at a master solution. Returns the full solution if feasible, and the number of cuts."""
        program, count = self._program, len(self._master_columns)
        full = np.zeros(len(program.costs))
        full[self._master_columns] = values[:count]
        full = full.clip(program.low, program.high)
        solved = list(self._pool.map(lambda subproblem: subproblem.solve(full, budget), self._subproblems))
        cuts, uppers = np.zeros((len(solved), len(values))), np.zeros(len(solved))
        for part, (subproblem, found) in enumerate(zip(self._subproblems, solved, strict=True)):
            # value + duals · (x − x̂) is at most the subproblem's cost column, or in a feasibility cut at most 0.
            scale = self._scale if found.primal is not None else max(found.value, NOISE) ** 0.5
            cuts[part, self._in_master[subproblem.linking]] = found.duals / scale
            uppers[part] = (found.duals @ full[subproblem.linking] - found.value) / scale
            if found.primal is not None:
                cuts[part, count + part], full[subproblem.own] = -1, found.primal
        violated = cuts @ values > uppers + NOISE
        self._master.add(sparse.csr_array(cuts[violated]), np.full(violated.sum(), -math.inf), uppers[violated])
        self._state.cuts += int(violated.sum())
        feasible = all(found.primal is not None for found in solved)
        return Solution(full, float(program.costs @ full + program.offset)) if feasible else None, int(violated.sum())

    def _owners(self, rows: sparse.csr_array) -> Indices:
        """The subproblem of each row, or `IN_MASTER` for a row that has only the master's columns."""
        marked = sparse.csr_array((self._part[rows.indices] + 1, rows.indices, rows.indptr), shape=rows.shape)
        return np.asarray(marked.max(axis=1).toarray().ravel() - 1)
