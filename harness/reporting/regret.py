"""The cost and the regret of each first stage in each future, as far as the solves' plans and bounds show them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hubplan.formulations.core.result import Result
from hubplan.harness.common.metrics import cost_of, has_plan
from hubplan.harness.running.jobs import JobOutcome
from hubplan.harness.running.regret import FirstStage, first_stages, outcome_in
from hubplan.harness.running.store import Run
from hubplan.harness.suites.futures import Future

NOT_RUN = "not run"


@dataclass(frozen=True)
class Estimate:
    """`value` is what the plans that were found give. The true value is proved to lie from `low` to `high`.

    With no plan, `value` and `high` are infinite. So is `low`, if it is proved that there is none.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Solve:
    """`status` is the result's, or else says why there is no result."""

    status: str
    result: Result | None

    @classmethod
    def of(cls, outcome: JobOutcome | None) -> "Solve":
        if outcome and outcome.result:
            return cls(outcome.result.status, outcome.result)
        return cls(str(outcome.failure) if outcome else NOT_RUN, None)

    @property
    def cost(self) -> float:
        total = cost_of(self.result)
        return total if total is not None and has_plan(self.result) else math.inf

    @property
    def bound(self) -> float:
        """No cost is negative, so a solve with no bound has 0."""
        return math.inf if self.status == "infeasible" else (self.result and self.result.lower_bound) or 0.0


@dataclass(frozen=True)
class Choice:
    """The least by some measure, and the `rivals` whose bounds leave it open that they are less."""

    first: FirstStage
    estimate: Estimate
    rivals: list[FirstStage]


class Regrets:
    """`futures` are those that are compared: all but the ones in which no plan at all is feasible."""

    def __init__(self, run: Run) -> None:
        self.run, self.first_stages = run, first_stages(run)
        self.own = {future.name: Solve.of(outcome_in(run, future)) for future in run.manifest.futures}
        self.futures = [future for future in run.manifest.futures if self.own[future.name].status != "infeasible"]
        self._solves = {
            (first, future.name): Solve.of(outcome_in(run, future, first.investments))
            for first in self.first_stages
            for future in self.futures
            if future.name not in first.futures
        }

    @property
    def complete(self) -> bool:
        return all(solve.status != NOT_RUN for solve in (*self.own.values(), *self._solves.values()))

    def solve(self, first: FirstStage, future: Future) -> Solve:
        return self._solves.get((first, future.name), self.own[future.name])

    def least_cost(self, future: Future) -> Estimate:
        """Of any plan. One with another future's first stage may be cheaper than the future's own."""
        cost = min((self.solve(first, future).cost for first in self.first_stages), default=math.inf)
        return Estimate(cost, min(self.own[future.name].bound, cost), cost)

    def cost(self, first: FirstStage, future: Future) -> Estimate:
        """The bound on all of the future's plans holds for those with this first stage too."""
        solve = self.solve(first, future)
        return Estimate(solve.cost, min(max(solve.bound, self.least_cost(future).low), solve.cost), solve.cost)

    def regret(self, first: FirstStage, future: Future) -> Estimate:
        """The cost less the future's least cost."""
        cost, least = self.cost(first, future), self.least_cost(future)
        low = math.inf if math.isinf(cost.low) else max(cost.low - least.high, 0.0)
        if math.isinf(cost.value):
            return Estimate(math.inf, low, math.inf)
        return Estimate(cost.value - least.value, low, cost.high - least.low)

    def expected_cost(self, first: FirstStage) -> Estimate:
        """The probabilities are scaled to sum to 1 over the futures that are compared."""
        if not (total := sum(future.probability for future in self.futures)):
            return Estimate(math.inf, math.inf, math.inf)
        terms = [(f.probability / total, self.cost(first, f)) for f in self.futures if f.probability]
        value = sum(weight * cost.value for weight, cost in terms)
        return Estimate(value, sum(weight * cost.low for weight, cost in terms), value)

    def worst_regret(self, first: FirstStage) -> Estimate:
        regrets = [self.regret(first, future) for future in self.futures]
        return Estimate(max(r.value for r in regrets), max(r.low for r in regrets), max(r.high for r in regrets))

    def least(self, measure: Callable[[FirstStage], Estimate]) -> Choice | None:
        """None if each first stage lacks a plan in some future that the measure counts."""
        estimates = {first: measure(first) for first in self.first_stages}
        best = min(estimates, key=lambda first: estimates[first].value, default=None)
        if best is None or math.isinf(estimates[best].value):
            return None
        rivals = [first for first, own in estimates.items() if first is not best and own.low < estimates[best].high]
        return Choice(best, estimates[best], rivals)
