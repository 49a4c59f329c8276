"""A solve in rounds. Each adds the worst steps that a plan failed as stress cases, until a plan holds all year.

A round is one ordinary solve. Its incumbent is checked against the year when the search hands over to the method, now
and then while either runs, and at the end. So is its first plan, until some plan holds. One that fails ends the round
at once. So the stress cases settle in short rounds, and the last round has nearly all the time.

A stress case costs nothing and has its own set points, so adding one only removes plans. A round's bound therefore
holds in every later round, and for every plan that keeps both the case's own periods and the whole year.
An approximation has rounds too, but it takes no plan or bound from one to the next.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

from hubplan.cases.grouping import grouped
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import AddedStep
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background, supervise
from hubplan.formulations.hub.lower_level import Hubs
from hubplan.formulations.methods.audit import BoundAudit
from hubplan.formulations.methods.state import CostCheck, Incumbent, SolveState
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan
from hubplan.formulations.year.check import PlanYear, YearChecker
from hubplan.formulations.year.measured import MeasuredYear
from hubplan.formulations.year.steps import Breach

MOST_ADDED = 6
"""Steps in one round."""
LEAST_PAUSE_SECONDS, PAUSE_FACTOR = 5.0, 6.0
"""While a round runs, a check is followed by the longer of this pause, and this multiple of its own time."""
SECONDS_PER_ENTRY = 1e-6
"""An estimate of a check's time, for one node in one step and stage, until one is measured."""
AUDIT_SHARE = 0.1
"""Of the time left, the most for the audit of a bound that passes to the next round."""

SolveRound = Callable[[Problem, Sequence[Plan], SolveState, Budget], None]
"""Solves a problem from some plans. The first is the one to repair."""


@dataclass(frozen=True, eq=False)
class Round:
    problem: Problem
    hubs: Hubs
    added: tuple[AddedStep, ...]
    state: SolveState


class YearRounds:
    """Each round has a state of its own. `accepted` is for progress and checkpoints: its plans hold all year."""

    def __init__(self, year: MeasuredYear, accepted: SolveState, budget: Budget) -> None:
        self.year, self._accepted, self._budget, self._checker = year, accepted, budget, YearChecker(year)
        self.current = Round(year.problem, year.hubs, (), SolveState(accepted.stopwatch, accepted.certifies))
        self._rounds = {year.problem: self.current}
        self._checked: WeakKeyDictionary[Evaluation, PlanYear] = WeakKeyDictionary()
        self._failed: Evaluation | None = None
        """The last plan of this round that failed the year."""
        case = year.problem.case
        entries = (len(case.buses) + len(case.gas_nodes)) * len(year.series.times) * case.horizon.stages
        self._check_seconds, self._last_check = SECONDS_PER_ENTRY * entries, time.monotonic()
        self._lock = threading.Lock()

    def run(self, solve: SolveRound, starts: Sequence[Plan]) -> None:
        while True:
            self._run_round(solve, starts)
            state = self.current.state
            with state.stopwatch.phase("year"):
                holds = self._check(state.incumbent, self._budget)
            if self._failed is None or (holds and state.ending):
                return
            self._budget.check()
            if not (steps := _chosen(self._checked[self._failed].breaches, self.current.added)):
                state.ending = "stalled"
                return
            starts = self._next_round(self._failed, steps)

    def check_incumbent(self) -> None:
        """For a round to call between its steps. Raises `OutOfTime` to end the round, if its plan fails."""
        with self._accepted.stopwatch.phase("year"):
            self._check(self.current.state.incumbent, self._budget)
        if self._failed:
            raise OutOfTime

    def conclude(self, state: SolveState, budget: Budget, tick: Callable[[], None]) -> SolveState:
        """From a copy of the last round's state, the solve's: its incumbent is the best plan that holds, if any.

        An approximation's is its last plan, whether or not that holds, once it has been checked.
        """
        last = state.incumbent
        if last and (self._accepted.incumbent is None or 2 * self._check_seconds < budget.left):
            with suppress(OutOfTime), self._accepted.stopwatch.phase("year"):
                supervise(lambda: self._offer(last, budget), budget, tick)
        found = self.year_of(last)
        if not state.certifies:
            return replace(state, incumbent=last if found else self._accepted.incumbent or last)
        self._show_bound(state)
        unfinished = state.ending == "optimal" and not (found and found.holds)
        best, history = self._accepted.incumbent or last, [*self._accepted.history]
        return replace(state, incumbent=best, history=history, ending=None if unfinished else state.ending)

    def holds(self, evaluation: Evaluation, budget: Budget) -> bool:
        """For a plan that is made after the rounds."""
        with self._lock:
            self._checked[evaluation] = found = self._checker.check(evaluation, budget)
        return found.holds

    def round_of(self, plan: Incumbent | None) -> Round:
        return self._rounds[plan.evaluation.problem] if plan else self.current

    def year_of(self, plan: Incumbent | None) -> PlanYear | None:
        """None unless its check was finished."""
        return self._checked.get(plan.evaluation) if plan else None

    @property
    def _seconds_for_round(self) -> float:
        """Time is left for a check that is under way, and for that of the last plan."""
        return max(self._budget.left - 2 * self._check_seconds, self._budget.left / 2)

    def _run_round(self, solve: SolveRound, starts: Sequence[Plan]) -> None:
        budget, self._failed = Budget.of(self._seconds_for_round), None
        watcher = in_background(partial(self._watch, budget), budget)
        try:
            with suppress(OutOfTime):
                solve(self.current.problem, starts, self.current.state, budget)
        finally:
            budget.interrupted.set()
        with self._accepted.stopwatch.phase("year"):
            watcher.result()

    def _watch(self, budget: Budget) -> None:
        """Beside a round. It cancels the round's budget when a plan fails, or the solve's own is cancelled."""
        state = self.current.state
        try:
            while self._budget.left and not self._failed and not budget.interrupted.wait(TICK_SECONDS):
                self._show_bound(state)
                if time.monotonic() - self._last_check > max(LEAST_PAUSE_SECONDS, PAUSE_FACTOR * self._check_seconds):
                    self._check(state.incumbent, self._budget)
        finally:
            budget.interrupted.set()

    def _show_bound(self, state: SolveState) -> None:
        _, bound = state.cost_and_bound
        if bound is not None and (self._accepted.bound is None or bound > self._accepted.bound):
            self._accepted.cuts = state.cuts
            self._accepted.raise_bound(bound, _audited)

    def _check(self, plan: Incumbent | None, budget: Budget) -> bool:
        """Whether it holds. No added step could mend a plan that fails the round's own periods, so that is not run."""
        if plan is None or not plan.evaluation.feasible:
            return False
        if not (holds := self._offer(plan, budget)):
            self._failed = plan.evaluation
        return holds

    def _offer(self, plan: Incumbent, budget: Budget) -> bool:
        """Runs it through the year, once, and accepts it if it holds there and in its own periods."""
        with self._lock:
            if (found := self.year_of(plan)) is None:
                found = self._checked[plan.evaluation] = self._checker.check(plan.evaluation, budget)
                self._check_seconds, self._last_check = found.seconds, time.monotonic()
            holds = found.holds and plan.evaluation.feasible
            if holds and plan is not self._accepted.incumbent:
                self._accepted.offer(plan)
            return holds

    def _next_round(self, failed: Evaluation, breaches: Sequence[Breach]) -> list[Plan]:
        """Returns the plans to start from."""
        last, steps, accepted = self.current, [breach.step for breach in breaches], self._accepted
        problem, hubs = self.year.with_stress_cases([*(added.step - 1 for added in last.added), *steps])
        times = self.year.series.times
        added = [
            AddedStep(step=b.step + 1, time=times[b.step], period=period.name, stage=b.violation.stage, reason=b.text)
            for b, period in zip(breaches, problem.case.profiles[-len(steps) :], strict=True)
        ]
        counts = ("rounds", "plans_priced", "search_seconds", "plans_to_first")
        state = SolveState(
            accepted.stopwatch, accepted.certifies, **{name: getattr(last.state, name) for name in counts}
        )
        if accepted.certifies:
            state.raise_bound(self._audited_bound(last.state), _audited, last.state.bound_from)
        self._rounds[problem] = following = Round(problem, hubs, (*last.added, *added), state)
        starts = [self._checked[failed].extended(failed, steps)]
        if accepted.certifies and (best := accepted.incumbent):
            found = self._checked[best.evaluation]
            evaluation = evaluate_plan(problem, found.extended(best.evaluation, steps))
            self._checked[evaluation] = found
            accepted.incumbent = Incumbent(evaluation, best.found_by)
            state.offer(accepted.incumbent)
            starts.append(evaluation.plan)
        self.current = following
        return starts

    def _audited_bound(self, state: SolveState) -> float | None:
        state = replace(state)  # The search may still write to the original.
        if state.doubt:
            state.claims = {}
        elif (audit := BoundAudit(state)).needed:
            audit.run(self._budget.within(AUDIT_SHARE * self._budget.left))
            audit.apply()
        self._accepted.withhold_bound(state.lower_bound, "")
        return state.lower_bound


def _audited(evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
    """The audit of a bound that has passed its own in an earlier round."""
    yield from ()


def _chosen(breaches: Sequence[Breach], added: Sequence[AddedStep]) -> list[Breach]:
    """The worst step of each kind of limit, and then those of the other limits, worst first. Each step is new."""
    known = {own.step - 1 for own in added}
    ranked = sorted((breach for breach in breaches if breach.step not in known), key=lambda breach: -breach.share)
    firsts = [same[0] for same in grouped(ranked, _kind).values()]
    return [same[0] for same in grouped([*firsts, *ranked], lambda breach: breach.step).values()][:MOST_ADDED]


def _kind(breach: Breach) -> tuple[object, ...]:
    violation = breach.violation
    return violation.kind, violation.element, (violation.value or 0.0) > (violation.limit or 0.0)
