"""The second part of a solve with reliability criteria: from the best plan without them to one that meets them."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Criteria
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan
from hubplan.formulations.reliability.local_search import ReliabilitySearch
from hubplan.formulations.reliability.scoring import Score, Scorer

SEARCH_SHARE = 0.9
"""Of the time, where generators are then dispatched anew."""


class CriteriaSearch:
    """`best` is the cheapest plan so far that meets the criteria, or else the nearest to them.

    The verifier has passed it, and so has `holds_all_year`.
    """

    def __init__(self, first: Evaluation, criteria: Criteria, holds_all_year: Callable[[Evaluation], bool]) -> None:
        self.best, self._problem, self._criteria, self._holds = first, first.problem, criteria, holds_all_year
        self._score: Score

    def run(self, starts: Sequence[Plan], seed: int, budget: Budget) -> None:
        """A start that is nearer to the criteria than the first plan takes its place."""
        self._score = self._scored(self.best.plan, budget)
        if not self._score.shortfall:
            return
        for plan in starts:
            self._offer(plan, self._scored(plan, budget))
        start, has_generators = self.best.plan, any(self.best.plan.set_points)
        own = budget.within((SEARCH_SHARE if has_generators else 1) * budget.left)
        with suppress(OutOfTime):
            ReliabilitySearch(Scorer(self._problem, self._criteria, start, own), seed, self._offer).run(start)
        if has_generators:
            plan = redispatch(self._problem, self.best.plan, budget)
            self._offer(plan, self._scored(plan, budget))

    def _scored(self, plan: Plan, budget: Budget) -> Score:
        return Scorer(self._problem, self._criteria, plan, budget).score(plan)

    def _offer(self, plan: Plan, score: Score) -> bool:
        """Whether the plan stands."""
        if plan is not self.best.plan and score < self._score:
            evaluation = evaluate_plan(self._problem, plan)
            if not (evaluation.feasible and self._holds(evaluation)):
                return False
            self.best, self._score = evaluation, score
        return True
