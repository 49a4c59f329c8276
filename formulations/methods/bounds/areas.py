"""The area around one source: its least cost for each state of the tie lines at its edge, from all its forests.

Flows are lossless, but for the area's own losses at its source. Ratings hold, and voltage and pressure limits do not.
Only spanning forests are listed. A feed with nothing downstream costs nothing, which covers plans with dead nodes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Link, Site, Source
from hubplan.cases.demands import Array
from hubplan.formulations.methods.bounds.elimination import Table, check_size
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.solvers.matrices import Indices

OPEN = 0


@dataclass(eq=False)
class Tie:
    """A link between two areas. Its state is `OPEN`, or the end that it feeds and an interval of flow.

    `grids` has the intervals' lower limits for each end. The exporting area pays for only that much, so any grid
    gives a relaxation.
    """

    link: Link[Any]
    grids: dict[int, Array]

    @property
    def states(self) -> int:
        return 1 + sum(map(len, self.grids.values()))

    def feeding(self, end: int) -> Indices:
        first = 1 + (len(self.grids[self.link.ends[0]]) if end == self.link.ends[1] else 0)
        return first + np.arange(len(self.grids[end]))

    def state_of(self, end: int, flow: Array) -> Indices:
        return np.asarray(self.feeding(end)[(np.searchsorted(self.grids[end], flow, side="right") - 1).clip(0)])

    @property
    def least_flows(self) -> Array:
        """By state."""
        return np.concatenate([[0.0], *(self.grids[end] for end in self.link.ends)])


@dataclass(frozen=True, eq=False)
class Feed:
    """A way to supply a node. Nodes are numbered within the area, and a source or a tie has no parent."""

    site: Site[Any]
    node: int
    parent: int | None
    choices: list[Choice]


@dataclass(frozen=True, eq=False)
class Forests:
    """Those that import on the same ties. `feeds` is forest × node; `downstream` is forest × node × node."""

    importing: tuple[bool, ...]
    feeds: Indices
    downstream: Array


@dataclass(frozen=True, eq=False)
class AreaSolution:
    used: dict[Site[Any], Choice]
    imports: dict[tuple[Tie, int], float]
    """The flow on each tie that feeds the area, by the end that it feeds."""


class Area:
    def __init__(self, part: Subproblem, nodes: Sequence[int], links: Sequence[Link[Any]], ties: Sequence[Tie]) -> None:
        self._part, self._nodes, self.ties = part, list(nodes), tuple(ties)
        index = {node: place for place, node in enumerate(nodes)}
        self._entries = [index[end] for tie in ties for end in tie.link.ends if end in index]
        feeds = [Feed(t.link, at, None, part.links[t.link]) for t, at in zip(ties, self._entries, strict=True)]
        feeds += [Feed(site, index[site.node], None, own) for site, own in part.sources.items() if site.node in index]
        for link in links:
            feeds += [Feed(link, index[a], index[b], part.links[link]) for a, b in (link.ends, link.ends[::-1])]
        self._feeds, self._top = feeds, part.top
        self._loaded = np.array([node in part.loaded for node in nodes])
        self._generators = {site: index[site.bus] for site in part.generators if site.bus in index}
        self._mixes = math.prod(len(part.generators[site]) for site in self._generators)
        width = max(len(feed.choices) for feed in feeds)
        padded = [feed.choices + feed.choices[-1:] * (width - len(feed.choices)) for feed in feeds]
        figures = [[(c.rating, c.cost, c.impedance.real, part.along(c.impedance)) for c in own] for own in padded]
        self._rating, self._cost, self._resistance, gain = np.array(figures).T
        self._gain = gain.min(axis=0) / self._top
        self._groups = self._grouped(_spanning_forests(len(nodes), feeds))
        self._off_peak_exports = _off_peak_line(part)

    def table(self) -> Table[Tie]:
        shape = [tie.states for tie in self.ties]
        check_size(*shape)
        costs = np.full(math.prod(shape), math.inf)
        for forests in self._groups:
            exports = self._export_states(forests)
            check_size(forests.feeds.size, exports.shape[1], -(-self._mixes // 4))
            for mix in self._generator_mixes():
                flows, by_choice = self._priced(forests, mix, exports)
                total = by_choice.min(axis=0).sum(axis=1) + sum(choice.cost for choice in mix)
                place = np.zeros(total.shape, dtype=np.intp)
                for size, state in zip(shape, self._states(forests, flows, exports), strict=True):
                    place = place * size + state
                np.minimum.at(costs, place.ravel(), total.ravel())
        return Table(self.ties, costs.reshape(shape))

    def solution(self, states: Mapping[Tie, int]) -> AreaSolution:
        """What attains the table's entry for these states."""
        asked = np.array([states[tie] for tie in self.ties], dtype=np.intp)
        ends = [self._nodes[entry] for entry in self._entries]
        importing = tuple(states[tie] in tie.feeding(end) for tie, end in zip(self.ties, ends, strict=True))
        forests = next(group for group in self._groups if group.importing == importing)
        exports, found = np.where(importing, OPEN, asked).astype(np.intp)[:, None], []
        for mix in self._generator_mixes():
            flows, by_choice = self._priced(forests, mix, exports)
            total = by_choice.min(axis=0).sum(axis=1) + sum(choice.cost for choice in mix)
            for wanted, state in zip(asked, self._states(forests, flows, exports), strict=True):
                total = np.where(state == wanted, total, math.inf)
            best = int(total.argmin())
            found.append((total[best, 0], mix, best, flows[best, :, 0], by_choice[:, best, :, 0].argmin(axis=0)))
        _, mix, best, flow, picks = min(found, key=lambda entry: entry[0])
        used: dict[Site[Any], Choice] = dict(zip(self._generators, mix, strict=True))
        for node in np.flatnonzero(self._needed(forests, mix, exports)[best, :, 0]):
            feed = self._feeds[forests.feeds[best, node]]
            used[feed.site] = feed.choices[picks[node]]
        entries = zip(self.ties, ends, self._entries, importing, strict=True)
        return AreaSolution(used, {(tie, end): float(flow[entry]) for tie, end, entry, fed in entries if fed})

    def _generator_mixes(self) -> Iterator[tuple[Choice, ...]]:
        return itertools.product(*(self._part.generators[site] for site in self._generators))

    def _grouped(self, feeds: Indices) -> list[Forests]:
        count, nodes = feeds.shape
        check_size(count, nodes, nodes // 2)
        parents = np.array([nodes if feed.parent is None else feed.parent for feed in self._feeds])[feeds]
        parents = np.column_stack([parents, np.full(count, nodes)])
        downstream, lines = np.zeros((count, nodes + 1, nodes), dtype=bool), np.arange(count)[:, None]
        above = np.tile(np.arange(nodes), (count, 1))
        while (above < nodes).any():
            downstream[lines, above, np.arange(nodes)] = True
            above = parents[lines, above]
        importing = feeds[:, self._entries] == np.arange(len(self.ties))
        codes = importing @ 2 ** np.arange(len(self.ties))
        groups = (np.flatnonzero(codes == code) for code in np.unique(codes))
        return [Forests(tuple(importing[own[0]].tolist()), feeds[own], downstream[own, :-1]) for own in groups]

    def _export_states(self, forests: Forests) -> Indices:
        """Tie × case: every way in which the ties that do not feed the area can be open or export."""
        ways = [
            [OPEN] if fed else [OPEN, *tie.feeding(sum(tie.link.ends) - self._nodes[entry])]
            for tie, entry, fed in zip(self.ties, self._entries, forests.importing, strict=True)
        ]
        cases = np.array(np.meshgrid(*ways, indexing="ij"), dtype=np.intp)
        return cases.reshape(len(ways), math.prod(map(len, ways)))

    def _states(self, forests: Forests, flows: Array, exports: Indices) -> Iterator[Indices]:
        for tie, entry, fed, exported in zip(self.ties, self._entries, forests.importing, exports, strict=True):
            yield tie.state_of(self._nodes[entry], flows[:, entry]) if fed else exported

    def _needed(self, forests: Forests, mix: Sequence[Choice], exports: Indices) -> NDArray[np.bool_]:
        """Forest × node × case: whether a load, a generator or an export is downstream."""
        live = np.tile(self._loaded[:, None], exports.shape[1]).astype(np.float32)
        for node, choice in zip(self._generators.values(), mix, strict=True):
            live[node] += choice.cost > 0
        for entry, exported in zip(self._entries, exports, strict=True):
            live[entry] += exported != OPEN
        return _summed(forests, live) > 0

    def _priced(self, forests: Forests, mix: Sequence[Choice], exports: Indices) -> tuple[Array, Array]:
        """The peak flow into each node, as forest × node × case, and the cost of its feed for each choice."""
        part, feeds, (ratio, least) = self._part, forests.feeds, self._off_peak_exports
        peak, rest = (np.tile(level.load[self._nodes, None], exports.shape[1]) for level in (part.peak, part.off_peak))
        for node, choice in zip(self._generators.values(), mix, strict=True):
            peak[node] -= choice.rating
            rest[node] -= part.off_peak.generation * choice.rating
        for tie, entry, exported in zip(self.ties, self._entries, exports, strict=True):
            peak[entry] += tie.least_flows[exported]
            rest[entry] += np.where(exported == OPEN, 0, ratio * tie.least_flows[exported] + least)
        flows = _summed(forests, peak)
        squares, carried = flows.clip(0) ** 2, flows.copy()
        weighted = (part.peak.price * squares + part.off_peak.price * _summed(forests, rest).clip(0) ** 2) / self._top
        for index, feed in enumerate(self._feeds):
            if isinstance(feed.site, Source):
                gains = self._gain[feeds] * forests.downstream[:, feed.node] * (feeds[:, [feed.node]] == index)
                carried[:, feed.node] += np.einsum("fn,fnc->fc", gains, squares)
        rating, cost, resistance = (t[:, feeds, None] for t in (self._rating, self._cost, self._resistance))
        by_choice = cost * self._needed(forests, mix, exports) + resistance * weighted
        by_choice[carried > rating] = math.inf
        return flows, by_choice


def _summed(forests: Forests, values: NDArray[Any]) -> Array:
    """From node × case, the sums downstream of each node, as forest × node × case."""
    count, nodes = forests.feeds.shape
    return np.asarray(forests.downstream.reshape(-1, nodes).astype(values.dtype) @ values).reshape(count, nodes, -1)


def _off_peak_line(part: Subproblem) -> tuple[float, float]:
    """An export's off-peak flow is at least the first figure times its peak flow, plus the second."""
    peak, rest = part.peak.load, part.off_peak.load
    if part.passive:
        return float((rest[peak > 0] / peak[peak > 0]).min(initial=1.0)), 0.0
    return 0.0, part.least_flow(part.off_peak)


def _spanning_forests(nodes: int, feeds: Sequence[Feed]) -> Indices:
    """Forest × node: each node's feed. `tops` follows each node's farthest ancestor, so that no loop is closed."""
    chosen, tops = np.zeros((1, nodes), dtype=np.intp), np.arange(nodes + 1)[None]
    for node in range(nodes):
        grown = []
        for index, feed in enumerate(feeds):
            if feed.node == node:
                above = tops[:, [nodes if feed.parent is None else feed.parent]]
                kept = above[:, 0] != node
                grown.append((chosen[kept], np.where(tops[kept] == node, above[kept], tops[kept])))
                grown[-1][0][:, node] = index
        chosen, tops = (np.concatenate(parts) for parts in zip(*grown, strict=True))
        check_size(*tops.shape)
    return chosen
