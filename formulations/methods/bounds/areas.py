"""The area around one source: its least cost for each state of the tie lines at its edge, from all its forests.

Flows are lossless, but for the area's own losses at its source. Ratings hold, and voltage and pressure limits do not.
Only spanning forests are listed. A feed with nothing downstream costs nothing, which covers plans with dead nodes.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.assets import Link, Site
from hubplan.cases.demands import Array
from hubplan.formulations.methods.bounds.elimination import Table, check_size
from hubplan.formulations.methods.bounds.forests import Feed, Forests, spanning_forests
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.methods.bounds.ties import OPEN, Tie
from hubplan.formulations.solvers.linear_program import Indices

MOST_MIXES = 100
"""Of the types at an area's generator sites."""


@dataclass(frozen=True, eq=False)
class Priced:
    """Some forests with one mix of generators, in some cases of export. The last axis of each array is the case."""

    mix: tuple[Choice, ...]
    costs: Array
    """By forest."""
    states: list[Indices]
    """For each tie, by forest."""
    flows: Array
    needed: NDArray[np.bool_]
    """By subtree: its peak flow, and whether it holds a load, a generator or an export."""
    by_link: Array
    """Choice × subtree."""
    by_source: dict[int, Array]
    """For each source's feed, choice × forest."""


@dataclass(frozen=True, eq=False)
class AreaSolution:
    used: dict[Site[Any], Choice]
    imports: dict[Tie, float]
    """The peak flow on each tie that feeds the area."""


class Area:
    """Its first feeds are its ties, in order. Its forests are grouped by the ties on which they import."""

    def __init__(self, part: Subproblem, nodes: Sequence[int], links: Sequence[Link[Any]], ties: Sequence[Tie]) -> None:
        self._part, self._nodes, self.ties, self._top = part, list(nodes), tuple(ties), part.top
        index = {node: place for place, node in enumerate(nodes)}
        self._loaded = np.array([node in part.loaded for node in nodes])
        self._generators = {site: index[site.bus] for site in part.generators if site.bus in index}
        mixes = itertools.product(*(part.generators[site] for site in self._generators))
        self._mixes = list(itertools.islice(mixes, MOST_MIXES + 1))
        check_size(len(self._mixes), most=MOST_MIXES)

        self._entries = [index[end] for tie in ties for end in tie.link.ends if end in index]
        sources = [source for source in part.sources if source.node in index]
        self._feeds = feeds = [Feed(tie.link, entry, None) for tie, entry in zip(ties, self._entries, strict=True)]
        feeds += [Feed(source, index[source.node], None) for source in sources]
        feeds += [Feed(link, index[a], index[b]) for link in links for a, b in (link.ends, link.ends[::-1])]
        self._sources = range(len(ties), len(ties) + len(sources))
        choices = [part.links[tie.link] for tie in ties] + [part.sources[source] for source in sources]
        choices += [part.links[link] for link in links for _ in link.ends]
        width = max(map(len, choices))
        self._choices = [own + own[-1:] * (width - len(own)) for own in choices]
        figures = [[(c.rating, c.cost, c.impedance.real, part.along(c.impedance)) for c in o] for o in self._choices]
        self._rating, self._cost, self._resistance, gain = np.array(figures).T
        self._gain = gain.min(axis=0) / self._top

        chosen = spanning_forests(len(nodes), feeds)
        importing = chosen[:, self._entries] == np.arange(len(ties))
        check_size(*[2] * len(ties))
        codes = importing @ (1 << np.arange(len(ties)))
        groups = (np.flatnonzero(codes == code) for code in np.unique(codes))
        self._groups = {tuple(importing[own[0]].tolist()): Forests.of(chosen[own], feeds) for own in groups}

    def table(self) -> Table[Tie]:
        shape = [len(tie.peak) for tie in self.ties]
        check_size(*shape)
        costs = np.full(math.prod(shape), math.inf)
        for importing, forests in self._groups.items():
            exports = self._exports(importing)
            check_size(max(len(forests.subtrees), len(forests.feeds)), exports.shape[1], len(self._rating))
            for mix in self._mixes:
                priced = self._priced(importing, mix, exports)
                place = np.zeros(priced.costs.shape, dtype=np.intp)
                for size, states in zip(shape, priced.states, strict=True):
                    place = place * size + states
                np.minimum.at(costs, place.ravel(), priced.costs.ravel())
        return Table(self.ties, costs.reshape(shape))

    def solution(self, states: Mapping[Tie, int]) -> AreaSolution:
        """What attains the table's entry for these states."""
        asked = np.array([states[tie] for tie in self.ties], dtype=np.intp)
        importing = tuple(tie.fed_end[states[tie]] in self._nodes for tie in self.ties)
        forests, exports, found = self._groups[importing], np.where(importing, OPEN, asked)[:, None], []
        for mix in self._mixes:
            priced = self._priced(importing, mix, exports)
            for wanted, own in zip(asked, priced.states, strict=True):
                priced.costs[:] = np.where(own == wanted, priced.costs, math.inf)
            found.append(priced)
        best = min(found, key=lambda priced: priced.costs.min())
        forest = int(best.costs.argmin())
        solution = AreaSolution(dict(zip(self._generators, best.mix, strict=True)), {})
        for subtree in forests.subtrees[forest]:
            feed = forests.feeds[subtree]
            if best.needed[subtree, 0]:
                costs = best.by_source[feed][:, forest] if feed in self._sources else best.by_link[:, subtree]
                solution.used[self._feeds[feed].site] = self._choices[feed][costs.argmin()]
            if feed < len(self.ties):
                solution.imports[self.ties[feed]] = float(best.flows[subtree, 0])
        return solution

    def _exports(self, importing: tuple[bool, ...]) -> Indices:
        """Tie × case: every way in which the ties that do not feed the area can be open or export."""
        ways = [
            np.array([OPEN]) if fed else np.flatnonzero(tie.fed_end != self._nodes[entry])
            for tie, entry, fed in zip(self.ties, self._entries, importing, strict=True)
        ]
        cases = np.array(np.meshgrid(*ways, indexing="ij"), dtype=np.intp)
        return cases.reshape(len(ways), math.prod(map(len, ways)))

    def _loads(self, mix: Sequence[Choice], exports: Indices) -> Array:
        """The peak load, the off-peak load, and a count of what must be supplied, each as node × case."""
        part = self._part
        loads = np.array([part.peak.load[self._nodes], part.off_peak.load[self._nodes], self._loaded])
        for node, choice in zip(self._generators.values(), mix, strict=True):
            loads[:, node] += -choice.rating, -part.off_peak.generation * choice.rating, choice.cost > 0
        loads = loads[:, :, None].repeat(exports.shape[1], axis=2)
        for tie, entry, states in zip(self.ties, self._entries, exports, strict=True):
            loads[:, entry] += tie.peak[states], tie.off_peak[states], states != OPEN
        return loads

    def _priced(self, importing: tuple[bool, ...], mix: tuple[Choice, ...], exports: Indices) -> Priced:
        part, forests = self._part, self._groups[importing]
        flows, off_peak, supplied = forests.downstream @ self._loads(mix, exports)
        squares, needed, feeds = np.maximum(flows, 0) ** 2, supplied > 0, forests.feeds
        weighted = (part.peak.price * squares + part.off_peak.price * np.maximum(off_peak, 0) ** 2) / self._top
        by_link = self._cost[:, feeds, None] * needed + self._resistance[:, feeds, None] * weighted
        by_link[flows > self._rating[:, feeds, None]] = math.inf
        by_link[:, (feeds >= self._sources.start) & (feeds < self._sources.stop)] = 0
        costs = _summed(forests, 1.0, by_link.min(axis=0)) + sum(choice.cost for choice in mix)
        by_source = {}
        for feed in self._sources:
            own = forests.subtrees[:, self._feeds[feed].node]
            lost = _summed(forests, forests.downstream[own], self._gain[feeds, None] * squares)
            serving = (feeds[own] == feed)[:, None] & needed[own]
            overloaded = serving & (flows[own] + lost > self._rating[:, feed, None, None])
            by_source[feed] = np.where(overloaded, math.inf, self._cost[:, feed, None, None] * serving)
            costs += by_source[feed].min(axis=0)
        states = [
            tie.states_of(self._nodes[entry], flows, off_peak)[forests.subtrees[:, entry]] if fed else exported
            for tie, entry, fed, exported in zip(self.ties, self._entries, importing, exports, strict=True)
        ]
        return Priced(mix, costs, states, flows, needed, by_link, by_source)


def _summed(forests: Forests, weights: NDArray[Any] | float, values: Array) -> Array:
    """From subtree × case, each forest's sum over its subtrees, with weights by forest × node."""
    count, nodes = forests.subtrees.shape
    entries = (np.zeros((count, nodes)) + weights).ravel(), forests.subtrees.ravel(), nodes * np.arange(count + 1)
    return np.asarray(sparse.csr_array(entries, shape=(count, len(values))) @ values)
