"""Electricity: the branch-flow equations at the middle of each feeder, where they have no direction.

With P and Q the power there, from i toward j, and v = V²:

v_i − v_j = 2 (r P + x Q);   loss ≥ r (P² + Q²) / u, with u = (v_i + v_j) / 2;   each end bears half of the losses.

The true squared voltage at the middle is less than u by |z|² |I|² / 4, so every exact state satisfies these.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hubplan.cases.demands import Array
from hubplan.cases.schema import FeederType
from hubplan.formulations.methods.benders.compact.downstream import Behind
from hubplan.formulations.methods.benders.compact.elements import Elements, View, numbered
from hubplan.formulations.methods.benders.compact.hulls import Discs, Losses, Regions
from hubplan.formulations.methods.benders.compact.pipes import fuel_of
from hubplan.formulations.model.constraints.potentials import Band
from hubplan.formulations.model.parameters.directed_links import DirectedLink
from hubplan.formulations.model.parameters.layout import Arc
from hubplan.formulations.model.parameters.ranges import feeder_range
from hubplan.formulations.model.parameters.units import PerUnit
from hubplan.formulations.solvers.lazy import Separator, Stated
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram
from hubplan.formulations.solvers.model import Model


class Feeders:
    """`directed_links` gives the order of the lines of every `Behind`."""

    def __init__(
        self,
        program: LinearProgram,
        model: Model,
        units: PerUnit,
        views: Sequence[View],
        directed_links: Sequence[DirectedLink],
    ) -> None:
        self._program, self._units, self._views = program, units, views
        self.separators: list[Separator] = []
        self._buses = numbered((view, bus) for view in views for bus in view.layout.electricity.live)
        self._sag = program.columns(len(self._buses), 0, 1)
        self._inflows: tuple[list[tuple[Indices, Indices, Any]], ...] = ([], [])
        loads = [np.array([getattr(view.ranges, part)[bus] for view, bus in self._buses]) for part in ("p", "q")]
        typical = math.atan2(loads[1].sum(), loads[0].sum())
        # The sides of a box, and the two that face a typical load.
        angles = np.array([0, math.pi / 2, typical])[:, None, None] + np.array([0, math.pi])[:, None]
        self._cos, self._sin = np.cos(angles).round(12).reshape(-1, 1, 1), np.sin(angles).round(12).reshape(-1, 1, 1)

        self.links = Elements(model, views, lambda layout: layout.electricity.arcs, lambda arc: arc.link)
        self._feeders({directed: line for line, directed in enumerate(directed_links)})
        self._supplies = Elements(model, views, lambda layout: layout.electricity.supplies, lambda s: s.source)
        self._supplied = self._substations(self._supplies)
        self.generators = Elements(model, views, lambda layout: layout.units, lambda unit: unit.generator)
        (rating,) = self.generators.tables(1, lambda _, unit: (units.power_rating(unit.option),))
        self.output = self._injections(self.generators.on, rating, self.generators.places(self._buses, lambda g: g.bus))
        for load, inflows in zip(loads, self._inflows, strict=True):
            program.balance(load, *inflows)

    def buy_energy(self) -> None:
        """Pay for the substations' power and the generators' fuel, in place of the losses."""
        program, units, generators = self._program, self._units, self.generators
        program.costs[self._loss] = 0
        program.costs[self._supplied] = units.mva * self._supplies.each(lambda view, _: view.snapshot.loss_price_per_mw)
        if len(generators):
            fuel, curves = fuel_of(program, units, generators, self.output[0], np.ones(len(generators), dtype=bool))
            program.costs[fuel] = units.m3h * generators.each(lambda view, _: view.snapshot.fuel_price_per_m3h)
            self.separators.append(curves)

    def within(self, behind: Behind, generation: Array) -> tuple[list[Separator], Indices]:
        """The cuts that hold where so much lies behind each route, and the states that cannot be on there."""
        on, p, q, r, x = self.links.on, self._p, self._q, self._r, self._x
        least_p, inductive, capacitive, apparent = (
            (nodes @ loads)[self._route, self._view]
            for nodes, loads in zip((behind.surely,) * 2 + (behind.maybe,) * 2, self._loads, strict=True)
        )
        figures = least_p, inductive + capacitive, apparent, generation[self._route], self._rating
        p_low, q_low, most, _ = feeder_range(*figures, *self._voltages)
        barred = (on != NO_COLUMN) & (~behind.possible[self._route] | (np.hypot(p_low.clip(0), q_low.clip(0)) > most))
        boxes = (
            (np.where(self._forward, low, -most), np.where(self._forward, most, -low))
            for low in (np.minimum(p_low, most), np.minimum(q_low, most))
        )
        regions = Regions(most, *boxes)

        # Each type's own equation for the fall in voltage, eased in the other states by the most it could be out.
        own, scale = self._own, 2 * self._sign / self._width[self._own]
        out_by = regions.of(own).reach(
            scale[:, None] * (self._own_r[:, None] - r[own]), scale[:, None] * (self._own_x[:, None] - x[own])
        )
        falls = (p[own], scale * self._own_r), (q[own], scale * self._own_x)
        levels = (self._sag[self._start[own]], self._sign), (self._sag[self._end[own]], -self._sign)
        at_ends = np.column_stack([p, self._loss]), np.column_stack([q, self._reactive])
        return [
            Stated(*falls, *levels, (on[own], 1 - out_by), upper=1),
            self._sides(p, q, on, regions),
            *(Discs(*at_ends, np.array([1.0, half]), on, regions) for half in (0.5, -0.5)),
            Losses(p, q, self._loss, self._middle, on, r, self._top, self._width, regions),
        ], on[barred]

    def _feeders(self, line_of: dict[DirectedLink, int]) -> None:
        program, links, on, units = self._program, self.links, self.links.on, self._units

        def figures(view: View, arc: Arc[FeederType]) -> tuple[float, ...]:
            limits, place = view.ranges.feeder(arc), (line_of[arc.directed], self._views.index(view), arc.forward)
            return *units.impedance(arc), units.power_rating(arc.option), limits.current**2, limits.apparent, *place

        r, x, self._rating, current, apparent, directed, view, forward = links.tables(8, figures)
        self._r, self._x, self._forward = r, x, forward > 0
        self._route, self._view = directed.astype(np.intp), view.astype(np.intp)
        parts = ("least_p", "least_inductive", "most_capacitive", "mean_apparent")
        self._loads = [np.array([getattr(view.ranges, part) for view in self._views]).T for part in parts]
        bands = [_band(view) for view, _ in links.lines]
        self._top, self._width = np.array([band.high for band in bands]), np.array([band.width for band in bands])
        self._voltages = self._views[0].layout.electricity.network.low, np.sqrt(self._top)[:, None]

        most, most_loss, most_reactive = apparent.max(axis=1), r * current, x * current
        self._p, self._q = p, q = [program.columns(len(links), -most, most) for _ in "pq"]
        price = links.each(lambda view, _: view.snapshot.loss_price_per_mw) * units.mva
        self._loss = loss = program.columns(len(links), 0, most_loss.max(axis=1), price)
        self._reactive = reactive = program.columns(len(links), 0, most_reactive.max(axis=1))
        self._start = start = links.places(self._buses, lambda link: link.ends[0])
        self._end = end = links.places(self._buses, lambda link: link.ends[1])
        for inflows, flow, lost in zip(self._inflows, (p, q), (loss, reactive), strict=True):
            inflows += [(start, flow, -1.0), (end, flow, 1.0), (start, lost, -0.5), (end, lost, -0.5)]
        program.require((loss, 1.0), (on, -most_loss))
        program.require((reactive, 1.0), (on, -most_reactive))
        self._middle = program.columns(len(links), 0, 1)  # The sag there, or 0 if the feeder is open.
        program.require((self._sag[start], 0.5), (self._sag[end], 0.5), (on, 1.0), (self._middle, -1.0), upper=1)

        # An equation of each type is two rows. Its reactive loss is x / r times its loss.
        same = (r[:, :, None] == r[:, None, :]) & (x[:, :, None] == x[:, None, :])
        own, state = np.tile(np.nonzero((on != NO_COLUMN) & ~np.tril(same, -1).any(axis=2)), 2)
        self._own, self._own_r, self._own_x = own, r[own, state], x[own, state]
        self._sign = np.repeat([1.0, -1.0], len(own) // 2)
        lossy = self._own_r > 0
        own, sign, ratio = own[lossy], self._sign[lossy], self._own_x[lossy] / self._own_r[lossy]
        out_by = np.maximum(sign[:, None] * (ratio[:, None] * most_loss[own] - most_reactive[own]), 0)
        program.require((loss[own], sign * ratio), (reactive[own], -sign), (on[own], -out_by))

    def _substations(self, supplies: Elements[Any]) -> Indices:
        (rating,) = supplies.tables(1, lambda v, s: (min(self._units.power_rating(s.option), v.ranges.supply_mva),))
        buses = supplies.places(self._buses, lambda source: source.node)
        supplied, _ = self._injections(supplies.on, rating, buses)
        held = supplies.each(lambda view, source: (_band(view).high - source.set_point**2) / _band(view).width)[:, None]
        self._program.require((supplies.on, held), (self._sag[buses], -1.0))
        self._program.require((supplies.on, 1 - held), (self._sag[buses], 1.0), upper=1)
        return supplied

    def _injections(self, on: Indices, rating: Array, buses: Indices) -> tuple[Indices, Indices]:
        """P ≥ 0 and Q of either sign, within the MVA circle."""
        most = rating.max(axis=1)
        p, q = self._program.columns(len(on), 0, most), self._program.columns(len(on), -most, most)
        regions = Regions(rating, (0 * rating, rating), (-rating, rating))
        if len(on):
            self.separators += [self._sides(p, q, on, regions), Discs(p[:, None], q[:, None], np.ones(1), on, regions)]
        for inflows, flow in zip(self._inflows, (p, q), strict=True):
            inflows.append((buses, flow, 1.0))
        return p, q

    def _sides(self, p: Indices, q: Indices, on: Indices, regions: Regions) -> Separator:
        count, reach = len(self._cos), regions.reach(self._cos, self._sin).reshape(-1, on.shape[1])
        flows = (
            (np.tile(flow, count), part.ravel().repeat(len(on))) for flow, part in ((p, self._cos), (q, self._sin))
        )
        return Stated(*flows, (np.tile(on, (count, 1)), -reach))


def _band(view: View) -> Band:
    return Band(view.layout.electricity.network.low**2, view.ranges.voltage_high**2)
