"""Electricity: the branch-flow equations at the midpoint of each feeder, where they are the same in both directions.

With P and Q the power there, from i toward j, and v = V²:

    v_i − v_j = 2 (r P + x Q);   loss ≥ r (P² + Q²) / u, with u = (v_i + v_j) / 2;   each end bears half of the losses.

The true squared voltage at the midpoint is u − |z|² |I|² / 4, so every exact operating point satisfies these.
P and Q are those of the series impedance. Cable charging enters at the buses, and counts in the ratings at both ends.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.benders.compact.charging import define_charging
from hubplan.formulations.methods.benders.compact.downstream import DownstreamSets, Mask
from hubplan.formulations.methods.benders.compact.hulls import FlowRegions, LossCuts, QuadraticCuts, RatingCuts
from hubplan.formulations.methods.benders.compact.loss_caps import LossCaps
from hubplan.formulations.methods.benders.compact.network import CompactNetwork, Disjunctions, Inflows
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.model.constraints.potentials import voltage_band
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.model.parameters.ranges import feeder_range
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.solvers.lazy import DenseRowPool, Separator
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram


class CompactFeeders(CompactNetwork):
    def __init__(self, program: LinearProgram, mip: StageMip, snapshots: Sequence[Snapshot]) -> None:
        topology, units = mip.decisions.topologies[0], mip.spec.units
        super().__init__(program, mip, topology.electricity, snapshots)
        self._bands = {s: voltage_band(mip.spec.problem.assets.electricity, own) for s, own in self._ranges.items()}
        self._has_infeed = mip.spec.problem.demands[0].has_infeed
        self._inflows: tuple[Inflows, Inflows] = ([], [])
        loads = [np.array([getattr(self._ranges[s], name)[bus] for s, bus in self._nodes]) for name in ("p", "q")]
        # The normals of the first rating cuts: a box, and both ways along the total load.
        angles = np.add.outer([0, math.pi / 2, math.atan2(loads[1].sum(), loads[0].sum())], [0, math.pi])
        self._cos, self._sin = np.cos(angles).round(12).reshape(-1, 1, 1), np.sin(angles).round(12).reshape(-1, 1, 1)

        self._define_feeders(Disjunctions(mip.model, snapshots, topology.electricity.layout.arcs, "link"))
        supplied = self._define_substations()
        self.generators = generators = Disjunctions(mip.model, snapshots, topology.layout.units, "generator")
        self._unit_rating = generators.by_state(lambda _, unit: units.power_rating(unit.option))
        buses = self._node_rows(generators, lambda site: site.bus)
        self.output = self._define_injections(generators.on, self._unit_rating, buses, exporting=0.0)
        for load, inflows in zip(loads, self._inflows, strict=True):
            program.balance(load, *inflows)
        if mip.spec.problem.buys_energy:  # The substations' power and the fuel are paid for, in place of the losses.
            program.costs[self._loss] = 0
            price = units.mva * self._supplies.by_element(lambda s, _: s.loss_price_per_mw)
            bought = self._define_purchases(supplied)
            program.costs[bought] = price
            if generators.rows:
                fuel, cuts = self.define_fuel(np.ones(len(buses), dtype=bool))
                program.costs[fuel] = units.m3h * generators.by_element(lambda s, _: s.fuel_price_per_m3h)
                self.separators.append(cuts)

    def define_fuel(self, rows: Mask) -> tuple[Indices, Separator]:
        """Columns for the fuel of some rows of `generators`, and the cuts for fuel ≥ the fuel curve at P."""
        linear = self.generators.by_state(lambda _, unit: self._units.fuel_curve(unit.option).linear)[rows]
        square = self.generators.by_state(lambda _, unit: self._units.fuel_curve(unit.option).quadratic)[rows]
        most, on = self._unit_rating[rows], self.generators.on[rows]
        fuel = self._program.columns(len(most), 0, FuelCurve(linear, square).fuel(most).max(axis=1))
        return fuel, QuadraticCuts(self.output[0][rows], fuel, on, linear, square, 0 * most, most)

    def local_cuts(self, sets: DownstreamSets, generators: Array) -> tuple[list[Separator], Indices]:
        on, p, q, r, x, links = self._on, self._p, self._q, self._r, self._x, self._at[0]
        regions, excluded, squared_current = self._local_regions(sets, generators[links])

        # Each type's voltage equation. In another state, its big-M is the most that the two types' equations differ.
        rows, sign, type_r, type_x = self._type_rows
        scale = 2 * sign / self._width[rows]
        big_m = regions.of(rows).support(
            scale[:, None] * (type_r[:, None] - r[rows]), scale[:, None] * (type_x[:, None] - x[rows])
        )
        flows = (p[rows], scale * type_r), (q[rows], scale * type_x)
        drops = (self._drop[self._start[rows]], sign), (self._drop[self._end[rows]], -sign)
        at_ends, no_column = regions.with_charging(self._most_charging, self._rating), np.full(len(on), NO_COLUMN)
        ratings = (
            RatingCuts(
                np.column_stack([p, self._loss, no_column]),
                np.column_stack([q, self._reactive_loss, charging]),
                np.array([1.0, sign / 2, -sign]),
                on,
                at_ends,
            )
            for sign, charging in zip((1, -1), self._charging, strict=True)
        )
        return [
            DenseRowPool(*flows, *drops, (on[rows], 1 - big_m), upper=1),
            self._rating_polygon(p, q, on, regions),
            *ratings,
            LossCuts(p, q, self._loss, self._midpoint_drop, on, r, self._u_high, self._width, regions),
            *([self._loss_caps(regions, squared_current)] if self._has_infeed else []),
        ], on[excluded]

    def _local_regions(self, sets: DownstreamSets, generation: Array) -> tuple[FlowRegions, Mask, Array]:
        """Each state's flows, whether the state is impossible, and its greatest squared current."""

        def downstream(always: str, possibly: str, more: Array | float = 0.0) -> Array:
            return np.asarray(
                (sets.always @ self._loads(always) + sets.possibly @ (self._loads(possibly) + more))[self._at]
            )

        least = downstream("least_p", "most_infeed"), downstream("least_inductive", "most_capacitive")
        apparent, rating = (sets.possibly @ self._loads("mean_apparent"))[self._at], self._rating + self._most_charging
        voltages = self._switching.layout.network.low, np.sqrt(self._u_high)[:, None]
        p_low, q_low, most, current = feeder_range(*least, apparent, generation, rating, *voltages)
        usable, p_high, q_high = sets.usable[self._at[0]], most, most
        # The mean of a cluster's currents does not bound the mean of their squares.
        squared_current = np.where(self._single[:, None], current**2, self._squared_current) * usable
        if self._has_infeed:
            lost = np.zeros((2, sets.always.shape[1], len(self._ranges)))
            for at_nodes, impedance in zip(lost, (self._r, self._x), strict=True):
                np.maximum.at(at_nodes, (self._child, self._at[1]), impedance * squared_current)
            p_high = np.minimum(downstream("least_infeed", "most_p", lost[0]), most)
            q_high = np.minimum(downstream("least_capacitive", "most_q", lost[1]) + generation, most)
        ranges = (p_low, p_high), (q_low, q_high)
        impossible = np.hypot(*(np.maximum(low, -high).clip(0) for low, high in ranges)) > most
        clipped = ((np.minimum(low, most), np.maximum(high, -most)) for low, high in ranges)
        boxes = ((np.where(self._forward, low, -high), np.where(self._forward, high, -low)) for low, high in clipped)
        return FlowRegions(most, *boxes), (self._on != NO_COLUMN) & (~usable | impossible), squared_current

    def _loss_caps(self, regions: FlowRegions, squared_current: Array) -> Separator:
        """Only for single periods, as a cluster's mean loss is above the loss at its mean flow."""
        u_high = self._u_high[:, None] - (self._r**2 + self._x**2) * squared_current / 4
        rows = np.flatnonzero(self._single & (u_high.min(axis=1) > 2 * self._width))
        drops = np.column_stack([self._drop[self._start], self._drop[self._end]])
        columns = self._p[rows], self._q[rows], self._loss[rows], drops[rows], self._on[rows]
        return LossCaps(*columns, self._r[rows], u_high[rows], self._width[rows], regions.of(rows))

    def _define_feeders(self, feeders: Disjunctions) -> None:
        program, units, count = self._program, self._units, len(feeders.rows)
        self._on = on = feeders.on
        self._at = self._positions(feeders)
        self._r = r = feeders.by_state(lambda _, arc: units.impedance(arc)[0])
        self._x = x = feeders.by_state(lambda _, arc: units.impedance(arc)[1])
        self._rating = feeders.by_state(lambda _, arc: units.power_rating(arc.option))
        self._forward = feeders.by_state(lambda _, arc: arc.forward) > 0
        self._child = feeders.by_state(lambda _, arc: arc.child).astype(np.intp)
        self._single = feeders.by_element(lambda s, _: len(s.periods) == 1) > 0
        self._u_high = feeders.by_element(lambda s, _: self._bands[s].high)
        self._width = feeders.by_element(lambda s, _: self._bands[s].width)

        limits = cache(lambda s, arc: self._ranges[s].feeder(arc))
        most = feeders.by_state(lambda s, arc: limits(s, arc).apparent).max(axis=1)
        self._most_charging = feeders.by_state(lambda s, arc: limits(s, arc).charging)
        self._squared_current = squared_current = feeders.by_state(lambda s, arc: limits(s, arc).current ** 2)
        most_loss, most_reactive = r * squared_current, x * squared_current
        self._p, self._q = p, q = [program.columns(count, -most, most) for _ in "pq"]
        price = feeders.by_element(lambda s, _: s.loss_price_per_mw) * units.mva
        self._loss = loss = program.columns(count, 0, most_loss.max(axis=1), price)
        self._reactive_loss = reactive = program.columns(count, 0, most_reactive.max(axis=1))
        self._start = start = self._node_rows(feeders, lambda link: link.ends[0])
        self._end = end = self._node_rows(feeders, lambda link: link.ends[1])
        for inflows, flow, lost in zip(self._inflows, (p, q), (loss, reactive), strict=True):
            inflows += [(start, flow, -1.0), (end, flow, 1.0), (start, lost, -0.5), (end, lost, -0.5)]
        self._charging = [np.full(count, NO_COLUMN, dtype=np.intp)] * 2
        if (half := feeders.by_state(lambda _, arc: units.charging(arc))).any():
            self._charging = [
                define_charging(program, on, half, self._drop[bus], self._u_high, self._width) for bus in (start, end)
            ]
            self._inflows[1].extend([(start, self._charging[0], 1.0), (end, self._charging[1], 1.0)])
        program.require((loss, 1.0), (on, -most_loss))
        program.require((reactive, 1.0), (on, -most_reactive))
        self._midpoint_drop = midpoint = program.columns(count, 0, 1)  # It may be 0 if the feeder is open.
        program.require((self._drop[start], 0.5), (self._drop[end], 0.5), (on, 1.0), (midpoint, -1.0), upper=1)

        # An equation for each distinct impedance of a feeder takes two rows, of opposite sign.
        same = (r[:, :, None] == r[:, None, :]) & (x[:, :, None] == x[:, None, :])
        rows, state = np.tile(np.nonzero((on != NO_COLUMN) & ~np.tril(same, -1).any(axis=2)), 2)
        self._type_rows = rows, np.repeat([1.0, -1.0], len(rows) // 2), r[rows, state], x[rows, state]
        # reactive loss = x / r · loss
        rows, sign, type_r, type_x = (values[r[rows, state] > 0] for values in self._type_rows)
        ratio = type_x / type_r
        big_m = np.maximum(sign[:, None] * (ratio[:, None] * most_loss[rows] - most_reactive[rows]), 0)
        program.require((loss[rows], sign * ratio), (reactive[rows], -sign), (on[rows], -big_m))

    def _define_substations(self) -> Indices:
        """A substation that is on holds its bus at its set point. Returns the columns of P."""
        supplies, bands, units = self._supplies, self._bands, self._units
        rating = supplies.by_state(lambda s, supply: min(units.power_rating(supply.option), self._ranges[s].supply_mva))
        buses = self._node_rows(supplies, lambda source: source.node)
        exporting = supplies.by_state(lambda _, supply: supply.source.may_export)
        supplied, _ = self._define_injections(supplies.on, rating, buses, exporting)
        drop = supplies.by_element(lambda s, source: (bands[s].high - source.set_point**2) / bands[s].width)[:, None]
        self._program.require((supplies.on, drop), (self._drop[buses], -1.0))
        self._program.require((supplies.on, 1 - drop), (self._drop[buses], 1.0), upper=1)
        return supplied

    def _define_purchases(self, supplied: Indices) -> Indices:
        """max (P, 0) for each substation, as an export earns nothing."""
        program, bought = self._program, supplied.copy()
        exporting = program.low[supplied] < 0
        bought[exporting] = program.columns(int(exporting.sum()), 0, program.high[supplied[exporting]])
        program.require((supplied[exporting], 1.0), (bought[exporting], -1.0))
        return bought

    def _define_injections(
        self, on: Indices, rating: Array, buses: Indices, exporting: Array | float
    ) -> tuple[Indices, Indices]:
        """P² + Q² ≤ rating², and P ≥ 0 where `exporting` is 0."""
        most, least = rating.max(axis=1), 0 - exporting * rating
        p, q = self._program.columns(len(on), least.min(axis=1), most), self._program.columns(len(on), -most, most)
        regions = FlowRegions(rating, (least, rating), (-rating, rating))
        if len(on):
            circle = RatingCuts(p[:, None], q[:, None], np.ones(1), on, regions)
            self.separators += [self._rating_polygon(p, q, on, regions), circle]
        for inflows, flow in zip(self._inflows, (p, q), strict=True):
            inflows.append((buses, flow, 1.0))
        return p, q

    def _rating_polygon(self, p: Indices, q: Indices, on: Indices, regions: FlowRegions) -> Separator:
        """The rows of `RatingCuts` at six fixed angles."""
        sides, support = len(self._cos), regions.support(self._cos, self._sin).reshape(-1, on.shape[1])
        flows = ((np.tile(flow, sides), normal.repeat(len(on))) for flow, normal in ((p, self._cos), (q, self._sin)))
        return DenseRowPool(*flows, (np.tile(on, (sides, 1)), -support))
