"""Lossless LinDistFlow, as a formulation for hubplan."""

import math

from hubplan import plugins


def lindistflow(context: plugins.Context, feedings: list[plugins.Feeding]) -> plugins.ElectricPhysics:
    """With v = V², on an arc from i to j: v_j = v_i − 2 (r P + x Q), and all of P and Q arrives."""
    model, layout = context.model, context.layout.electricity
    band = plugins.Band(layout.network.low**2, context.ranges.voltage_high**2)
    deliveries, ends = [], []
    for feeding in feedings:
        r, x = context.units.impedance(feeding.arc)
        sag = model.variable("sending_sag", 0, 1)
        ends.append((feeding.arc, sag, sag + 2 * (r * feeding.p + x * feeding.q) / band.width))
        loss = r * (square(context, feeding, feeding.p) + square(context, feeding, feeding.q))
        deliveries.append(plugins.Delivery(feeding.p, feeding.q, loss))
    squared = plugins.tie_levels(model, layout, ends, band, 1.0)

    def read(value: plugins.Reader) -> tuple[dict[int, float], dict[int, float]]:
        levels = {bus: value(v) for bus, v in squared.items()}
        voltages = {bus: math.sqrt(max(v, 0)) for bus, v in levels.items()}
        return voltages, plugins.angles_along_trees(context, feedings, levels, value)

    return plugins.ElectricPhysics(deliveries, read)


def square(context: plugins.Context, feeding: plugins.Feeding, flow: plugins.Expr) -> plugins.Expr:
    """Losses are in no balance, but they are still paid for: r (P² + Q²) at 1 pu, by chords."""
    size, squared = plugins.segmented(
        context.model, 0, feeding.range.apparent, context.fineness.segments, ordered=False
    )
    context.model.require("magnitude", size >= flow, size >= -flow)
    return squared


LINDISTFLOW = plugins.Formulation(
    name="lindistflow",
    nature="approximation",
    solver="highs",
    curves=plugins.ChordCurves,
    electricity=lindistflow,
    gas=plugins.weymouth,
)
