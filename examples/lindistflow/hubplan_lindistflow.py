"""Lossless LinDistFlow, as a formulation for hubplan."""

import math

from hubplan import plugins


def lindistflow(context: plugins.Context, flows: list[plugins.BranchFlow]) -> plugins.ElectricPhysics:
    """With v = V², on an arc from i to j: v_j = v_i − 2 (r P + x Q), and all of P and Q arrives."""
    model, layout = context.model, context.layout.electricity
    band = plugins.Band(layout.network.low**2, context.ranges.voltage_high**2)
    deliveries, ends = [], []
    for flow in flows:
        r, x = context.units.impedance(flow.arc)
        drop = model.variable("sending_drop", 0, 1)
        ends.append((flow.arc, drop, drop + 2 * (r * flow.p + x * flow.q) / band.width))
        loss = r * (square(context, flow, flow.p) + square(context, flow, flow.q))
        deliveries.append(plugins.Delivery(flow.p, flow.q, loss))
    squared = plugins.define_potentials(model, layout, ends, band, 1.0)

    def read(value: plugins.Reader) -> tuple[dict[int, float], dict[int, float]]:
        solved = {bus: value(v) for bus, v in squared.items()}
        voltages = {bus: math.sqrt(max(v, 0)) for bus, v in solved.items()}
        return voltages, plugins.angles_along_trees(context, flows, solved, value)

    return plugins.ElectricPhysics(deliveries, read)


def square(context: plugins.Context, flow: plugins.BranchFlow, power: plugins.Expr) -> plugins.Expr:
    """Losses are in no balance, but they are still paid for: r (P² + Q²) at 1 pu, by chords."""
    size, squared = plugins.segmented(context.model, 0, flow.range.apparent, context.fineness.segments, ordered=False)
    context.model.require("magnitude", size >= power, size >= -power)
    return squared


LINDISTFLOW = plugins.Formulation(
    name="lindistflow",
    nature="approximation",
    solver="highs",
    curves=plugins.ChordCurves,
    electricity=lindistflow,
    gas=plugins.weymouth,
)
