"""One stage of a given plan, solved exactly: how its generators should run, and a proof of what that costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.assets import Generator
from hubplan.formulations.plan import Plan, SetPoints
from hubplan.formulations.planning.models import Blueprint, OperatingModel, read_set_points
from hubplan.formulations.registry import FORMULATIONS
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.outcome import Request


@dataclass(frozen=True)
class ExactStage:
    """`bound` is proved for the stage's cost of operation, and is infinite only if no operation is feasible."""

    bound: float
    set_points: Mapping[Generator, SetPoints] | None


def solve_stage_exactly(blueprint: Blueprint, plan: Plan, stage: int, budget: Budget, gap: float) -> ExactStage:
    """With the binaries fixed the periods are independent, so SCIP takes them one by one.

    A period that runs out of time adds only its dual bound, and never counts as infeasible.
    """
    exact, periods = replace(blueprint, formulation=FORMULATIONS["minlp"]), blueprint.problem.periods
    bound, found, request = 0.0, [], Request(gap=gap, tolerance=1e-7, of_networks=True)
    for period in periods:
        share = budget.within(budget.left / (len(periods) - period))
        try:
            hour = OperatingModel(exact, share, plan, stage, [period])
            outcome = exact.formulation.solve(hour.model, share, request)
        except OutOfTime:
            continue
        if outcome.status == "infeasible":
            return ExactStage(math.inf, None)
        price = hour.operations[0].context.snapshot.loss_price_per_mw * exact.units.mva
        bound += (1 if exact.problem.buys_energy else price) * max(outcome.bound or 0.0, 0.0)
        if outcome.solution:
            found.append(read_set_points(exact, plan, hour.operations, hour.model.reader(outcome.solution.values)))
    if len(found) < len(periods):
        return ExactStage(bound, None)
    # Each period's set points are zero in all the others.
    p, q = ({g: np.sum([getattr(f[g], part) for f in found], axis=0) for g in found[0]} for part in ("p_mw", "q_mvar"))
    return ExactStage(bound, {site: SetPoints(p[site], q[site]) for site in p})
