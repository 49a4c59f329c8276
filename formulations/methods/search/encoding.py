"""From a problem and its plans to the kernels' arrays, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Generator, Link, Option, Site, Source
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.methods.search import arrays
from hubplan.formulations.methods.search.arrays import EPSILON, NONE, Graph, Loads, PlanArrays, Records
from hubplan.formulations.methods.search.shortest_paths import shortest_path_forest
from hubplan.formulations.methods.search.switching import with_unswitchable_links
from hubplan.formulations.model.parameters.equipment import FuelCurve, link_impedance
from hubplan.formulations.model.parameters.snapshots import PeriodCluster, Snapshot


class PlanEncoding:
    """`sites` and `options` are in the order of the graph's. Sites that no source can reach are left out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, assets = problem, problem.assets
        self._first_node = dict(zip(assets.networks, (0, len(assets.electricity.nodes)), strict=True))
        usable = {site: 1.0 for site in assets.sites if site.options}
        buses, gas_nodes = (shortest_path_forest(network, usable) for network in assets.networks)
        self.generators = [g for g in assets.generators if g.options and g.bus in buses and g.gas_node in gas_nodes]
        ends: dict[Site[Any], tuple[int, int]] = {
            site: (self._first_node[assets.gas] + site.gas_node, site.bus) for site in self.generators
        }
        for (network, first), reached in zip(self._first_node.items(), (buses, gas_nodes), strict=True):
            links = (link for link in network.links if link.options and link.ends[0] in reached)
            ends |= {link: (first + link.ends[0], first + link.ends[1]) for link in links}
            ends |= {source: (NONE, first + source.node) for source in network.sources if source.options}
        self.sites = list(ends)
        self.options: list[Option[Any]] = []
        self.site_index = {site: index for index, site in enumerate(self.sites)}
        sites, options = self._sites_and_options(ends)
        self.option_index = {option: index for index, option in enumerate(self.options)}
        self.graph = self._graph(ends, sites, options)

    def loads(self, clusters: Sequence[Sequence[PeriodCluster]], loss_factors: Array | float = 1.0) -> Loads:
        """Every stage must have equally many clusters. `loss_factors` scale the losses at their mean loads."""
        problem, shape = self.problem, (len(clusters), len(self.graph.nodes), len(clusters[0]))
        demand, loaded, prices = np.zeros(shape, complex), np.zeros(shape[:2], bool), np.zeros((3, shape[0], shape[2]))
        for stage, own in enumerate(problem.demands):
            for network, first in self._first_node.items():
                loaded[stage, [first + node for node in problem.loaded(network, stage)]] = True
            for cluster, periods in enumerate(clusters[stage]):
                snapshot = Snapshot(stage, periods, own)
                mean, price = snapshot.mean, snapshot.loss_price_per_mw
                demand[stage, :, cluster] = np.append(mean(own.p_mw) + 1j * mean(own.q_mvar), mean(own.gas_m3h))
                prices[0, stage, cluster] = price
                if problem.buys_energy:
                    prices[1:, stage, cluster] = price, own.gas_price_per_m3h[list(periods)].sum()
        prices[0] *= loss_factors
        return Loads(demand, loaded, prices[0], prices[1], prices[2], self._useful_output(demand))

    def _useful_output(self, demand: NDArray[np.complex128]) -> Array:
        """With in-feed, the net load. An export that is allowed may still lower the losses, if only they count."""
        problem, network = self.problem, self.problem.assets.electricity
        net_load = demand[:, : len(network.nodes)].real.sum(axis=1).clip(0)
        export_is_free = not problem.buys_energy and any(source.may_export for source in network.sources)
        return np.where([[own.has_infeed and not export_is_free] for own in problem.demands], net_load, np.inf)

    def encode(self, plan: Plan, clusters: Sequence[Sequence[PeriodCluster]]) -> PlanArrays:
        """The plan's topology is made radial and extended to every node. Its set points become the generators' caps."""
        stages = self.problem.stages
        investments = np.zeros(len(self.sites), arrays.INVESTMENT)
        investments["option"] = NONE
        for site, made in plan.investments.items():
            if site in self.site_index:
                investments[self.site_index[site]] = self.option_index[made.option], made.stage
        branches = np.zeros((len(stages), len(self.graph.nodes)), arrays.BRANCH)
        for stage in stages:
            weights = {site: 1.0 + 1e3 * (not plan.installed(site, stage)) for site in self.sites}
            branches[stage] = self.forest(weights | dict.fromkeys(weights.keys() & plan.in_service[stage], 0.0))
            made = investments[branches[stage]["site"]]
            is_built = (made["option"] != NONE) & (made["stage"] <= stage)
            branches[stage]["min_size"] = is_built * self.graph.options["size"][made["option"]]
            if self.graph.has_charging:
                branches[stage]["energised"] = self._ends_a_feeder(branches[stage], plan.in_service[stage], stage)
        controls = np.zeros((len(stages), len(self.generators), len(clusters[0])), arrays.CONTROL)
        running = np.zeros(controls.shape[:2], bool)
        for stage, day in enumerate(plan.set_points):
            for unit, site in enumerate(self.generators):
                if site in day and (option := plan.installed(site, stage)):
                    running[stage, unit], shares = True, (day[site].p_mw / option.rating).clip(0, 1)
                    controls["cap"][stage, unit] = [shares[list(periods)].max() for periods in clusters[stage]]
        return PlanArrays(branches, investments, running, controls)

    def _ends_a_feeder(self, branches: Records, in_service: frozenset[Site[Any]], stage: int) -> NDArray[np.bool_]:
        """The buses without load at which a feeder in service ends."""
        feeders = [self.site_index[site] for site in in_service if site.kind == "feeder" and site in self.site_index]
        is_end = np.isin(branches["site"], feeders)
        is_end[[*branches["parent"][is_end], *self.problem.loaded(self.problem.assets.electricity, stage)]] = False
        return is_end

    def forest(self, weights: Mapping[Site[Any], float]) -> Records:
        """One stage's branches: the shortest-path forests of both networks."""
        branches = np.zeros(len(self.graph.nodes), arrays.BRANCH)
        branches["site"] = branches["parent"] = NONE
        for network, first in self._first_node.items():
            forest = shortest_path_forest(network, weights)
            nodes = first + np.array(list(forest), dtype=int)
            branches["site"][nodes] = [self.site_index[site] for site, _ in forest.values()]
            branches["parent"][nodes] = [NONE if parent is None else first + parent for _, parent in forest.values()]
        return branches

    def investments(self, encoded: PlanArrays) -> dict[Site[Any], Investment]:
        return {
            site: Investment(self.options[option], stage)
            for site, (option, stage) in zip(self.sites, encoded.investments.tolist(), strict=True)
            if option != NONE
        }

    def decode(self, encoded: PlanArrays, output: NDArray[np.complex128]) -> Plan:
        """`encoded` must have been evaluated in every period, which gave the generators' `output`."""
        live = (frozenset(self.sites[site] for site in b["site"][b["live"]].tolist()) for b in encoded.branches)
        in_service = (with_unswitchable_links(self.problem.assets, sites) for sites in live)
        set_points: tuple[dict[Generator, SetPoints], ...] = tuple({} for _ in self.problem.stages)
        plan = Plan(self.investments(encoded), tuple(in_service), set_points)
        for stage, unit in np.argwhere(encoded.running).tolist():
            if plan.installed(site := self.generators[unit], stage):
                set_points[stage][site] = SetPoints(output[stage, unit].real.copy(), output[stage, unit].imag.copy())
        return plan

    def _graph(self, ends: Mapping[Site[Any], tuple[int, int]], sites: Records, options: Records) -> Graph:
        problem, costs = self.problem, options["cost"]
        net_cost = np.array([[problem.net_cost(option, t) for t in problem.stages] for option in self.options])
        mean_cost = float(costs[costs > 0].mean()) if costs.any() else 1.0
        budgets = np.array(problem.budgets or (), dtype=float) + EPSILON * mean_cost
        losses = sum(demand.loss_price_per_mw.sum() for demand in problem.demands) * options["rating"] ** 2
        is_feeder = np.array([site.kind == "feeder" for site in self.sites for _ in site.options], dtype=bool)
        big_m = float(100 * (costs + losses * options["r"] * is_feeder).max(initial=1))
        has_charging, first = bool(options["charging"].any()), problem.first_free_stage
        return Graph(*self._nodes(ends), sites, options, net_cost, budgets, mean_cost, big_m, has_charging, first)

    def _sites_and_options(self, ends: Mapping[Site[Any], tuple[int, int]]) -> tuple[Records, Records]:
        case, sites, options = self.problem.case, [], []
        for site, (start, end) in ends.items():
            own = [site.existing] * (site.existing is not None) + sorted(site.candidates, key=lambda o: o.cost)
            first, potential = len(self.options), site.set_point**2 if isinstance(site, Source) else 0.0
            sized = isinstance(site, Link) and self.problem.has_choice(site)
            candidates = first + len(own) - len(site.candidates), first + len(own)
            flags = isinstance(site, Link) and site.always_in_service, isinstance(site, Source) and site.may_export
            sites.append((potential, start, first if site.existing else NONE, end, *candidates, sized, *flags))
            self.options += filter(None, own)
            z = {o: link_impedance(case, site, o) if isinstance(site, Link) else 0j for o in self.options[first:]}
            for option, own_z in z.items():
                size = sum(2 * o.real + o.imag > 2 * own_z.real + own_z.imag for o in z.values())
                fuel = FuelCurve.of(option.spec) if isinstance(site, Generator) else FuelCurve(0.0, 0.0)
                physics = own_z.real, own_z.imag, option.charging_mvar, fuel.linear, fuel.quadratic
                options.append((option.rating, option.cost, *physics, size))
        return np.array(sites, arrays.SITE), np.array(options, arrays.OPTION)

    def _nodes(self, ends: Mapping[Site[Any], tuple[int, int]]) -> tuple[Records, NDArray[np.uint32]]:
        networks = [network for network in self._first_node for _ in network.nodes]
        sites_at: list[list[int]] = [[] for _ in networks]
        for site, pair in enumerate(ends.values()):
            for node in set(pair) - {NONE}:
                sites_at[node].append(site)
        nodes, incident = [], list[int]()
        for network, sites in zip(networks, sites_at, strict=True):
            firsts = len(incident), len(incident) + sum(site < len(self.generators) for site in sites)
            incident += sites
            nodes.append((network.low**2, network.high**2, *firsts, len(incident), network.node_kind != "bus"))
        return np.array(nodes, arrays.NODE), np.array(incident, np.uint32)
