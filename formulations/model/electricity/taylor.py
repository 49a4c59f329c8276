"""The paper's linearisation of the polar equations (38–41): Taylor terms, piecewise V² and big-M."""

from hubplan.formulations.model.constraints.potentials import require_when_on
from hubplan.formulations.model.electricity.buses import by_link, define_buses
from hubplan.formulations.model.formulation import BranchFlow, Context, Delivery, ElectricPhysics
from hubplan.formulations.model.linearisation.chord_curves import segmented
from hubplan.formulations.model.linearisation.taylor import taylor_terms
from hubplan.formulations.model.parameters.layout import each_node
from hubplan.formulations.solvers.model import Expr


def taylor(context: Context, flows: list[BranchFlow]) -> ElectricPhysics:
    """A feeder has one flow, from its from end i, so the balance is lossless. Solved for the voltage terms,
    which keeps the big-Ms small, the paper's two flow equations are

    r P + x Q = V_i² − V_i V_j;   x P − r Q = V₀² (θ_i − θ_j).

    Losses are priced as r (P² + Q²) / V₀², by chords. Cable charging is a constant, its value at 1 pu.
    """
    model, network, segments = context.model, context.layout.electricity.network, context.fineness.segments
    point = network.low if context.fineness.expansion_point == "v-min" else 1.0
    constant, on_voltage, on_angle = taylor_terms(point)
    buses, links, squared = define_buses(context, flows), by_link(flows), {}
    for bus in each_node(model, network, sorted({link.ends[0] for link in links})):
        # Out of order, the segments would raise V² and hide a voltage drop.
        voltage, squared[bus] = segmented(model, network.low, network.high, segments, ordered=True)
        model.require("segments", buses.voltage[bus] == voltage)
    band = network.high - network.low
    # The big-M bounds |V_i² − V_i V_j| as linearised: (V_i − V₀)² + V₀ |V_i − V_j|, plus the error of the chords.
    most = max(network.high - point, point - network.low) ** 2 + point * band + band**2 / 4
    for link, group in model.each(links.items(), lambda item: item[0]):
        i, j = link.ends
        drop: Expr = 0.0
        phase: Expr = 0.0
        for flow in group:
            (r, x), sign = context.units.impedance(flow.arc), 1 if flow.arc.forward else -1
            drop += sign * (r * flow.p + x * flow.q)
            phase += sign * (x * flow.p - r * flow.q)
        on, product = (sum(f.arc.on for f in group), constant + on_voltage * (buses.voltage[i] + buses.voltage[j]))
        require_when_on(model, "voltage_drop", squared[i] - product, drop, on, most)
        across = on_angle * (buses.angle[i] - buses.angle[j])
        require_when_on(model, "phase", across, phase, on, 2 * on_angle * buses.widest_angle)
    deliveries = []
    for flow in model.each(flows):
        charging = half * flow.arc.on if (half := context.units.charging(flow.arc)) else 0.0
        deliveries.append(Delivery(flow.p, flow.q, _loss(context, flow) / point**2, (charging, charging)))
    return ElectricPhysics(deliveries, buses.read)


def _loss(context: Context, flow: BranchFlow) -> Expr:
    """r (P² + Q²) by chords. It is convex and minimised, so it needs no binaries."""
    parts = (flow.p, flow.q)
    squares = sum(context.curves.square(part, flow.arc.on, part.lb, flow.range.apparent, None) for part in parts)
    return context.units.impedance(flow.arc)[0] * squares
