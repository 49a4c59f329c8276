"""Bounds that every exactly feasible flow on an arc satisfies. Big-Ms and tangent points come from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, PipeType
from hubplan.formulations.model.parameters.layout import Arc
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.model.parameters.units import PerUnit

RANGE_MARGIN = 1e-3
"""A range that follows from the loads is widened by this share, as a solver's rounding can empty a range of width 0."""
MOST_MESHED_FLOW = 3000.0
"""Per unit, so 300 times the peak load. In a mesh only its rating bounds a flow, and solvers fail on a wider range."""
NARROWED_FLOW = 100.0
"""The range in place of a wider one. Nothing is proved then, so it need only hold the flows of good plans."""


@dataclass(frozen=True)
class FeederRange:
    """Lower bounds on P and Q away from the parent, at either end, and upper bounds on |S|, |I| and V."""

    p_low: float
    q_low: float
    apparent: float
    current: float
    voltage_high: float
    charging: float = 0.0
    """The most reactive power that the feeder gives at each end. The other bounds are for its series impedance."""

    @property
    def one_way(self) -> bool:
        """Neither P nor Q can flow back, so the sending end has the higher voltage and the larger power."""
        return self.p_low >= 0 and self.q_low >= 0 and not self.charging


class Ranges:
    """The loads of one snapshot by node, and the bounds that follow from them. All are per unit."""

    def __init__(self, problem: Problem, snapshot: Snapshot, units: PerUnit) -> None:
        demand, self._units, self._network = snapshot.demand, units, problem.assets.electricity
        self.p, self.q = (snapshot.mean(loads) / units.mva for loads in (demand.p_mw, demand.q_mvar))
        self.gas = snapshot.mean(demand.gas_m3h) / units.m3h
        self.least_p, self.least_gas = (1 - RANGE_MARGIN) * self.p.clip(0), (1 - RANGE_MARGIN) * self.gas
        self.most_infeed = (1 + RANGE_MARGIN) * self.p.clip(max=0)
        """A flow is at least `least_p` of the nodes always downstream, plus this of those that may be."""
        self.most_p = (1 + RANGE_MARGIN) * self.p.clip(0)
        self.least_infeed = (1 - RANGE_MARGIN) * self.p.clip(max=0)
        self.most_q = (1 + RANGE_MARGIN) * self.q.clip(0)
        self.least_capacitive = (1 - RANGE_MARGIN) * self.q.clip(max=0)
        """These four bound a lossless flow from above in the same way."""
        capacitive = np.minimum(snapshot.each(demand.q_mvar).min(axis=1), 0) / units.mva
        charging = problem.most_charging_mvar / units.mva
        self.least_inductive = (1 - RANGE_MARGIN) * (self.q - capacitive)
        self.most_capacitive = (1 + RANGE_MARGIN) * (capacitive - charging)
        apparent = np.hypot(snapshot.each(demand.p_mw), snapshot.each(demand.q_mvar)) / units.mva
        self._most_apparent = (1 + RANGE_MARGIN) * (apparent.max(axis=1) + charging)
        self.mean_apparent = (1 + RANGE_MARGIN) * (np.average(apparent, axis=1, weights=snapshot.weights) + charging)
        self._most_gas = (1 + RANGE_MARGIN) * snapshot.each(demand.gas_m3h).max(axis=1) / units.m3h
        self._generation, self._fuel = np.zeros(len(self.p)), np.zeros(len(self.gas))
        for site in problem.assets.generators:
            self._generation[site.bus] += max(map(units.power_rating, site.options), default=0)
            self._fuel[site.gas_node] += max(map(units.most_fuel, site.options), default=0)
        network = self._network
        self.has_infeed = bool((snapshot.each(demand.p_mw) < 0).any())
        can_rise = self._generation.any() or self.has_infeed or self.most_capacitive.any() or network.meshed
        highest_source = max((source.set_point for source in network.sources), default=network.high)
        self.voltage_high = network.high if can_rise else highest_source
        """Without generators, in-feed, charging or capacitive loads, voltage only falls from a source."""
        self.supply_mva = float((self._most_apparent + self._generation).sum()) * network.high / network.low
        """The most that any substation gives, by the reasoning of `feeder_range`."""
        if network.meshed:  # Current can then circulate, or pass from one substation to another.
            self.supply_mva = math.inf
        self._gas_meshed = problem.assets.gas.meshed
        self.supply_gas = float((self._most_gas + self._fuel).sum())

    def feeder(self, arc: Arc[FeederType]) -> FeederRange:
        always, possibly = arc.directed.always_downstream, arc.directed.possibly_downstream
        least_q = self.least_inductive[always].sum() + self.most_capacitive[possibly].sum()
        least_p = self.least_p[always].sum() + self.most_infeed[possibly].sum()
        loads = least_p, least_q, self._most_apparent[possibly].sum()
        generation, rating = self._generation[possibly].sum(), self._units.power_rating(arc.option)
        low, high = self._network.low, self.voltage_high
        charging = self._units.charging(arc) * max(high, 1.0) ** 2
        if self._network.meshed:
            most = (NARROWED_FLOW if rating > MOST_MESHED_FLOW else rating) + charging
            return FeederRange(-most, -most, most, most / low, high, charging)
        p_low, q_low, apparent, current = map(float, feeder_range(*loads, generation, rating + charging, low, high))
        return FeederRange(p_low, q_low, apparent, current, high, charging)

    def pipe(self, arc: Arc[PipeType]) -> tuple[float, float]:
        """Gas enters only at gates, so it flows away from the parent. In a mesh, other pipes may bring it instead."""
        least = 0.0 if self._gas_meshed else float(self.least_gas[arc.directed.always_downstream].sum())
        most = float((self._most_gas + self._fuel)[arc.directed.possibly_downstream].sum())
        return least, min(most, self._units.gas_rating(arc.option))


def narrowed_feeder(problem: Problem, units: PerUnit) -> Link[Any] | None:
    """A feeder whose range is cut to `NARROWED_FLOW`. The model is then not shown to be a relaxation."""
    network = problem.assets.electricity
    narrowed = (link for link in network.links if any(units.power_rating(o) > MOST_MESHED_FLOW for o in link.options))
    return next(narrowed, None) if network.meshed else None


def feeder_range(
    least_p: Any, least_q: Any, most_apparent: Any, generation: Any, rating: Any, voltage_low: float, voltage_high: Any
) -> tuple[Array, Array, Array, Array]:
    """The first four fields of a `FeederRange`, from the downstream loads and generation. It also takes arrays.

    A feeder's current is the sum of those drawn downstream, and each is at most |S| / V_min.
    """
    current = np.minimum(most_apparent + generation, rating) / voltage_low
    apparent = np.minimum(current * voltage_high, rating)
    return np.maximum(least_p - generation, -apparent), np.maximum(least_q - generation, -apparent), apparent, current
