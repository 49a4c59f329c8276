"""Two models of some periods in one stage of a fixed plan: its optimal dispatch, and its flows as planned."""

from collections.abc import Sequence

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec


def define_dispatch(spec: ModelSpec, budget: Budget, plan: Plan, stage: int, periods: Sequence[int]) -> NetworkModel:
    """Minimise the cost if energy is bought. Otherwise minimise the losses per unit, as their price may be 0."""
    built = _define_periods(spec, budget, plan, stage, periods)
    built.model.minimise(sum(one.cost if spec.problem.buys_energy else one.losses for one in built.operations))
    return built


def define_flows(spec: ModelSpec, budget: Budget, plan: Plan, stage: int, periods: Sequence[int]) -> NetworkModel:
    """Fix the set points too. Minimise losses and fuel and maximise pressure, which a relaxation leaves arbitrary.

    These aims do not compete, so their sum is the objective.
    """
    built, mva = _define_periods(spec, budget, plan, stage, periods), spec.units.mva
    objective = sum(operation.losses for operation in built.operations)
    for period, operation in zip(periods, built.operations, strict=True):
        objective += operation.electricity.slack + operation.total_fuel - operation.gas.height
        for output in operation.generation:
            points = plan.set_points[stage].get(output.unit.generator)
            p, q = (points.p_mw[period], points.q_mvar[period]) if points else (0.0, 0.0)
            built.model.require("set_point", output.p == float(p) / mva, output.q == float(q) / mva)
    built.model.minimise(objective)
    return built


def _define_periods(spec: ModelSpec, budget: Budget, plan: Plan, stage: int, periods: Sequence[int]) -> NetworkModel:
    snapshots = [Snapshot(stage, (period,), spec.problem.demands[stage]) for period in periods]
    return define_problem(spec, budget, snapshots, plan)
