"""Weymouth's equation in squared pressures (the paper's 6), exact or by tangents as the curves are drawn."""

import math

from hubplan.formulations.planning.physics import Context, GasPhysics, Piping
from hubplan.formulations.planning.potentials import tie_levels
from hubplan.formulations.solvers.model import Reader


def weymouth(context: Context, pipings: list[Piping]) -> GasPhysics:
    """A pipe's signed flow is that of its forward arc less that of its backward one. On each arc,

    p_child² = p_parent² − flow² / C².
    """
    model, layout, units = context.model, context.layout.gas, context.units
    low = (layout.network.low / units.bar) ** 2
    high = max(((source.level / units.bar) ** 2 for source in layout.network.sources), default=1.0)
    ends = []
    for piping in pipings:
        arc, inlet = piping.arc, model.variable("inlet_pressure", 0, high)
        square = context.curves.square(piping.flow, arc.on, piping.low, piping.high, (context.snapshot, arc.route))
        outlet = inlet - units.pipe_resistance(arc) * square
        model.require("pressure_limit", inlet <= high * arc.on, outlet >= low * arc.on)
        ends.append((arc, inlet, outlet))
    squared = tie_levels(model, layout, ends, low, high, units.bar)

    def read(value: Reader) -> dict[int, float]:
        return {node: math.sqrt(max(value(level), 0)) for node, level in squared.items()}

    return GasPhysics(read, sum(squared.values()))
