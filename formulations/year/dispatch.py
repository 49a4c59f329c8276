"""How the generators run in the steps of the year.

In each step they take their set points from the most similar of the case's own periods, so that the year's losses
compare with the typical days'. Only a step that then passes a limit gets a new dispatch.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hubplan.cases.demands import Demand
from hubplan.cases.periods import Array, profile
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.powerflow.stage import StageEvaluation
from hubplan.formulations.year.steps import Indices, StepResults, Steps, at_places


class YearDispatch:
    """Of one stage of a plan. `own` has the case's own periods, and `evaluated` may have added steps after them."""

    def __init__(self, own: Problem, evaluated: StageEvaluation, *, with_generators: bool) -> None:
        plan, stage, idle = evaluated.plan, evaluated.stage, np.zeros(len(evaluated.problem.periods))
        units = [site for site in own.assets.generators if with_generators and plan.installed(site, stage)]
        self.plan = Plan(
            {site: Investment(made.option, 0) for site, made in plan.investments.items() if made.stage <= stage},
            (plan.in_service[stage],),
            ({site: plan.set_points[stage].get(site, SetPoints(idle, idle)) for site in units},),
        )
        self._stress_periods = evaluated.problem.demands[stage].stress_periods
        self._periods = _features(own, own.demands[stage])

    def run(self, steps: Steps, budget: Budget) -> tuple[Plan, StepResults, int]:
        """The set points, what the verifier finds with them, and how many steps a new dispatch has saved."""
        if not self.plan.set_points[0]:
            return self.plan, steps.evaluate(self.plan), 0
        plan = at_places(self.plan, self._nearest(steps))
        first = steps.evaluate(plan)
        if not first.passes_limit.any():
            return plan, first, 0
        excess = first.excess.copy()
        for alternative in self._alternatives(budget):
            budget.check()
            if not len(places := np.flatnonzero(excess > TOLERANCE)):
                break
            failing = steps.only(places)
            tried = alternative(failing, at_places(plan, places))
            found = failing.evaluate(tried).excess
            better = found < excess[places]
            excess[places[better]] = found[better]
            for site, points in plan.set_points[0].items():
                new = tried.set_points[0].get(site)
                points.p_mw[places[better]] = new.p_mw[better] if new else 0
                points.q_mvar[places[better]] = new.q_mvar[better] if new else 0
        last = steps.evaluate(plan)
        return plan, last, int((first.passes_limit & ~last.passes_limit).sum())

    def _alternatives(self, budget: Budget) -> Iterator[Callable[[Steps, Plan], Plan]]:
        """The redispatch is local, and of a mesh it sees only a spanning forest. So idle generators are tried too, and
        the set points of each stress case. A step that was added as one is then sure to be kept."""

        def as_in(period: int) -> Callable[[Steps, Plan], Plan]:
            return lambda steps, _: at_places(self.plan, np.full(len(steps.numbers), period))

        yield lambda steps, plan: redispatch(steps.problem, plan, budget)
        yield from map(as_in, self._stress_periods)
        yield lambda _, plan: replace(plan, set_points=({},))

    def _nearest(self, steps: Steps) -> Indices:
        """By the sum of squared differences, with each group of features relative to its largest in any period."""
        distances = np.zeros((len(steps.numbers), self._periods[0].shape[1]))
        for periods, own in zip(self._periods, _features(steps.problem, steps.problem.demands[0]), strict=True):
            sizes = (periods**2).sum(axis=0)
            distances += (sizes - 2 * own.T @ periods) / (sizes.max() or 1.0)
        return np.asarray(distances.argmin(axis=1))


def _features(problem: Problem, demand: Demand) -> list[Array]:
    """What a dispatch depends on, by period: the buses' net loads, the gas loads, and any prices that it pays."""
    groups = [np.vstack([demand.p_mw, demand.q_mvar]), demand.gas_m3h]
    if problem.buys_energy:
        periods = problem.case.profiles
        groups.append(np.array([profile(periods, f"{carrier}_price_per_mwh") for carrier in ("electricity", "gas")]))
    return groups
