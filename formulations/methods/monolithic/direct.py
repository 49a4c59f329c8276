"""`monolithic`: the model is handed to its solver. A formulation that gains tangents goes to refinement.py."""

from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.monolithic.refinement import MilpSolver, Refinement
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import SolverOutcome, SolverRequest

GAP_SHARES = {"exact": 0.98, "relaxation": 0.5, "approximation": 1.0}
"""The share of the gap that the solver gets. The rest allows for the difference between its cost and the exact one."""


def _by_highs(_: NetworkModel, highs: Highs, budget: Budget, request: SolverRequest) -> SolverOutcome:
    return highs.solve(budget, request)


def monolithic(
    spec: ModelSpec, options: Options, state: SolveState, budget: Budget, solve_milp: MilpSolver = _by_highs
) -> None:
    """`benders-classic` passes its own `solve_milp`."""
    formulation = spec.formulation
    if formulation.refined:
        Refinement(spec, options, state, budget, solve_milp).run()
        return
    with state.stopwatch.phase("build"):
        built = define_problem(spec, budget)
    state.size, state.rounds, exact = built.model.size, 1, formulation.nature == "exact"
    evaluator = PlanEvaluator(spec.problem, state, budget)

    def on_solution(values: Array, objective: float) -> None:
        plan = built.read_plan(values)
        if formulation.nature == "relaxation":
            evaluator.offer_redispatched(plan)
        else:
            states = (lambda: built.read_states(values)) if exact else None
            state.offer(Incumbent(evaluator.evaluate(plan), "solver", objective, states))

    def on_bound(bound: float) -> bool:
        state.raise_bound(bound)
        return not exact and state.certified(options.gap)

    request = SolverRequest(
        gap=options.gap * GAP_SHARES[formulation.nature],
        threads=options.threads,
        seed=options.seed,
        start=built.decisions.binaries_of(state.incumbent.evaluation.plan) if state.incumbent else {},
        on_solution=on_solution,
        on_bound=on_bound,
    )
    if formulation.linear:
        outcome = solve_milp(built, Highs(built.model), budget, request)
    else:
        outcome = formulation.solve(built.model, budget, request)
    state.raise_bound(outcome.bound)
    if outcome.solution:
        on_solution(outcome.solution.values, outcome.solution.objective)
    if outcome.status != "stopped":
        state.ending = outcome.status
    elif state.certified(options.gap):
        state.ending = "optimal"
