"""What each feeder's fault interrupts, and what switching supplies again before the repair.

The breaker at the substation trips the whole circuit. The fault is isolated at the nearest switches, and what is
upstream is supplied again. So is each part downstream that one open feeder, a tie, can pick up within every limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hubplan.cases.assets import Link, Option, Site, Source
from hubplan.cases.grouping import grouped
from hubplan.formulations.core.forest import Branch, Forest, circuits_of
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.reliability.peak_flows import Feeders, PeakFlows

Circuits = dict[int, tuple[Source, Feeders]]
"""By a number that a circuit keeps when it gains or loses feeders."""


@dataclass(frozen=True, eq=False)
class Part:
    """The buses below a feeder, and the feeders between them."""

    buses: frozenset[int]
    feeders: Feeders


@dataclass(frozen=True, eq=False)
class Transfer:
    """A part picked up by a tie. `circuits` are all that the substation then has."""

    part: Part
    tie: Link[Any]
    source: Source
    circuits: list[Feeders]


@dataclass(eq=False)
class Outage:
    """A fault of any of `faulted`: one feeder with a switch, or all that are joined without one."""

    faulted: list[Link[Any]]
    interrupted: frozenset[int]
    opened: list[Link[Any]]
    isolated: frozenset[int]
    """The buses that no switch parts from the fault."""
    stranded: list[Part]
    closed: list[Link[Any]] = field(default_factory=list)
    refused: list[Transfer] = field(default_factory=list)
    """For the parts that stay stranded, the transfers that would break a limit."""

    @property
    def waiting(self) -> frozenset[int]:
        return self.isolated.union(*(part.buses for part in self.stranded))


class Restoration:
    """Of one stage of a plan, whose feeders form `forest` with nothing closing a loop."""

    def __init__(self, flows: PeakFlows, plan: Plan, stage: int, forest: Forest[Any]) -> None:
        self._flows, self._plan, self._stage, self.live = flows, plan, stage, forest.live
        self._children = grouped(forest.branches, lambda branch: branch.parent)
        self._ties = [
            link for link in flows.network.links if link not in plan.in_service[stage] and plan.installed(link, stage)
        ]
        self._circuits = circuits_of(forest)
        self._unfaulted: Circuits = {
            index: (circuit.source, frozenset(self._installed(branch.link) for branch in circuit.branches))
            for index, circuit in enumerate(self._circuits)
        }
        self._sources = {source.node: source for source in forest.sources}
        self._circuit_of = {bus: index for index, circuit in enumerate(self._circuits) for bus in circuit.nodes}
        self._load_mw = flows.load_mw[:, flows.period].tolist()
        self._parts: dict[int, Part] = {}
        for branch in reversed(forest.branches):
            below = [
                (self._parts[own.child], self._installed(own.link)) for own in self._children.get(branch.child, ())
            ]
            buses = frozenset([branch.child]).union(*(part.buses for part, _ in below))
            feeders = frozenset(option for _, option in below).union(*(part.feeders for part, _ in below))
            self._parts[branch.child] = Part(buses, feeders)

    def circuits(self) -> dict[Source, list[Feeders]]:
        """With no fault."""
        return {source: _leaving(source, self._unfaulted) for source in self._sources.values()}

    def outages(self) -> Iterator[Outage]:
        for index, circuit in enumerate(self._circuits):
            interrupted = self._parts[circuit.branches[0].child].buses
            for branch in circuit.branches:
                if has_switch := not branch.link.always_in_service:
                    outage = Outage([branch.link], interrupted, [branch.link], frozenset(), [self._parts[branch.child]])
                    yield self._restored(outage, index, branch)
                if has_switch or branch is circuit.branches[0]:
                    outage = self._section_below(branch, interrupted)
                    if outage.faulted:
                        yield self._restored(outage, index, branch)

    def _section_below(self, top: Branch[Any], interrupted: frozenset[int]) -> Outage:
        """The feeders without a switch from `top` down. It has a switch itself, or else it has the breaker."""
        buses, faulted, edge = [top.child], [top.link] * top.link.always_in_service, []
        for bus in buses:
            for branch in self._children.get(bus, ()):
                if branch.link.always_in_service:
                    buses.append(branch.child)
                    faulted.append(branch.link)
                else:
                    edge.append(branch)
        opened = [top.link, *(branch.link for branch in edge)]
        return Outage(faulted, interrupted, opened, frozenset(buses), [self._parts[branch.child] for branch in edge])

    def _restored(self, outage: Outage, index: int, top: Branch[Any]) -> Outage:
        """The parts with the most load come first, and each takes the first tie that can carry it.

        A part that is supplied again may pick up another.
        """
        lost, (faulted_source, feeders) = self._parts[top.child], self._unfaulted[index]
        circuits = self._unfaulted | {index: (faulted_source, feeders - lost.feeders - {self._installed(top.link)})}
        moved: dict[int, int] = {}
        if len(outage.stranded) > 1:
            outage.stranded.sort(key=lambda part: -sum(self._load_mw[bus] for bus in sorted(part.buses)))
        while True:
            outage.refused = []
            for part, tie, bus in self._ties_of(outage.stranded):
                key = moved.get(bus) if bus in lost.buses else self._circuit_of.get(bus)
                if bus in self._sources:
                    key, (source, feeders) = len(circuits), (self._sources[bus], Feeders())
                elif key is not None:
                    source, feeders = circuits[key]
                else:
                    continue
                after = circuits | {key: (source, feeders | part.feeders | {self._installed(tie)})}
                if all(self._keeps_limits(own, after) for own in dict.fromkeys((source, faulted_source))):
                    circuits, moved = after, moved | dict.fromkeys(part.buses, key)
                    outage.closed.append(tie)
                    outage.stranded.remove(part)
                    break
                outage.refused.append(Transfer(part, tie, source, _leaving(source, after)))
            else:
                return outage

    def _ties_of(self, parts: list[Part]) -> Iterator[tuple[Part, Link[Any], int]]:
        """Each tie that leaves a part with something to supply, and that tie's other bus."""
        for part in parts:
            if not self._flows.served.isdisjoint(part.buses):
                for tie in self._ties:
                    if (inside := tie.ends[0] in part.buses) != (tie.ends[1] in part.buses):
                        yield part, tie, tie.ends[inside]

    def _keeps_limits(self, source: Source, circuits: Circuits) -> bool:
        return self._flows.keeps_limits(source, self._installed(source).rating, _leaving(source, circuits))

    def _installed(self, site: Site[Any]) -> Option[Any]:
        option = self._plan.installed(site, self._stage)
        assert option is not None, "the forest has only what is built"
        return option


def _leaving(source: Source, circuits: Circuits) -> list[Feeders]:
    return [feeders for own, feeders in circuits.values() if own is source and feeders]
