"""The area around one source: its least cost for each state of the tie lines at its edge, by enumeration.

Flows are lossless, but the source also carries the area's losses. Ratings apply; voltage and pressure limits do not.
Only spanning forests are enumerated. An edge that supplies nothing is free, which covers plans with unsupplied nodes.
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
from hubplan.cases.periods import Array
from hubplan.formulations.methods.bounds.elimination import CostTable, check_size
from hubplan.formulations.methods.bounds.forests import AreaEdge, Forests, spanning_forests
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.bounds.tie_lines import OPEN, TieLine
from hubplan.formulations.solvers.linear_program import Indices

MAX_MIXES = 100
"""A mix is a choice for each of an area's generator sites."""


@dataclass(frozen=True, eq=False)
class ForestCosts:
    """The costs of some forests with one mix. Each array's last axis is the case: a state for each exporting tie."""

    mix: tuple[Choice, ...]
    costs: Array
    """By forest."""
    states: list[Indices]
    """Each tie line's state, by forest."""
    flows: Array
    needed: NDArray[np.bool_]
    """By subtree: its peak flow, and whether it holds a load, a generator or an export."""
    by_link: Array
    """Choice × subtree."""
    by_source: dict[int, Array]
    """For each source's edge, choice × forest."""


class Area:
    """Its edges are its tie lines, its sources, then its directed links. Forests are grouped by which ties import."""

    def __init__(
        self, part: NetworkStage, nodes: Sequence[int], links: Sequence[Link[Any]], ties: Sequence[TieLine]
    ) -> None:
        self._part, self._nodes, self.ties = part, list(nodes), tuple(ties)
        index = {node: i for i, node in enumerate(nodes)}
        self._loaded = np.array([node in part.loaded for node in nodes])
        self._generators = {site: index[site.bus] for site in part.generators if site.bus in index}
        mixes = itertools.product(*(part.generators[site] for site in self._generators))
        self._mixes = list(itertools.islice(mixes, MAX_MIXES + 1))
        check_size(len(self._mixes), most=MAX_MIXES)

        self._tie_ends = [index[end] for tie in ties for end in tie.link.ends if end in index]
        sources = [source for source in part.sources if source.node in index]
        self._edges = edges = [AreaEdge(tie.link, end, None) for tie, end in zip(ties, self._tie_ends, strict=True)]
        edges += [AreaEdge(source, index[source.node], None) for source in sources]
        edges += [AreaEdge(link, index[a], index[b]) for link in links for a, b in (link.ends, link.ends[::-1])]
        self._sources = range(len(ties), len(ties) + len(sources))
        choices = [part.links[tie.link] for tie in ties] + [part.sources[source] for source in sources]
        choices += [part.links[link] for link in links for _ in link.ends]
        width = max(map(len, choices))
        self._choices = [own + own[-1:] * (width - len(own)) for own in choices]
        self._rating, self._cost, impedance = (
            np.array([[getattr(choice, name) for choice in own] for own in self._choices]).T
            for name in ("rating", "cost", "impedance")
        )
        self._resistance = impedance.real
        self._loss_factor = (impedance / part.direction).real.min(axis=0) / part.max_potential

        chosen = spanning_forests(len(nodes), edges)
        importing = chosen[:, self._tie_ends] == np.arange(len(ties))
        check_size(*[2] * len(ties))
        codes = importing @ (1 << np.arange(len(ties)))
        groups = (np.flatnonzero(codes == code) for code in np.unique(codes))
        self._groups = {tuple(importing[own[0]].tolist()): Forests.of(chosen[own], edges) for own in groups}

    def table(self) -> CostTable[TieLine]:
        shape = [len(tie.peak) for tie in self.ties]
        check_size(*shape)
        costs = np.full(math.prod(shape), math.inf)
        for importing, forests in self._groups.items():
            exports = self._exports(importing)
            check_size(max(len(forests.subtrees), len(forests.edges)), exports.shape[1], len(self._rating))
            for mix in self._mixes:
                found = self._forest_costs(importing, mix, exports)
                cell = np.zeros(found.costs.shape, dtype=np.intp)
                for size, states in zip(shape, found.states, strict=True):
                    cell = cell * size + states
                np.minimum.at(costs, cell.ravel(), found.costs.ravel())
        return CostTable(self.ties, costs.reshape(shape))

    def solution(self, states: Mapping[TieLine, int]) -> tuple[dict[Site[Any], Choice], dict[TieLine, float]]:
        """The choices that attain the table's entry for these states, and the peak flow on each importing tie."""
        wanted = np.array([states[tie] for tie in self.ties], dtype=np.intp)
        importing = tuple(tie.importing_end[states[tie]] in self._nodes for tie in self.ties)
        forests, exports, by_mix = self._groups[importing], np.where(importing, OPEN, wanted)[:, None], []
        for mix in self._mixes:
            by_mix.append(found := self._forest_costs(importing, mix, exports))
            for state, own in zip(wanted, found.states, strict=True):
                found.costs[:] = np.where(own == state, found.costs, math.inf)
        best = min(by_mix, key=lambda found: found.costs.min())
        forest, imports = int(best.costs.argmin()), {}
        used: dict[Site[Any], Choice] = dict(zip(self._generators, best.mix, strict=True))
        for subtree in forests.subtrees[forest]:
            edge = forests.edges[subtree]
            if best.needed[subtree, 0]:
                costs = best.by_source[edge][:, forest] if edge in self._sources else best.by_link[:, subtree]
                used[self._edges[edge].site] = self._choices[edge][costs.argmin()]
            if edge < len(self.ties):
                imports[self.ties[edge]] = float(best.flows[subtree, 0])
        return used, imports

    def _exports(self, importing: tuple[bool, ...]) -> Indices:
        """Tie × case: every combination of states in which the ties that do not import are open or export."""
        states = [
            np.array([OPEN]) if imports else np.flatnonzero(tie.importing_end != self._nodes[end])
            for tie, end, imports in zip(self.ties, self._tie_ends, importing, strict=True)
        ]
        cases = np.array(np.meshgrid(*states, indexing="ij"), dtype=np.intp)
        return cases.reshape(len(states), math.prod(map(len, states)))

    def _loads(self, mix: Sequence[Choice], exports: Indices) -> Array:
        """The peak load, the off-peak load, and a count of what must be supplied, each as node × case."""
        part = self._part
        loads = np.array([part.peak.load[self._nodes], part.off_peak.load[self._nodes], self._loaded])
        for node, choice in zip(self._generators.values(), mix, strict=True):
            loads[:, node] += -choice.rating, -part.off_peak.generation * choice.rating, choice.cost > 0
        loads = loads[:, :, None].repeat(exports.shape[1], axis=2)
        for tie, end, states in zip(self.ties, self._tie_ends, exports, strict=True):
            loads[:, end] += tie.peak[states], tie.off_peak[states], states != OPEN
        return loads

    def _forest_costs(self, importing: tuple[bool, ...], mix: tuple[Choice, ...], exports: Indices) -> ForestCosts:
        part, forests = self._part, self._groups[importing]
        flows, off_peak, supplied = forests.downstream @ self._loads(mix, exports)
        squares, needed, edges = np.maximum(flows, 0) ** 2, supplied > 0, forests.edges
        per_r = (part.peak.price * squares + part.off_peak.price * np.maximum(off_peak, 0) ** 2) / part.max_potential
        by_link = self._cost[:, edges, None] * needed + self._resistance[:, edges, None] * per_r
        by_link[flows > self._rating[:, edges, None]] = math.inf
        by_link[:, (edges >= self._sources.start) & (edges < self._sources.stop)] = 0
        costs = _summed(forests, 1.0, by_link.min(axis=0)) + sum(choice.cost for choice in mix)
        by_source = {}
        for edge in self._sources:
            own = forests.subtrees[:, self._edges[edge].node]
            lost = _summed(forests, forests.downstream[own], self._loss_factor[edges, None] * squares)
            serving = (edges[own] == edge)[:, None] & needed[own]
            overloaded = serving & (flows[own] + lost > self._rating[:, edge, None, None])
            by_source[edge] = np.where(overloaded, math.inf, self._cost[:, edge, None, None] * serving)
            costs += by_source[edge].min(axis=0)
        states = [
            tie.states_of(self._nodes[end], flows, off_peak)[forests.subtrees[:, end]] if imports else exported
            for tie, end, imports, exported in zip(self.ties, self._tie_ends, importing, exports, strict=True)
        ]
        return ForestCosts(mix, costs, states, flows, needed, by_link, by_source)


def _summed(forests: Forests, weights: NDArray[Any] | float, values: Array) -> Array:
    """From subtree × case, each forest's sum over its subtrees, with weights by forest × node."""
    count, nodes = forests.subtrees.shape
    entries = (np.zeros((count, nodes)) + weights).ravel(), forests.subtrees.ravel(), nodes * np.arange(count + 1)
    return np.asarray(sparse.csr_array(entries, shape=(count, len(values))) @ values)
