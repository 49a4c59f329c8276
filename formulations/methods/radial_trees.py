"""A plan's trees in depth-first order, in which each half of a backward/forward sweep takes linear time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from hubplan.cases.assets import Assets, Generator, Network, Site, Source
from hubplan.cases.grouping import grouped
from hubplan.cases.schema import Case
from hubplan.formulations.core.forest import Branch, spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.parameters.equipment import link_impedance

Number = TypeVar("Number", np.float64, np.complex128)
Tree = tuple[Source, Sequence[Branch[Any]]]
"""A source, and the branches that it feeds in depth-first order."""


def trees_of(network: Network[Any], plan: Plan, stage: int) -> list[Tree]:
    """What is built and in service. Of a meshed network, a spanning forest."""
    forest = spanning_forest(network, {site for site in plan.in_service[stage] if plan.installed(site, stage)})
    leaving = grouped(forest.branches, lambda branch: branch.parent)
    trees: list[Tree] = []
    for source in forest.sources:
        branches, stack = [], [*leaving.get(source.node, ())]
        while stack:
            branches.append(stack.pop())
            stack += leaving.get(branches[-1].child, ())
        trees.append((source, branches))
    return trees


@dataclass(frozen=True, eq=False)
class Subsystem:
    """Trees of feeders and of pipes, and the running generators that join them. Its flows depend on no other's."""

    feeders: list[Tree] = field(default_factory=list)
    pipes: list[Tree] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)

    @property
    def sites(self) -> list[Site[Any]]:
        """Its sources and links."""
        trees = self.feeders + self.pipes
        return [site for source, branches in trees for site in (source, *(branch.link for branch in branches))]


def subsystems_of(assets: Assets, plan: Plan, stage: int) -> list[Subsystem]:
    feeders, pipes = (trees_of(network, plan, stage) for network in assets.networks)
    substation, gate = ({node: tree[0] for tree in trees for node in nodes_of([tree])} for trees in (feeders, pipes))
    running = [g for g in assets.generators if plan.installed(g, stage) and g.bus in substation and g.gas_node in gate]
    joined = DisjointSet(source for source, _ in feeders + pipes)
    for site in running:
        joined.merge(substation[site.bus], gate[site.gas_node])
    subsystems: dict[Source, Subsystem] = defaultdict(Subsystem)
    for tree in feeders:
        subsystems[joined[tree[0]]].feeders.append(tree)
    for tree in pipes:
        subsystems[joined[tree[0]]].pipes.append(tree)
    for site in running:
        subsystems[joined[substation[site.bus]]].generators.append(site)
    return list(subsystems.values())


def nodes_of(trees: Iterable[Tree]) -> list[int]:
    return [node for source, branches in trees for node in (source.node, *(branch.child for branch in branches))]


class TreeArrays:
    """Some trees of one network. Each node has a row, which it shares with the source or link that feeds it.

    The nodes downstream of a node follow it without a gap, so sums over them are differences of running sums.
    """

    def __init__(self, trees: Iterable[Tree], plan: Plan, stage: int) -> None:
        self.branches: list[Branch[Any]] = []
        rows: list[tuple[int, int, Any, float]] = []
        for source, branches in trees:
            self.branches += branches
            rows.append((source.node, source.node, source, source.set_point))
            rows += [(branch.child, branch.parent, branch.link, source.set_point) for branch in branches]
        self.nodes = [node for node, *_ in rows]
        self.row = {node: row for row, node in enumerate(self.nodes)}
        parents = [self.row[parent] for _, parent, *_ in rows]
        self.parent = np.array(parents, dtype=np.intp)
        self.is_link = self.parent != np.arange(len(rows))
        """The rows of `branches`. The others are the sources', each of which is its own parent."""
        options = [option for _, _, site, _ in rows if (option := plan.installed(site, stage))]
        self._link_options = [option for option, is_link in zip(options, self.is_link, strict=True) if is_link]
        self.rating = np.array([option.rating for option in options]).reshape(-1, 1)
        self.source_set_point = np.array([set_point for *_, set_point in rows]).reshape(-1, 1)
        self.may_export = np.array([isinstance(site, Source) and site.may_export for _, _, site, _ in rows], dtype=bool)
        self.charging_mvar = np.array([option.charging_mvar for option in options]).reshape(-1, 1)
        """At each end of the link that feeds a node, at 1 pu."""
        self.node_charging_mvar = self.charging_mvar.copy()
        """Of all the links at a node."""
        np.add.at(self.node_charging_mvar, self.parent, self.charging_mvar)
        last = list(range(len(rows)))
        for row in reversed(range(len(rows))):
            last[parents[row]] = max(last[parents[row]], last[row])
        self._last = np.array(last, dtype=np.intp)
        self._by_last = np.argsort(self._last, kind="stable")
        self._ended = np.searchsorted(self._last[self._by_last], np.arange(len(rows)))

    def on_links(self, values: NDArray[Number]) -> NDArray[Number]:
        """From a row for each of `branches` to a row for each node, with 0 at the sources."""
        spread = np.zeros((len(self.nodes), *values.shape[1:]), dtype=values.dtype)
        spread[self.is_link] = values
        return spread

    def impedances(self, case: Case) -> NDArray[np.complex128]:
        """A column with the `link_impedance` of the link that feeds each node."""
        links = zip(self.branches, self._link_options, strict=True)
        return self.on_links(np.array([link_impedance(case, b.link, option) for b, option in links], complex))[:, None]

    def downstream_sums(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each node, the sum over it and all that it feeds."""
        running = values.cumsum(axis=0)
        return np.asarray(running.take(self._last, axis=0) - running + values)

    def path_sums(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each node, the sum over the path from its source to it: all rows so far, less the subtrees that ended."""
        ended = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
        values.take(self._by_last, axis=0).cumsum(axis=0, out=ended[1:])
        return np.asarray(values.cumsum(axis=0) - ended.take(self._ended, axis=0))
