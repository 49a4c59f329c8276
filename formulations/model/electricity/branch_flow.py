"""The branch-flow (DistFlow) equations, exact on a radial network, and a relaxation on a meshed one."""

import math
from collections import defaultdict

from hubplan.formulations.model.constraints.potentials import define_potentials, voltage_band
from hubplan.formulations.model.formulation import BranchFlow, Cones, Context, Delivery, ElectricPhysics
from hubplan.formulations.solvers.model import Expr, Reader


def branch_flow(context: Context, feedings: list[BranchFlow]) -> ElectricPhysics:
    """With v = V² and ℓ = |I|², on an arc from i to j:

    ℓ · v_i = P² + Q²;   v_j = v_i − 2 (r P + x Q) + (r² + x²) ℓ;   P − r ℓ and Q − x ℓ arrive.

    A cable with susceptance b gives b v / 2 of reactive power at each end.
    """
    return define_branch_flow(context, feedings)[0]


def define_branch_flow(context: Context, feedings: list[BranchFlow]) -> tuple[ElectricPhysics, dict[int, Expr]]:
    """`branch_flow`, and each bus's squared voltage."""
    model, layout = context.model, context.layout.electricity
    assert isinstance(context.curves, Cones)
    band = voltage_band(layout.network, context.ranges)
    deliveries, ends = [], []
    slack: Expr = 0.0
    for flow in model.each(feedings):
        arc, (r, x), most = flow.arc, context.units.impedance(flow.arc), flow.range.current**2
        current, sending_drop = model.variable("current", 0, most), model.variable("sending_drop", 0, 1)
        drop = 2 * (r * flow.p + x * flow.q) - (r * r + x * x) * current
        context.curves.cone(flow, current, band.potential(sending_drop, arc.on), (context.snapshot, arc.directed))
        model.require("current_limit", current <= most * arc.on)
        drops, half = (sending_drop, sending_drop + drop / band.width), context.units.charging(arc)
        at_parent, at_child = (half * band.potential(end, arc.on) if half else 0.0 for end in drops)
        deliveries.append(Delivery(flow.p - r * current, flow.q - x * current, r * current, (at_parent, at_child)))
        ends.append((arc, *drops))
        slack += x * current
    squared = define_potentials(model, layout, ends, band, 1.0)

    def read(value: Reader) -> tuple[dict[int, float], dict[int, float]]:
        solved = {bus: value(v) for bus, v in squared.items()}
        voltages = {bus: math.sqrt(max(v, 0)) for bus, v in solved.items()}
        return voltages, angles_along_trees(context, feedings, solved, value)

    return ElectricPhysics(deliveries, read, slack), squared


def angles_along_trees(
    context: Context, feedings: list[BranchFlow], squared: dict[int, float], value: Reader
) -> dict[int, float]:
    """Each bus's angle in radians, from its squared voltage, the flows, and V_i · V_j* = v_i − z* · S.

    Around a loop the equations do not make the angles agree, so a mesh takes those along a spanning forest.
    """
    lags: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for flow in (flow for flow in feedings if value(flow.arc.on) > 0.5):
        arc, (r, x), p, q = flow.arc, context.units.impedance(flow.arc), value(flow.p), value(flow.q)
        lag = math.atan2(x * p - r * q, squared[arc.parent] - r * p - x * q)
        lags[arc.parent].append((arc.child, lag))
        lags[arc.child].append((arc.parent, -lag))
    angles = {supply.source.node: 0.0 for supply in context.layout.electricity.supplies if value(supply.on) > 0.5}
    for bus in (reached := list(angles)):
        for other, lag in lags[bus]:
            if other not in angles:
                angles[other] = angles[bus] - lag
                reached.append(other)
    return dict.fromkeys(squared, 0.0) | angles
