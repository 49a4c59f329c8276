"""What a plan costs, and how far it is from the criteria. A stage that was seen before is not evaluated again."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Criteria
from hubplan.formulations.powerflow.evaluation import stage_costs_of
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.powerflow.stage import StageEvaluation
from hubplan.formulations.reliability.indices import FaultStudy, StageFaults

KEPT_SITES = 2_000_000
"""The stages that were seen are forgotten once they have so many sites in all."""


class Score(NamedTuple):
    """Less is better. The shortfall is 0 where the criteria are met. Both are infinite if the plan is infeasible."""

    shortfall: float
    cost: float


INFEASIBLE = Score(math.inf, math.inf)


class Scorer:
    """For plans that have the set points of `plan`. It raises `OutOfTime` once the budget has run out."""

    def __init__(self, problem: Problem, criteria: Criteria, plan: Plan, budget: Budget) -> None:
        self.problem, self._criteria, self._budget = problem, criteria, budget
        self._without_budgets = replace(problem, budgets=None)
        self._sites = (*problem.assets.electricity.links, *problem.assets.electricity.sources)
        self.studies = [FaultStudy(problem, stage, plan) for stage in problem.stages]
        self._operating_costs: dict[Hashable, float] = {}
        self._shortfalls: dict[Hashable, float] = {}
        self.plans_scored = 0

    def score(self, plan: Plan | None, below: float = math.inf) -> Score:
        """A plan that costs `below` or more counts as infeasible, which saves the study of its faults."""
        self._budget.check()
        if plan is None or not (cost := self._cost(plan, below)) < below:
            return INFEASIBLE
        self.plans_scored += 1
        return Score(sum(self.shortfall(plan, stage) for stage in self.problem.stages), cost)

    def faults(self, plan: Plan, stage: int) -> StageFaults:
        self._budget.check()
        found = self.studies[stage].faults(plan)
        assert found is not None, "the search's plans are radial"
        return found

    def shortfall(self, plan: Plan, stage: int) -> float:
        """The share by which SAIDI passes its limit, and the load that the faults leave unserved over all the load."""
        key = stage, plan.in_service[stage], tuple(plan.installed(site, stage) for site in self._sites)
        if key not in self._shortfalls:
            faults, flows, most = self.faults(plan, stage), self.studies[stage].flows, self._criteria.max_saidi_hours
            above = 0.0 if most is None else (faults.saidi_hours or 0.0) - most * (1 + TOLERANCE)
            peak_kw = 1000 * float(flows.load_mw[:, flows.period].sum())
            unserved = self._criteria.n_minus_1 * sum(faults.unserved_kw) / (peak_kw or 1.0)
            self._keep(self._shortfalls, key, max(above, 0.0) / (most or 1.0) + unserved)
        return self._shortfalls[key]

    def _cost(self, plan: Plan, below: float) -> float:
        """No stage's operation has a negative cost, so the sum stops at `below`."""
        problem = self.problem
        if problem.budgets and any(plan.spent(t) > problem.budgets[t] * (1 + TOLERANCE) for t in problem.stages):
            return math.inf
        total = plan.net_cost(problem)
        for stage in reversed(problem.stages):
            if total < below:
                total += self._operating_cost(plan, stage)
        return total

    def _operating_cost(self, plan: Plan, stage: int) -> float:
        used = plan.in_service[stage]
        key = stage, used, tuple(plan.installed(site, stage) for site in self._sites if site in used)
        if key not in self._operating_costs:
            evaluated = StageEvaluation(self._without_budgets, plan, stage).run()
            costs = stage_costs_of(evaluated)
            cost = costs.losses if costs.energy is None else costs.energy
            self._keep(self._operating_costs, key, math.inf if evaluated.checks.violations else cost or 0.0)
        return self._operating_costs[key]

    def _keep(self, known: dict[Hashable, float], key: Hashable, value: float) -> None:
        if len(known) * len(self._sites) > KEPT_SITES:
            known.clear()
        known[key] = value
