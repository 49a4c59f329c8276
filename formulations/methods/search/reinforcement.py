"""Greedy reinforcement of a plan whose switching is given, from the violations that the verifier finds."""

from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Link, Network, Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment
from hubplan.formulations.core.result import Violation
from hubplan.formulations.methods.search.impedances import impedance
from hubplan.formulations.methods.search.paths import Supply
from hubplan.formulations.powerflow.stage import StageEvaluation

OVERSHOOT = 1.05
"""Reinforcement aims this far past a shortfall, as it estimates without losses."""


class Reinforcement:
    """`supplies` holds each network's forest in each stage."""

    def __init__(
        self,
        problem: Problem,
        investments: Mapping[Site[Any], Investment],
        supplies: Mapping[tuple[Network[Any], int], Supply],
    ) -> None:
        self._problem, self.investments, self._supplies = problem, dict(investments), supplies
        networks = problem.assets.networks
        self.named: dict[tuple[str, str], Site[Any]] = {(site.kind, site.name): site for site in problem.assets.sites}
        self._numbered = {(n.node_kind, name): index for n in networks for index, name in enumerate(n.nodes)}

    def installed(self, site: Site[Any], stage: int) -> Option[Any] | None:
        made = self.investments.get(site)
        return made.option if made and made.stage <= stage else site.existing

    def build(self, site: Site[Any], option: Option[Any], stage: int) -> None:
        """A site takes one investment. One planned for later is brought forward, unless it is the smaller."""
        if made := self.investments.get(site):
            option = made.option if made.stage > stage and made.option.rating >= option.rating else option
            stage = min(stage, made.stage)
        self.investments[site] = Investment(option, stage)

    def reinforce(self, check: StageEvaluation) -> None:
        stage, mended = check.stage, dict[Site[Any], float]()
        for violation in sorted(check.checks.violations, key=lambda v: v.value or 0):
            if violation.kind == "rating" and violation.element != "generator":
                site = self.named[violation.element, violation.name]
                now = self.installed(site, stage)
                if now and (larger := [option for option in site.candidates if option.rating > now.rating]):
                    fitting = [option for option in larger if option.rating >= (violation.value or 0)]
                    chosen = min(fitting, key=lambda o: o.cost) if fitting else max(larger, key=lambda o: o.rating)
                    if now.rating < (violation.value or 0):
                        self.build(site, chosen, stage)
            elif violation.kind in ("voltage", "pressure"):
                self._mend_level(check, violation, mended)
            elif violation.kind == "diverged":
                for link in self._problem.assets.electricity.links:
                    if link in check.plan.in_service[stage] and link.candidates:
                        best = min(link.options, key=lambda option: abs(impedance(check.problem.case, link, option)))
                        if best is not link.existing:
                            self.build(link, best, stage)

    def _mend_level(self, check: StageEvaluation, violation: Violation, mended: dict[Site[Any], float]) -> None:
        """Upgrade the links upstream that gain most for their cost. `mended` holds what earlier upgrades gained."""
        assert violation.value is not None and violation.limit is not None and violation.period is not None
        case, state, period = check.problem.case, check.state, check.checks.periods.index(violation.period)
        links = [site for site in self.upstream(violation) if isinstance(site, Link)]
        shortfall = OVERSHOOT * abs(violation.limit**2 - violation.value**2) - sum(mended.get(s, 0) for s in links)
        upgrades = []
        for link in links if shortfall > 0 else ():
            if link.kind == "feeder":
                flow = complex(abs(state.p_mw[link][period]), abs(state.q_mvar[link][period]))
            else:
                flow = complex(state.flow_m3h[link][period] ** 2 / 2)
            now = check.plan.installed(link, check.stage)
            for option in link.candidates if now and link not in mended else ():
                assert now is not None
                gain = 2 * ((impedance(case, link, now) - impedance(case, link, option)) * flow.conjugate()).real
                if gain > 0 and option.rating >= min(now.rating, abs(flow)):
                    upgrades.append(((option.cost - now.cost) / gain, gain, link, option))
        for _, gain, link, option in sorted(upgrades, key=lambda upgrade: upgrade[0]):
            if shortfall > 0 and gain > mended.get(link, 0):
                shortfall -= gain - mended.get(link, 0)
                mended[link] = gain
                self.build(link, option, check.stage)

    def upstream(self, violation: Violation) -> list[Site[Any]]:
        """The links and the source that supply the node of a violation."""
        network = self.network_of(violation)
        supply, sites = self._supplies[network, violation.stage - 1], []
        node: int | None = self._numbered[network.node_kind, violation.name]
        while node is not None:
            site, node = supply[node]
            sites.append(site)
        return sites

    def network_of(self, violation: Violation) -> Network[Any]:
        assets = self._problem.assets
        return assets.gas if violation.element in ("gas_node", "pipe", "city_gate") else assets.electricity
