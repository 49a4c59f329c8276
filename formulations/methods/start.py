"""`--start search`: runs the local search until it stops improving, and has its best plans priced exactly."""

from contextlib import suppress

import numpy as np

from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.search.designs import Design
from hubplan.formulations.search.evolution import Evolution
from hubplan.formulations.solvers.budget import Budget, OutOfTime

LINKS_A_GENERATION = 4
"""The search ends after a generation for every so many links has passed without a gain."""
GAIN = 3e-4
FINALISTS = 6
"""The search's own prices are a little low, so so many of its best designs are priced exactly at the end."""


def search_for_start(blueprint: Blueprint, ledger: Ledger, budget: Budget, seed: int, seconds: float) -> None:
    """It ends by counting, not by the clock, so a seed repeats its plan unless `seconds` cuts it short."""
    problem, share = blueprint.problem, budget.within(seconds)
    if not Evolution.suits(problem, blueprint.routes):
        return
    evolution, priced = Evolution(problem, blueprint.routes, np.random.default_rng(seed)), set()

    def offer(design: Design) -> Verdict:
        plan = evolution.workshop.plan(design)
        verdicts = [ledger.check(problem, plan)]
        if plan.pattern not in priced and any(plan.set_points):
            with suppress(OutOfTime):
                verdicts.insert(0, ledger.check(problem, redispatch(problem, plan, budget)))
        priced.add(plan.pattern)
        best = min(verdicts, key=lambda verdict: verdict.cost)
        if best.cost < ledger.cost:
            ledger.offer(Candidate(best, "start"))
        return best

    record, idle, patience = np.inf, 0, 1 + evolution.links // LINKS_A_GENERATION
    while idle < patience * (1 if evolution.elite else 3):
        evolution.advance(share)
        idle += 1
        if evolution.elite and evolution.elite[0].cost < (1 - GAIN) * record:
            record, idle = evolution.elite[0].cost, 0
            failing = [stage.findings.failing_periods for stage in offer(evolution.elite[0]).stages]
            if evolution.watch(failing, share):
                record = np.inf
        if not share.left:
            break
    for design in evolution.elite[:FINALISTS]:
        if design.cost < ledger.cost and budget.left:
            offer(design)
