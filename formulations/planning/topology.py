"""What is in service in a stage: a forest in which each tree has one source, and every load is in a tree."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Generic

from hubplan.cases.assets import Link, Network, Site, Spec
from hubplan.cases.problem import Problem
from hubplan.formulations.forest import grow_forest
from hubplan.formulations.plan import Plan
from hubplan.formulations.planning.investments import Investments
from hubplan.formulations.planning.layout import Arc, Layout, NetworkLayout, Supply, Unit
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.solvers.model import Expr, Model, Reader


class Radial(Generic[Spec]):
    """One binary for each route and each source. Which type serves then follows from what stands."""

    def __init__(
        self,
        model: Model,
        network: Network[Spec],
        routes: Sequence[Route],
        loaded: frozenset[int],
        investments: Investments,
        stage: int,
    ) -> None:
        self._model, self._investments, self._stage = model, investments, stage
        self.fed = {route: model.binary("fed") for route in routes if route.link.kind == network.link_kind}
        self.serving = {source: model.binary("serving") for source in network.sources if source.options}
        self._of_link: dict[Link[Any], list[Route]] = defaultdict(list)
        for route in self.fed:
            self._of_link[route.link].append(route)
        self.layout = NetworkLayout(network, self._arcs(), self._supplies(), self._one_parent(loaded))
        self._no_cycles()

    def read(self, value: Reader) -> set[Site[Any]]:
        sites: set[Site[Any]] = {route.link for route, fed in self.fed.items() if value(fed) > 0.5}
        return sites.union(source for source, serving in self.serving.items() if value(serving) > 0.5)

    def assign(self, plan: Plan) -> list[tuple[Expr, bool]]:
        in_service = plan.in_service[self._stage]
        used = {(branch.link, branch.parent) for branch in grow_forest(self.layout.network, in_service).branches}
        values = [(fed, (route.link, route.parent) in used) for route, fed in self.fed.items()]
        return values + [(serving, source in in_service) for source, serving in self.serving.items()]

    def _by_type(self, site: Site[Any], binaries: list[Expr]) -> list[list[Expr]]:
        """Split each binary among the site's types, of which only the one that stands can serve."""
        shares = [
            [binary] if len(site.options) == 1 else [self._model.variable("on", 0, 1) for _ in site.options]
            for binary in binaries
        ]
        if len(site.options) > 1:
            self._model.require("one_type", *(sum(s) == b for s, b in zip(shares, binaries, strict=True)))
        for option, ons in zip(site.options, zip(*shares, strict=True), strict=True):
            self._model.require("stands", sum(ons) <= self._investments.standing(site, option, self._stage))
        return shares

    def _arcs(self) -> list[Arc[Spec]]:
        return [
            Arc(route, option, on)
            for link, routes in self._of_link.items()
            for route, ons in zip(routes, self._by_type(link, [self.fed[r] for r in routes]), strict=True)
            for option, on in zip(link.options, ons, strict=True)
        ]

    def _supplies(self) -> list[Supply]:
        return [
            Supply(source, option, on)
            for source, serving in self.serving.items()
            for option, on in zip(source.options, self._by_type(source, [serving])[0], strict=True)
        ]

    def _one_parent(self, loaded: frozenset[int]) -> dict[int, Expr]:
        """A live node has one parent or one source, and both ends of a link in service are live."""
        feeds: dict[int, list[Expr]] = {node: [] for node in sorted(loaded)}
        for route, fed in self.fed.items():
            feeds.setdefault(route.child, []).append(fed)
        for source, serving in self.serving.items():
            feeds.setdefault(source.node, []).append(serving)
        live = {node: 1.0 if node in loaded else self._model.variable("live", 0, 1) for node in feeds}
        for node, options in feeds.items():
            self._model.require("one_parent", sum(options) == live[node])
        for link, routes in self._of_link.items():
            closed = sum(self.fed[route] for route in routes)
            self._model.require("live_ends", *(closed <= live[end] for end in link.ends))
        return live

    def _no_cycles(self) -> None:
        """One parent a node still allows a ring with no source. So a child must rank above its parent."""
        routes = [route for route in self.fed if route.on_cycle]
        nodes = sorted({end for route in routes for end in route.link.ends})
        rank = {node: self._model.variable("rank", 0, len(nodes) - 1) for node in nodes}
        for route in routes:
            rise = rank[route.child] - rank[route.parent]
            self._model.require("no_cycle", rise >= 1 - len(nodes) * (1 - self.fed[route]))


class Topology:
    """Both networks in one stage, and the generators that may run between them."""

    def __init__(
        self, model: Model, problem: Problem, routes: Sequence[Route], investments: Investments, stage: int
    ) -> None:
        self.electricity, self.gas = (
            Radial(model, network, routes, problem.loaded(network, stage), investments, stage)
            for network in problem.assets.networks
        )
        buses, nodes, units = self.electricity.layout.live, self.gas.layout.live, []
        if not problem.assets.gas.nodes:  # Electricity is taken alone, and fuel is to be had everywhere.
            nodes = {site.gas_node: 1.0 for site in problem.assets.generators}
        for site in problem.assets.generators:
            if site.options and site.bus in buses and site.gas_node in nodes:
                here = [Unit(site, option, model.variable("running", 0, 1)) for option in site.options]
                model.require("stands", *(u.on <= investments.standing(site, u.option, stage) for u in here))
                running = sum(unit.on for unit in here)
                model.require("runs_on_live_nodes", running <= buses[site.bus], running <= nodes[site.gas_node])
                units += here
        self.layout = Layout(self.electricity.layout, self.gas.layout, units)
