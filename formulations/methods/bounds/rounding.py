"""From the areas' solutions to a plan. They are whole and nearly feasible, so little is left to repair."""

from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Generator, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.methods.search.construction import construct, held_investments
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.plan import Investment, Plan
from hubplan.formulations.solvers.budget import Budget


def repaired_plan(problem: Problem, used: Mapping[Subproblem, Mapping[Site[Any], Choice]], budget: Budget) -> Verdict:
    """A site gets the last candidate that any stage chose, from the first stage that chose one."""
    investments: dict[Site[Any], Investment] = {}
    in_service: list[set[Site[Any]]] = [set() for _ in problem.stages]
    for part in sorted(used, key=lambda part: part.stage):
        in_service[part.stage].update(site for site in used[part] if not isinstance(site, Generator))
        for site, choice in used[part].items():
            if choice.option and choice.option is not site.existing:
                first = investments[site].stage if site in investments else part.stage
                investments[site] = Investment(choice.option, first)
    made = investments if problem.held is None else held_investments(problem)
    plan = Plan(made, tuple(map(frozenset, in_service)), tuple({} for _ in problem.stages))
    return construct(problem, redispatch(problem, plan, budget), budget)
