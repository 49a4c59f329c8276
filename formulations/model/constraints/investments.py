"""What is built where, and when (the paper's 7–10, 12–13 and 22). It is the same for all five kinds of asset."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from hubplan.cases.assets import Link, Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.solvers.model import Expr, Model, Reader

SUPPLY_PRIORITY = 1
"""The branching priority of substations, gates and generators. Their LP values cause most of the gap."""


def each_stage(model: Model, problem: Problem) -> Iterator[int]:
    return model.each(problem.stages, lambda stage: f"stage{stage + 1}")


class Investments:
    """A binary for each candidate and stage is 1 if it is installed by then.

    What is installed stays installed, and a site gets at most one candidate. Each stage pays its cost share, and
    keeps to its budget.
    """

    def __init__(self, model: Model, problem: Problem) -> None:
        self._sites = problem.assets.sites
        self._built = {
            option: [
                model.binary("built", 0 if isinstance(site, Link) else SUPPLY_PRIORITY)
                for _ in each_stage(model, problem)
            ]
            for site in model.each(self._sites)
            for option in model.each(site.candidates)
        }
        for site in model.each(self._sites):
            for option in model.each(site.candidates):
                model.require("stays_built", *(earlier <= later for earlier, later in pairwise(self._built[option])))
                for stage, installed in enumerate(self._built[option]):
                    if (held := problem.is_installed(option, stage)) is not None:
                        installed.bounds = (float(held),) * 2
        for site in model.each(self._sites):
            model.require("one_investment", sum(self._built[option][-1] for option in site.candidates) <= 1)
        for stage in each_stage(model, problem):
            if problem.budgets:
                model.require("budget", self._share_spent(stage, problem.budgets[stage]) <= 1)
        self.cost: Expr = sum(
            problem.cost_share(option, stage) * installed
            for option, built in self._built.items()
            for stage, installed in enumerate(built)
        )

    def _share_spent(self, stage: int, budget: float) -> Expr:
        """Of a stage's budget. A candidate that costs over twice as much counts as twice, which excludes it as well."""
        return sum(
            option.cost / max(budget, option.cost / 2) * (built[stage] - (built[stage - 1] if stage else 0))
            for option, built in self._built.items()
            if option.cost
        )

    def installed(self, site: Site[Any], option: Option[Any], stage: int) -> Expr:
        """Whether an option is installed in a stage. The existing one is, until a candidate replaces it."""
        if option is site.existing:
            return 1 - sum(self._built[candidate][stage] for candidate in site.candidates)
        return self._built[option][stage]

    def read(self, value: Reader) -> dict[Site[Any], Investment]:
        return {
            site: Investment(option, [value(installed) > 0.5 for installed in self._built[option]].index(True))
            for site in self._sites
            for option in site.candidates
            if value(self._built[option][-1]) > 0.5
        }

    def assign(self, plan: Plan) -> list[tuple[Expr, bool]]:
        """Each binary, with its value in the plan."""
        return [
            (installed, plan.installed(site, stage) is option)
            for site in self._sites
            for option in site.candidates
            for stage, installed in enumerate(self._built[option])
        ]
