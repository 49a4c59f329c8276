"""A subproblem as a small mixed-integer program: one flow for each direction and type of each link.

Where the network is passive and its loads rise and fall together, one load level stands for the whole day, with the
branch-flow equations. Every flow and voltage drop is then a power series in the load with no negative term. So by
Jensen's inequality the day's losses cost at least those at the load ρ = Σ price · shape³ / Σ price · shape², scaled up.
Flows and drops at that load, divided by ρ, are at most the peak's, and are what the model holds.

Elsewhere, flows are lossless, at the peak and off it, and only the ratings hold.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hubplan.cases.assets import Link, Site
from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.subproblems import TOLERANCE, Choice, LoadLevel, Subproblem
from hubplan.formulations.methods.branch_and_cut.nodes import Wholes
from hubplan.formulations.methods.branch_and_cut.relaxation import Level, Scope
from hubplan.formulations.model.parameters.directed_links import directed_links_of
from hubplan.formulations.model.parameters.equipment import pipe_resistance
from hubplan.formulations.solvers.lazy import NOISE, Listed, Separator
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram, Rows
from hubplan.formulations.solvers.model import Model

ALIKE = 0.93
"""Loads count as rising and falling together if their common shape keeps this share of the losses' price."""
PLANT_FIRST = 2
"""The branching priority of sources and generators."""

Sum = tuple[Any, Indices]
"""A sparse matrix and the columns that it multiplies."""


@dataclass(frozen=True, eq=False)
class Tangents:
    """Cuts of the rotated cone square ≥ flow² / level, where level = on − fall · drop. `weights` rank their errors."""

    flow: Indices
    square: Indices
    on: Indices
    drop: Indices
    fall: float
    most: Array
    weights: Array

    def __call__(self, values: Array, tolerance: float) -> Rows:
        flow, level = values[self.flow], values[self.on] - self.fall * values[self.drop]
        slope = (flow / np.maximum(level, NOISE)).clip(0, self.most)
        least = 2 * slope * flow - slope**2 * level
        error = least - values[self.square]
        cut = (error > NOISE) & (self.weights * error > tolerance * (self.weights * least).mean())
        slope = slope[cut]
        levels = (self.on[cut], -(slope**2)), (self.drop[cut], self.fall * slope**2)
        return Rows.of((self.flow[cut], 2 * slope), (self.square[cut], -1.0), *levels)


class FlowRelaxation:
    """A feed is a route or a source, and a state is a feed of one type."""

    usual = 0

    def __init__(self, part: Subproblem, budget: Budget) -> None:
        self._part, self._program = part, LinearProgram.of(Model(budget))
        self._program.offset = part.constant
        self._directed_links = directed_links = directed_links_of(
            replace(part.network, links=tuple(part.links), sources=tuple(part.sources))
        )
        feeds = [(r.link, part.links[r.link]) for r in directed_links] + [*part.sources.items()]
        self.states: list[tuple[Site[Any], Choice]] = [(site, choice) for site, own in feeds for choice in own]
        self._choices = [choice for _, choice in self.states]
        self._feed = np.repeat(np.arange(len(feeds)), [len(own) for _, own in feeds])
        self._is_link = self._feed < len(directed_links)
        ratings = np.array([choice.rating for choice in self._choices])
        self._unit = min(float(np.median(ratings)), float(np.abs(part.peak.load).sum()) or math.inf) / 3
        self._rating = ratings / self._unit
        self._incidence(len(feeds))
        self._separators: list[Separator] = []
        self._decisions()
        if part.passive and (shape := _common_shape(part)) is not None:
            self._branch_flows(shape)
        else:
            self._lossless_flows(part.peak, limited=True)
            if part.off_peak.price:
                self._lossless_flows(part.off_peak, limited=False)
        listed = Listed(self._program.inequalities(), len(self._program.costs))
        self._level = Level(self._program, [listed, *self._separators])

    def level(self, index: int) -> Level:
        return self._level

    def scope(self, index: int, low: Wholes, high: Wholes) -> Scope:
        scope = Scope(self._program.low.copy(), self._program.high.copy(), self._level.separators)
        scope.low[self.integers], scope.high[self.integers] = low, high
        return scope

    def _incidence(self, feeds: int) -> None:
        """Matrices that sum states: of a route, into a node, out of it, and into a route's parent by other links."""
        directed_links, nodes = self._directed_links, len(self._part.network.nodes)
        children = [directed.child for directed in directed_links] + [source.node for source in self._part.sources]
        self._of_feed = _grouping(self._feed, feeds)
        self._of_route = self._of_feed[: len(directed_links)]
        self._into = _grouping(children, nodes) @ self._of_feed
        parents = _grouping([directed.parent for directed in directed_links], nodes)
        self._out_of = parents @ self._of_route
        place = {link: index for index, link in enumerate(self._part.links)}
        links = _grouping([place[directed.link] for directed in directed_links], len(place))
        self._upstream = parents.T @ self._into - (links.T @ links @ self._of_route - self._of_route)
        self._child = np.array(children)[self._feed]

    def _decisions(self) -> None:
        """A loaded node has one feed, another at most one, and a route needs its parent fed by some other way."""
        part, program = self._part, self._program
        self._on = on = program.columns(len(self._choices), 0, 1, np.array([c.cost for c in self._choices]))
        loaded = np.isin(np.arange(len(part.network.nodes)), list(part.loaded))
        self._equate((self._into[loaded], on), to=1.0)
        self._require((self._into[~loaded], on), upper=1.0)
        self._require((self._of_route - self._upstream, on))
        several = np.flatnonzero(np.bincount(self._feed)[: len(self._directed_links)] > 1)
        fed = program.columns(len(several), 0, 1)
        self._equate((self._of_route[several], on), (-sparse.eye_array(len(several)), fed))

        units = [(site, choice) for site, own in part.generators.items() for choice in own]
        self._built = built = program.columns(len(units), 0, 1, np.array([choice.cost for _, choice in units]))
        place = {site: index for index, site in enumerate(part.generators)}
        self._equate((_grouping([place[site] for site, _ in units], len(place)), built), to=1.0)
        at_buses = _grouping([site.bus for site, _ in units], len(loaded))
        self._generation = at_buses @ _diagonal([choice.rating / self._unit for _, choice in units])

        self.states += units
        self.integers: Indices = np.concatenate([on, built, fed])
        """The first are those of `states`."""
        self.priorities = PLANT_FIRST * np.concatenate([~self._is_link, np.ones(len(built)), np.zeros(len(fed))])
        self.low, self.high = (np.full(len(self.integers), end, dtype=np.int16) for end in (0, 1))

    def _downstream(self, loads: Array, *, surely: bool) -> Array:
        """For each state, the sum over the nodes that must be downstream, or that may be."""
        sums = [
            loads[directed.always_downstream if surely else directed.possibly_downstream].sum()
            for directed in self._directed_links
        ]
        sums += [loads[source.node] if surely else loads.sum() for source in self._part.sources]
        return np.asarray(np.array(sums)[self._feed] / self._unit)

    def _flows(self, low: Array, high: Array) -> Indices:
        flow = self._program.columns(len(low), np.minimum(low, 0), np.maximum(high, 0))
        self._program.require((flow, 1.0), (self._on, -high))
        self._program.require((flow, -1.0), (self._on, low))
        return flow

    def _lossless_flows(self, level: LoadLevel, *, limited: bool) -> None:
        part, fed_in = self._part, level.load.clip(max=0)
        for site, choices in part.generators.items():
            fed_in[site.bus] -= level.generation * max(choice.rating for choice in choices)
        low = self._downstream(level.load.clip(0), surely=True) + self._downstream(fed_in, surely=False)
        high = self._downstream(level.load.clip(0), surely=False) * (1 + TOLERANCE)
        low = np.maximum(low, -level.generation * self._rating)
        flow = self._flows(low, np.minimum(high, self._rating) if limited else high)
        supply = (self._out_of - self._into, flow), (-level.generation * self._generation, self._built)
        self._require(*supply, upper=-level.load / self._unit)
        price = level.price * self._unit**2 / part.top * np.array([c.impedance.real for c in self._choices])
        square = self._program.columns(len(flow), 0, high**2, price)
        self._tangents(flow, square, np.full(len(flow), NO_COLUMN), 0.0, high, price)

    def _branch_flows(self, shape: Array) -> None:
        """A drop is that of the squared voltage or pressure below the highest, as a share of the band."""
        part, program, on, unit = self._part, self._program, self._on, self._unit
        demand, band = (
            part.problem.demands[part.stage],
            max(part.top - (part.network.low * (1 - TOLERANCE)) ** 2, NOISE),
        )
        if part.network.link_kind == "feeder":
            power = demand.p_mw[:, part.peak_period] + 1j * demand.q_mvar[:, part.peak_period]
            weight = float(demand.loss_price_per_mw @ shape**2)
            rho = float(demand.loss_price_per_mw @ shape**3) / weight if weight else 1.0
            z = np.array([choice.impedance for choice in self._choices]) * unit
            price, gain = weight * unit * z.real / part.top, rho * (z / part.direction).real / part.top
            linear, quadratic = 2 * _least_drops(part, power, z) / band, rho * np.abs(z) ** 2 / part.top / band
            most = np.abs(power) * math.sqrt(part.top) / (part.network.low * (1 - TOLERANCE))
            fall = rho * band / part.top
        else:
            price = gain = linear = np.zeros(len(on))
            quadratic = np.array([_pipe_resistance(part, *state) for state in self.states]) * unit**2 / band
            most, fall = part.peak.load * (1 + TOLERANCE), 0.0
        high = np.minimum(self._downstream(most, surely=False), self._rating)
        flow = self._flows(self._downstream(part.peak.load, surely=True), high)
        square = program.columns(len(on), 0, high**2 / (1 - fall) * self._is_link, price)
        drop = program.columns(len(on), 0, 1)
        self._tangents(flow, square, drop, fall, high / (1 - fall), price if price.any() else quadratic)

        load, gains = part.peak.load / unit, _diagonal(gain)
        self._equate((self._into - self._out_of, flow), (-self._out_of @ gains, square), to=load)
        directed, upstream = self._of_route, self._upstream
        self._require(
            (directed - upstream, flow), (directed @ gains, square), (upstream @ _diagonal(load[self._child]), on)
        )

        program.require((drop, 1.0), (on, -1.0))
        held = [(part.top - site.set_point**2) / band for site, choices in part.sources.items() for _ in choices]
        program.require((on[~self._is_link], np.array(held)), (drop[~self._is_link], -1.0))
        along = (directed @ _diagonal(linear), flow), (directed @ _diagonal(quadratic), square)
        self._require(*along, (-directed, drop))
        self._require(*along, (upstream - directed, drop), (directed - upstream, on))

    def _tangents(
        self, flow: Indices, square: Indices, drop: Indices, fall: float, most: Array, weights: Array
    ) -> None:
        if (own := self._is_link & (weights > 0)).any():
            columns = flow[own], square[own], self._on[own], drop[own]
            self._separators.append(Tangents(*columns, fall, most[own], weights[own]))

    def _rows(self, sums: Sequence[Sum], limit: Array | float) -> Rows:
        width = len(self._program.costs)
        columns = _grouping(np.concatenate([columns for _, columns in sums]), width)
        matrix = sparse.csr_array(sparse.hstack([factors for factors, _ in sums], format="csr") @ columns.T)
        matrix.eliminate_zeros()
        return Rows.from_matrix(matrix, np.zeros(matrix.shape[0]) + limit)

    def _require(self, *sums: Sum, upper: Array | float = 0.0) -> None:
        self._program.add(self._rows(sums, upper))

    def _equate(self, *sums: Sum, to: Array | float = 0.0) -> None:
        self._program.add(self._rows(sums, to), to)


def _grouping(groups: Sequence[int] | Indices, count: int) -> sparse.csr_array:
    """Group × member, with a 1 where the member belongs."""
    members = len(groups)
    places = np.array(groups, dtype=np.intp), np.arange(members)
    return sparse.csr_array((np.ones(members), places), shape=(count, members))


def _diagonal(values: Sequence[float] | Array) -> sparse.csr_array:
    places = np.arange(len(values))
    return sparse.csr_array((np.array(values, dtype=float), (places, places)), shape=(len(values),) * 2)


def _common_shape(part: Subproblem) -> Array | None:
    """For each period, the greatest share of its peak that every load reaches. None if that says too little."""
    demand = part.problem.demands[part.stage]
    loads = np.vstack([demand.p_mw, demand.q_mvar])
    peak = loads[:, [part.peak_period]]
    shape = np.asarray(np.divide(loads, peak, out=np.ones(loads.shape), where=peak > 0).min(axis=0, initial=1.0))
    alike = demand.loss_price_per_mw @ shape**2 >= ALIKE * (part.peak.price + part.off_peak.price)
    return shape if alike else None


def _least_drops(part: Subproblem, power: Array, impedances: Array) -> Array:
    """The least r P + x Q for a unit of flow. A flow is made of loads and losses, so its angle is among theirs."""
    angles = np.angle([part.direction, *power[power != 0], *impedances[impedances != 0]]) - cmath.phase(part.direction)
    turned = impedances / part.direction
    return np.asarray((turned.real + np.minimum(*(turned.imag * np.tan(end(angles)) for end in (min, max)))).clip(0))


def _pipe_resistance(part: Subproblem, site: Site[Any], choice: Choice) -> float:
    if not isinstance(site, Link) or not choice.option:
        return 0.0
    return pipe_resistance(part.problem.case.gas, site, choice.option.spec)
