"""Greedy reinforcement of a given radial topology, guided by the violations that the verifier finds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import GAS_ELEMENTS, Link, Network, Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment, Plan, StageSetPoints
from hubplan.formulations.core.result import Violation
from hubplan.formulations.methods.search.scheduling import brought_forward
from hubplan.formulations.methods.search.shortest_paths import Predecessors
from hubplan.formulations.methods.search.switching import with_unswitchable_links
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.powerflow.stage import StageEvaluation

SAFETY_FACTOR = 1.05
"""On a voltage or pressure shortfall, because the gain of an upgrade is estimated without losses."""


class Reinforcement:
    """`forests` has one for each network and stage. `plan` begins as `start` with their topology."""

    def __init__(self, problem: Problem, start: Plan, forests: Mapping[tuple[Network[Any], int], Predecessors]) -> None:
        self._problem, self._forests, networks = problem, forests, problem.assets.networks
        self._sites: dict[tuple[str, str], Site[Any]] = {(site.kind, site.name): site for site in problem.assets.sites}
        self._nodes = {(n.node_kind, name): index for n in networks for index, name in enumerate(n.nodes)}
        self._investments = dict(start.investments)
        self._plan = replace(start, investments=self._investments)
        in_service, set_points = zip(*(self._connect(start, stage) for stage in problem.stages), strict=True)
        self._plan = Plan(self._investments, in_service, set_points)

    @property
    def plan(self) -> Plan:
        return replace(self._plan, investments=dict(self._investments))

    def _connect(self, start: Plan, stage: int) -> tuple[frozenset[Site[Any]], StageSetPoints]:
        """The sites that supply a load or a running generator. Where none is installed, the cheapest type is built."""
        electricity, gas = self._problem.assets.networks
        running = {
            site: points
            for site, points in start.set_points[stage].items()
            if start.installed(site, stage)
            and site.bus in self._forests[electricity, stage]
            and site.gas_node in self._forests[gas, stage]
        }
        used = []
        for network, nodes in ((electricity, [s.bus for s in running]), (gas, [s.gas_node for s in running])):
            live: set[int | None] = {*self._problem.loaded(network, stage), *nodes}
            for node, (site, parent) in reversed(self._forests[network, stage].items()):
                if node in live:
                    live.add(parent)
                    used.append(site)
                    if not self._plan.installed(site, stage):
                        self._build(site, min(site.candidates, key=lambda option: option.cost), stage)
        return with_unswitchable_links(self._problem.assets, frozenset(used)), running

    def _build(self, site: Site[Any], option: Option[Any], stage: int) -> None:
        """A site takes one investment. One planned for later is brought forward, unless it is the smaller."""
        if made := self._investments.get(site):
            option = made.option if made.stage > stage and made.option.rating >= option.rating else option
            stage = min(stage, made.stage)
        self._investments[site] = Investment(option, stage)

    def reinforce(self, evaluation: StageEvaluation) -> None:
        """Upgrade for each violation of a stage. Of the voltages and pressures, those furthest out come first."""
        stage, reductions, case = evaluation.stage, dict[Site[Any], complex](), self._problem.case
        for violation in sorted(evaluation.checks.violations, key=lambda v: (v.value or 0) * (-1) ** _is_too_high(v)):
            if violation.kind == "rating" and violation.element != "generator":
                site, flow = self._sites[violation.element, violation.name], violation.value or 0
                now = self._plan.installed(site, stage)
                if now and now.rating < flow and (larger := [o for o in site.candidates if o.rating > now.rating]):
                    enough = [option for option in larger if option.rating >= flow]
                    chosen = min(enough, key=lambda o: o.cost) if enough else max(larger, key=lambda o: o.rating)
                    self._build(site, chosen, stage)
            elif violation.kind in ("voltage", "pressure"):
                self._lower_impedance(evaluation, violation, reductions)
            elif violation.kind == "diverged":
                for link in self._problem.assets.electricity.links:
                    if link in evaluation.plan.in_service[stage] and link.candidates:
                        best = min(link.options, key=lambda option: abs(link_impedance(case, link, option)))
                        if best is not link.existing:
                            self._build(link, best, stage)

    def bring_forward(self) -> None:
        """Make investments earlier where their own stages' budgets cannot pay for them."""
        self._investments |= brought_forward(self._problem, self._investments)

    def _lower_impedance(
        self, evaluation: StageEvaluation, violation: Violation, reductions: dict[Site[Any], complex]
    ) -> None:
        """Make the upstream upgrades that remove most of a drop, or of a rise, for their cost.

        `reductions` has the impedance that earlier upgrades of this stage removed.
        """
        assert violation.value is not None and violation.limit is not None
        case, flows = self._problem.case, self._harmful_flows(evaluation, violation)
        gains = {link: _gain(reductions[link], flow) for link, flow in flows.items() if link in reductions}
        shortfall = SAFETY_FACTOR * abs(violation.limit**2 - violation.value**2) - sum(gains.values())
        upgrades = []
        for link, flow in flows.items() if shortfall > 0 else ():
            if link in gains or not (now := evaluation.plan.installed(link, evaluation.stage)):
                continue
            for option in link.candidates:
                reduction = link_impedance(case, link, now) - link_impedance(case, link, option)
                if (gain := _gain(reduction, flow)) > 0 and option.rating >= min(now.rating, abs(flow)):
                    upgrades.append(((option.cost - now.cost) / gain, gain, reduction, link, option))
        for _, gain, reduction, link, option in sorted(upgrades, key=lambda upgrade: upgrade[0]):
            if shortfall > 0 and gain > gains.get(link, 0):
                shortfall -= gain - gains.get(link, 0)
                gains[link], reductions[link] = gain, reduction
                self._build(link, option, evaluation.stage)

    def _harmful_flows(self, evaluation: StageEvaluation, violation: Violation) -> dict[Link[Any], complex]:
        """Each link's flow between the node and its source: away from the source for a drop, towards it for a rise.

        A pipe's is half its squared flow, so that `_gain` serves both networks.
        """
        assert violation.period is not None
        state, period, flows = evaluation.state, evaluation.checks.periods.index(violation.period), {}
        for link, parent in self._path(violation):
            if isinstance(link, Link) and link.kind == "pipe":
                flows[link] = complex(state.flow_m3h[link][period] ** 2 / 2)
            elif isinstance(link, Link):
                sign = 1 if (link.ends[0] == parent) != _is_too_high(violation) else -1
                flows[link] = sign * complex(state.p_mw[link][period], state.q_mvar[link][period])
        return flows

    def sites_of(self, violation: Violation) -> list[Site[Any]]:
        """A voltage's or pressure's path to the source, a budget's investments, or the site that it names, if any."""
        if violation.kind in ("voltage", "pressure"):
            return [site for site, _ in self._path(violation)]
        if violation.kind == "budget":
            return [site for site, made in self._investments.items() if made.stage < violation.stage]
        return [site] if (site := self._sites.get((violation.element, violation.name))) else []

    def networks_of(self, violation: Violation) -> set[Network[Any]]:
        assets = self._problem.assets
        kinds: list[str] = [site.kind for site in self.sites_of(violation)] or [violation.element]
        return {assets.gas if kind in GAS_ELEMENTS else assets.electricity for kind in kinds}

    def _path(self, violation: Violation) -> list[tuple[Site[Any], int | None]]:
        """From the node up to its source: each site with its parent node."""
        assets = self._problem.assets
        network = assets.gas if violation.kind == "pressure" else assets.electricity
        forest, path = self._forests[network, violation.stage - 1], []
        node: int | None = self._nodes[network.node_kind, violation.name]
        while node is not None:
            path.append(forest[node])
            node = forest[node][1]
        return path


def _is_too_high(violation: Violation) -> bool:
    return violation.kind == "voltage" and (violation.value or 0) > (violation.limit or 0)


def _gain(reduction: complex, flow: complex) -> float:
    """By how much less impedance lessens the change in squared voltage or pressure, without losses."""
    return 2 * (reduction * flow.conjugate()).real
