"""Ranges that hold for every exactly feasible flow on an arc. Big-Ms and tangent points come from them."""

from dataclasses import dataclass

import numpy as np

from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, PipeType
from hubplan.formulations.planning.layout import Arc
from hubplan.formulations.planning.snapshots import Snapshot
from hubplan.formulations.planning.units import Units

ROOM = 1e-3
"""A range that follows from the loads is widened by this share. One that a flow meets exactly, from both
sides, is so thin that a solver's rounding can find it empty."""


@dataclass(frozen=True)
class FeederRange:
    """Of the power at either end, flowing away from the parent, and of the current."""

    p_low: float
    q_low: float
    apparent: float
    current: float
    voltage_high: float

    @property
    def one_way(self) -> bool:
        """Neither P nor Q can flow back, so the sending end has the higher voltage and the larger power."""
        return self.p_low >= 0 and self.q_low >= 0


class Ranges:
    """For one snapshot, in the model's units."""

    def __init__(self, problem: Problem, snapshot: Snapshot, units: Units) -> None:
        demand, self._units, self._network = snapshot.demand, units, problem.assets.electricity
        self.p, self.q = (snapshot.mean(loads) / units.mva for loads in (demand.p_mw, demand.q_mvar))
        self.gas = snapshot.mean(demand.gas_m3h) / units.m3h
        self._capacitive = np.minimum(snapshot.each(demand.q_mvar).min(axis=1), 0) / units.mva
        self._apparent = (1 + ROOM) * snapshot.each(np.hypot(demand.p_mw, demand.q_mvar)).max(axis=1) / units.mva
        self._most_gas = (1 + ROOM) * snapshot.each(demand.gas_m3h).max(axis=1) / units.m3h
        self._generation = np.zeros(len(self.p))
        for site in problem.assets.generators:
            ratings = [(units.power_rating(option) * units.mva, option.spec) for option in site.options]
            fuel = [spec.fuel_m3h_per_mw * mw + spec.fuel_m3h_per_mw2 * mw**2 for mw, spec in ratings]
            self._generation[site.bus] += max((mw for mw, _ in ratings), default=0) / units.mva
            self._most_gas[site.gas_node] += max(fuel, default=0) / units.m3h
        network = self._network
        can_rise = self._generation.any() or self._capacitive.any()
        highest_source = max((source.level for source in network.sources), default=network.high)
        self.voltage_high = network.high if can_rise else highest_source
        """With nothing to push power back, voltage only falls from a source."""
        self.supply_mva = float((self._apparent + self._generation).sum()) * network.high / network.low
        """The most that any substation gives, by the reasoning of `feeder`."""
        self.supply_gas = float(self._most_gas.sum())

    def feeder(self, arc: Arc[FeederType]) -> FeederRange:
        """A feeder's current is the sum of those drawn behind it, and each is at most |S| / V_min."""
        surely, maybe = arc.route.surely_behind, arc.route.maybe_behind
        generation, rating = float(self._generation[maybe].sum()), self._units.power_rating(arc.option)
        current = min(float(self._apparent[maybe].sum()) + generation, rating) / self._network.low
        apparent = min(current * self.voltage_high, rating)
        p_low = (1 - ROOM) * float(self.p[surely].sum()) - generation
        inductive, capacitive = (self.q - self._capacitive)[surely].sum(), self._capacitive[maybe].sum()
        q_low = float((1 - ROOM) * inductive + (1 + ROOM) * capacitive) - generation
        return FeederRange(max(p_low, -apparent), max(q_low, -apparent), apparent, current, self.voltage_high)

    def pipe(self, arc: Arc[PipeType]) -> tuple[float, float]:
        """Gas enters only at gates, so it flows away from the parent."""
        most = min(float(self._most_gas[arc.route.maybe_behind].sum()), self._units.gas_rating(arc.option))
        return (1 - ROOM) * float(self.gas[arc.route.surely_behind].sum()), most
