"""The investments that a given forest needs, chosen site by site from its exact flows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hubplan.cases.assets import Link, Network, Option, Site
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType
from hubplan.formulations.exact.stage import Running, StageCheck
from hubplan.formulations.forest import grow_forest
from hubplan.formulations.plan import Investment, Plan

Sites = frozenset[Site[Any]]

MARGIN = 1.02
"""Flows are known for the strongest types. Weaker ones lose more, so leave them some room."""


@dataclass(frozen=True, order=True)
class Sized:
    """Ordered by how far the limits are passed even with the strongest types, and then by cost."""

    excess: float
    cost: float
    investments: dict[Site[Any], Investment] = field(default_factory=dict, compare=False)


class Sizer:
    """For one network. `running` holds each stage's generators, whose set points are given."""

    def __init__(self, problem: Problem, network: Network[Any], running: Sequence[Running]) -> None:
        self._problem, self._network, self._running = problem, network, running
        sites: list[Site[Any]] = [*network.links, *network.sources]
        strongest = {site: max(site.options, key=_strength) for site in sites if site.options}
        self._strongest = {site: Investment(o, 0) for site, o in strongest.items() if o is not site.existing}
        self._ample: dict[tuple[int, Sites], StageCheck] = {}

    def size(self, in_service: Sequence[Sites], to_beat: float = math.inf) -> Sized:
        """The cost is infinite where no types keep the limits, or none seem to beat `to_beat`."""
        if len(self._ample) > 500:
            self._ample.clear()
        for stage, sites in enumerate(in_service):
            if (stage, sites) not in self._ample:
                self._ample[stage, sites] = self._check(self._strongest, sites, stage)
        ample = [self._ample[key] for key in enumerate(in_service)]
        if excess := sum(check.findings.excess for check in ample):
            return Sized(excess, math.inf)
        used = dict.fromkeys(site for check in ample for site in check.carried)
        chosen = {site: min(self._choices(site, ample), key=lambda choice: choice[0]) for site in used}
        if sum(cost for cost, _ in chosen.values()) >= to_beat:
            return Sized(0, math.inf)
        investments = {site: investment for site, (_, investment) in chosen.items() if investment}
        while True:
            checks = [self._check(investments, sites, stage) for stage, sites in enumerate(in_service)]
            failing = next((check for check in checks if check.findings.violations), None)
            if failing is None:
                return Sized(0, self._cost(investments, checks), investments)
            if not self._strengthen(investments, failing):
                return Sized(0, math.inf)

    def _check(self, investments: dict[Site[Any], Investment], in_service: Sites, stage: int) -> StageCheck:
        stages = len(self._problem.stages)
        check = StageCheck(self._problem, Plan(investments, (in_service,) * stages, ({},) * stages), stage)
        flow = check.electricity if self._network.node_kind == "bus" else check.gas
        flow(check.topology(self._network), self._running[stage])
        return check

    def _choices(self, site: Site[Any], ample: Sequence[StageCheck]) -> Iterator[tuple[float, Investment | None]]:
        """Each way to carry the site's flows, with its cost, losses included."""
        strongest, uses = max(site.options, key=_strength), []
        for check in ample:
            if (flow := check.carried.get(site)) is not None:
                worth = float(self._problem.demands[check.stage].loss_price_per_mw @ flow**2)
                uses.append((check.stage, MARGIN * float(flow.max()), worth))
        for made in (None, *(Investment(option, stage) for option in site.candidates for stage, _, _ in uses)):
            cost = made.present_value(self._problem.case.horizon) if made else 0.0
            for stage, peak, worth in uses:
                option = made.option if made and made.stage <= stage else site.existing
                if option is None or (option.rating < peak and option is not strongest):
                    break
                if isinstance(site, Link) and isinstance(option.spec, FeederType):
                    cost += (
                        option.spec.r_ohm_per_km * site.length_km * worth / self._problem.case.electricity.base_kv**2
                    )
            else:
                yield cost, made

    def _strengthen(self, investments: dict[Site[Any], Investment], failing: StageCheck) -> bool:
        """Give the site that most plausibly causes the first violation its next type. False if none is left."""
        network, plan, stage = self._network, failing.plan, failing.stage
        violation = failing.findings.violations[0]
        suspects = [site for site in failing.carried if (site.kind, site.name) == (violation.element, violation.name)]
        if violation.element == network.node_kind:
            suspects = grow_forest(network, plan.in_service[stage]).path(network.nodes.index(violation.name))[:-1]
        steps = []
        for site in suspects:
            now = plan.standing(site, stage)
            stronger = [option for option in site.candidates if now and _strength(option) > _strength(now)]
            if now and stronger:
                made = investments.get(site)
                option = made.option if made and made.stage > stage else min(stronger, key=_strength)
                step = Investment(option, min(stage, made.stage) if made else stage)
                steps.append((float(failing.carried[site].max()) / now.rating, site, step))
        if steps:
            _, site, step = max(steps, key=lambda step: step[0])
            investments[site] = step
        return bool(steps)

    def _cost(self, investments: dict[Site[Any], Investment], checks: Sequence[StageCheck]) -> float:
        cost = sum(made.present_value(self._problem.case.horizon) for made in investments.values())
        demands = self._problem.demands
        return cost + sum(
            float(demands[c.stage].loss_price_per_mw @ c.losses_mw) for c in checks if c.losses_mw is not None
        )


def _strength(option: Option[Any]) -> tuple[float, float]:
    """By rating, and between equals by the lesser resistance or the greater diameter."""
    return option.rating, getattr(option.spec, "diameter_mm", 0) - getattr(option.spec, "r_ohm_per_km", 0)
