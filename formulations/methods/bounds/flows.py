"""A `NetworkStage` as a small mixed-integer program: one flow for each direction and type of each link.

Where the network is passive and its loads rise and fall together, one load level represents the day, with the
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
from hubplan.cases.periods import Array
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.bounds.network_stage import TOLERANCE, Choice, LoadLevel, NetworkStage
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation, Mip
from hubplan.formulations.methods.branch_and_cut.reference import Reference
from hubplan.formulations.model.parameters.directed_links import directed_links_of
from hubplan.formulations.model.parameters.equipment import pipe_resistance
from hubplan.formulations.solvers.lazy import NOISE, Separator
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram, Rows

MIN_LOSS_SHARE = 0.93
"""Loads count as rising and falling together if their common shape accounts for this share of the cost of losses."""

MatrixTerm = tuple[Any, Indices]
"""A sparse matrix and the columns that it multiplies."""


@dataclass(frozen=True, eq=False)
class ConeCuts:
    """Tangents of the rotated cone square ≥ flow² / v, where v = on − width · drop. `weights` rank the violations."""

    flow: Indices
    square: Indices
    on: Indices
    drop: Indices
    width: float
    most: Array
    weights: Array

    def __call__(self, values: Array, tolerance: float) -> Rows:
        flow, v = values[self.flow], values[self.on] - self.width * values[self.drop]
        slope = (flow / np.maximum(v, NOISE)).clip(0, self.most)
        least = 2 * slope * flow - slope**2 * v
        error = least - values[self.square]
        cut = (error > NOISE) & (self.weights * error > tolerance * (self.weights * least).mean())
        slope = slope[cut]
        v_terms = (self.on[cut], -(slope**2)), (self.drop[cut], self.width * slope**2)
        return Rows.of((self.flow[cut], 2 * slope), (self.square[cut], -1.0), *v_terms)


class FlowRelaxation(Mip):
    """An edge is a directed link or a source. A state is an edge of one type, and has a binary `on`."""

    def __init__(self, part: NetworkStage) -> None:
        self._part, self._program = part, LinearProgram(np.zeros(1), np.zeros(1), np.zeros(1), part.constant)
        network = replace(part.network, links=tuple(part.links), sources=tuple(part.sources))
        self._directed_links = directed_links = directed_links_of(network)
        edges = [(d.link, part.links[d.link]) for d in directed_links] + [*part.sources.items()]
        self.states: list[tuple[Site[Any], Choice]] = [(site, choice) for site, own in edges for choice in own]
        self._choices = [choice for _, choice in self.states]
        self._edge = np.repeat(np.arange(len(edges)), [len(own) for _, own in edges])
        self._is_link = self._edge < len(directed_links)
        ratings = np.array([choice.rating for choice in self._choices])
        self._unit = min(float(np.median(ratings)), float(np.abs(part.peak.load).sum()) or math.inf) / 3
        self._rating = ratings / self._unit
        self._incidence(len(edges))
        self._separators: list[Separator] = []
        self._decisions()
        if part.passive and (shape := _common_shape(part)) is not None:
            self._branch_flows(shape)
        else:
            self._lossless_flows(part.peak, limited=True)
            if part.off_peak.price:
                self._lossless_flows(part.off_peak, limited=False)
        self._relaxation = LpRelaxation.of(self._program, *self._separators)

    def relaxation(self, level: int) -> LpRelaxation:
        return self._relaxation

    def reference_for(self, plan: Plan) -> Reference:
        """Only the plan's edges and types may be on. A type that was removed as dominated allows any other."""
        part, high = self._part, self.high.copy()
        forest = spanning_forest(part.network, plan.in_service[part.stage])
        fed = {(branch.link, branch.parent) for branch in forest.branches}
        in_service = [(d.link, d.parent) in fed for d in self._directed_links]
        in_service += [source in forest.sources for source in part.sources]
        high[: len(self._edge)] = np.array(in_service)[self._edge]
        kept = {choice.option for _, choice in self.states}
        for state, (site, choice) in enumerate(self.states):
            installed = plan.installed(site, part.stage)
            if installed and installed in kept and installed is not choice.option:
                high[state] = 0
        return Reference(self.low, high)

    def _incidence(self, edges: int) -> None:
        """Matrices that sum states: of a directed link, into a node, out of it, and into a link's parent by others."""
        directed_links, nodes = self._directed_links, len(self._part.network.nodes)
        children = [directed.child for directed in directed_links] + [source.node for source in self._part.sources]
        of_edge = _grouping(self._edge, edges)
        self._of_link = of_edge[: len(directed_links)]
        self._into = _grouping(children, nodes) @ of_edge
        parents = _grouping([directed.parent for directed in directed_links], nodes)
        self._out_of = parents @ self._of_link
        row = {link: index for index, link in enumerate(self._part.links)}
        links = _grouping([row[directed.link] for directed in directed_links], len(row))
        self._upstream = parents.T @ self._into - (links.T @ links @ self._of_link - self._of_link)
        self._child = np.array(children)[self._edge]

    def _decisions(self) -> None:
        """A loaded node has one incoming edge, any other at most one. A link's parent is supplied by another edge."""
        part, program = self._part, self._program
        self._on = on = program.columns(len(self._choices), 0, 1, np.array([c.cost for c in self._choices]))
        loaded = np.isin(np.arange(len(part.network.nodes)), list(part.loaded))
        self._equate((self._into[loaded], on), to=1.0)
        self._require((self._into[~loaded], on), upper=1.0)
        self._require((self._of_link - self._upstream, on))
        several = np.flatnonzero(np.bincount(self._edge)[: len(self._directed_links)] > 1)
        fed = program.columns(len(several), 0, 1)
        self._equate((self._of_link[several], on), (-sparse.eye_array(len(several)), fed))

        units = [(site, choice) for site, own in part.generators.items() for choice in own]
        self._built = built = program.columns(len(units), 0, 1, np.array([choice.cost for _, choice in units]))
        row = {site: index for index, site in enumerate(part.generators)}
        self._equate((_grouping([row[site] for site, _ in units], len(row)), built), to=1.0)
        at_buses = _grouping([site.bus for site, _ in units], len(loaded))
        self._generation = at_buses @ sparse.diags_array(np.array([choice.rating / self._unit for _, choice in units]))

        self.states += units
        self.integers = np.concatenate([on, built, fed])  # The first ones are those of `states`.
        self.priorities = np.concatenate([~self._is_link, np.ones(len(built)), np.zeros(len(fed))])  # Supply first.
        self.low, self.high = (np.full(len(self.integers), end, dtype=np.int16) for end in (0, 1))

    def _downstream(self, loads: Array, *, always: bool) -> Array:
        """For each state, the sum over the nodes that are always downstream, or that possibly are."""
        sums = [loads[d.always_downstream if always else d.possibly_downstream].sum() for d in self._directed_links]
        sums += [loads[source.node] if always else loads.sum() for source in self._part.sources]
        return np.asarray(np.array(sums)[self._edge] / self._unit)

    def _flows(self, low: Array, high: Array) -> Indices:
        """low · on ≤ flow ≤ high · on."""
        flow = self._program.columns(len(low), np.minimum(low, 0), np.maximum(high, 0))
        self._program.require((flow, 1.0), (self._on, -high))
        self._program.require((flow, -1.0), (self._on, low))
        return flow

    def _lossless_flows(self, level: LoadLevel, *, limited: bool) -> None:
        """inflow − outflow + generation ≥ load at each node. The losses cost price · r · flow² / highest voltage²."""
        part = self._part
        injections = level.load.clip(max=0) - level.generation * part.max_generation
        low = self._downstream(level.load.clip(0), always=True) + self._downstream(injections, always=False)
        high = self._downstream(level.load.clip(0), always=False) * (1 + TOLERANCE)
        low = np.maximum(low, -level.generation * self._rating)
        flow = self._flows(low, np.minimum(high, self._rating) if limited else high)
        supply = (self._out_of - self._into, flow), (-level.generation * self._generation, self._built)
        self._require(*supply, upper=-level.load / self._unit)
        price = level.price * self._unit**2 / part.max_potential * np.array([c.impedance.real for c in self._choices])
        square = self._program.columns(len(flow), 0, high**2, price)
        self._cones(flow, square, np.full(len(flow), NO_COLUMN), 0.0, high, price)

    def _branch_flows(self, shape: Array) -> None:
        """Flows are at the receiving end, and `drop` is the normalised drop of the potential there.

        inflow − Σ outgoing (flow + loss factor · square) = load;   drop ≥ parent's + linear · flow + quadratic · square
        """
        part, program, on, unit = self._part, self._program, self._on, self._unit
        demand, highest, low = part.problem.demands[part.stage], part.max_potential, part.network.low * (1 - TOLERANCE)
        band = max(highest - low**2, NOISE)
        if part.network.link_kind == "feeder":
            power = demand.p_mw[:, part.peak_period] + 1j * demand.q_mvar[:, part.peak_period]
            weight = float(demand.loss_price_per_mw @ shape**2)
            rho = float(demand.loss_price_per_mw @ shape**3) / weight if weight else 1.0
            z = np.array([choice.impedance for choice in self._choices]) * unit
            price, loss_factor = weight * unit * z.real / highest, rho * (z / part.direction).real / highest
            linear, quadratic = 2 * _least_drops(part, power, z) / band, rho * np.abs(z) ** 2 / highest / band
            most = np.abs(power) * math.sqrt(highest) / low
            width = rho * band / highest
        else:
            price = loss_factor = linear = np.zeros(len(on))
            quadratic = np.array([_pipe_resistance(part, *state) for state in self.states]) * unit**2 / band
            most, width = part.peak.load * (1 + TOLERANCE), 0.0
        high = np.minimum(self._downstream(most, always=False), self._rating)
        flow = self._flows(self._downstream(part.peak.load, always=True), high)
        square = program.columns(len(on), 0, high**2 / (1 - width) * self._is_link, price)
        drop = program.columns(len(on), 0, 1)
        self._cones(flow, square, drop, width, high / (1 - width), price if price.any() else quadratic)

        load, losses = part.peak.load / unit, sparse.diags_array(loss_factor)
        self._equate((self._into - self._out_of, flow), (-self._out_of @ losses, square), to=load)
        directed, upstream = self._of_link, self._upstream
        # Valid inequality: what enters a link's parent covers the parent's load and what the link sends.
        parent_load = upstream @ sparse.diags_array(load[self._child])
        self._require((directed - upstream, flow), (directed @ losses, square), (parent_load, on))

        program.require((drop, 1.0), (on, -1.0))
        at_sources = [(highest - site.set_point**2) / band for site, choices in part.sources.items() for _ in choices]
        program.require((on[~self._is_link], np.array(at_sources)), (drop[~self._is_link], -1.0))
        along = (directed @ sparse.diags_array(linear), flow), (directed @ sparse.diags_array(quadratic), square)
        self._require(*along, (-directed, drop))
        self._require(*along, (upstream - directed, drop), (directed - upstream, on))

    def _cones(self, flow: Indices, square: Indices, drop: Indices, width: float, most: Array, weights: Array) -> None:
        if (own := self._is_link & (weights > 0)).any():
            columns = flow[own], square[own], self._on[own], drop[own]
            self._separators.append(ConeCuts(*columns, width, most[own], weights[own]))

    def _rows(self, terms: Sequence[MatrixTerm], limit: Array | float) -> Rows:
        columns = _grouping(np.concatenate([columns for _, columns in terms]), len(self._program.costs))
        matrix = sparse.csr_array(sparse.hstack([factors for factors, _ in terms], format="csr") @ columns.T)
        matrix.eliminate_zeros()
        return Rows.from_matrix(matrix, np.zeros(matrix.shape[0]) + limit)

    def _require(self, *terms: MatrixTerm, upper: Array | float = 0.0) -> None:
        self._program.add(self._rows(terms, upper))

    def _equate(self, *terms: MatrixTerm, to: Array | float = 0.0) -> None:
        self._program.add(self._rows(terms, to), to)


def _grouping(groups: Sequence[int] | Indices, count: int) -> sparse.csr_array:
    """Group × member, with a 1 where the member belongs."""
    entries = np.array(groups, dtype=np.intp), np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), entries), shape=(count, len(groups)))


def _common_shape(part: NetworkStage) -> Array | None:
    """For each period, the greatest share of its peak that every load reaches. None if the loads differ too much."""
    demand = part.problem.demands[part.stage]
    loads = np.vstack([demand.p_mw, demand.q_mvar])
    peak = loads[:, [part.peak_period]]
    shape = np.asarray(np.divide(loads, peak, out=np.ones(loads.shape), where=peak > 0).min(axis=0, initial=1.0))
    similar = demand.loss_price_per_mw @ shape**2 >= MIN_LOSS_SHARE * (part.peak.price + part.off_peak.price)
    return shape if similar else None


def _least_drops(part: NetworkStage, power: Array, impedances: Array) -> Array:
    """The least r P + x Q for a unit of flow. A flow is made of loads and losses, so its angle is among theirs."""
    angles = np.angle([part.direction, *power[power != 0], *impedances[impedances != 0]]) - cmath.phase(part.direction)
    rotated = impedances / part.direction
    return np.asarray((rotated.real + np.minimum(*(rotated.imag * np.tan(end(angles)) for end in (min, max)))).clip(0))


def _pipe_resistance(part: NetworkStage, site: Site[Any], choice: Choice) -> float:
    if not isinstance(site, Link) or not choice.option:
        return 0.0
    return pipe_resistance(part.problem.case.gas, site, choice.option.spec)
