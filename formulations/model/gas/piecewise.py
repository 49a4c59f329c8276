"""The paper's linearisation of Weymouth's equation (45–46): chords for flow² and for p²."""

from hubplan.formulations.model.constraints.potentials import Band
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.model.gas.weymouth import squared_flow, squared_pressures
from hubplan.formulations.model.linearisation.chord_curves import segmented
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.solvers.model import Expr, Reader


def piecewise(context: Context, flows: list[PipeFlow]) -> GasPhysics:
    """On each arc, p_child² = p_parent² − flow² / C², with every square by its chords.

    Every constraint, a gate's included, is on the chords of p² and none is on p. So those are the potentials, which
    need no big-M, and p is read back from them.
    """
    layout, units, segments = context.layout.gas, context.units, context.fineness.segments
    low = layout.network.low / units.bar
    chords = piecewise_square(low, layout.network.high / units.bar, segments)
    held = [chords(supply.source.set_point / units.bar) for supply in layout.supplies]
    band, square = Band(low**2, max(held, default=low**2)), _ordered_square if layout.network.meshed else squared_flow
    squared = squared_pressures(context, flows, band, held, square)

    def read(value: Reader) -> dict[int, float]:
        return {node: chords.inverse(value(potential)) for node, potential in squared.items()}

    return GasPhysics(read, sum(squared.values()))


def _ordered_square(context: Context, pipe: PipeFlow) -> Expr:
    """Out of order, a pipe's segments could steer the flow around a loop."""
    flow, square = segmented(context.model, 0, pipe.high, context.fineness.segments, ordered=True)
    context.model.require("segments", pipe.flow == flow)
    return square
