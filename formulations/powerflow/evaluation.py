"""A plan under exact physics: whether it is feasible, and what it costs."""

from dataclasses import dataclass

from hubplan.cases.assets import KINDS, Kind
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Costs, Violation
from hubplan.formulations.powerflow.stage import StageEvaluation


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan
    stages: tuple[StageEvaluation, ...]
    stage_costs: tuple[Costs, ...]
    costs: Costs

    @property
    def problem(self) -> Problem:
        return self.stages[0].problem

    @property
    def violations(self) -> list[Violation]:
        return [violation for stage in self.stages for violation in stage.checks.violations]

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def cost(self) -> float:
        """The total if the plan is feasible, else infinity: what plans are ranked by."""
        return self.costs.total if self.feasible and self.costs.total is not None else float("inf")

    def operating_cost(self, stage: int) -> float:
        """The losses; or if energy is bought, the power and the fuel. The gas loads' own cost is left out."""
        costs, problem = self.stage_costs[stage], self.problem
        return (costs.losses or 0.0) if costs.energy is None else costs.energy - problem.gas_load_cost(stage)


def evaluate_plan(problem: Problem, plan: Plan) -> Evaluation:
    stages = tuple(StageEvaluation(problem, plan, stage).run() for stage in problem.stages)
    stage_costs = tuple(map(stage_costs_of, stages))
    losses = [costs.losses for costs in stage_costs if costs.losses is not None]
    investment = {kind: sum(costs.investment[kind] for costs in stage_costs) for kind in KINDS}
    residual = sum(costs.residual_value for costs in stage_costs)
    if len(losses) < len(stages):
        return Evaluation(plan, stages, stage_costs, _costs(investment, residual, None, None))
    energy = sum(costs.energy or 0.0 for costs in stage_costs) if problem.buys_energy else None
    return Evaluation(plan, stages, stage_costs, _costs(investment, residual, sum(losses), energy))


def stage_costs_of(evaluated: StageEvaluation) -> Costs:
    problem, demand = evaluated.problem, evaluated.problem.demands[evaluated.stage]
    investment, residual = dict.fromkeys(KINDS, 0.0), 0.0
    for site, made in evaluated.plan.investments.items():
        if made.stage == evaluated.stage:
            investment[site.kind] += made.present_value(problem.case.horizon)
            residual += made.residual_value(problem.case.horizon)
    if evaluated.losses_mw is None:
        return _costs(investment, residual, None, None)
    energy = demand.loss_price_per_mw @ evaluated.bought_mw + demand.gas_price_per_m3h @ evaluated.fuel_m3h
    bought = float(energy) + problem.gas_load_cost(evaluated.stage) if problem.buys_energy else None
    return _costs(investment, residual, float(demand.loss_price_per_mw @ evaluated.losses_mw), bought)


def _costs(investment: dict[Kind, float], residual: float, losses: float | None, energy: float | None) -> Costs:
    total = None if losses is None else sum(investment.values()) - residual + (losses if energy is None else energy)
    return Costs(total=total, losses=losses, investment=investment, energy=energy, residual_value=residual)
