"""Greedy reinforcement of a given radial topology, guided by the violations that the verifier finds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import GAS_ELEMENTS, Link, Network, Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment, Plan, StageSetPoints
from hubplan.formulations.core.result import Violation
from hubplan.formulations.methods.search.shortest_paths import Predecessors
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
        return frozenset(used), running

    def _build(self, site: Site[Any], option: Option[Any], stage: int) -> None:
        """A site takes one investment. One planned for later is brought forward, unless it is the smaller."""
        if made := self._investments.get(site):
            option = made.option if made.stage > stage and made.option.rating >= option.rating else option
            stage = min(stage, made.stage)
        self._investments[site] = Investment(option, stage)

    def reinforce(self, evaluation: StageEvaluation) -> None:
        stage, gains, case = evaluation.stage, dict[Site[Any], float](), self._problem.case
        for violation in sorted(evaluation.checks.violations, key=lambda v: v.value or 0):
            if violation.kind == "rating" and violation.element != "generator":
                site, flow = self._sites[violation.element, violation.name], violation.value or 0
                now = self._plan.installed(site, stage)
                if now and now.rating < flow and (larger := [o for o in site.candidates if o.rating > now.rating]):
                    enough = [option for option in larger if option.rating >= flow]
                    chosen = min(enough, key=lambda o: o.cost) if enough else max(larger, key=lambda o: o.rating)
                    self._build(site, chosen, stage)
            elif violation.kind in ("voltage", "pressure"):
                self._reduce_drop(evaluation, violation, gains)
            elif violation.kind == "diverged":
                for link in self._problem.assets.electricity.links:
                    if link in evaluation.plan.in_service[stage] and link.candidates:
                        best = min(link.options, key=lambda option: abs(link_impedance(case, link, option)))
                        if best is not link.existing:
                            self._build(link, best, stage)

    def _reduce_drop(self, evaluation: StageEvaluation, violation: Violation, gains: dict[Site[Any], float]) -> None:
        """Make the upstream upgrades that remove most drop for their cost. `gains` has what earlier ones removed."""
        assert violation.value is not None and violation.limit is not None and violation.period is not None
        case, state, period = self._problem.case, evaluation.state, evaluation.checks.periods.index(violation.period)
        links = [site for site in self.sites_of(violation) if isinstance(site, Link)]
        shortfall = SAFETY_FACTOR * abs(violation.limit**2 - violation.value**2) - sum(gains.get(s, 0) for s in links)
        upgrades = []
        for link in links if shortfall > 0 else ():
            if link in gains or not (now := evaluation.plan.installed(link, evaluation.stage)):
                continue
            if link.kind == "feeder":
                flow = complex(abs(state.p_mw[link][period]), abs(state.q_mvar[link][period]))
            else:
                flow = complex(state.flow_m3h[link][period] ** 2 / 2)
            for option in link.candidates:
                reduction = link_impedance(case, link, now) - link_impedance(case, link, option)
                gain = 2 * (reduction * flow.conjugate()).real
                if gain > 0 and option.rating >= min(now.rating, abs(flow)):
                    upgrades.append(((option.cost - now.cost) / gain, gain, link, option))
        for _, gain, link, option in sorted(upgrades, key=lambda upgrade: upgrade[0]):
            if shortfall > 0 and gain > gains.get(link, 0):
                shortfall -= gain - gains.get(link, 0)
                gains[link] = gain
                self._build(link, option, evaluation.stage)

    def sites_of(self, violation: Violation) -> list[Site[Any]]:
        """For a voltage or pressure, the path from its node to the source. Otherwise the site that it names, if any."""
        if violation.kind not in ("voltage", "pressure"):
            return [site] if (site := self._sites.get((violation.element, violation.name))) else []
        network = self.network_of(violation)
        forest, path = self._forests[network, violation.stage - 1], []
        node: int | None = self._nodes[network.node_kind, violation.name]
        while node is not None:
            site, node = forest[node]
            path.append(site)
        return path

    def network_of(self, violation: Violation) -> Network[Any]:
        assets = self._problem.assets
        return assets.gas if violation.element in GAS_ELEMENTS else assets.electricity
