"""Weymouth's equation in squared pressures (the paper's 6), exact or by tangents as the curves are drawn."""

import math

from hubplan.formulations.model.constraints.potentials import Band, define_potentials
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.solvers.model import Reader


def weymouth(context: Context, pipings: list[PipeFlow]) -> GasPhysics:
    """A pipe's signed flow is that of its forward arc less that of its backward one. On each arc,

    p_child² = p_parent² − flow² / C².
    """
    model, layout, units = context.model, context.layout.gas, context.units
    highest = max((source.set_point for source in layout.network.sources), default=units.bar)
    band = Band((layout.network.low / units.bar) ** 2, (highest / units.bar) ** 2)
    ends = []
    for piping in model.each(pipings):
        arc, sag = piping.arc, model.variable("inlet_sag", 0, 1)
        square = context.curves.square(piping.flow, arc.on, piping.low, piping.high, (context.snapshot, arc.directed))
        ends.append((arc, sag, sag + units.pipe_resistance(arc) / band.width * square))
    squared = define_potentials(model, layout, ends, band, units.bar)

    def read(value: Reader) -> dict[int, float]:
        return {node: math.sqrt(max(value(level), 0)) for node, level in squared.items()}

    return GasPhysics(read, sum(squared.values()))
