"""A built model, and how a plan and its operating points are read from a solution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.assets import Generator
from hubplan.cases.periods import Array
from hubplan.formulations.core.plan import OperatingPoint, Plan, SetPoints, StageState, over_periods
from hubplan.formulations.model.constraints.operation import GeneratorOutput, NodalTerms, terminal_flows
from hubplan.formulations.model.decisions import Decisions
from hubplan.formulations.model.formulation import BranchFlow, Context, Curves, ElectricPhysics, GasPhysics, PipeFlow
from hubplan.formulations.model.parameters.layout import fixed_layout
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.model import Expr, Model, Reader


@dataclass(frozen=True, eq=False)
class Operation:
    """The variables of one snapshot."""

    context: Context
    exporting: list[Expr]
    """P of the substations that may export."""
    generation: list[GeneratorOutput]
    branch_flows: list[BranchFlow]
    electricity: ElectricPhysics
    pipe_flows: list[PipeFlow]
    gas: GasPhysics
    fuel: NodalTerms
    cost: Expr

    @property
    def losses(self) -> Expr:
        return sum(delivery.loss for delivery in self.electricity.deliveries)

    @property
    def total_fuel(self) -> Expr:
        return sum(fuel for _, fuel in self.fuel)

    def read(self, value: Reader) -> OperatingPoint[float]:
        """In physical units, for what is in service."""
        units, layout = self.context.units, self.context.layout
        point: OperatingPoint[float] = OperatingPoint()
        voltages, angles = self.electricity.read(value)
        for bus, live in layout.electricity.live.items():
            if value(live) > 0.5:
                point.voltage_pu[bus], point.angle_deg[bus] = voltages[bus], math.degrees(angles[bus])
        for sent, delivered in zip(self.branch_flows, self.electricity.deliveries, strict=True):
            if value(sent.arc.on) > 0.5:
                at_parent, at_child = terminal_flows(sent, delivered)
                p, q = at_parent if sent.arc.forward else (-part for part in at_child)
                point.p_mw[sent.arc.link], point.q_mvar[sent.arc.link] = value(p) * units.mva, value(q) * units.mva
        for node, pressure in self.gas.read(value).items():
            if value(layout.gas.live[node]) > 0.5:
                point.pressure_bar_abs[node] = pressure * units.bar
        for pipe in self.pipe_flows:
            if value(pipe.arc.on) > 0.5:
                point.flow_m3h[pipe.arc.link] = value(pipe.flow) * units.m3h * (1 if pipe.arc.forward else -1)
        return point


@dataclass(frozen=True, eq=False)
class NetworkModel:
    spec: ModelSpec
    model: Model
    curves: Curves
    operations: list[Operation]
    _decisions: Decisions | None

    @property
    def decisions(self) -> Decisions:
        assert self._decisions, "the model of a fixed plan has no decisions"
        return self._decisions

    def operations_in(self, stage: int) -> list[Operation]:
        return [operation for operation in self.operations if operation.context.snapshot.stage == stage]

    def read_plan(self, values: Array) -> Plan:
        plan = self.decisions.read(self.model.reader(values))
        return replace(plan, set_points=tuple(self.read_set_points(values, plan, t) for t in self.spec.problem.stages))

    def read_states(self, values: Array) -> list[StageState]:
        value, stages = self.model.reader(values), self.spec.problem.stages
        return [over_periods([operation.read(value) for operation in self.operations_in(stage)]) for stage in stages]

    def read_set_points(self, values: Array, plan: Plan, stage: int) -> dict[Generator, SetPoints]:
        """Each period takes its snapshot's output, or 0 if it has no snapshot.

        Outputs are projected into the MVA circle, except an approximation's, whose plan is reported unchanged.
        """
        spec, value, day, found = self.spec, self.model.reader(values), self.operations_in(stage), {}
        for unit in fixed_layout(spec.problem, spec.directed_links, plan, stage).units:
            power = np.zeros(len(spec.problem.periods), dtype=complex)
            for operation in day:
                periods = list(operation.context.snapshot.periods)
                for output in operation.generation:
                    if output.unit.option is unit.option:
                        power[periods] = complex(max(value(output.p), 0), value(output.q))
            power *= spec.units.mva
            if spec.formulation.certifies:
                power /= np.maximum(np.abs(power) / unit.option.rating, 1)
            found[unit.generator] = SetPoints(power.real, power.imag)
        return found
