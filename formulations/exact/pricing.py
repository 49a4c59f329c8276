"""A whole plan under exact physics: whether it is feasible, and what it costs."""

from dataclasses import dataclass

from hubplan.cases.assets import KINDS, Kind
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.stage import StageCheck
from hubplan.formulations.plan import Plan
from hubplan.formulations.result import Costs, Violation


@dataclass(frozen=True, eq=False)
class Verdict:
    plan: Plan
    stages: tuple[StageCheck, ...]
    stage_costs: tuple[Costs, ...]
    costs: Costs

    @property
    def violations(self) -> list[Violation]:
        return [violation for stage in self.stages for violation in stage.findings.violations]

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def cost(self) -> float:
        """The total if the plan is feasible, else infinity: what plans are ranked by."""
        return self.costs.total if self.feasible and self.costs.total is not None else float("inf")


def price(problem: Problem, plan: Plan) -> Verdict:
    stages = tuple(StageCheck(problem, plan, stage).run() for stage in problem.stages)
    stage_costs = tuple(map(_stage_costs, stages))
    losses = [costs.losses for costs in stage_costs if costs.losses is not None]
    investment = {kind: sum(costs.investment[kind] for costs in stage_costs) for kind in KINDS}
    return Verdict(plan, stages, stage_costs, _costs(investment, sum(losses) if len(losses) == len(stages) else None))


def _stage_costs(check: StageCheck) -> Costs:
    investment = dict.fromkeys(KINDS, 0.0)
    for site, made in check.plan.investments.items():
        if made.stage == check.stage:
            investment[site.kind] += made.present_value(check.problem.case.horizon)
    prices = check.problem.demands[check.stage].loss_price_per_mw
    return _costs(investment, None if check.losses_mw is None else float(prices @ check.losses_mw))


def _costs(investment: dict[Kind, float], losses: float | None) -> Costs:
    total = None if losses is None else sum(investment.values()) + losses
    return Costs(total=total, losses=losses, investment=investment)
