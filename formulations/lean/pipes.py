"""The master's gas: a flow and a fall in squared pressure for each way that a pipe can be fed.

Levels are sags, as in the whole formulation. A lower pressure is never of use, so only the rows that push sags up
are written.
"""

import math
from collections.abc import Sequence

import numpy as np

from hubplan.cases.schema import PipeType
from hubplan.formulations.lean.feeders import Feeders
from hubplan.formulations.lean.hulls import Parabolas
from hubplan.formulations.lean.views import Elements, View, numbered
from hubplan.formulations.planning.layout import Arc
from hubplan.formulations.planning.potentials import Band
from hubplan.formulations.planning.units import Units
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.matrices import NO_COLUMN, Program
from hubplan.formulations.solvers.model import Model


def define_pipes(
    program: Program, model: Model, units: Units, views: Sequence[View], feeders: Feeders
) -> list[Separator]:
    network = views[0].layout.gas.network
    highest = max((source.level for source in network.sources), default=units.bar)
    band = Band((network.low / units.bar) ** 2, (highest / units.bar) ** 2)
    nodes = numbered((view, node) for view in views for node in view.layout.gas.live)

    def figures(view: View, arc: Arc[PipeType]) -> tuple[float, float, float]:
        """No flow can be more than would use up the whole band."""
        resistance, (low, high) = units.pipe_resistance(arc) / band.width, view.ranges.pipe(arc)
        return resistance, low, min(high, 1 / math.sqrt(resistance) if resistance else high)

    routes = Elements(model, views, lambda layout: layout.gas.arcs, lambda arc: arc.route)
    resistance, low, high = routes.tables(3, figures)
    program.high[routes.on[low > high]] = 0
    low = np.minimum(low, high)
    flow = program.columns(len(routes), 0, high.max(axis=1))
    fall, inlet = program.columns(len(routes), 0, 1), program.columns(len(routes), 0, 1)
    sag = program.columns(len(nodes), 0, 1)
    parent, child = routes.places(nodes, lambda route: route.parent), routes.places(nodes, lambda route: route.child)
    program.require((flow, 1.0), (routes.on, -high))
    program.require((flow, -1.0), (routes.on, low))
    program.require((inlet, 1.0), (fall, 1.0), (routes.on, -1.0))

    # A parent's sag is seen by the link, fed either way, but for what the link's being open can account for.
    line_of = {(view, route.link, route.parent): line for line, (view, route) in enumerate(routes.lines)}
    back = np.array([line_of.get((view, route.link, route.child), -1) for view, route in routes.lines], dtype=np.intp)
    live = [view.layout.gas.live[route.parent] for view, route in routes.lines]
    optional = np.array([NO_COLUMN if isinstance(x, float) else model.column(x) for x in live], dtype=np.intp)
    seen = (inlet, -1.0), (inlet[back], -1.0 * (back >= 0)), (fall[back], -1.0 * (back >= 0))
    closed = (routes.on, 1.0), (routes.on[back], 1.0 * (back >= 0)[:, None])
    program.require((sag[parent], 1.0), *seen, *closed, (optional, -1.0), upper=optional == NO_COLUMN)

    gates = Elements(model, views, lambda layout: layout.gas.supplies, lambda supply: supply.source)
    (rating,) = gates.tables(1, lambda view, supply: (min(units.gas_rating(supply.option), view.ranges.supply_gas),))
    supplied, at = program.columns(len(gates), 0, rating.max(axis=1)), gates.places(nodes, lambda gate: gate.node)
    program.require((supplied, 1.0), (gates.on, -rating))
    held = gates.each(lambda _, gate: (band.high - (gate.level / units.bar) ** 2) / band.width)
    fed = [(child, inlet, 1.0), (child, fall, 1.0), *((at, on, held) for on in gates.on.T)]
    program.balance(np.zeros(len(nodes)), (np.arange(len(nodes)), sag, -1.0), *fed)

    generators = feeders.generators
    burning = np.array([view in views for view, _ in generators.lines], dtype=bool)
    linear, square, most = (
        table[burning]
        for table in generators.tables(
            3,
            lambda _, unit: (
                unit.option.spec.fuel_m3h_per_mw * units.mva / units.m3h,
                unit.option.spec.fuel_m3h_per_mw2 * units.mva**2 / units.m3h,
                units.power_rating(unit.option),
            ),
        )
    )
    fuel = program.columns(len(most), 0, (linear * most + square * most**2).max(axis=1))
    burnt_at = np.array([nodes[view, site.gas_node] for view, site in generators.lines if view in views], dtype=np.intp)
    loads = np.array([view.ranges.gas[node] for view, node in nodes])
    program.balance(loads, (parent, flow, -1.0), (child, flow, 1.0), (at, supplied, 1.0), (burnt_at, fuel, -1.0))
    return [
        Parabolas(flow, fall, routes.on, 0 * resistance, resistance, low, high),
        Parabolas(feeders.output[0][burning], fuel, generators.on[burning], linear, square, 0 * most, most),
    ]
