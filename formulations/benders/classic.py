"""`benders-classic`: the paper's decomposition (its 49) of a linear formulation.

The master has every binary and the topology rules, but no flows. With those fixed, what is left of the model
falls apart into linear subproblems. Each returns an optimality cut or a feasibility cut from its duals.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubplan.cases.demands import Array
from hubplan.formulations.methods.ledger import Ledger
from hubplan.formulations.methods.monolithic import monolithic
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint, PlanningModel
from hubplan.formulations.result import relative_gap
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.highs import Arrays, Highs
from hubplan.formulations.solvers.matrices import Indices
from hubplan.formulations.solvers.outcome import Outcome, Request, Solution

MASTER_SHARE = 0.2
"""Each master is solved to this share of the gap that is left, which counts as no more than `WIDEST`."""
WIDEST = 0.1
PATIENCE, TAILING = 10, 1e-3
"""The LP relaxation is cut until so many rounds have raised its bound by less than this share."""
NOISE = 1e-6
IN_MASTER = -1


def benders_classic(blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
    held: Classic | None = None

    def solve(planning: PlanningModel, highs: Highs, budget: Budget, request: Request) -> Outcome:
        """The master and the subproblems last for as long as the model only gains tangents."""
        nonlocal held
        model = highs.arrays()
        if held is None or held.planning is not planning or not held.extend(model):
            with ledger.stopwatch.phase("build"):
                held = Classic(planning, model, ledger, pool)
        return held.solve(budget, request)

    with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-subproblem") as pool:
        monolithic(blueprint, options, ledger, budget, solve)


@dataclass(frozen=True, eq=False)
class Answer:
    """`value` is a cost, or if there is no `operation` a distance from feasibility. `slopes` are its duals."""

    value: float
    slopes: Array
    operation: Array | None


class Subproblem:
    """It has copies of the master's columns that it sees. Its first rows pin them, and their duals make the cuts."""

    def __init__(self, model: Arrays, own: Indices, seen: Indices) -> None:
        self.own, self.seen, self._columns = own, seen, np.concatenate([seen, own])
        count, width = len(seen), len(self._columns)

        def program(stretch: float, costs: Array, unit: float) -> Highs:
            """Its last columns let the copies stray from their pins."""
            low = np.append(model.low[self._columns], np.zeros(2 * count))
            high = np.append(model.high[self._columns], np.full(2 * count, stretch))
            eye = sparse.eye_array(count)
            pins = sparse.csr_array(sparse.hstack([sparse.eye_array(count, width), eye, -eye]))
            return Highs(
                Arrays(low, high, np.zeros(len(low), dtype=bool), costs, 0.0, unit, pins, *np.zeros((2, count)))
            )

        self._cost = program(0.0, np.concatenate([np.zeros(count), model.costs[own], np.zeros(2 * count)]), model.unit)
        self._distance = program(math.inf, np.append(np.zeros(width), np.ones(2 * count)), 1.0)

    def add(self, model: Arrays, rows: Indices) -> None:
        for program in (self._cost, self._distance):
            program.add(model.matrix[rows][:, self._columns], model.row_low[rows], model.row_high[rows])

    def answer(self, decided: Array, budget: Budget) -> Answer:
        count = len(self.seen)
        for program in (self._cost, self._distance):
            program.pin_first_rows(decided[self.seen])
            outcome = program.solve_relaxation(budget)
            if outcome.status == "stopped":
                raise OutOfTime
            if found := outcome.solution:
                operation = found.values[count : count + len(self.own)]
                return Answer(found.objective, program.duals()[:count], operation if program is self._cost else None)
        return Answer(1.0, np.zeros(count), None)  # No decision at all makes it feasible.


class Classic:
    def __init__(self, planning: PlanningModel, model: Arrays, ledger: Ledger, pool: ThreadPoolExecutor) -> None:
        self.planning, self._ledger, self._pool, self._model, self._rows = planning, ledger, pool, model, 0
        in_master = model.binary | (np.arange(len(model.binary)) < planning.decided)
        self._decided, others = np.flatnonzero(in_master), np.flatnonzero(~in_master)
        touching = abs(model.matrix[:, others])
        count, parts = connected_components(touching.T @ touching, directed=False)
        self._part = np.full(len(in_master), IN_MASTER)
        self._part[others] = parts
        rows, entries = self._owners(model.matrix), model.matrix
        self._subproblems = []
        for part in range(count):
            seen = np.unique(entries[np.flatnonzero(rows == part)].indices).astype(np.intp)
            self._subproblems.append(Subproblem(model, np.flatnonzero(self._part == part), seen[in_master[seen]]))
        # After the decisions, the master has a column for what each subproblem costs. No cost is negative.
        self._place = np.cumsum(in_master) - 1
        low, high, binary, costs = (
            np.append(figures[self._decided], np.full(count, value))
            for figures, value in ((model.low, 0), (model.high, math.inf), (model.binary, False), (model.costs, 1))
        )
        none = sparse.csr_array((0, len(low)))
        self._master = Highs(Arrays(low, high, binary, costs, model.offset, model.unit, none, *np.zeros((2, 0))))
        self.extend(model)

    def extend(self, model: Arrays) -> bool:
        """Take in the rows that the model has gained. False if one of them does not fit in any one place."""
        new = np.arange(self._rows, model.matrix.shape[0])
        owners = self._owners(model.matrix[new])
        homes = [self._decided, *(np.append(sub.seen, sub.own) for sub in self._subproblems)]
        groups = [new[owners == part] for part in range(IN_MASTER, len(self._subproblems))]
        if not all(np.isin(model.matrix[rows].indices, home).all() for rows, home in zip(groups, homes, strict=True)):
            return False
        self._master.add(model.matrix[groups[0]][:, self._decided], model.row_low[groups[0]], model.row_high[groups[0]])
        for subproblem, rows in zip(self._subproblems, groups[1:], strict=True):
            subproblem.add(model, rows)
        self._rows = model.matrix.shape[0]
        return True

    def solve(self, budget: Budget, request: Request) -> Outcome:
        self._best: Solution | None = None
        self._request, bound = request, self._warm(budget, request)
        if request.start:
            with self._master.fixing({int(self._place[column]): value for column, value in request.start.items()}):
                first = self._master.solve_relaxation(budget).solution
            self._visit([first.values] if first else [], budget)
        passed: list[Array] = []
        while True:
            passed.clear()
            asked = Request(
                gap=MASTER_SHARE * max(request.gap, self._gap(bound)),
                seed=request.seed,
                tolerance=1e-7,
                search_for_plans=False,
                on_solution=lambda values, _: passed.append(values),
            )
            outcome = self._master.solve(budget, asked)
            if outcome.status == "infeasible":
                return outcome
            bound = max(bound, outcome.bound or 0.0)
            if (request.on_bound and request.on_bound(bound)) or outcome.status == "stopped" or not outcome.solution:
                return Outcome("stopped", self._best, bound)
            self._ledger.rounds += 1
            cuts = self._visit([*passed[:-1], outcome.solution.values], budget)
            if self._gap(bound) <= request.gap or (not cuts and asked.gap <= request.gap):
                return Outcome("optimal", self._best, bound)

    def _gap(self, bound: float) -> float:
        return min(relative_gap(self._best.objective, bound), WIDEST) if self._best else WIDEST

    def _warm(self, budget: Budget, request: Request) -> float:
        """Cut the master's LP relaxation first. Its rounds are cheap, and its cuts say more than a whole plan's."""
        bounds, first = [0.0] * PATIENCE, self._master.rows
        while found := self._master.solve_relaxation(budget).solution:
            bounds.append(found.objective)
            if request.on_bound:
                request.on_bound(found.objective)
            if bounds[-1] - bounds[-PATIENCE] < TAILING * bounds[-1] or not self._cut(found.values, budget)[1]:
                self._master.drop_rows(first + np.flatnonzero(~self._master.binding_rows()[first:]))
                break
        return max(bounds)

    def _visit(self, solutions: list[Array], budget: Budget) -> int:
        """Ask about some whole solutions of the master. Returns the number of cuts made."""
        count, binary = 0, np.flatnonzero(self._model.binary[self._decided])
        for values in solutions:
            values[binary] = values[binary].round()
            found, cuts = self._cut(values, budget)
            count += cuts
            if found and (self._best is None or found.objective < self._best.objective):
                self._best = found
                if self._request.on_solution:
                    self._request.on_solution(found.values, found.objective)
        return count

    def _cut(self, values: Array, budget: Budget) -> tuple[Solution | None, int]:
        """Ask every subproblem about a master's solution. Returns it whole, if it is feasible, and the cuts made."""
        model, count = self._model, len(self._decided)
        whole = np.zeros(len(model.costs))
        whole[self._decided] = values[:count]
        whole = whole.clip(model.low, model.high)
        answers = list(self._pool.map(lambda subproblem: subproblem.answer(whole, budget), self._subproblems))
        cuts, uppers = np.zeros((len(answers), len(values))), np.zeros(len(answers))
        for part, (subproblem, answer) in enumerate(zip(self._subproblems, answers, strict=True)):
            # value + slopes · (x − x now) is at most the subproblem's column, or at most 0 for a distance.
            unit = model.unit if answer.operation is not None else max(answer.value, NOISE) ** 0.5
            cuts[part, self._place[subproblem.seen]] = answer.slopes / unit
            uppers[part] = (answer.slopes @ whole[subproblem.seen] - answer.value) / unit
            if answer.operation is not None:
                cuts[part, count + part], whole[subproblem.own] = -1, answer.operation
        broken = cuts @ values > uppers + NOISE
        self._master.add(sparse.csr_array(cuts[broken]), np.full(broken.sum(), -math.inf), uppers[broken])
        self._ledger.cuts += int(broken.sum())
        cost = float(model.costs @ whole + model.offset) * model.unit
        feasible = all(answer.operation is not None for answer in answers)
        return Solution(whole, cost) if feasible else None, int(broken.sum())

    def _owners(self, rows: sparse.csr_array) -> Indices:
        """The subproblem of each row, or the master for a row that has only its columns."""
        marked = sparse.csr_array((self._part[rows.indices] + 1, rows.indices, rows.indptr), shape=rows.shape)
        return np.asarray(marked.max(axis=1).toarray().ravel() - 1)
