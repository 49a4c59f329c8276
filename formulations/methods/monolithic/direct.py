"""`monolithic`: the model is handed to its solver. A formulation that gains tangents goes to refinement.py."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.monolithic.audits import LinearAudit, NonlinearAudit
from hubplan.formulations.methods.monolithic.refinement import MilpSolver, Refinement
from hubplan.formulations.methods.state import SAME_COST, Audit, Incumbent, SolveState
from hubplan.formulations.model.formulations.milp import MILP
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import SolverOutcome, SolverRequest
from hubplan.formulations.solvers.scip import Scip

GAP_SHARES = {"exact": 0.98, "relaxation": 0.5, "approximation": 1.0}
"""The share of the gap that the solver gets. The rest allows for the difference between its cost and the exact one."""


UNTRUSTED_SHARE = 0.7
"""With meshed feeders, the most time for a solver that is not trusted. The rest is for a bound that is."""


def solve_by_highs(
    _: NetworkModel, highs: Highs, __: LinearAudit, budget: Budget, request: SolverRequest
) -> SolverOutcome:
    return highs.solve(budget, request)


def monolithic(
    spec: ModelSpec, options: Options, state: SolveState, budget: Budget, solve_milp: MilpSolver = solve_by_highs
) -> None:
    """`benders-classic` passes its own `solve_milp`."""
    if spec.formulation.refined:
        Refinement(spec, options, state, budget, solve_milp).run()
    else:
        _solve_as_stated(spec, options, state, budget, solve_milp)
    if state.ending == "optimal":
        state.end_root()


def _solve_as_stated(
    spec: ModelSpec, options: Options, state: SolveState, budget: Budget, solve_milp: MilpSolver
) -> None:
    with state.stopwatch.phase("build"):
        built = define_problem(spec, budget)
    state.size, state.rounds = built.model.size, 1
    if spec.formulation.linear:
        highs, audit = Highs(built.model), LinearAudit(built)
        if state.certifies:
            highs.widen_badly_scaled_rows()
            audit.keep(highs)
        _solve_once(built, partial(solve_milp, built, highs, audit), audit, options, state, budget)
    elif (scip := Scip(built.model)).trusted or not state.certifies:
        _solve_once(built, scip.solve, NonlinearAudit(built), options, state, budget)
    else:
        _solve_untrusted(built, scip, options, state, budget)


def _solve_untrusted(built: NetworkModel, scip: Scip, options: Options, state: SolveState, budget: Budget) -> None:
    """SCIP's plans count, as they are verified, but its bound does not. Meshed feeders get that of `milp`."""
    spec, meshed = built.spec, built.spec.problem.assets.electricity.meshed
    instead = "The lower bound is that of milp." if meshed else "For a proof, use --formulation minlp."
    state.notes += (f"SCIP's bound on equations with angles is at times wrong, so it proves nothing. {instead}",)
    state.ending_proved = False
    own = budget.within(UNTRUSTED_SHARE * budget.left) if meshed else budget
    with suppress(OutOfTime):
        _solve_once(built, scip.solve, None, options, state, own)
    if meshed:
        state.ending, state.ending_proved, scips = None, True, state.incumbent
        try:
            Refinement(replace(spec, formulation=MILP), options, state, budget, solve_by_highs).run()
        finally:
            state.size = built.model.size
            if scips and scips.evaluation.feasible and scips.evaluation.cost <= state.cost * (1 + SAME_COST):
                state.incumbent = scips  # It has the formulation's own solution.


def _solve_once(
    built: NetworkModel,
    solve: Callable[[Budget, SolverRequest], SolverOutcome],
    audit: Audit | None,
    options: Options,
    state: SolveState,
    budget: Budget,
) -> None:
    """Without an `audit`, the solver's bound is reported only as the model's."""
    name, nature = built.spec.formulation.name, built.spec.formulation.nature
    evaluator = PlanEvaluator(built.spec.problem, state, budget)

    def on_solution(values: Array, objective: float) -> None:
        plan = built.read_plan(values)
        if isinstance(audit, NonlinearAudit):
            audit.solved[plan.configuration] = objective
        if nature == "relaxation":
            evaluator.offer_redispatched(plan)
        elif nature == "exact" or objective <= state.model_cost:
            states = (lambda: built.read_states(values)) if nature == "exact" else None
            state.offer(Incumbent(evaluator.evaluate(plan), "solver", objective, states))

    def on_bound(bound: float | None) -> bool:
        if audit:
            state.raise_bound(bound, audit, name)
        elif bound is not None:
            state.unproved_bound, state.bound_from = bound, name
        # An exact formulation goes on to a solution of its own, unless the cost is too small for a relative gap.
        return state.certified(options.gap) and (nature != "exact" or state.cost < state.gap_base)

    request = SolverRequest(
        gap=options.gap * GAP_SHARES[nature],
        threads=options.threads,
        seed=options.seed,
        start=built.decisions.binaries_of(state.incumbent.evaluation.plan) if state.incumbent else {},
        on_solution=on_solution,
        on_bound=on_bound,
        after_root=state.end_root,
    )
    outcome = solve(budget, request)
    on_bound(outcome.bound)
    if outcome.solution:
        on_solution(outcome.solution.values, outcome.solution.objective)
    if outcome.status != "stopped":
        state.ending = outcome.status
    elif state.certified(options.gap):
        state.ending = "optimal"
