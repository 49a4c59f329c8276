"""One solve from end to end: the hubs, a start, the method, and an honest account of what came of it."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

from hubplan.cases.assets import assets_of
from hubplan.cases.overrides import overridden
from hubplan.cases.problem import Problem, Scenario
from hubplan.cases.schema import Case
from hubplan.formulations.benders.classic import benders_classic
from hubplan.formulations.benders.ours import benders
from hubplan.formulations.describing import describe_case, describe_plan
from hubplan.formulations.diagnosis import plain_causes, reach
from hubplan.formulations.easing import Easing
from hubplan.formulations.exact.deviations import deviations
from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.hub.lower_level import HubModelName, Hubs, operate_hubs, pose_with
from hubplan.formulations.hub.model import HubInfeasible
from hubplan.formulations.methods.bounds.early import early_bound
from hubplan.formulations.methods.ledger import Candidate, Ledger, Stopwatch
from hubplan.formulations.methods.monolithic import monolithic
from hubplan.formulations.methods.own_state import OwnState, own_states, seconds_needed
from hubplan.formulations.methods.search.running import first_plans, searching
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.planning.physics import ExpansionPoint, Fineness
from hubplan.formulations.registry import formulation_named
from hubplan.formulations.result import Belief, Result, Seconds, Status, Topology
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.formulations.supervision import supervise
from hubplan.formulations.what_if import AS_IT_IS, WhatIf, holding, starting_plan

METHODS: dict[str, Callable[[Blueprint, Options, Ledger, Budget], None]] = {
    "benders": benders,
    "benders-classic": benders_classic,
    "monolithic": monolithic,
}
# The formulation's own state is worked out after the method. The time that it is expected to need is kept back,
# up to this share. If it needs more, it may overrun by the greater of the next two.
RESERVE_SHARE = 0.15
OVERTIME_SECONDS, OVERTIME_SHARE = 2.5, 0.05
EASING_SECONDS = 60.0


@dataclass(frozen=True)
class Progress:
    """`cost` is that of the best plan: exact, or for an approximation its own."""

    seconds: float
    phase: str
    cost: float | None
    bound: float | None


def solve_case(
    case: Case,
    options: Options,
    on_progress: Callable[[Progress], None] | None = None,
    started: float | None = None,
    spared: float = 0.0,
    what_if: WhatIf = AS_IT_IS,
) -> Result:
    """The time limit counts from `started`, a reading of `time.monotonic`, or else from now.

    So many of its seconds are `spared` for what the caller does afterwards.
    """
    return _Solve(case, options, on_progress, time.monotonic() if started is None else started, spared, what_if).run()


def hubs_of(case: Case, options: Options, budget: Budget) -> Hubs:
    scenario, model = cast(Scenario, options.scenario), cast(HubModelName, options.hub_model)
    return operate_hubs(case, scenario, model, budget, hourly=options.hub_dispatch == "hourly", threads=options.threads)


def problem_of(case: Case, options: Options, hubs: Hubs, what_if: WhatIf = AS_IT_IS) -> Problem:
    """Any overrides are already in `case`."""
    assets = assets_of(case, options.topology, options.gas_topology)
    problem = pose_with(case, cast(Scenario, options.scenario), hubs, options.objective, assets)
    return problem if what_if.held is None else holding(problem, what_if.held)


def blueprint_of(case: Case, options: Options, hubs: Hubs, what_if: WhatIf = AS_IT_IS) -> Blueprint:
    return _blueprint(problem_of(case, options, hubs, what_if), options)


def _blueprint(problem: Problem, options: Options) -> Blueprint:
    fineness = Fineness(options.segments, options.polygon_sides, cast(ExpansionPoint, options.expansion_point))
    return Blueprint.of(problem, formulation_named(options.formulation), fineness)


def _plan(problem: Problem, options: Options, what_if: WhatIf, ledger: Ledger, budget: Budget) -> None:
    """A first plan and a first bound come before anything is compiled or modelled."""
    budget.check()
    # An approximation is reported as it comes, so it is not helped by a plan from exact physics.
    searches = (
        options.start != "none" and ledger.certifies and any(s.options for s in problem.assets.electricity.sources)
    )
    founders = first_plans(problem, starting_plan(problem, what_if), ledger, budget) if searches else []
    if options.method == "benders" and formulation_named(options.formulation).tightened:
        ledger.raise_bound(early_bound(problem))
    with searching(problem, founders, options, ledger, budget) if searches else nullcontext():
        METHODS[options.method](_blueprint(problem, options), options, ledger, budget)


class _Solve:
    def __init__(
        self,
        case: Case,
        options: Options,
        on_progress: Callable[[Progress], None] | None,
        started: float,
        spared: float,
        what_if: WhatIf,
    ) -> None:
        self.case = case = overridden(case, what_if.overrides)
        self.options, self.on_progress, self.what_if = options, on_progress, what_if
        self.formulation = formulation_named(options.formulation)
        meshed = "meshed" in (options.topology, options.gas_topology)
        reserve = min(seconds_needed(case, self.formulation, meshed=meshed), RESERVE_SHARE * options.time_limit)
        self.deadline, self.stopwatch = started + options.time_limit - spared, Stopwatch(started)
        self.budget = Budget(self.deadline - reserve)
        self.ledger = Ledger(self.stopwatch, certifies=self.formulation.nature != "approximation")
        self.hubs: Hubs = []
        self.problem: Problem | None = None
        self.notes = list(what_if.notes)
        self.causes: list[str] = []

    def run(self) -> Result:
        ending = None
        try:
            supervise(self._search, self.budget, self._tick)
        except OutOfTime:
            pass
        except HubInfeasible as reason:
            ending = "infeasible"
            self.notes.append(str(reason))
        except (SolverError, MemoryError) as failure:
            ending = "error"
            self.notes.append(f"The solver failed: {failure or 'out of memory'}")
        # A solver that has not stopped yet writes on in the old ledger.
        self.ledger = replace(self.ledger, history=[*self.ledger.history])
        stopped = "interrupted" if self.budget.interrupted.is_set() else "time_limit"
        return self._account(ending or self.ledger.ending or stopped)

    def _search(self) -> None:
        with self.stopwatch.phase("hub"):
            self.hubs = hubs_of(self.case, self.options, self.budget)
        self.problem = problem = problem_of(self.case, self.options, self.hubs, self.what_if)
        self.causes = plain_causes(problem)
        if self.causes:
            self.ledger.ending = "infeasible"
            return
        with self.stopwatch.phase("solve"):
            _plan(problem, self.options, self.what_if, self.ledger, self.budget)

    def _tick(self) -> None:
        if self.on_progress:
            seconds = time.monotonic() - self.stopwatch.started
            self.on_progress(Progress(seconds, self.stopwatch.current, *self.ledger.standing))

    def _account(self, ending: str) -> Result:
        ledger, options, best = self.ledger, self.options, self.ledger.best
        status = self._status(ending)
        fields: dict[str, Any] = {}
        counts = {name: getattr(ledger, name) for name in ("size", "rounds", "cuts", "plans_priced", "search_seconds")}
        belief = Belief(status=ending, bound=ledger.bound, **counts)
        if best and self.problem and status not in ("infeasible", "error"):
            with self.stopwatch.phase("verify"):
                initial, refined = self._own_states(self.problem, best) or (None, None)
                fields = self._describe(self.problem, best, initial, refined)
            if initial and refined:
                belief = belief.model_copy(update={"total": refined.total, "initial_total": initial.total})
            elif self.formulation.nature != "relaxation":
                belief = belief.model_copy(update={"total": best.believed_cost})
        with self.stopwatch.phase("verify"):
            self._explain(status, ending)
        return Result(
            **describe_case(self.case),
            **fields,
            scenario=cast(Scenario, options.scenario),
            formulation=options.formulation,
            method=options.method,
            objective=options.objective,
            topology=Topology(electricity=options.topology, gas=options.gas_topology),
            hub_dispatch=options.hub_dispatch,
            fixed=self.what_if.held is not None,
            overrides=self.what_if.overrides,
            options=asdict(options),
            status=status,
            interrupted=self.budget.interrupted.is_set(),
            notes=tuple(self.notes),
            model=belief,
            history=tuple(ledger.history),
            lower_bound=ledger.lower_bound,
            certified_gap=ledger.certified_gap,
            seconds=Seconds(**self.stopwatch.seconds()),
        )

    def _status(self, ending: str) -> Status:
        ledger = self.ledger
        if math.isfinite(ledger.cost):
            return "certified" if ledger.certified(self.options.gap) else "feasible"
        if ending == "error":
            return "error"
        # A hub that is too small is found before there is a model, and is proof for any formulation.
        if ending == "infeasible" and (ledger.certifies or self.problem is None):
            return "infeasible"
        return "rejected" if ledger.best else "no_solution"

    def _own_states(self, problem: Problem, best: Candidate) -> tuple[OwnState, OwnState] | None:
        if best.read_states is not None and best.believed_cost is not None:
            return (OwnState(best.read_states(), best.believed_cost),) * 2
        overtime = max(OVERTIME_SECONDS, OVERTIME_SHARE * self.options.time_limit)
        was_interrupted = self.budget.interrupted.is_set()
        budget = Budget.of(OVERTIME_SECONDS) if was_interrupted else Budget(self.deadline + overtime)
        found = None
        with suppress(OutOfTime, SolverError):
            plan = best.verdict.plan
            found = supervise(lambda: own_states(_blueprint(problem, self.options), plan, budget), budget, self._tick)
        if budget.interrupted.is_set():
            self.budget.interrupted.set()
        if found is None:
            why = "the formulation has none for this plan" if budget.left else "no time was left to work it out"
            self.notes.append(f"There are no deviations of the formulation's own state, as {why}.")
        return found

    def _describe(
        self, problem: Problem, best: Candidate, initial: OwnState | None, refined: OwnState | None
    ) -> dict[str, Any]:
        fields = describe_plan(problem, self.hubs, best.verdict, refined.stages if refined else None)
        if initial and refined:
            exact = [check.state for check in best.verdict.stages]
            fields["initial_deviations"] = deviations(initial.stages, exact)
            fields["deviations"] = deviations(refined.stages, exact)
        return fields | {"found_by": best.found_by}

    def _explain(self, status: Status, ending: str) -> None:
        if self.ledger.contradicted:
            self.notes.append(
                "The solver's bound is above the cost of this feasible plan, so it is not reported as a lower bound. "
                "Either the plan is within a limit only by the tolerance, or the solver has erred."
            )
        if (
            self.options.objective == "system"
            and self.case.gas
            and not any(p.gas_price_per_mwh for p in self.case.profiles)
        ):
            self.notes.append("The case has no gas_price_per_mwh, so gas and fuel are free.")
        proved = self.ledger.lower_bound is not None or (ending == "infeasible" and not self.causes)
        if proved and (self.options.formulation, self.options.method) == ("minlp-polar", "monolithic"):
            self.notes.append(
                "SCIP's proofs on the polar equations are wrong on about one small case in a hundred. "
                "Where the feeders are radial, confirm this one with --method benders."
            )
        if self.causes:
            self.notes += self.causes
        elif status == "no_solution" and ending == "infeasible":
            self.notes.append("The approximation has no solution. That proves nothing about the exact problem.")
        elif status == "infeasible" and self.problem:
            budget = self.budget.within(EASING_SECONDS)
            easing = Easing(self.case, lambda case: self._any_plan(case, budget))
            with suppress(OutOfTime, SolverError):
                supervise(easing.run, budget, self._tick)
            self.notes += easing.explanation(reach(self.problem))

    def _any_plan(self, case: Case, budget: Budget) -> Verdict | None:
        """In the quickest formulation that proves, whichever was asked for."""
        formulation = "minlp-polar" if self.options.topology == "meshed" else "milp"
        options = replace(self.options, formulation=formulation, method="auto", objective="network", gap=0.99)
        ledger = Ledger(Stopwatch(), certifies=True)
        _plan(problem_of(case, options, self.hubs, self.what_if), options, self.what_if, ledger, budget)
        if ledger.best and ledger.best.verdict.feasible:
            return ledger.best.verdict
        if ledger.ending != "infeasible":
            raise OutOfTime
        return None
