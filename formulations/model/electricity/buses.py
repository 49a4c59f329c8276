"""Voltage magnitudes and angles as variables, for the two models that are built on the polar equations."""

import math
from dataclasses import dataclass
from typing import Any

from hubplan.cases.assets import Link
from hubplan.cases.grouping import grouped
from hubplan.formulations.model.constraints.potentials import require_source_set_points
from hubplan.formulations.model.formulation import BranchFlow, Context
from hubplan.formulations.model.parameters.layout import each_node
from hubplan.formulations.solvers.model import Expr, Reader


@dataclass(frozen=True, eq=False)
class Buses:
    """A dead bus keeps a voltage within the limits too; nothing depends on it."""

    voltage: dict[int, Expr]
    angle: dict[int, Expr]
    widest_angle: float

    def read(self, value: Reader) -> tuple[dict[int, float], dict[int, float]]:
        return {i: value(v) for i, v in self.voltage.items()}, {i: value(a) for i, a in self.angle.items()}


def by_link(flows: list[BranchFlow]) -> dict[Link[Any], list[BranchFlow]]:
    return grouped(flows, lambda flow: flow.arc.link)


def angle_across(context: Context, flows: list[BranchFlow]) -> float:
    """The widest angle across a closed link, from 2 V_min · sin(θ/2) ≤ |V_i − V_j| = |z| · |I|."""
    drop = max(math.hypot(*context.units.impedance(f.arc)) * f.range.current for f in flows)
    return 2 * math.asin(min(drop / (2 * context.layout.electricity.network.low), 1))


def define_buses(context: Context, flows: list[BranchFlow]) -> Buses:
    """A substation in service holds its bus at its voltage and at angle 0."""
    model, layout = context.model, context.layout.electricity
    widest = sum(angle_across(context, group) for group in by_link(flows).values())
    voltage = {
        bus: model.variable("voltage", layout.network.low, layout.network.high)
        for bus in each_node(model, layout.network, layout.live)
    }
    angle = {bus: model.variable("angle", -widest, widest) for bus in each_node(model, layout.network, layout.live)}
    require_source_set_points(model, layout, voltage, [supply.source.set_point for supply in layout.supplies])
    require_source_set_points(model, layout, angle, [0.0] * len(layout.supplies))
    return Buses(voltage, angle, widest)
