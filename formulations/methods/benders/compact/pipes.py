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
from hubplan.formulations.methods.benders.compact.downstream import Behind
from hubplan.formulations.methods.benders.compact.elements import Elements, View, numbered
from hubplan.formulations.methods.benders.compact.hulls import Parabolas
from hubplan.formulations.model.constraints.potentials import Band
from hubplan.formulations.model.parameters.directed_links import DirectedLink
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.model.parameters.layout import Arc, GeneratingUnit
from hubplan.formulations.model.parameters.ranges import RANGE_MARGIN
from hubplan.formulations.model.parameters.units import PerUnit
from hubplan.formulations.solvers.lazy import Separator, Stated
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram
from hubplan.formulations.solvers.model import Model


def fuel_of(
    program: LinearProgram,
    units: PerUnit,
    generators: Elements[GeneratingUnit],
    output: Indices,
    which: NDArray[np.bool_],
) -> tuple[Indices, Separator]:
    """A column for the fuel of some lines of `generators`, and the cuts that hold it up to its curve."""

    def figures(_: View, unit: GeneratingUnit) -> tuple[float, float, float]:
        curve = units.fuel_curve(unit.option)
        return curve.linear, curve.quadratic, units.power_rating(unit.option)

    linear, square, most = (table[which] for table in generators.tables(3, figures))
    fuel = program.columns(len(most), 0, FuelCurve(linear, square).fuel(most).max(axis=1))
    return fuel, Parabolas(output[which], fuel, generators.on[which], linear, square, 0 * most, most)


class Pipes:
    """`directed_links` gives the order of the lines of every `Behind`. Call `balance` last."""

    def __init__(
        self,
        program: LinearProgram,
        model: Model,
        units: PerUnit,
        views: Sequence[View],
        directed_links: Sequence[DirectedLink],
    ) -> None:
        self._program, self._model, self._units, self._views = program, model, units, views
        self.separators: list[Separator] = []
        network = views[0].layout.gas.network
        highest = max((source.set_point for source in network.sources), default=units.bar)
        self._band = Band((network.low / units.bar) ** 2, (highest / units.bar) ** 2)
        self._nodes = numbered((view, node) for view in views for node in view.layout.gas.live)
        self._sag = program.columns(len(self._nodes), 0, 1)
        self._inflows: list[tuple[Indices, Indices, Any]] = []
        self._sags: list[tuple[Indices, Indices, Any]] = [(np.arange(len(self._nodes)), self._sag, -1.0)]
        self._pipes({directed: line for line, directed in enumerate(directed_links)})
        self._gates()

    def burn(self, generators: Elements[GeneratingUnit], output: Indices) -> None:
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

    def _pipes(self, line_of: dict[DirectedLink, int]) -> None:
        program, model, units, views = self._program, self._model, self._units, self._views

        def figures(view: View, arc: Arc[PipeType]) -> tuple[float, ...]:
            """No flow can be more than would use up the whole band."""
            resistance, most = units.pipe_resistance(arc) / self._band.width, view.ranges.pipe(arc)[1]
            capacity = min(most, 1 / math.sqrt(resistance)) if resistance else most
            return resistance, capacity, line_of[arc.directed], views.index(view)

        directed_links = Elements(model, views, lambda layout: layout.gas.arcs, lambda arc: arc.directed)
        self._resistance, self._capacity, directed, view = directed_links.tables(4, figures)
        self._on, self._route, self._view = directed_links.on, directed.astype(np.intp), view.astype(np.intp)
        self._least = np.array([view.ranges.least_gas for view in views]).T
        self._most = (1 + RANGE_MARGIN) * np.array([view.ranges.gas for view in views]).T
        self._flow = flow = program.columns(len(directed_links), 0, self._capacity.max(axis=1))
        self._fall = fall = program.columns(len(directed_links), 0, 1)
        inlet = program.columns(len(directed_links), 0, 1)
        parent, child = (
            directed_links.places(self._nodes, lambda r: r.parent),
            directed_links.places(self._nodes, lambda r: r.child),
        )
        self._inflows += [(parent, flow, -1.0), (child, flow, 1.0)]
        self._sags += [(child, inlet, 1.0), (child, fall, 1.0)]
        program.require((inlet, 1.0), (fall, 1.0), (directed_links.on, -1.0))

        # A parent's sag is seen by the link, fed either way, but for what the link's being open can account for.
        lines = {
            (view, directed.link, directed.parent): line for line, (view, directed) in enumerate(directed_links.lines)
        }
        back = np.array(
            [lines.get((view, directed.link, directed.child), -1) for view, directed in directed_links.lines],
            dtype=np.intp,
        )
        live = [view.layout.gas.live[directed.parent] for view, directed in directed_links.lines]
        optional = np.array([NO_COLUMN if isinstance(x, float) else model.column(x) for x in live], dtype=np.intp)
        seen = (inlet, -1.0), (inlet[back], -1.0 * (back >= 0)), (fall[back], -1.0 * (back >= 0))
        closed = (directed_links.on, 1.0), (directed_links.on[back], 1.0 * (back >= 0)[:, None])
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
        held = gates.each(lambda _, gate: (band.high - (gate.set_point / units.bar) ** 2) / band.width)
        self._inflows.append((at, supplied, 1.0))
        self._sags += [(at, on, held) for on in gates.on.T]
