"""The master's electricity: the branch-flow equations at the middle of each feeder, where they have no direction.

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
from hubplan.formulations.lean.hulls import Discs, Losses, Regions
from hubplan.formulations.lean.views import Elements, View, numbered
from hubplan.formulations.planning.layout import Arc
from hubplan.formulations.planning.potentials import Band
from hubplan.formulations.planning.units import Units
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.matrices import Indices, Program
from hubplan.formulations.solvers.model import Model


class Feeders:
    def __init__(self, program: Program, model: Model, units: Units, views: Sequence[View]) -> None:
        self._program, self._units = program, units
        self.separators: list[Separator] = []
        self._buses = numbered((view, bus) for view in views for bus in view.layout.electricity.live)
        self._sag = program.columns(len(self._buses), 0, 1)
        self._inflows: tuple[list[tuple[Indices, Indices, Any]], ...] = ([], [])
        loads = [np.array([getattr(view.ranges, part)[bus] for view, bus in self._buses]) for part in ("p", "q")]
        self._typical = math.atan2(loads[1].sum(), loads[0].sum())

        self.links = Elements(model, views, lambda layout: layout.electricity.arcs, lambda arc: arc.route.link)
        self.loss = self._feeders()
        self._substations(Elements(model, views, lambda layout: layout.electricity.supplies, lambda s: s.source))
        self.generators = Elements(model, views, lambda layout: layout.units, lambda unit: unit.generator)
        (rating,) = self.generators.tables(1, lambda _, unit: (units.power_rating(unit.option),))
        self.output = self._injections(self.generators.on, rating, self.generators.places(self._buses, lambda g: g.bus))
        for load, inflows in zip(loads, self._inflows, strict=True):
            program.balance(load, *inflows)

    def _figures(self, view: View, arc: Arc[FeederType]) -> tuple[float, ...]:
        limits, (r, x) = view.ranges.feeder(arc), self._units.impedance(arc)
        most = limits.apparent
        box = (
            (limits.p_low, most, limits.q_low, most)
            if arc.route.forward
            else (-most, -limits.p_low, -most, -limits.q_low)
        )
        return (r, x, r * limits.current**2, x * limits.current**2, most, *box)

    def _feeders(self) -> Indices:
        program, links, on = self._program, self.links, self.links.on
        r, x, most_loss, most_reactive, radius, p_low, p_high, q_low, q_high = links.tables(9, self._figures)
        regions, most = Regions(radius, (p_low, p_high), (q_low, q_high)), radius.max(axis=1)
        p, q = (program.columns(len(links), -most, most) for _ in "pq")
        price = links.each(lambda view, _: view.snapshot.loss_price_per_mw) * self._units.mva
        loss = program.columns(len(links), 0, most_loss.max(axis=1), price)
        reactive = program.columns(len(links), 0, most_reactive.max(axis=1))
        start, end = links.places(self._buses, lambda k: k.ends[0]), links.places(self._buses, lambda k: k.ends[1])
        for inflows, flow, lost in zip(self._inflows, (p, q), (loss, reactive), strict=True):
            inflows += [(start, flow, -1.0), (end, flow, 1.0), (start, lost, -0.5), (end, lost, -0.5)]
        program.require((loss, 1.0), (on, -most_loss))
        program.require((reactive, 1.0), (on, -most_reactive))
        self._sides(Discs(p[:, None], q[:, None], np.ones(1), on, regions))
        for half in (0.5, -0.5):
            pairs = np.column_stack([p, loss]), np.column_stack([q, reactive])
            self.separators.append(Discs(*pairs, np.array([1.0, half]), on, regions))

        top, width = links.each(lambda view, _: _band(view).high), links.each(lambda view, _: _band(view).width)
        sag = program.columns(len(links), 0, 1)  # At the middle, or 0 if the feeder is open.
        program.require((self._sag[start], 0.5), (self._sag[end], 0.5), (on, 1.0), (sag, -1.0), upper=1)
        self.separators.append(Losses(p, q, loss, sag, on, r, top, width, regions))

        # Each type's own equations, eased in the other states by the most that they could then be out.
        for state in range(on.shape[1]):
            own_r, own_x = r[:, [state]], x[:, [state]]
            new = (on[:, state] > 0) & ~((r == own_r) & (x == own_x))[:, :state].any(axis=1)
            for sign in (1.0, -1.0):
                scale = 2 * sign / width[:, None]
                out_by = regions.reach(scale * (own_r - r), scale * (own_x - x))
                falls = (p[new], (scale * own_r)[new, 0]), (q[new], (scale * own_x)[new, 0])
                levels = (self._sag[start[new]], sign), (self._sag[end[new]], -sign)
                program.require(*falls, *levels, (on[new], 1 - out_by[new]), upper=1)
                lossy = new & (own_r[:, 0] > 0)
                ratio = own_x[lossy] / own_r[lossy]
                out_by = np.maximum(sign * (ratio * most_loss[lossy] - most_reactive[lossy]), 0)
                program.require((loss[lossy], sign * ratio[:, 0]), (reactive[lossy], -sign), (on[lossy], -out_by))
        return loss

    def _substations(self, supplies: Elements[Any]) -> None:
        (rating,) = supplies.tables(1, lambda v, s: (min(self._units.power_rating(s.option), v.ranges.supply_mva),))
        buses = supplies.places(self._buses, lambda source: source.node)
        self._injections(supplies.on, rating, buses)
        held = supplies.each(lambda view, source: (_band(view).high - source.level**2) / _band(view).width)[:, None]
        self._program.require((supplies.on, held), (self._sag[buses], -1.0))
        self._program.require((supplies.on, 1 - held), (self._sag[buses], 1.0), upper=1)

    def _injections(self, on: Indices, rating: Array, buses: Indices) -> tuple[Indices, Indices]:
        """P ≥ 0 and Q of either sign, within the MVA circle."""
        most = rating.max(axis=1)
        p, q = self._program.columns(len(on), 0, most), self._program.columns(len(on), -most, most)
        discs = Discs(p[:, None], q[:, None], np.ones(1), on, Regions(rating, (0 * rating, rating), (-rating, rating)))
        self._sides(discs)
        self.separators.append(discs)
        for inflows, flow in zip(self._inflows, (p, q), strict=True):
            inflows.append((buses, flow, 1.0))
        return p, q

    def _sides(self, discs: Discs) -> None:
        """The box, and the two sides that face a typical load."""
        cos, sin = math.cos(self._typical), math.sin(self._typical)
        for direction in ((1, 0), (0, 1), (cos, sin)):
            for sign in (1, -1):
                self._program.inequalities.append(
                    discs.facing(*(np.full((len(discs.on), 1), sign * d) for d in direction))
                )


def _band(view: View) -> Band:
    return Band(view.layout.electricity.network.low**2, view.ranges.voltage_high**2)
