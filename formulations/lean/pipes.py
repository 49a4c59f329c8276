"""Gas: a flow and a fall in squared pressure for each way that a pipe can be fed.

Levels are sags, as in the whole formulation. A lower pressure is never of use, so only the rows that push sags up
are written.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.cases.schema import PipeType
from hubplan.formulations.lean.hulls import Parabolas
from hubplan.formulations.lean.scopes import Behind
from hubplan.formulations.lean.views import Elements, View, numbered
from hubplan.formulations.planning.layout import Arc, Unit
from hubplan.formulations.planning.potentials import Band
from hubplan.formulations.planning.ranges import ROOM
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.planning.units import Units
from hubplan.formulations.solvers.lazy import Separator, Stated
from hubplan.formulations.solvers.matrices import NO_COLUMN, Indices, Program
from hubplan.formulations.solvers.model import Model


def fuel_of(
    program: Program, units: Units, generators: Elements[Unit], output: Indices, which: NDArray[np.bool_]
) -> tuple[Indices, Separator]:
    """A column for the fuel of some lines of `generators`, and the cuts that hold it up to its curve."""

    def figures(_: View, unit: Unit) -> tuple[float, float, float]:
        spec, per_mw = unit.option.spec, units.mva / units.m3h
        return (
            spec.fuel_m3h_per_mw * per_mw,
            spec.fuel_m3h_per_mw2 * units.mva * per_mw,
            units.power_rating(unit.option),
        )

    linear, square, most = (table[which] for table in generators.tables(3, figures))
    fuel = program.columns(len(most), 0, (linear * most + square * most**2).max(axis=1))
    return fuel, Parabolas(output[which], fuel, generators.on[which], linear, square, 0 * most, most)


class Pipes:
    """`routes` gives the order of the lines of every `Behind`. Call `balance` last."""

    def __init__(
        self, program: Program, model: Model, units: Units, views: Sequence[View], routes: Sequence[Route]
    ) -> None:
        self._program, self._model, self._units, self._views = program, model, units, views
        self.separators: list[Separator] = []
        network = views[0].layout.gas.network
        highest = max((source.level for source in network.sources), default=units.bar)
        self._band = Band((network.low / units.bar) ** 2, (highest / units.bar) ** 2)
        self._nodes = numbered((view, node) for view in views for node in view.layout.gas.live)
        self._sag = program.columns(len(self._nodes), 0, 1)
        self._inflows: list[tuple[Indices, Indices, Any]] = []
        self._sags: list[tuple[Indices, Indices, Any]] = [(np.arange(len(self._nodes)), self._sag, -1.0)]
        self._pipes({route: line for line, route in enumerate(routes)})
        self._gates()

    def burn(self, generators: Elements[Unit], output: Indices) -> None:
        """Each generator's fuel, from the columns of its P, in those of its views that have gas."""
        burning = np.array([view in self._views for view, _ in generators.lines], dtype=bool)
        fuel, curves = fuel_of(self._program, self._units, generators, output, burning)
        at = [self._nodes[view, site.gas_node] for view, site in generators.lines if view in self._views]
        self._inflows.append((np.array(at, dtype=np.intp), fuel, -1.0))
        self.separators.append(curves)

    def balance(self) -> None:
        self._program.balance(np.zeros(len(self._nodes)), *self._sags)
        self._program.balance(np.array([view.ranges.gas[node] for view, node in self._nodes]), *self._inflows)

    def within(self, behind: Behind, fuel: Array) -> tuple[list[Separator], Indices]:
        """The cuts that hold where so much lies behind each route, and the states that cannot be on there."""
        on, flow, at = self._on, self._flow, (self._route, self._view)
        low = (behind.surely @ self._least)[at]
        high = np.minimum((behind.maybe @ self._most)[at] + fuel[self._route], self._capacity)
        barred = (on != NO_COLUMN) & (~behind.possible[self._route] | (low > high))
        low = np.minimum(low, high)
        return [
            Stated((np.tile(flow, 2), np.repeat([1.0, -1.0], len(on))), (np.tile(on, (2, 1)), np.vstack([-high, low]))),
            Parabolas(flow, self._fall, on, 0 * self._resistance, self._resistance, low, high),
        ], on[barred]

    def _pipes(self, line_of: dict[Route, int]) -> None:
        program, model, units, views = self._program, self._model, self._units, self._views

        def figures(view: View, arc: Arc[PipeType]) -> tuple[float, ...]:
            """No flow can be more than would use up the whole band."""
            resistance, most = units.pipe_resistance(arc) / self._band.width, view.ranges.pipe(arc)[1]
            capacity = min(most, 1 / math.sqrt(resistance)) if resistance else most
            return resistance, capacity, line_of[arc.route], views.index(view)

        routes = Elements(model, views, lambda layout: layout.gas.arcs, lambda arc: arc.route)
        self._resistance, self._capacity, route, view = routes.tables(4, figures)
        self._on, self._route, self._view = routes.on, route.astype(np.intp), view.astype(np.intp)
        self._least = np.array([view.ranges.least_gas for view in views]).T
        self._most = (1 + ROOM) * np.array([view.ranges.gas for view in views]).T
        self._flow = flow = program.columns(len(routes), 0, self._capacity.max(axis=1))
        self._fall = fall = program.columns(len(routes), 0, 1)
        inlet = program.columns(len(routes), 0, 1)
        parent, child = routes.places(self._nodes, lambda r: r.parent), routes.places(self._nodes, lambda r: r.child)
        self._inflows += [(parent, flow, -1.0), (child, flow, 1.0)]
        self._sags += [(child, inlet, 1.0), (child, fall, 1.0)]
        program.require((inlet, 1.0), (fall, 1.0), (routes.on, -1.0))

        # A parent's sag is seen by the link, fed either way, but for what the link's being open can account for.
        lines = {(view, route.link, route.parent): line for line, (view, route) in enumerate(routes.lines)}
        back = np.array([lines.get((view, route.link, route.child), -1) for view, route in routes.lines], dtype=np.intp)
        live = [view.layout.gas.live[route.parent] for view, route in routes.lines]
        optional = np.array([NO_COLUMN if isinstance(x, float) else model.column(x) for x in live], dtype=np.intp)
        seen = (inlet, -1.0), (inlet[back], -1.0 * (back >= 0)), (fall[back], -1.0 * (back >= 0))
        closed = (routes.on, 1.0), (routes.on[back], 1.0 * (back >= 0)[:, None])
        program.require((self._sag[parent], 1.0), *seen, *closed, (optional, -1.0), upper=optional == NO_COLUMN)

    def _gates(self) -> None:
        units, band = self._units, self._band
        gates = Elements(self._model, self._views, lambda layout: layout.gas.supplies, lambda supply: supply.source)
        (rating,) = gates.tables(1, lambda view, gate: (min(units.gas_rating(gate.option), view.ranges.supply_gas),))
        supplied, at = (
            self._program.columns(len(gates), 0, rating.max(axis=1)),
            gates.places(self._nodes, lambda g: g.node),
        )
        self._program.require((supplied, 1.0), (gates.on, -rating))
        held = gates.each(lambda _, gate: (band.high - (gate.level / units.bar) ** 2) / band.width)
        self._inflows.append((at, supplied, 1.0))
        self._sags += [(at, on, held) for on in gates.on.T]
