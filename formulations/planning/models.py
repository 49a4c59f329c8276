"""The two models that the blocks make: the whole planning problem, and the operation of a fixed plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.assets import Generator
from hubplan.cases.demands import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.plan import Plan, SetPoints, StageState, over_periods
from hubplan.formulations.planning.decisions import Decisions
from hubplan.formulations.planning.investments import each_stage
from hubplan.formulations.planning.layout import Layout, fixed_layout
from hubplan.formulations.planning.operation import Operation
from hubplan.formulations.planning.physics import Context, Fineness, Formulation
from hubplan.formulations.planning.ranges import Ranges
from hubplan.formulations.planning.routes import Route, routes_of
from hubplan.formulations.planning.snapshots import Pool, Snapshot, every_period, heaviest_gas
from hubplan.formulations.planning.units import Units
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.model import Expr, Model, Reader


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A problem in a formulation, with what all of its models share."""

    problem: Problem
    formulation: Formulation
    fineness: Fineness
    units: Units
    routes: list[Route]
    typical_angle: float
    """Of the last stage's load, in the P–Q plane."""

    @classmethod
    def of(cls, problem: Problem, formulation: Formulation, fineness: Fineness) -> "Blueprint":
        routes = [route for network in problem.assets.networks for route in routes_of(network)]
        typical_angle = math.atan2(problem.demands[-1].q_mvar.sum(), problem.demands[-1].p_mw.sum())
        return cls(problem, formulation, fineness, Units.of(problem), routes, typical_angle)

    def part(self, problem: Problem) -> "Blueprint":
        """For a stage or a network of the problem, taken alone."""
        kinds = {network.link_kind for network in problem.assets.networks if network.nodes}
        return replace(self, problem=problem, routes=[route for route in self.routes if route.link.kind in kinds])


class NetworkModel:
    def __init__(self, blueprint: Blueprint, budget: Budget) -> None:
        self.blueprint, self.model = blueprint, Model(budget)
        self.curves = blueprint.formulation.curves(self.model, blueprint.fineness, blueprint.typical_angle)

    def _operate(self, layout: Layout, snapshot: Snapshot, *, with_gas: bool = True) -> Operation:
        blueprint = self.blueprint
        ranges = Ranges(blueprint.problem, snapshot, blueprint.units)
        context = Context(self.model, self.curves, blueprint.fineness, blueprint.units, layout, snapshot, ranges)
        return Operation(context, blueprint.formulation, with_gas=with_gas, buys_energy=blueprint.problem.buys_energy)


class PlanningModel(NetworkModel):
    """Minimise investment plus the cost of operation. `pools` is for relaxations; the default is every period."""

    def __init__(self, blueprint: Blueprint, budget: Budget, pools: Sequence[Sequence[Pool]] | None = None) -> None:
        super().__init__(blueprint, budget)
        problem = blueprint.problem
        covered = blueprint.formulation.nature != "approximation"
        self.decisions = Decisions(self.model, problem, blueprint.routes, covered=covered)
        self.decided = len(self.model.variables)
        """So many of the first columns are the decisions'."""
        self.operations: list[list[Operation]] = []
        # With a loop between gates, a light load can be the one that fails.
        only_peaks = pools and not (problem.assets.gas.meshed and len(problem.assets.gas.sources) > 1)
        for stage in each_stage(self.model, problem):
            demand = problem.demands[stage]
            layout = self.decisions.topologies[stage].layout
            snapshots = [Snapshot(stage, pool, demand) for pool in (pools[stage] if pools else every_period(demand))]
            gassed = heaviest_gas(snapshots) if only_peaks and not layout.units else snapshots
            named = self.model.each(snapshots, lambda s: f"period {problem.case.profiles[s.periods[0]].name}")
            self.operations.append([self._operate(layout, s, with_gas=s in gassed) for s in named])
        self.stage_costs: list[Expr] = [sum(operation.cost for operation in day) for day in self.operations]
        settled = sum(map(problem.gas_load_cost, problem.stages))
        self.model.minimise(self.decisions.investments.cost + sum(self.stage_costs) + settled)

    def read_plan(self, values: Array) -> Plan:
        value = self.model.reader(values)
        plan = self.decisions.read(value)
        set_points = tuple(read_set_points(self.blueprint, plan, day, value) for day in self.operations)
        return replace(plan, set_points=set_points)

    def read_states(self, values: Array) -> list[StageState]:
        value = self.model.reader(values)
        return [over_periods([operation.read(value) for operation in day]) for day in self.operations]


class OperatingModel(NetworkModel):
    """Some periods of one stage of a plan, with what is built and in service fixed.

    It minimises their cost if energy is bought, and else their losses, which may have no price.

    With `as_planned`, the set points are fixed too. It then minimises losses and fuel and maximises pressure,
    which a relaxation would leave arbitrary. These aims do not compete, so one sum serves for them all.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        budget: Budget,
        plan: Plan,
        stage: int,
        periods: Sequence[int],
        *,
        as_planned: bool = False,
    ) -> None:
        super().__init__(blueprint, budget)
        problem, units = blueprint.problem, blueprint.units
        layout = fixed_layout(problem, blueprint.routes, plan, stage)
        self.operations = [self._operate(layout, Snapshot(stage, (h,), problem.demands[stage])) for h in periods]
        priced = problem.buys_energy and not as_planned
        objective = sum(operation.cost if priced else operation.losses for operation in self.operations)
        if as_planned:
            for period, operation in zip(periods, self.operations, strict=True):
                objective += operation.electricity.slack + operation.fuel - operation.gas.height
                for output in operation.outputs:
                    points = plan.set_points[stage].get(output.unit.generator)
                    p, q = (points.p_mw[period], points.q_mvar[period]) if points else (0.0, 0.0)
                    self.model.require("set_point", output.p == float(p) / units.mva, output.q == float(q) / units.mva)
        self.model.minimise(objective)


def read_set_points(
    blueprint: Blueprint, plan: Plan, day: Sequence[Operation], value: Reader
) -> dict[Generator, SetPoints]:
    """Each period takes its snapshot's. They are drawn into the MVA circle if only solver noise is outside it.

    A relaxation's are drawn in however far out they are: they are proposals, and the circle is known.
    """
    stage, found = day[0].context.snapshot.stage, {}
    for unit in fixed_layout(blueprint.problem, blueprint.routes, plan, stage).units:
        power = np.zeros(len(blueprint.problem.periods), dtype=complex)
        for operation in day:
            for output in operation.outputs:
                if output.unit.option is unit.option:
                    power[list(operation.context.snapshot.periods)] = complex(max(value(output.p), 0), value(output.q))
        power *= blueprint.units.mva
        if blueprint.formulation.nature != "approximation":
            power /= np.maximum(np.abs(power) / unit.option.rating, 1)
        found[unit.generator] = SetPoints(power.real, power.imag)
    return found
