"""The paper's linearisation of Weymouth's equation (45–46): chords for flow² and for p², and big-M."""

from collections import defaultdict
from typing import Any

from hubplan.cases.assets import Link
from hubplan.formulations.model.constraints.potentials import require_source_set_points, require_when_on
from hubplan.formulations.model.formulation import Context, GasPhysics, PipeFlow
from hubplan.formulations.model.linearisation.chord_curves import segmented
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.model.parameters.layout import each_node
from hubplan.formulations.solvers.model import Expr


def piecewise(context: Context, flows: list[PipeFlow]) -> GasPhysics:
    """p_from² − p_to² = ± flow² / C², with the sign of the arc that is on.

    Every constraint, a gate's included, is on p² and none is on p. So the order in which p's segments fill
    does not matter, and they need no binaries.
    """
    model, layout, units, segments = context.model, context.layout.gas, context.units, context.fineness.segments
    low, high = layout.network.low / units.bar, layout.network.high / units.bar
    pressure, squared = {}, {}
    for node in each_node(model, layout.network, layout.live):
        pressure[node], square = segmented(model, low, high, segments, ordered=False)
        squared[node] = model.variable("squared_pressure", low**2, high**2)
        model.require("segments", squared[node] == square)
    chords = piecewise_square(low, high, segments)
    require_source_set_points(
        model, layout, squared, [chords(supply.source.set_point / units.bar) for supply in layout.supplies]
    )
    drops: dict[Link[Any], list[tuple[Expr, Expr]]] = defaultdict(list)
    for pipe in model.each(flows):
        arc = pipe.arc
        if layout.network.meshed:  # Out of order, a pipe's segments could steer the flow around a loop.
            flow, square = segmented(model, 0, pipe.high, segments, ordered=True)
            model.require("segments", pipe.flow == flow)
        else:
            square = context.curves.square(pipe.flow, arc.on, pipe.low, pipe.high, (context.snapshot, arc.directed))
        drops[arc.link].append(((1 if arc.forward else -1) * units.pipe_resistance(arc) * square, arc.on))
    for link, parts in model.each(drops.items(), lambda item: item[0]):
        difference = squared[link.ends[0]] - squared[link.ends[1]]
        drop, on = (sum(column) for column in zip(*parts, strict=True))
        require_when_on(model, "weymouth", difference, drop, on, high**2 - low**2)
    return GasPhysics(lambda value: {node: value(p) for node, p in pressure.items()}, sum(pressure.values()))
