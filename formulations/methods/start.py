"""`--start search`: runs the local search until it stops improving, and has its best plans priced exactly."""

import math
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.search.designs import Design
from hubplan.formulations.search.evolution import Evolution
from hubplan.formulations.solvers.budget import Budget

TIME_SHARE = 0.5
"""The most of the time left that the search may take."""
GAIN = 3e-4
SETTLED = 2
"""A design that has led for so many generations is worth a re-dispatch."""
FINALISTS = 4
"""The search's own prices are a little low, so so many of its best designs are priced exactly at the end."""


def search_for_start(blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
    """It ends by counting, not by the clock, so a seed repeats its plan unless its share of the time cuts it short."""
    if blueprint.problem.held is None and Evolution.suits(blueprint.problem, blueprint.routes):
        with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-search") as pool:
            evolution = Evolution(blueprint.problem, blueprint.routes, np.random.default_rng(options.seed), pool)
            _evolve(evolution, ledger, budget)


def _patience(links: int) -> int:
    """The generations without a gain after which the search ends. On a small network the method needs little help."""
    return max(2, links // 5, links * links // 160)


def _evolve(evolution: Evolution, ledger: Ledger, budget: Budget) -> None:
    problem, share = evolution.workshop.problem, budget.within(TIME_SHARE * budget.left)
    dispatched: dict[Hashable, Verdict] = {}

    def offer(design: Design, *, finely: bool) -> Verdict:
        plan = evolution.workshop.plan(design)
        verdicts = [ledger.check(problem, plan)]
        if (finely or not verdicts[0].feasible) and problem.assets.generators:
            if plan.pattern not in dispatched:
                dispatched[plan.pattern] = ledger.check(problem, redispatch(problem, plan, budget))
            verdicts.insert(0, dispatched[plan.pattern])
        best = min(verdicts, key=lambda verdict: verdict.cost)
        if best.cost < ledger.cost:
            ledger.offer(Candidate(best, "start"))
        return best

    record, idle, patience = math.inf, 0, _patience(evolution.links)
    while idle < patience * (1 if evolution.elite else 3):
        evolution.advance(share)
        idle += 1
        if evolution.elite and evolution.elite[0].cost < (1 - GAIN) * record:
            record, idle = evolution.elite[0].cost, 0
            verdict = offer(evolution.elite[0], finely=False)
            if evolution.watch([stage.findings.failing_periods for stage in verdict.stages], share):
                record = math.inf
        elif evolution.elite and idle == SETTLED:
            offer(evolution.elite[0], finely=True)
        if not share.left:
            break
    for design in sorted(evolution.elite, key=lambda design: design.cost)[:FINALISTS]:
        if design.cost < ledger.cost:
            offer(design, finely=True)
