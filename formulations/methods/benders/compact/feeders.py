"""Electricity: the branch-flow equations at the midpoint of each feeder, where they are the same in both directions.

With P and Q the power there, from i toward j, and v = V²:

    v_i − v_j = 2 (r P + x Q);   loss ≥ r (P² + Q²) / u, with u = (v_i + v_j) / 2;   each end bears half of the losses.

The true squared voltage at the midpoint is u − |z|² |I|² / 4, so every exact operating point satisfies these.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.benders.compact.downstream import DownstreamSets, Mask
from hubplan.formulations.methods.benders.compact.hulls import FlowRegions, LossCuts, QuadraticCuts, RatingCuts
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
        self.output = self._define_injections(generators.on, self._unit_rating, buses)
        for load, inflows in zip(loads, self._inflows, strict=True):
            program.balance(load, *inflows)
        if mip.spec.problem.buys_energy:  # The substations' power and the fuel are paid for, in place of the losses.
            program.costs[self._loss] = 0
            program.costs[supplied] = units.mva * self._supplies.by_element(lambda s, _: s.loss_price_per_mw)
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
        least_p, inductive = ((sets.always @ loads)[self._at] for loads in self._least_loads)
        capacitive, apparent = ((sets.possibly @ loads)[self._at] for loads in self._most_loads)
        downstream = least_p, inductive + capacitive, apparent, generators[links]
        voltages = self._switching.layout.network.low, np.sqrt(self._u_high)[:, None]
        p_low, q_low, most, _ = feeder_range(*downstream, self._rating, *voltages)
        excluded = (on != NO_COLUMN) & (~sets.usable[links] | (np.hypot(p_low.clip(0), q_low.clip(0)) > most))
        boxes = (
            (np.where(self._forward, low, -most), np.where(self._forward, most, -low))
            for low in (np.minimum(p_low, most), np.minimum(q_low, most))
        )
        regions = FlowRegions(most, *boxes)

        # Each type's voltage equation. In another state, its big-M is the most that the two types' equations differ.
        rows, sign, type_r, type_x = self._type_rows
        scale = 2 * sign / self._width[rows]
        big_m = regions.of(rows).support(
            scale[:, None] * (type_r[:, None] - r[rows]), scale[:, None] * (type_x[:, None] - x[rows])
        )
        flows = (p[rows], scale * type_r), (q[rows], scale * type_x)
        drops = (self._drop[self._start[rows]], sign), (self._drop[self._end[rows]], -sign)
        at_ends = np.column_stack([p, self._loss]), np.column_stack([q, self._reactive_loss])
        return [
            DenseRowPool(*flows, *drops, (on[rows], 1 - big_m), upper=1),
            self._rating_polygon(p, q, on, regions),
            *(RatingCuts(*at_ends, np.array([1.0, half]), on, regions) for half in (0.5, -0.5)),
            LossCuts(p, q, self._loss, self._midpoint_drop, on, r, self._u_high, self._width, regions),
        ], on[excluded]

    def _define_feeders(self, feeders: Disjunctions) -> None:
        program, units, count = self._program, self._units, len(feeders.rows)
        self._on = on = feeders.on
        self._at = self._positions(feeders)
        self._r = r = feeders.by_state(lambda _, arc: units.impedance(arc)[0])
        self._x = x = feeders.by_state(lambda _, arc: units.impedance(arc)[1])
        self._rating = feeders.by_state(lambda _, arc: units.power_rating(arc.option))
        self._forward = feeders.by_state(lambda _, arc: arc.forward) > 0
        self._least_loads = self._loads("least_p"), self._loads("least_inductive")
        self._most_loads = self._loads("most_capacitive"), self._loads("mean_apparent")
        self._u_high = feeders.by_element(lambda s, _: self._bands[s].high)
        self._width = feeders.by_element(lambda s, _: self._bands[s].width)

        limits = cache(lambda s, arc: self._ranges[s].feeder(arc))
        most = feeders.by_state(lambda s, arc: limits(s, arc).apparent).max(axis=1)
        squared_current = feeders.by_state(lambda s, arc: limits(s, arc).current ** 2)
        most_loss, most_reactive = r * squared_current, x * squared_current
        self._p, self._q = p, q = [program.columns(count, -most, most) for _ in "pq"]
        price = feeders.by_element(lambda s, _: s.loss_price_per_mw) * units.mva
        self._loss = loss = program.columns(count, 0, most_loss.max(axis=1), price)
        self._reactive_loss = reactive = program.columns(count, 0, most_reactive.max(axis=1))
        self._start = start = self._node_rows(feeders, lambda link: link.ends[0])
        self._end = end = self._node_rows(feeders, lambda link: link.ends[1])
        for inflows, flow, lost in zip(self._inflows, (p, q), (loss, reactive), strict=True):
            inflows += [(start, flow, -1.0), (end, flow, 1.0), (start, lost, -0.5), (end, lost, -0.5)]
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
        supplied, _ = self._define_injections(supplies.on, rating, buses)
        drop = supplies.by_element(lambda s, source: (bands[s].high - source.set_point**2) / bands[s].width)[:, None]
        self._program.require((supplies.on, drop), (self._drop[buses], -1.0))
        self._program.require((supplies.on, 1 - drop), (self._drop[buses], 1.0), upper=1)
        return supplied

    def _define_injections(self, on: Indices, rating: Array, buses: Indices) -> tuple[Indices, Indices]:
        """P ≥ 0 and Q of either sign, with P² + Q² ≤ rating²."""
        most = rating.max(axis=1)
        p, q = self._program.columns(len(on), 0, most), self._program.columns(len(on), -most, most)
        regions = FlowRegions(rating, (0 * rating, rating), (-rating, rating))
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
