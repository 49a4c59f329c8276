"""The starting plan of an approximation: the local search's, with the dispatch and cost that the model gives it."""

from contextlib import suppress
from dataclasses import replace

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.search.running import first_plans, searching
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from hubplan.formulations.solvers.outcome import SolverRequest

TIME_SHARE, GAP_SHARE = 0.2, 0.1
"""Of the time left and of the gap, for operating the search's plans in the model."""


def start_approximation(
    spec: ModelSpec, given: Plan | None, options: Options, state: SolveState, budget: Budget
) -> None:
    """Offer the cheapest of the search's plans that the model admits, if any.

    The search ranks plans by exact cost, so it has a state of its own, and does not go on beside the method.
    """
    problem, own, trace = spec.problem, SolveState(state.stopwatch, certifies=True), SearchTrace()
    starts = first_plans(problem, given, own, trace, budget, lambda: False)
    with searching(problem, starts, options, own, trace, budget):
        pass
    state.plans_verified += own.plans_verified
    state.plans_priced += own.plans_priced
    state.search_seconds += own.search_seconds
    plans = {plan.configuration: plan for plan in (*(best.plan for best in own.best_plans), *starts)}
    share = budget.within(TIME_SHARE * budget.left)
    with suppress(OutOfTime):
        for plan in plans.values():
            if evaluate_plan(problem, plan).feasible and (found := _operated(spec, plan, options, share)):
                state.offer(found)
                return


def _operated(spec: ModelSpec, plan: Plan, options: Options, budget: Budget) -> Incumbent | None:
    """None if the model has no dispatch for the plan."""
    problem, built = spec.problem, define_problem(spec, budget, fixed=plan)
    request = SolverRequest(gap=GAP_SHARE * options.gap, seed=options.seed, full_presolve=True)
    if (solution := spec.formulation.solve(built.model, budget, request).solution) is None:
        return None
    set_points = tuple(built.read_set_points(solution.values, plan, stage) for stage in problem.stages)
    evaluation = evaluate_plan(problem, replace(plan, set_points=set_points))
    return Incumbent(evaluation, "start", plan.net_cost(problem) + solution.objective)
