"""Weymouth's equation in squared pressures (the paper's 6). The formulation's `curves` make it exact or relax it."""

import math

from hubplan.formulations.model.constraints.potentials import define_potentials, pressure_band
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.solvers.model import Reader


def weymouth(context: Context, pipings: list[PipeFlow]) -> GasPhysics:
    """On each arc, p_child² = p_parent² − flow² / C². A pipe's flow is its forward arc's less its backward arc's."""
    model, layout, units = context.model, context.layout.gas, context.units
    band, ends = pressure_band(layout.network, units), []
    for pipe in model.each(pipings):
        arc, inlet_drop = pipe.arc, model.variable("inlet_drop", 0, 1)
        square = context.curves.square(pipe.flow, arc.on, pipe.low, pipe.high, (context.snapshot, arc.directed))
        ends.append((arc, inlet_drop, inlet_drop + units.pipe_resistance(arc) / band.width * square))
    squared = define_potentials(model, layout, ends, band, units.bar)

    def read(value: Reader) -> dict[int, float]:
        return {node: math.sqrt(max(value(potential), 0)) for node, potential in squared.items()}

    return GasPhysics(read, sum(squared.values()))
