"""Branch flow for a fixed meshed plan, with the angles around its loops. It has no sine, so SCIP's bound is trusted."""

import math

from hubplan.formulations.model.constraints.potentials import require_source_set_points
from hubplan.formulations.model.electricity.branch_flow import define_branch_flow
from hubplan.formulations.model.electricity.buses import angle_across
from hubplan.formulations.model.formulation import BranchFlow, Context, ElectricPhysics
from hubplan.formulations.model.parameters.layout import each_node

WIDEST_ANGLE = 0.6
"""In radians. A feeder that may have a wider angle across it is left free, which is still a relaxation."""


def branch_flow_with_loops(context: Context, flows: list[BranchFlow]) -> ElectricPhysics:
    """Every arc is on. With t = tan(θ_i − θ_j), the branch-flow equations are joined by

    t · (v_i − r P − x Q) = x P − r Q;   |θ_i − θ_j − (t − t³ / 3)| ≤ T⁵ / 5, where T is the most that |t| can be.

    The second bounds the rest of the arctangent's series, so every exact operating point satisfies them.
    """
    model, layout = context.model, context.layout.electricity
    physics, squared = define_branch_flow(context, flows)
    widest = {flow: angle_across(context, [flow]) for flow in flows}
    unit = sum(widest.values())  # Angles are held as shares of this.
    angle = {bus: model.variable("angle", -1, 1) for bus in each_node(model, layout.network, layout.live)}
    require_source_set_points(model, layout, angle, [0.0] * len(layout.supplies))
    for flow in model.each(flow for flow in flows if widest[flow] <= WIDEST_ANGLE):
        arc, (r, x), most = flow.arc, context.units.impedance(flow.arc), math.tan(widest[flow])
        share, in_phase = model.variable("tangent", -1, 1), model.variable("in_phase", 0, layout.network.high**2)
        model.require("in_phase", in_phase == squared[arc.parent] - r * flow.p - x * flow.q)
        model.require("tangent", share * in_phase == (x * flow.p - r * flow.q) / most)
        error = angle[arc.parent] - angle[arc.child] - (most * share - most**3 * share**3 / 3) / unit
        model.require("arctangent", error <= most**5 / 5 / unit, -error <= most**5 / 5 / unit)
    return physics
