"""One solve from end to end: the hubs, a starting plan, the method, and the result with what it proves."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from hubplan.cases.assets import assets_of
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import ModelSummary, Result, Seconds, Status, Topologies
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.core.supervision import supervise
from hubplan.formulations.describe import describe_case, describe_plan
from hubplan.formulations.diagnose.minimum_relaxation import MinimumRelaxation
from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes, investments_allowed
from hubplan.formulations.hub.lower_level import Hubs, build_problem_with_hubs, operate_hubs
from hubplan.formulations.hub.model import HubInfeasible
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import NO_CHANGES, WhatIf, holding, starting_plan
from hubplan.formulations.methods.benders.decomposition import benders
from hubplan.formulations.methods.bounds.early import early_bound
from hubplan.formulations.methods.classic_benders import benders_classic
from hubplan.formulations.methods.model_solution.fixed_plan import ModelSolution, model_solutions, seconds_needed
from hubplan.formulations.methods.monolithic.direct import monolithic
from hubplan.formulations.methods.search.running import first_plans, searching
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.deviations import deviations
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.outcome import SolverError

METHODS: dict[str, Callable[[ModelSpec, Options, SolveState, Budget], None]] = {
    "benders": benders,
    "benders-classic": benders_classic,
    "monolithic": monolithic,
}

# The model solution for the best plan is computed after the method. Its expected time is reserved, up to this share
# of the limit. If it needs more, it may overrun by the greater of the next two.
RESERVE_SHARE = 0.15
OVERTIME_SECONDS, OVERTIME_SHARE = 2.5, 0.05
DIAGNOSIS_SECONDS = 60.0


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
) -> Result:
    """Any overrides of `what_if` are already in `case`.

    The time limit counts from `started`, a reading of `time.monotonic`, or else from now. Its last `reserved` seconds
    are left for the caller.
    """
    stopwatch = Stopwatch(started)
    deadline = stopwatch.started + options.time_limit - reserved
    return _Solve(case, options, on_progress, what_if, stopwatch, deadline).run()


def hubs_of(case: Case, options: Options, budget: Budget) -> Hubs:
    hourly = options.hub_dispatch == "hourly"
    return operate_hubs(case, options.scenario, options.hub_model, budget, hourly=hourly, threads=options.threads)


def problem_of(case: Case, options: Options, hubs: Hubs, what_if: WhatIf = NO_CHANGES) -> Problem:
    """Any overrides are already in `case`."""
    assets = assets_of(case, options.topology, options.gas_topology)
    problem = build_problem_with_hubs(case, options.scenario, hubs, options.objective, assets)
    return problem if what_if.held is None else holding(problem, what_if.held)


def model_spec_of(problem: Problem, options: Options) -> ModelSpec:
    fineness = Fineness(options.segments, options.polygon_sides, options.expansion_point)
    return ModelSpec.of(problem, formulation_named(options.formulation), fineness)


def _solve_upper_level(problem: Problem, options: Options, what_if: WhatIf, state: SolveState, budget: Budget) -> None:
    """A first plan and a first bound come before anything is compiled or modelled."""
    budget.check()
    searches = (
        options.start != "none" and state.certifies and any(s.options for s in problem.assets.electricity.sources)
    )
    starts = first_plans(problem, starting_plan(problem, what_if), state, budget) if searches else []
    if options.method == "benders" and formulation_named(options.formulation).tightened:
        state.raise_bound(early_bound(problem))
    with searching(problem, starts, options, state, budget) if searches else nullcontext():
        METHODS[options.method](model_spec_of(problem, options), options, state, budget)


@dataclass
class _Solve:
    case: Case
    options: Options
    on_progress: Callable[[Progress], None] | None
    what_if: WhatIf
    stopwatch: Stopwatch
    deadline: float

    def __post_init__(self) -> None:
        case, options = self.case, self.options
        self.formulation = formulation_named(options.formulation)
        needed = seconds_needed(case, self.formulation, meshed=options.meshed)
        self.budget = Budget(self.deadline - min(needed, RESERVE_SHARE * options.time_limit))
        self.state = SolveState(self.stopwatch, self.formulation.certifies)
        self.hubs: Hubs = []
        self.problem: Problem | None = None
        self.notes = list(self.what_if.notes)
        self.causes: list[str] = []

    def run(self) -> Result:
        ending = None
        try:
            supervise(self._solve_both_levels, self.budget, self._show_progress)
        except OutOfTime:
            pass
        except HubInfeasible as reason:
            ending = "infeasible"
            self.notes.append(str(reason))
        except (SolverError, MemoryError) as failure:
            ending = "error"
            self.notes.append(f"The solver failed: {failure or 'out of memory'}")
        # Work on a copy, as a solver that has not stopped yet still writes to the original.
        self.state = replace(self.state, history=[*self.state.history])
        stopped = "interrupted" if self.budget.interrupted.is_set() else "time_limit"
        return self._result(ending or self.state.ending or stopped)

    def _solve_both_levels(self) -> None:
        with self.stopwatch.phase("hub"):
            self.hubs = hubs_of(self.case, self.options, self.budget)
        self.problem = problem = problem_of(self.case, self.options, self.hubs, self.what_if)
        self.causes = infeasibility_causes(problem)
        if self.causes:
            self.state.ending = "infeasible"
            return
        with self.stopwatch.phase("solve"):
            _solve_upper_level(problem, self.options, self.what_if, self.state, self.budget)

    def _show_progress(self) -> None:
        if self.on_progress:
            seconds = time.monotonic() - self.stopwatch.started
            self.on_progress(Progress(seconds, self.stopwatch.current, *self.state.cost_and_bound))

    def _result(self, ending: str) -> Result:
        state, options, best = self.state, self.options, self.state.incumbent
        status = self._status(ending)
        fields: dict[str, Any] = {}
        summary = {name: getattr(state, name) for name in ("size", "rounds", "cuts", "plans_priced", "search_seconds")}
        with self.stopwatch.phase("verify"):
            if best and self.problem and status not in ("infeasible", "error"):
                initial, refined = self._model_solutions(self.problem, best) or (None, None)
                fields = describe_plan(self.problem, self.hubs, best.evaluation, refined.stages if refined else None)
                fields["found_by"] = best.found_by
                if initial and refined:
                    exact = [stage.state for stage in best.evaluation.stages]
                    fields["initial_deviations"] = deviations(initial.stages, exact)
                    fields["deviations"] = deviations(refined.stages, exact)
                    summary |= {"total": refined.total, "initial_total": initial.total}
                elif self.formulation.nature != "relaxation":
                    summary["total"] = best.model_cost
            self._add_notes(status, ending)
        return Result(
            **describe_case(self.case),
            **fields,
            scenario=options.scenario,
            formulation=options.formulation,
            method=options.method,
            objective=options.objective,
            topology=Topologies(electricity=options.topology, gas=options.gas_topology),
            hub_dispatch=options.hub_dispatch,
            fixed=self.what_if.held is not None,
            overrides=self.what_if.overrides,
            options=options.model_dump(),
            status=status,
            interrupted=self.budget.interrupted.is_set(),
            notes=tuple(self.notes),
            model=ModelSummary(status=ending, bound=state.bound, **summary),
            history=tuple(state.history),
            lower_bound=state.lower_bound,
            certified_gap=state.certified_gap,
            seconds=Seconds(**self.stopwatch.seconds()),
        )

    def _status(self, ending: str) -> Status:
        state = self.state
        if math.isfinite(state.cost):
            return "certified" if state.certified(self.options.gap) else "feasible"
        if ending == "error":
            return "error"
        # A hub that is too small is found before there is a problem, and proves infeasibility for any formulation.
        if ending == "infeasible" and (state.certifies or self.problem is None):
            return "infeasible"
        return "rejected" if state.incumbent else "no_solution"

    def _model_solutions(self, problem: Problem, best: Incumbent) -> tuple[ModelSolution, ModelSolution] | None:
        """At the initial fineness, and after refinement."""
        if best.read_states is not None and best.model_cost is not None:
            return (ModelSolution(best.read_states(), best.model_cost),) * 2
        overtime = max(OVERTIME_SECONDS, OVERTIME_SHARE * self.options.time_limit)
        was_interrupted = self.budget.interrupted.is_set()
        budget = Budget.of(OVERTIME_SECONDS) if was_interrupted else Budget(self.deadline + overtime)
        found, plan = None, best.evaluation.plan
        with suppress(OutOfTime, SolverError):
            found = supervise(
                lambda: model_solutions(model_spec_of(problem, self.options), plan, budget), budget, self._show_progress
            )
        if budget.interrupted.is_set():
            self.budget.interrupted.set()
        if found is None:
            why = "the formulation has none for this plan" if budget.left else "no time was left to compute it"
            self.notes.append(f"There are no deviations of the model solution, as {why}.")
        return found

    def _add_notes(self, status: Status, ending: str) -> None:
        options, case = self.options, self.case
        if self.state.contradicted:
            self.notes.append(
                "The solver's bound is above the cost of this feasible plan, so it is not reported as a lower bound. "
                "Either the plan is within a limit only by the tolerance, or the solver has erred."
            )
        if options.objective == "system" and case.gas and not any(p.gas_price_per_mwh for p in case.profiles):
            self.notes.append("The case has no gas_price_per_mwh, so gas and fuel are free.")
        proved = self.state.lower_bound is not None or (ending == "infeasible" and not self.causes)
        if proved and (options.formulation, options.method) == ("minlp-polar", "monolithic"):
            self.notes.append(
                "SCIP's proofs on the polar equations are wrong on about one small case in a hundred. "
                "Where the feeders are radial, confirm this one with --method benders."
            )
        if self.causes:
            self.notes += self.causes
        elif status == "no_solution" and ending == "infeasible":
            self.notes.append("The approximation has no solution. That proves nothing about the exact problem.")
        elif status == "infeasible" and self.problem:
            budget = self.budget.within(DIAGNOSIS_SECONDS)
            relaxation = MinimumRelaxation(case, lambda relaxed: self._any_plan(relaxed, budget))
            with suppress(OutOfTime, SolverError):
                supervise(relaxation.run, budget, self._show_progress)
            self.notes += relaxation.explanation(investments_allowed(self.problem))

    def _any_plan(self, case: Case, budget: Budget) -> Evaluation | None:
        """A feasible plan, or None if there is proved to be none. It uses the quickest formulation that certifies."""
        formulation = "minlp-polar" if self.options.topology == "meshed" else "milp"
        changes = {"formulation": formulation, "method": "auto", "objective": "network", "gap": 0.99}
        options, state = Options(**self.options.model_dump() | changes), SolveState(Stopwatch(), certifies=True)
        _solve_upper_level(problem_of(case, options, self.hubs, self.what_if), options, self.what_if, state, budget)
        if state.incumbent and state.incumbent.evaluation.feasible:
            return state.incumbent.evaluation
        if state.ending != "infeasible":
            raise OutOfTime
        return None
