"""The polar power-flow equations as published (the paper's 3–4), at both ends of each feeder."""

from hubplan.formulations.model.constraints.potentials import require_when_on
from hubplan.formulations.model.electricity.buses import angle_across, by_link, define_buses
from hubplan.formulations.model.formulation import BranchFlow, Context, Delivery, ElectricPhysics
from hubplan.formulations.solvers.model import cos, sin


def polar(context: Context, feedings: list[BranchFlow]) -> ElectricPhysics:
    """With G + jB = 1 / z and θ = θ_i − θ_j, the power that leaves i is

    P = G (V_i² − V_i V_j cos θ) − B V_i V_j sin θ;   Q = −B (V_i² − V_i V_j cos θ) − G V_i V_j sin θ.

    The product with the feeder's binary is made by giving each arc voltages and an angle of its own, which
    equal the buses' while it is on. While it is off they are level, so nothing flows.
    """
    model, network = context.model, context.layout.electricity.network
    buses, deliveries = define_buses(context, feedings), {}
    for group in by_link(feedings).values():
        widest, band = angle_across(context, group), network.high - network.low
        for feeding in model.each(group):
            arc, directed, most = feeding.arc, feeding.arc.directed, feeding.range.apparent
            r, x = context.units.impedance(arc)
            g, b = r / (r * r + x * x), -x / (r * r + x * x)
            near, far = buses.voltage[directed.parent], model.variable("far_voltage", network.low, network.high)
            across = model.variable("angle_across", -widest, widest)
            model.require("level", far - near <= band * arc.on, near - far <= band * arc.on)
            model.require("level", across <= widest * arc.on, -across <= widest * arc.on)
            require_when_on(model, "far_voltage", buses.voltage[directed.child] - near, far - near, arc.on, band)
            difference = buses.angle[directed.parent] - buses.angle[directed.child]
            require_when_on(model, "angle_across", difference, across, arc.on, 2 * buses.widest_angle)

            p, q = model.variable("arriving_p", -most, most), model.variable("arriving_q", -most, most)
            real, imaginary = near * far * cos(across), near * far * sin(across)
            model.require("polar", feeding.p == g * (near * near - real) - b * imaginary)
            model.require("polar", feeding.q == -b * (near * near - real) - g * imaginary)
            model.require("polar", -p == g * (far * far - real) + b * imaginary)
            model.require("polar", -q == -b * (far * far - real) + g * imaginary)
            # These follow from the equations, but not from SCIP's relaxation of them.
            lost = feeding.range.current**2 * arc.on
            model.require("losses", feeding.p - p >= 0, feeding.p - p <= r * lost)
            model.require("losses", feeding.q - q >= 0, feeding.q - q <= x * lost)
            deliveries[feeding] = Delivery(p, q, feeding.p - p)
    return ElectricPhysics([deliveries[feeding] for feeding in feedings], buses.read)
