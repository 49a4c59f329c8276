"""Weymouth's equation in squared pressures (the paper's 6). The formulation's `curves` make it exact or relax it."""

import math
from collections.abc import Callable

from hubplan.formulations.model.constraints.potentials import Band, potentials_from, pressure_band
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.solvers.model import Expr, Reader


def weymouth(context: Context, pipings: list[PipeFlow]) -> GasPhysics:
    """On each arc, p_child² = p_parent² − flow² / C². A pipe's flow is its forward arc's less its backward arc's."""
    layout, units = context.layout.gas, context.units
    held = [(supply.source.set_point / units.bar) ** 2 for supply in layout.supplies]
    squared = squared_pressures(context, pipings, pressure_band(layout.network, units), held, squared_flow)

    def read(value: Reader) -> dict[int, float]:
        return {node: math.sqrt(max(value(potential), 0)) for node, potential in squared.items()}

    return GasPhysics(read, sum(squared.values()))


def squared_flow(context: Context, pipe: PipeFlow) -> Expr:
    return context.curves.square(pipe.flow, pipe.arc.on, pipe.low, pipe.high, (context.snapshot, pipe.arc.directed))


def squared_pressures(
    context: Context, pipes: list[PipeFlow], band: Band, held: list[float], square: Callable[[Context, PipeFlow], Expr]
) -> dict[int, Expr]:
    """By node, as potentials. `held` has each gate's, and `square` gives a pipe's squared flow."""
    model, ends = context.model, []
    for pipe in model.each(pipes):
        arc, inlet_drop = pipe.arc, model.variable("inlet_drop", 0, 1)
        ends.append(
            (arc, inlet_drop, inlet_drop + context.units.pipe_resistance(arc) / band.width * square(context, pipe))
        )
    return potentials_from(model, context.layout.gas, ends, band, held)
