"""One solve from end to end: the hubs, a starting plan, the method, and the result with what it proves."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from hubplan.cases.assets import assets_of
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.checkpoints import Checkpoints
from hubplan.formulations.conclusion import Conclusion
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.choices import FLOW_RELAXATIONS, Method
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Result
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.core.supervision import supervise
from hubplan.formulations.diagnose.diagnosis import Diagnosis
from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes
from hubplan.formulations.diagnose.weak_paths import weak_path
from hubplan.formulations.hub.lower_level import Hubs, build_problem_with_hubs, operate_hubs
from hubplan.formulations.hub.model import HubInfeasible
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import NO_CHANGES, WhatIf, holding, starting_plan
from hubplan.formulations.methods.approximation_start import start_approximation
from hubplan.formulations.methods.audit import BoundAudit
from hubplan.formulations.methods.automatic import automatic_methods
from hubplan.formulations.methods.benders.decomposition import benders
from hubplan.formulations.methods.bounds.early import EarlyBound
from hubplan.formulations.methods.branch_and_price.method import branch_and_price, list_circuits
from hubplan.formulations.methods.classic_benders import benders_classic
from hubplan.formulations.methods.model_solution.fixed_plan import ModelSolution, model_solutions, seconds_needed
from hubplan.formulations.methods.monolithic.direct import monolithic
from hubplan.formulations.methods.search.running import can_search, first_plans, searching
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.parameters.ranges import narrowed_feeder
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.reliability.criteria_search import CriteriaSearch
from hubplan.formulations.reliability.obstacles import n_minus_1_obstacles, require_data_for
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.formulations.year.measured import MeasuredYear
from hubplan.formulations.year.rounds import YearRounds

METHODS: dict[str, Callable[[ModelSpec, Options, SolveState, Budget], None]] = {
    "benders": benders,
    "benders-classic": benders_classic,
    "branch-and-price": branch_and_price,
    "monolithic": monolithic,
}

# The model solution for the best plan is computed after the method. Its expected time is reserved, up to this share
# of the limit. If it needs more, it may overrun by the greater of the next two.
RESERVE_SHARE = 0.15
OVERTIME_SECONDS, OVERTIME_SHARE = 2.5, 0.05
METHOD_SHARE_WITH_CRITERIA = 0.5
"""The search for a plan that meets reliability criteria gets the rest of the time."""
DIAGNOSIS_SECONDS = 6.0
"""The most that a solve with no plan then spends on finding where the case fails."""


@dataclass(frozen=True)
class Progress:
    """`cost` is the incumbent's: exact, or for an approximation its own."""

    seconds: float
    phase: str
    cost: float | None
    bound: float | None


def solve_case(
    case: Case,
    options: Options,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
    reserved: float = 0.0,
    what_if: WhatIf = NO_CHANGES,
    *,
    on_checkpoint: Callable[[Result], None] | None = None,
    on_failures: Callable[[list[str]], None] | None = None,
) -> Result:
    """Any overrides of `what_if` are already in `case`.

    The time limit counts from `started`, a reading of `time.monotonic`, or else from now. Its last `reserved` seconds
    are left for the caller. `on_checkpoint` gets the best plan now and then, on any thread. While there is none,
    `on_failures` gets lines that say where the case fails.
    """
    stopwatch = Stopwatch(started)
    deadline = stopwatch.started + options.time_limit - reserved
    return _Solve(case, options, what_if, stopwatch, deadline, on_progress, on_checkpoint, on_failures).run()


def hubs_of(case: Case, options: Options, budget: Budget) -> Hubs:
    hourly = options.hub_dispatch == "hourly"
    return operate_hubs(case, options.scenario, options.hub_model, budget, hourly=hourly, threads=options.threads)


def problem_of(case: Case, options: Options, hubs: Hubs, what_if: WhatIf = NO_CHANGES) -> Problem:
    """Any overrides are already in `case`."""
    assets = assets_of(case, options.topology, options.gas_topology)
    problem = build_problem_with_hubs(case, options.scenario, hubs, options.objective, assets)
    return problem if what_if.held is None else holding(problem, what_if.held, what_if.held_until)


def model_spec_of(problem: Problem, options: Options) -> ModelSpec:
    fineness = Fineness(options.segments, options.polygon_sides, options.expansion_point)
    return ModelSpec.of(problem, options.definition, fineness)


@dataclass
class _Solve:
    case: Case
    options: Options
    what_if: WhatIf
    stopwatch: Stopwatch
    deadline: float
    on_progress: Callable[[Progress], None] | None
    on_checkpoint: Callable[[Result], None] | None
    on_failures: Callable[[list[str]], None] | None

    def __post_init__(self) -> None:
        case, options = self.case, self.options
        self.formulation = options.definition
        needed = seconds_needed(case, self.formulation, meshed=options.meshed)
        require_data_for(options.criteria, case)
        self.budget = self.whole_budget = Budget(self.deadline - min(needed, RESERVE_SHARE * options.time_limit))
        if options.criteria:
            self.budget = self.budget.within(METHOD_SHARE_WITH_CRITERIA * self.budget.left)
        self.state = SolveState(self.stopwatch, self.formulation.certifies)
        self.conclusion = Conclusion(case, options, self.what_if)
        self.checkpoints = Checkpoints(self.state, self._save_checkpoint)
        self.diagnosis: Diagnosis | None = None
        """None until the hubs are solved and the necessary conditions are met."""

    def run(self) -> Result:
        try:
            failure = self._supervise()
            # Work on a copy, as a solver that has not stopped yet still writes to the original.
            self.state = replace(self._round_state, history=[*self._round_state.history])
            self._diagnose(self._ending(failure))
            if rounds := self.conclusion.rounds:
                with self._overtime() as budget:
                    self.state = rounds.conclude(self.state, budget, self._show_progress)
            state, ending = self.state, self._ending(failure)
            if self.options.criteria and self.conclusion.status(state, ending) in ("certified", "feasible"):
                self._meet_criteria()
            best = self.conclusion.stated_plan(state, ending)
            with self.stopwatch.phase("verify"):
                self._audit_bound()
                solutions = self._model_solutions(self.conclusion.problem_of(best), best) if best else None
            return self.conclusion.result(state, ending, solutions, self.budget.interrupted.is_set())
        except BaseException:
            self.checkpoints.save()
            raise
        finally:
            self.checkpoints.close()

    @property
    def _round_state(self) -> SolveState:
        """What the method writes to. With a year, `state` gets only the plans that hold in it."""
        return self.conclusion.rounds.current.state if self.conclusion.rounds else self.state

    def _ending(self, failure: str | None) -> str:
        return failure or self.state.ending or ("interrupted" if self.budget.interrupted.is_set() else "time_limit")

    def _supervise(self) -> str | None:
        """Returns the ending, if an exception decides it."""
        try:
            supervise(self._solve_both_levels, self.budget, self._watch)
        except OutOfTime:
            pass
        except HubInfeasible as reason:
            self.conclusion.notes.append(str(reason))
            self.conclusion.hub_too_small = True
            return "infeasible"
        except (SolverError, MemoryError) as failure:
            self.conclusion.notes.append(f"The solver failed: {failure or 'out of memory'}")
            return "error"
        return None

    def _solve_both_levels(self) -> None:
        conclusion, options = self.conclusion, self.options
        with self.stopwatch.phase("hub"):
            conclusion.hubs = hubs = hubs_of(self.case, options, self.budget)
        conclusion.problem = problem = problem_of(self.case, options, hubs, self.what_if)
        starts = [*filter(None, [starting_plan(problem, self.what_if)])]
        if self.case.series is None or options.year == "skip":
            with self.stopwatch.phase("solve"):
                self._solve_upper_level(problem, starts, self.state, self.budget)
            return
        with self.stopwatch.phase("year"):
            year = MeasuredYear(problem, hubs, options.scenario, self.budget, hourly=options.hub_dispatch == "hourly")
        conclusion.rounds = YearRounds(year, self.state, self.budget)
        with self.stopwatch.phase("solve"):
            conclusion.rounds.run(self._solve_upper_level, starts)

    def _solve_upper_level(self, problem: Problem, given: Sequence[Plan], state: SolveState, budget: Budget) -> None:
        """A first plan and a first bound come before anything is compiled or modelled."""
        self.diagnosis = None
        if causes := infeasibility_causes(problem) or (self.options.n_minus_1 and n_minus_1_obstacles(problem)):
            self.conclusion.notes += causes
            state.ending = "infeasible"
            return
        options, start = self.options, next(iter(given), None)
        budget.check()
        methods = automatic_methods(problem) if options.method == "auto" else (options.method,)
        self.conclusion.method = methods[0]
        if options.method == "branch-and-price":
            list_circuits(problem, options.threads, budget)  # A case that it cannot take is refused at once.
        takes_start = options.start != "none" and can_search(problem)
        searches = takes_start and state.certifies
        self.diagnosis = Diagnosis(problem, start, options, searches)
        trace, cause = self.diagnosis.trace, cache(lambda: weak_path(problem))
        starts = [*first_plans(problem, start, state, trace, budget, cause), *given[1:]] if searches else []
        if state.certifies and not state.incumbent and (proof := cause()):
            self.conclusion.notes.append(proof)
            state.ending = "infeasible"
            return
        if state is self.state or self.state.incumbent is None:  # A later round keeps the plan that holds all year.
            self._secure_plan()
        if methods[0] in ("benders", "branch-and-price") and self.formulation.tightened:
            early = EarlyBound(problem)
            state.raise_bound(early.bound, early.audit, FLOW_RELAXATIONS)
        with searching(problem, starts, options, state, trace, budget) if searches else nullcontext():
            self._secure_plan()  # A solver may crash at once.
            spec = model_spec_of(problem, options)
            if state.certifies and (feeder := narrowed_feeder(problem, spec.units)):
                state.doubt = f"{feeder} is rated for over 300 times the peak load, too wide a range for a mesh"
            if takes_start and not state.certifies:
                start_approximation(spec, start, options, state, budget)
            self._run_methods(methods, spec, state, budget)

    def _run_methods(self, methods: Sequence[Method], spec: ModelSpec, state: SolveState, budget: Budget) -> None:
        """Each but the last hands over if it cannot take the problem, or can prove no more."""
        for method, following in pairwise(methods):
            try:
                METHODS[method](spec, self.options, state, budget)
                if state.ending != "stalled":
                    return
                state.ending, reason = None, "its bound could rise no further"
            except Unsuited as refusal:
                reason = refusal.reason
            self.conclusion.method = following
            if (note := f"{following} took over from {method}, as {reason}.") not in self.conclusion.notes:
                self.conclusion.notes.append(note)
        METHODS[methods[-1]](spec, self.options, state, budget)

    def _meet_criteria(self) -> None:
        """The bound without them stays valid. The history goes on with the cost of each plan that comes nearer."""
        state, rounds, budget = self.state, self.conclusion.rounds, self.whole_budget
        assert state.incumbent is not None and self.conclusion.problem is not None
        self.conclusion.cost_without_criteria = (first := state.incumbent.evaluation).cost
        search = CriteriaSearch(first, self.options.criteria, lambda plan: not rounds or rounds.holds(plan, budget))
        start = starting_plan(self.conclusion.problem, self.what_if)
        # A start has no set points for the steps that the year added.
        starts = [start] if start and (first.problem is self.conclusion.problem or not any(start.set_points)) else []
        self.checkpoints.follow(state)

        def take_best() -> None:
            if state.incumbent and (best := search.best) is not state.incumbent.evaluation:
                state.impose(Incumbent(best, "start"))
            self._watch()

        with suppress(OutOfTime), self.stopwatch.phase("solve"):
            supervise(lambda: search.run(starts, self.options.seed, budget), budget, take_best)
        take_best()

    def _secure_plan(self) -> None:
        if self.conclusion.rounds:
            self.conclusion.rounds.check_incumbent()
        self.checkpoints.save()

    def _watch(self) -> None:
        """What the calling thread does while the method runs."""
        self._show_progress()
        self.checkpoints.save_if_due()
        if self.on_failures and (diagnosis := self.diagnosis) and self._round_state.cost_and_bound[0] is None:
            diagnosis.report_if_due(self.on_failures, self.budget)

    def _show_progress(self) -> None:
        if self.on_progress:
            self.on_progress(Progress(self._seconds, self.stopwatch.current, *self.state.cost_and_bound))

    def _save_checkpoint(self, best: Incumbent) -> None:
        if self.on_checkpoint:
            self.on_checkpoint(self.conclusion.checkpoint(best, self._seconds))

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self.stopwatch.started

    def _diagnose(self, ending: str) -> None:
        """An approximation's own plan is reported as it comes, with its violations."""
        state, notes = self.state, self.conclusion.notes
        if self.diagnosis is None or math.isfinite(state.cost) or (state.incumbent and not state.certifies):
            return
        if ending == "infeasible" and not state.certifies:
            notes.append("The approximation has no solution. That proves nothing about the exact problem.")
        proved = self.conclusion.status(state, ending) == "infeasible"
        with self._overtime() as budget:
            notes += self.diagnosis.conclude(
                state, budget.within(DIAGNOSIS_SECONDS), self._show_progress, proved=proved
            )

    def _audit_bound(self) -> None:
        if doubt := self.state.doubt:
            self.state.withhold_bound(None, f"Nothing is proved, as {doubt}.")
        elif (audit := BoundAudit(self.state)).needed:
            self.checkpoints.save()
            with self._overtime() as budget, suppress(OutOfTime):
                supervise(lambda: audit.run(budget), budget, self._show_progress)
            audit.apply()

    def _model_solutions(self, problem: Problem, best: Incumbent) -> tuple[ModelSolution, ModelSolution] | None:
        """At the initial fineness, and after refinement."""
        if best.read_states is not None and best.model_cost is not None:
            return (ModelSolution(best.read_states(), best.model_cost),) * 2
        self.checkpoints.save()
        found, plan = None, best.evaluation.plan
        with self._overtime() as budget, suppress(OutOfTime, SolverError):
            found = supervise(
                lambda: model_solutions(model_spec_of(problem, self.options), plan, budget), budget, self._show_progress
            )
        if found is None:
            why = "its solver found none for this plan" if budget.left else "no time was left to compute it"
            self.conclusion.notes.append(f"There are no deviations of the model solution, as {why}.")
        return found

    @contextmanager
    def _overtime(self) -> Iterator[Budget]:
        """A budget for work that follows the method. After Ctrl-C it is short, and another Ctrl-C cancels it."""
        overtime = max(OVERTIME_SECONDS, OVERTIME_SHARE * self.options.time_limit)
        budget = Budget.of(OVERTIME_SECONDS) if self.budget.interrupted.is_set() else Budget(self.deadline + overtime)
        yield budget
        if budget.interrupted.is_set():
            self.budget.interrupted.set()
