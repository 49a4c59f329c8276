"""The paper's linearisation of Weymouth's equation (45–46): chords for flow² and for p²."""

from hubplan.formulations.model.constraints.potentials import Band, potentials_from
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.model.linearisation.chord_curves import segmented
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.solvers.model import Reader


def piecewise(context: Context, flows: list[PipeFlow]) -> GasPhysics:
    """On each arc, p_child² = p_parent² − flow² / C², with every square by its chords.

    Every constraint, a gate's included, is on the chords of p² and none is on p. So those are the potentials, which
    need no big-M, and p is read back from them.
    """
    model, layout, units, segments = context.model, context.layout.gas, context.units, context.fineness.segments
    low = layout.network.low / units.bar
    chords = piecewise_square(low, layout.network.high / units.bar, segments)
    held = [chords(supply.source.set_point / units.bar) for supply in layout.supplies]
    band, ends = Band(low**2, max(held, default=low**2)), []
    for pipe in model.each(flows):
        arc, inlet_drop = pipe.arc, model.variable("inlet_drop", 0, 1)
        if layout.network.meshed:  # Out of order, a pipe's segments could steer the flow around a loop.
            flow, square = segmented(model, 0, pipe.high, segments, ordered=True)
            model.require("segments", pipe.flow == flow)
        else:
            square = context.curves.square(pipe.flow, arc.on, pipe.low, pipe.high, (context.snapshot, arc.directed))
        ends.append((arc, inlet_drop, inlet_drop + units.pipe_resistance(arc) / band.width * square))
    squared = potentials_from(model, layout, ends, band, held)

    def read(value: Reader) -> dict[int, float]:
        return {node: chords.inverse(value(potential)) for node, potential in squared.items()}

    return GasPhysics(read, sum(squared.values()))
