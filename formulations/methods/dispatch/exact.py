"""The optimal dispatch of one stage of a fixed plan, solved globally by SCIP."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan, SetPoints, StageSetPoints
from hubplan.formulations.model.electricity.loops import branch_flow_with_loops
from hubplan.formulations.model.fixed_plan import define_dispatch
from hubplan.formulations.model.formulations.minlp import MINLP
from hubplan.formulations.model.parameters.layout import fixed_layout
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from hubplan.formulations.solvers.outcome import SolverRequest

WITH_LOOPS = replace(MINLP, electricity=branch_flow_with_loops)


@dataclass(frozen=True)
class ExactDispatch:
    bound: float
    """A lower bound on the stage's cost of operation. It is infinite only if no dispatch is feasible."""
    set_points: StageSetPoints | None


def solve_stage_exactly(spec: ModelSpec, plan: Plan, stage: int, budget: Budget, gap: float) -> ExactDispatch:
    """A stage with no generator has nothing to choose, so its load flow settles it.

    An exact formulation still gives a radial stage to SCIP, as solving those is what sets its `benders` apart.
    """
    problem, meshed = (
        spec.problem,
        bool(spanning_forest(spec.problem.assets.electricity, plan.in_service[stage]).closing),
    )
    if fixed_layout(problem, spec.directed_links, plan, stage).units or not (meshed or spec.formulation.linear):
        return _solve_periods(replace(spec, formulation=WITH_LOOPS if meshed else MINLP), plan, stage, budget, gap)
    evaluation = evaluate_plan(problem, plan)
    fails = any(violation.kind != "budget" for violation in evaluation.stages[stage].checks.violations)
    return ExactDispatch(math.inf if fails else evaluation.operating_cost(stage), None)


def _solve_periods(exact: ModelSpec, plan: Plan, stage: int, budget: Budget, gap: float) -> ExactDispatch:
    """With the binaries fixed the periods are independent, so they are solved one by one.

    A period that runs out of time adds only its dual bound, and never counts as infeasible.
    """
    periods = exact.problem.periods
    bound, found, request = 0.0, [], SolverRequest(gap=gap, tolerance=1e-7)
    for period in periods:
        share = budget.within(budget.left / (len(periods) - period))
        try:
            built = define_dispatch(exact, share, plan, stage, [period])
            outcome = exact.formulation.solve(built.model, share, request)
        except OutOfTime:
            continue
        if outcome.status == "infeasible":
            return ExactDispatch(math.inf, None)
        price = built.operations[0].context.snapshot.loss_price_per_mw * exact.units.mva
        bound += (1 if exact.problem.buys_energy else price) * max(outcome.bound or 0.0, 0.0)
        if outcome.solution:
            found.append(built.read_set_points(outcome.solution.values, plan, stage))
    if len(found) < len(periods):
        return ExactDispatch(bound, None)
    # Each period's set points are zero in all the others.
    p, q = ({g: np.sum([getattr(f[g], part) for f in found], axis=0) for g in found[0]} for part in ("p_mw", "q_mvar"))
    return ExactDispatch(bound, {site: SetPoints(p[site], q[site]) for site in p})
