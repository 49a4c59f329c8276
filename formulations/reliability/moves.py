"""The moves of the search for reliability. A move is a function from a plan to another, or to None."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hubplan.cases.assets import Link, Option, Site
from hubplan.formulations.core.forest import Forest, spanning_forest
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.reliability.editing import Route, built, loop_of, routes, standing, switched, without
from hubplan.formulations.reliability.scoring import Scorer
from hubplan.formulations.reliability.upgrades import upgraded

Move = Callable[[Plan], Plan | None]


@dataclass(frozen=True)
class Moves:
    scorer: Scorer

    def ties(self, plan: Plan) -> Iterator[Move]:
        """In each stage that falls short: each tie alone, and with the upgrades for its least or greatest transfer."""
        for stage in self._short_stages(plan):
            for route in routes(self.scorer.problem, plan, stage, self._forest(plan, stage)):
                if isinstance(route.tie, Link):
                    yield from (partial(self._tie, route, stage, pick) for pick in (None, min, max))

    def replacements(self, plan: Plan) -> Iterator[Move]:
        """Of a feeder in service by a type that fails less, or is repaired sooner."""
        problem = self.scorer.problem
        for stage in self._short_stages(plan):
            for link in filter(plan.in_service[stage].__contains__, problem.assets.electricity.links):
                now = plan.installed(link, stage)
                for option in link.candidates:
                    if now and any(new < old for new, old in zip(_failures(option), _failures(now), strict=True)):
                        yield partial(built, problem, site=link, option=option, stage=stage)

    def exchanges(self, plan: Plan) -> Iterator[Move]:
        """Branch exchanges, in one stage or from it on: a route is closed, and one site of its loop is opened."""
        problem = self.scorer.problem
        for stage in problem.stages:
            forest, onward = self._forest(plan, stage), range(stage, len(problem.stages))
            for route in routes(problem, plan, stage, forest):
                for site in loop_of(forest, route):
                    for stages in dict.fromkeys([onward, onward[:1]]):
                        yield partial(self._exchange, route, site, stages)

    def savings(self, plan: Plan) -> Iterator[Move]:
        """For each investment in feeders and substations, dearest first: none, a later one, or another type."""
        own = (pair for pair in plan.investments.items() if pair[0].kind in ("feeder", "substation"))
        chosen = (pair for pair in own if self.scorer.problem.has_choice(pair[0]))
        for site, made in sorted(chosen, key=lambda pair: -pair[1].option.cost):
            others = [Investment(option, made.stage) for option in site.candidates if option is not made.option]
            later = [Investment(made.option, made.stage + 1)] * (made.stage + 1 < len(plan.in_service))
            yield from (partial(self._change, site, made, new) for new in (None, *later, *others))

    def _change(self, site: Site[Any], old: Investment, new: Investment | None, plan: Plan) -> Plan | None:
        """What is then no longer built goes out of service, with the feeders that only it supplied."""
        if plan.investments.get(site) != old:
            return None
        plan = replace(plan, investments={**plan.investments, site: new}) if new else without(plan, site)
        in_service = list(plan.in_service)
        for stage, sites in enumerate(plan.in_service):
            if site in sites and not plan.installed(site, stage):
                forest = spanning_forest(self.scorer.problem.assets.electricity, sites - {site})
                in_service[stage] = sites.difference([site], forest.islanded)
        return replace(plan, in_service=tuple(in_service))

    def _tie(self, route: Route, stage: int, pick: Callable[..., Any] | None, plan: Plan) -> Plan | None:
        """`pick` chooses, in each stage from this one on, the refused transfer whose upgrades are made."""
        problem, stages = self.scorer.problem, range(stage, len(plan.in_service))
        if (found := standing(problem, plan, route.sites, stage)) is None:
            return None
        if len(route.sites) > 1:
            found = switched(problem, found, stages, route.sites[:-1], ())
        for later in reversed(stages):
            if pick and self.scorer.shortfall(found, later):
                outages, flows = self.scorer.faults(found, later).outages, self.scorer.studies[later].flows
                if refused := [own for outage in outages for own in outage.refused if own.tie is route.tie]:
                    transfer = pick(refused, key=lambda own: len(own.part.buses))
                    found = upgraded(problem, flows, found, later, transfer.source, transfer.circuits) or found
        return found

    def _exchange(self, route: Route, opened: Site[Any], stages: range, plan: Plan) -> Plan | None:
        """With the upgrades that the peak then needs."""
        problem = self.scorer.problem
        if (found := standing(problem, plan, route.sites, stages[0])) is None:
            return None
        found = switched(problem, found, stages, route.sites, [opened])
        for stage in reversed(stages):
            study = self.scorer.studies[stage]
            if found.in_service[stage] != plan.in_service[stage] and (restoration := study.restoration(found)):
                for source, circuits in restoration.circuits().items():
                    if (stronger := upgraded(problem, study.flows, found, stage, source, circuits)) is None:
                        return None
                    found = stronger
        return found if found.in_service != plan.in_service else None

    def _short_stages(self, plan: Plan) -> list[int]:
        return [stage for stage in self.scorer.problem.stages if self.scorer.shortfall(plan, stage)]

    def _forest(self, plan: Plan, stage: int) -> Forest[Any]:
        return spanning_forest(self.scorer.problem.assets.electricity, plan.in_service[stage])


def _failures(option: Option[Any]) -> tuple[float, float]:
    """For a km in a year: how often it fails, and for how many hours it is out."""
    rate = option.spec.failures_per_km_year or 0.0
    return rate, rate * (option.spec.repair_hours or 0.0)
