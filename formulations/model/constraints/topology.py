"""What is in service in a stage. Every load is joined to a source: by a forest, or by a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic

from hubplan.cases.assets import Network, Site, Spec
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, PipeType
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.constraints.investments import Investments
from hubplan.formulations.model.parameters.directed_links import DirectedLink
from hubplan.formulations.model.parameters.layout import (
    Arc,
    GeneratingUnit,
    Layout,
    NetworkLayout,
    Supply,
    each_node,
    ways_of,
)
from hubplan.formulations.solvers.model import Expr, Model, Reader


class Switching(ABC, Generic[Spec]):
    """A binary for each directed link and each source. The type in service is the one that is installed."""

    def __init__(
        self,
        model: Model,
        network: Network[Spec],
        directed_links: Sequence[DirectedLink],
        loaded: frozenset[int],
        investments: Investments,
        stage: int,
    ) -> None:
        self._model, self._network, self._investments, self._stage = model, network, investments, stage
        ways = ways_of(network, directed_links)
        self._of_link = {link: own[:1] for link, own in ways.items()} if network.meshed else ways
        self.fed = {directed: model.binary("fed") for own in self._of_link.values() for directed in model.each(own)}
        self.serving = {source: model.binary("serving") for source in model.each(network.sources) if source.options}
        self.layout = NetworkLayout(network, self._arcs(), self._supplies(), self._connect(loaded), ways)
        for link in model.each(link for link in self._of_link if link.always_in_service):
            model.require("no_switch", sum(self.fed[directed] for directed in self._of_link[link]) == 1)

    def read(self, value: Reader) -> set[Site[Any]]:
        sites: set[Site[Any]] = {directed.link for directed, fed in self.fed.items() if value(fed) > 0.5}
        return sites.union(source for source, serving in self.serving.items() if value(serving) > 0.5)

    def assign(self, plan: Plan) -> list[tuple[Expr, bool]]:
        in_service = plan.in_service[self._stage]
        used = {(branch.link, branch.parent) for branch in spanning_forest(self._network, in_service).branches}
        values = [
            (fed, directed.link in in_service if self._network.meshed else (directed.link, directed.parent) in used)
            for directed, fed in self.fed.items()
        ]
        return values + [(serving, source in in_service) for source, serving in self.serving.items()]

    @abstractmethod
    def _connect(self, loaded: frozenset[int]) -> dict[int, Expr]:
        """Connect every live node to a source. Returns whether each node is live."""

    def _by_type(self, site: Site[Any], binaries: list[Expr]) -> list[list[Expr]]:
        """Disaggregate each binary by the site's types: Σ on = binary, and on ≤ installed for each type."""
        shares = [
            [binary]
            if len(site.options) == 1
            else [self._model.variable("on", 0, 1) for _ in self._model.each(site.options)]
            for binary in binaries
        ]
        if len(site.options) > 1:
            self._model.require("one_type", *(sum(s) == b for s, b in zip(shares, binaries, strict=True)))
        for option, ons in zip(site.options, zip(*shares, strict=True), strict=True):
            self._model.require("installed", sum(ons) <= self._investments.installed(site, option, self._stage))
        return shares

    def _arcs(self) -> list[Arc[Spec]]:
        return [
            Arc(directed, option, on)
            for link in self._model.each(self._of_link)
            for directed, ons in zip(
                self._of_link[link], self._by_type(link, [self.fed[r] for r in self._of_link[link]]), strict=True
            )
            for option, on in zip(link.options, ons, strict=True)
        ]

    def _supplies(self) -> list[Supply]:
        return [
            Supply(source, option, on)
            for source in self._model.each(self.serving)
            for option, on in zip(source.options, self._by_type(source, [self.serving[source]])[0], strict=True)
        ]

    def _each_node(self, nodes: Iterable[int]) -> Iterator[int]:
        return each_node(self._model, self._network, nodes)

    def _live(self, nodes: Iterable[int], loaded: frozenset[int]) -> dict[int, Expr]:
        return {node: 1.0 if node in loaded else self._model.variable("live", 0, 1) for node in self._each_node(nodes)}

    def _live_ends(self, live: dict[int, Expr]) -> None:
        for link in self._model.each(self._of_link):
            closed = sum(self.fed[directed] for directed in self._of_link[link])
            self._model.require("live_ends", *(closed <= live[end] for end in link.ends))


class RadialSwitching(Switching[Spec]):
    def _connect(self, loaded: frozenset[int]) -> dict[int, Expr]:
        """A live node has one parent or one source, and both ends of a link in service are live."""
        feeds: dict[int, list[Expr]] = {node: [] for node in sorted(loaded)}
        for directed, fed in self.fed.items():
            feeds.setdefault(directed.child, []).append(fed)
        for source, serving in self.serving.items():
            feeds.setdefault(source.node, []).append(serving)
        live = self._live(feeds, loaded)
        for node in self._each_node(feeds):
            self._model.require("one_parent", sum(feeds[node]) == live[node])
        self._live_ends(live)
        self._no_cycles()
        return live

    def _no_cycles(self) -> None:
        """Miller–Tucker–Zemlin constraints: a child ranks above its parent, which excludes a cycle with no source.

        The big-M is the number of nodes that lie on cycles, as the ranks run from 0 to one less.
        """
        directed_links = [directed for directed in self.fed if directed.on_cycle]
        nodes = sorted({end for directed in directed_links for end in directed.link.ends})
        rank = {node: self._model.variable("rank", 0, len(nodes) - 1) for node in self._each_node(nodes)}
        for directed in self._model.each(directed_links):
            rise = rank[directed.child] - rank[directed.parent]
            self._model.require("no_cycle", rise >= 1 - len(nodes) * (1 - self.fed[directed]))


class MeshedSwitching(Switching[Spec]):
    def _connect(self, loaded: frozenset[int]) -> dict[int, Expr]:
        """Single-commodity flow: each live node takes one unit, from sources in service, over closed links."""
        model, ends = self._model, {end for link in self._of_link for end in link.ends}
        live = self._live(sorted(ends.union(loaded, (source.node for source in self.serving))), loaded)
        inflows: dict[int, list[Expr]] = {node: [] for node in live}
        for directed in model.each(self.fed):
            flow, most = model.variable("commodity_flow", -len(live), len(live)), len(live) * self.fed[directed]
            model.require("commodity_flow", flow <= most, -flow <= most)
            inflows[directed.child].append(flow)
            inflows[directed.parent].append(-flow)
        for source in model.each(self.serving):
            flow, serving = model.variable("commodity_flow", 0, len(live)), self.serving[source]
            model.require("commodity_flow", flow <= len(live) * serving, serving <= live[source.node])
            inflows[source.node].append(flow)
        for node in self._each_node(live):
            model.require("connected", sum(inflows[node]) == live[node])
        self._live_ends(live)
        return live


@dataclass(frozen=True, eq=False)
class Topology:
    """Both networks in one stage, and the generators that may run between them."""

    electricity: Switching[FeederType]
    gas: Switching[PipeType]
    layout: Layout


def define_topology(
    model: Model, problem: Problem, directed_links: Sequence[DirectedLink], investments: Investments, stage: int
) -> Topology:
    """Each network's switching. A generator runs only if it is installed, and its bus and gas node are live."""
    electricity, gas = (
        (MeshedSwitching if network.meshed else RadialSwitching)(
            model, network, directed_links, problem.loaded(network, stage), investments, stage
        )
        for network in problem.assets.networks
    )
    buses, nodes, units = electricity.layout.live, gas.layout.live, []
    if not problem.assets.gas.nodes:  # An electricity subproblem, in which fuel is unlimited.
        nodes = {site.gas_node: 1.0 for site in problem.assets.generators}
    for site in model.each(problem.assets.generators):
        if site.options and site.bus in buses and site.gas_node in nodes:
            here = [
                GeneratingUnit(site, option, model.variable("running", 0, 1)) for option in model.each(site.options)
            ]
            model.require("installed", *(u.on <= investments.installed(site, u.option, stage) for u in here))
            running = sum(unit.on for unit in here)
            model.require("runs_on_live_nodes", running <= buses[site.bus], running <= nodes[site.gas_node])
            units += here
    return Topology(electricity, gas, Layout(electricity.layout, gas.layout, units))
