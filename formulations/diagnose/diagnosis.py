"""What a solve with no feasible plan says: where its least-violating plan fails, and what is proved."""

import time
from collections.abc import Callable
from contextlib import suppress

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.supervision import supervise
from hubplan.formulations.diagnose.failures import failures
from hubplan.formulations.diagnose.least_violation import LeastViolation
from hubplan.formulations.diagnose.necessary_conditions import investments_allowed
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.powerflow.evaluation import Evaluation

FIRST_REPORT_SECONDS, REPORT_SPACING, REPORT_SECONDS = 3.0, 3.0, 2.0
"""While a solve has no plan: the wait for its first report, the factor by which each wait grows, and its budget."""
PROVED = "Infeasibility is proved, though another plan might fail less, or elsewhere."
NOT_PROVED = "Infeasibility is not proved."
OVER_BUDGET = "A plan keeps every limit but budget_per_stage. The least overspending that was found"


class Diagnosis:
    """`searches` says whether the solve has a search, which then writes to `trace`."""

    def __init__(self, problem: Problem, start: Plan | None, options: Options, searches: bool) -> None:
        self._problem, self._start, self._options, self._searches = problem, start, options, searches
        self.trace = SearchTrace()
        self._wait, self._due = FIRST_REPORT_SECONDS, time.monotonic() + FIRST_REPORT_SECONDS
        self._reported: list[str] = []

    def report_if_due(self, report: Callable[[list[str]], None], budget: Budget) -> None:
        """A proof may take all the time, so where the case fails is reported as soon as it shows, and as it changes."""
        if time.monotonic() < self._due:
            return
        least = LeastViolation(self._problem, self._start, self.trace)
        with suppress(OutOfTime):
            least.run(budget := budget.within(REPORT_SECONDS))
            least.lift_budgets(budget)
        if least.best and not least.best.feasible and (lines := self._places(least.best)) != self._reported:
            report([f"There is no feasible plan yet. {NOT_PROVED}", *lines])
            self._reported = lines
        self._wait *= REPORT_SPACING
        self._due = time.monotonic() + self._wait

    def conclude(self, state: SolveState, budget: Budget, tick: Callable[[], None], *, proved: bool) -> list[str]:
        """The notes for the result. `proved` says whether the method has proved that there is no plan.

        A plan that turns out feasible becomes the incumbent if the solve was to have a search, or if it refutes a
        proof. Otherwise the result stays the solver's own.
        """
        least = LeastViolation(self._problem, self._start, self.trace)
        for known in filter(None, [state.incumbent.evaluation if state.incumbent else None, self.trace.constructed]):
            least.offer(known)
        # A short search is made now if the solve had none, or if a proof came before it.
        search_with = self._options if not self._searches or (proved and not self.trace.decode_best) else None
        with suppress(OutOfTime):
            supervise(lambda: least.run(budget, search_with), budget, tick)
            supervise(lambda: least.lift_budgets(budget, self._options), budget, tick)
        if (best := least.best) is None:
            return []
        if best.feasible and (self._searches or proved):
            state.offer(Incumbent(best, "start"))
            return []
        if best.feasible:
            return ["The case does have a feasible plan, which the default --formulation and --start look for first."]
        return [PROVED if proved else NOT_PROVED, *self._places(best)]

    def _places(self, evaluation: Evaluation) -> list[str]:
        worst, *others = failures(self._problem, evaluation)
        if all(violation.kind == "budget" for violation in evaluation.violations):
            return [f"{OVER_BUDGET}: {worst}", *others]
        return [f"The least violation that was found, {investments_allowed(self._problem)}: {worst}", *others]
