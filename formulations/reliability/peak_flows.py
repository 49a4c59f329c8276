"""The exact load flow of single circuits at a stage's peak.

A study of faults solves thousands of small circuits in one period, and many of them again and again. So this sweep is
on plain numbers, and its verdicts are kept.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hubplan.cases.assets import Link, Option, Source
from hubplan.cases.demands import renewable_mw
from hubplan.cases.problem import Problem
from hubplan.formulations.core.forest import Branch
from hubplan.formulations.core.plan import StageSetPoints
from hubplan.formulations.powerflow import load_flow
from hubplan.formulations.powerflow.limits import TOLERANCE

MAX_SWEEPS = 100
KEPT_FEEDERS = 500_000
"""The verdicts are forgotten once their circuits have so many feeders in all."""

Feeders = frozenset[Option[Any]]
"""Some feeders, each as the type that is installed at its site."""


class Verdict(NamedTuple):
    supplied_mva: complex
    keeps_limits: bool


@dataclass(frozen=True, eq=False)
class CircuitFlow:
    """`voltage_pu` is by bus, and `carried_mva` by branch: the greater of its two ends'."""

    branches: list[Branch[Any]]
    options: list[Option[Any]]
    voltage_pu: dict[int, complex]
    current_pu: dict[int, complex]
    """By bus, in the series impedance of the branch that feeds it."""
    carried_mva: list[float]
    supplied_mva: complex
    converged: bool

    @property
    def overloaded(self) -> list[tuple[Link[Any], float]]:
        rows = zip(self.branches, self.options, self.carried_mva, strict=True)
        return [(branch.link, mva) for branch, option, mva in rows if mva > option.rating * (1 + TOLERANCE)]


class PeakFlows:
    """The peak is the period with the most net load. The generators run as the plan has them then."""

    def __init__(self, problem: Problem, stage: int, set_points: StageSetPoints) -> None:
        case, demand, self.network = problem.case, problem.demands[stage], problem.assets.electricity
        self.period = peak = int(demand.p_mw.sum(axis=0).argmax())
        self.load_mw = (demand.p_mw + renewable_mw(case, stage)).round(12).clip(0)
        """By bus and period, without renewables and generators."""
        self.served = demand.loaded_buses.union(index for index, bus in enumerate(case.buses) if bus.customers)
        """The buses that are worth closing a tie for."""
        self._net: list[complex] = (demand.p_mw[:, peak] + 1j * demand.q_mvar[:, peak]).tolist()
        for site, points in set_points.items():
            self._net[site.bus] -= complex(points.p_mw[peak], points.q_mvar[peak])
        self.link_of = {option: link for link in self.network.links for option in link.options}
        base_ohm = case.electricity.base_kv**2
        self.impedance_pu = {
            option: complex(option.spec.r_ohm_per_km, option.spec.x_ohm_per_km) * link.length_km / base_ohm
            for option, link in self.link_of.items()
        }
        self._verdicts: dict[tuple[Source, Feeders], Verdict] = {}
        self._kept = 0

    def verdict(self, source: Source, feeders: Feeders) -> Verdict:
        if (known := self._verdicts.get((source, feeders))) is None:
            if self._kept > KEPT_FEEDERS:
                self._verdicts, self._kept = {}, 0
            flow = self.solve(source, feeders)
            holds = flow.converged and not flow.overloaded and self.worst_voltage(flow) is None
            known = self._verdicts[source, feeders] = Verdict(flow.supplied_mva, holds)
            self._kept += len(feeders)
        return known

    def supplied_mva(self, source: Source, circuits: Iterable[Feeders]) -> complex:
        return self._net[source.node] + sum(self.verdict(source, feeders).supplied_mva for feeders in circuits)

    def keeps_limits(self, source: Source, rating: float, circuits: list[Feeders]) -> bool:
        """Of a substation, and all the circuits that leave it."""
        if not all(self.verdict(source, feeders).keeps_limits for feeders in circuits):
            return False
        supplied = self.supplied_mva(source, circuits)
        return abs(supplied) <= rating * (1 + TOLERANCE) and (source.may_export or supplied.real >= -TOLERANCE * rating)

    def worst_voltage(self, flow: CircuitFlow) -> tuple[int, float] | None:
        """The bus that is farthest outside the limits, if any, and by how much it is too low (or else too high)."""
        low, high = self.network.low * (1 - TOLERANCE), self.network.high * (1 + TOLERANCE)
        sizes = ((bus, abs(voltage)) for bus, voltage in flow.voltage_pu.items())
        outside = [(bus, (low if size < low else high) - size) for bus, size in sizes if not low <= size <= high]
        return max(outside, key=lambda pair: abs(pair[1]), default=None)

    def solve(self, source: Source, feeders: Feeders) -> CircuitFlow:
        """A backward/forward sweep of π sections. If it diverges, the flow is that of its first sweep."""
        branches, options = self._tree(source, feeders)
        edges = [(b.parent, b.child, self.impedance_pu[option]) for b, option in zip(branches, options, strict=True)]
        shunt = dict.fromkeys((source.node, *(branch.child for branch in branches)), 0j)
        for branch, option in zip(branches, options, strict=True):
            shunt[branch.parent] += 1j * option.charging_mvar
            shunt[branch.child] += 1j * option.charging_mvar
        buses = [(bus, self._net[bus] * (bus != source.node), admittance) for bus, admittance in shunt.items()]
        voltage, first = dict.fromkeys(shunt, complex(source.set_point)), None
        for _ in range(MAX_SWEEPS):
            current = {bus: (load / voltage[bus]).conjugate() + y * voltage[bus] for bus, load, y in buses}
            for parent, child, _ in reversed(edges):
                current[parent] += current[child]
            before, voltage = voltage, voltage.copy()
            for parent, child, impedance in edges:
                voltage[child] = voltage[parent] - impedance * current[child]
            first = first or (voltage, current)
            converged = all(abs(voltage[bus] - before[bus]) < load_flow.TOLERANCE for bus in reversed(voltage))
            if converged or not all(0.01 < abs(own) < 100 for own in voltage.values()):
                break
        if first and not converged:
            voltage, current = first
        carried = [
            max(
                abs(voltage[b.parent] * (current[b.child] + 1j * option.charging_mvar * voltage[b.parent])),
                abs(voltage[b.child] * (current[b.child] - 1j * option.charging_mvar * voltage[b.child])),
            )
            for b, option in zip(branches, options, strict=True)
        ]
        supplied = source.set_point * current[source.node].conjugate()
        return CircuitFlow(branches, options, voltage, current, carried, supplied, converged)

    def _tree(self, source: Source, feeders: Feeders) -> tuple[list[Branch[Any]], list[Option[Any]]]:
        """Parents before children, in an order that does not depend on that of the set."""
        around: dict[int, list[tuple[int, Option[Any]]]] = {}
        for option in feeders:
            one, other = self.link_of[option].ends
            around.setdefault(one, []).append((other, option))
            around.setdefault(other, []).append((one, option))
        queue, branches, options = [(source.node, -1)], [], []
        for bus, parent in queue:
            for child, option in sorted(around.get(bus, ()), key=lambda pair: pair[0]):
                if child != parent:
                    queue.append((child, bus))
                    branches.append(Branch(self.link_of[option], bus, child))
                    options.append(option)
        return branches, options
