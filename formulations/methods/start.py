"""A starting plan from a quick search: the two networks first, then generators added one at a time."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.stage import Running
from hubplan.formulations.methods.exchanges import Design, Exchanger
from hubplan.formulations.plan import Investment, Plan, SetPoints
from hubplan.formulations.solvers.budget import Budget

Fleet = Mapping[Generator, Investment]
"""The generators that run, each with its type and first stage. The type may be the one that exists."""

MOST_OF_LOAD = 0.9
"""Together the generators serve no more of the load than this, so that they seldom cause an export."""


def starting_plans(problem: Problem, budget: Budget, seed: int) -> Iterator[Plan]:
    """Feasible plans as they are found, perhaps none. The first forests are tried even with no time left."""
    return (trial.plan() for trial in _trials(problem, budget, random.Random(seed)) if math.isfinite(trial.rank[1]))


def _trials(problem: Problem, budget: Budget, rng: random.Random) -> Iterator["_Trial"]:
    bare, first = _Setting(problem, {}), budget.within((0.6 if problem.assets.generators else 1) * budget.left)
    electricity, gas = bare.exchangers
    pipes, trials = min(gas.explore(first.within(first.left / 3), rng)), []
    for feeders in electricity.explore(first, rng):
        trials.append(bare.trial([feeders, pipes]))
        yield trials[-1]
    # A layout with too few substations may be the best one, once it has generators.
    for index, trial in enumerate(trials if problem.assets.generators else []):
        yield _add_generators(problem, trial, budget.within(budget.left / (len(trials) - index)), rng)


class _Setting:
    """A fleet with its set points. Once they are given, the two networks are independent."""

    def __init__(self, problem: Problem, fleet: Fleet) -> None:
        self.fleet = fleet
        self.built: dict[Site[Any], Investment] = {
            site: made for site, made in fleet.items() if made.option is not site.existing
        }
        self.cost = sum(made.present_value(problem.case.horizon) for made in fleet.values())
        self.running = [self._dispatch(problem, stage) for stage in problem.stages]
        self.exchangers = [Exchanger(problem, network, self.running) for network in problem.assets.networks]

    def trial(self, designs: Sequence[Design]) -> "_Trial":
        """The same layouts, sized for this fleet."""
        return _Trial(self, [e.size(d.forests, d.sources) for e, d in zip(self.exchangers, designs, strict=True)])

    def _dispatch(self, problem: Problem, stage: int) -> Running:
        """Each generator follows the total load, and reaches its rating at the peak."""
        demand = problem.demands[stage]
        load = (demand.p_mw + 1j * demand.q_mvar).sum(axis=0)
        units = [(site, made.option) for site, made in self.fleet.items() if made.stage <= stage]
        scale = max(float(np.abs(load).max()), sum(option.rating for _, option in units) / MOST_OF_LOAD)
        return [
            (site, option.spec, SetPoints(option.rating / scale * load.real, option.rating / scale * load.imag))
            for site, option in units
        ]


@dataclass(frozen=True)
class _Trial:
    setting: _Setting
    designs: list[Design]

    @property
    def rank(self) -> tuple[float, float]:
        return sum(d.sized.excess for d in self.designs), self.setting.cost + sum(d.sized.cost for d in self.designs)

    def descend(self, budget: Budget, rng: random.Random) -> "_Trial":
        pairs = zip(self.setting.exchangers, self.designs, (0.6, 1.0), strict=True)
        return _Trial(self.setting, [e.descend(d, budget.within(share * budget.left), rng) for e, d, share in pairs])

    def plan(self) -> Plan:
        (feeders, pipes), setting = self.designs, self.setting
        stages = (e.in_service(d.forests) for e, d in zip(setting.exchangers, self.designs, strict=True))
        return Plan(
            {**feeders.sized.investments, **pipes.sized.investments, **setting.built},
            tuple(electric | gas for electric, gas in zip(*stages, strict=True)),
            tuple({site: points for site, _, points in running} for running in setting.running),
        )


def _add_generators(problem: Problem, best: _Trial, budget: Budget, rng: random.Random) -> _Trial:
    """Keep adding the best one even where it does not pay, as it may take several to spare a substation.

    Then change one generator at a time, and adapt the layouts to the fleet.
    """

    def changed(trial: _Trial, sites: Sequence[Generator], share: Budget) -> Iterator[_Trial]:
        for site in sites:
            others = {other: made for other, made in trial.setting.fleet.items() if other is not site}
            choices = [{site: Investment(option, stage)} for option in site.options for stage in problem.stages]
            for choice in choices + [{}] * (site in trial.setting.fleet):
                if share.left:
                    yield _Setting(problem, others | choice).trial(trial.designs)

    def better(*trials: _Trial) -> _Trial:
        return min(trials, key=lambda trial: trial.rank)

    sites, latest, share = problem.assets.generators, best, budget.within(budget.left / 2)
    while added := list(changed(latest, [site for site in sites if site not in latest.setting.fleet], share)):
        latest = better(*added).descend(share.within(share.left / len(sites)), rng)
        best = better(best, latest)
        if latest.setting.cost >= best.rank[1]:
            break
    while budget.left:
        before, best = best.rank, better(best, *changed(best, sites, budget.within(budget.left / 2)))
        best = best.descend(budget, rng)
        if best.rank >= before:
            break
    return best
