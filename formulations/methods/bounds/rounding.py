"""Repairs the areas' solutions into a plan. They are integral and nearly feasible, so little has to change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Generator, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan, SetPoints, with_held
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.bounds.spatial import SpatialRelaxation
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

MARGIN = 0.005


def repaired_plan(
    problem: Problem, used: Mapping[NetworkStage, Mapping[Site[Any], Choice]], budget: Budget
) -> Evaluation:
    """A site gets the last candidate that any stage chose, from the first stage that chose one."""
    investments: dict[Site[Any], Investment] = {}
    in_service: list[set[Site[Any]]] = [set() for _ in problem.stages]
    set_points: list[dict[Generator, SetPoints]] = [{} for _ in problem.stages]
    for part in sorted(used, key=lambda part: part.stage):
        in_service[part.stage].update(site for site in used[part] if not isinstance(site, Generator))
        for site, choice in used[part].items():
            if choice.option and isinstance(site, Generator):
                set_points[part.stage][site] = _load_following(part, choice.option.rating)
            if choice.option and choice.option is not site.existing:
                first = investments[site].stage if site in investments else part.stage
                investments[site] = Investment(choice.option, first)
    plan = Plan(with_held(problem, investments), tuple(map(frozenset, in_service)), tuple(set_points))
    repaired = construct(problem, redispatch(problem, plan, budget), budget)
    if not problem.assets.generators:
        return repaired
    redispatched = evaluate_plan(problem, redispatch(problem, repaired.plan, budget))
    return redispatched if redispatched.cost < repaired.cost else repaired


def solution_with_margin(part: NetworkStage, budget: Budget) -> dict[Site[Any], Choice]:
    """The areas underestimate losses, so a source that they load fully is overloaded. Here ratings are reduced."""
    sources = {
        source: [replace(choice, rating=(1 - MARGIN) * choice.rating) for choice in choices]
        for source, choices in part.sources.items()
    }
    relaxation = SpatialRelaxation(replace(part, sources=sources), budget)
    while not relaxation.finished:
        relaxation.improve()
    return relaxation.used


def _load_following(part: NetworkStage, rating_mva: float) -> SetPoints:
    """Full output at the peak, as the relaxation assumed. Where its fuel then falls short, the repair adds pipes."""
    load = part.problem.demands[part.stage].p_mw.sum(axis=0).clip(0)
    output = rating_mva * part.direction * load / (load.max() or 1.0)
    return SetPoints(output.real, output.imag)
