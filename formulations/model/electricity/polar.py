"""The polar power-flow equations as published (the paper's 3–4), at both ends of each feeder."""

from hubplan.formulations.model.constraints.potentials import require_when_on
from hubplan.formulations.model.electricity.buses import angle_across, by_link, define_buses
from hubplan.formulations.model.formulation import BranchFlow, Context, Delivery, ElectricPhysics
from hubplan.formulations.solvers.model import Expr, cos, sin


def polar(context: Context, flows: list[BranchFlow]) -> ElectricPhysics:
    """With G + jB = 1 / z and θ = θ_i − θ_j, the power that leaves i is

    P = G (V_i² − V_i V_j cos θ) − B V_i V_j sin θ;   Q = −B (V_i² − V_i V_j cos θ) − G V_i V_j sin θ.

    Instead of multiplying by the feeder's binary, each arc has its own far-end voltage and angle difference. They equal
    the buses' while it is on. While it is off, its two voltages are equal and its angle is 0, so nothing flows.
    """
    model, network = context.model, context.layout.electricity.network
    buses, deliveries = define_buses(context, flows), {}
    for group in by_link(flows).values():
        widest, band = angle_across(context, group), network.high - network.low
        for flow in model.each(group):
            arc, directed, most = flow.arc, flow.arc.directed, flow.range.apparent
            r, x = context.units.impedance(arc)
            g, b = r / (r * r + x * x), -x / (r * r + x * x)
            near, far = buses.voltage[directed.parent], model.variable("far_voltage", network.low, network.high)
            across = model.variable("angle_across", -widest, widest)
            model.require("no_flow_when_off", far - near <= band * arc.on, near - far <= band * arc.on)
            model.require("no_flow_when_off", across <= widest * arc.on, -across <= widest * arc.on)
            require_when_on(model, "far_voltage", buses.voltage[directed.child] - near, far - near, arc.on, band)
            difference = buses.angle[directed.parent] - buses.angle[directed.child]
            require_when_on(model, "angle_across", difference, across, arc.on, 2 * buses.widest_angle)

            p, q = model.variable("arriving_p", -most, most), model.variable("arriving_q", -most, most)
            real, imaginary = near * far * cos(across), near * far * sin(across)
            model.require("polar", flow.p == g * (near * near - real) - b * imaginary)
            model.require("polar", flow.q == -b * (near * near - real) - g * imaginary)
            model.require("polar", -p == g * (far * far - real) + b * imaginary)
            model.require("polar", -q == -b * (far * far - real) + g * imaginary)
            # These follow from the equations, but not from SCIP's relaxation of them.
            lost = flow.range.current**2 * arc.on
            model.require("losses", flow.p - p >= 0, flow.p - p <= r * lost)
            model.require("losses", flow.q - q >= 0, flow.q - q <= x * lost)
            deliveries[flow] = Delivery(
                p, q, flow.p - p, (_charging(context, flow, near), _charging(context, flow, far))
            )
    return ElectricPhysics([deliveries[flow] for flow in flows], buses.read)


def _charging(context: Context, flow: BranchFlow, voltage: Expr) -> Expr:
    """b V² / 2 while the arc is on, and else 0."""
    if not (half := context.units.charging(flow.arc)):
        return 0.0
    model, network, on = context.model, context.layout.electricity.network, flow.arc.on
    squared, low, high = model.variable("charged_voltage", 0, network.high**2), network.low**2, network.high**2
    rest = voltage * voltage - squared
    model.require(
        "charging", squared >= low * on, squared <= high * on, rest >= low * (1 - on), rest <= high * (1 - on)
    )
    return half * squared
