"""The whole formulation in one model, handed to its solver."""

from hubplan.cases.demands import Array
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.refinement import MilpSolver, Refinement
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint, PlanningModel
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import Outcome, Request

GAP_SHARES = {"exact": 0.98, "relaxation": 0.5, "approximation": 1.0}
"""A solver aims inside the gap, as the exact cost differs from its own: by its tolerances, or by what is relaxed."""


def _in_one_piece(_: PlanningModel, highs: Highs, budget: Budget, request: Request) -> Outcome:
    return highs.solve(budget, request)


def monolithic(
    blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget, solver: MilpSolver = _in_one_piece
) -> None:
    """`solver` is for the linear formulations."""
    formulation = blueprint.formulation
    if formulation.refined:
        Refinement(blueprint, options, ledger, budget, solver).run()
        return
    with ledger.stopwatch.phase("build"):
        planning = PlanningModel(blueprint, budget)
    ledger.size, ledger.rounds, exact = planning.model.size, 1, formulation.nature == "exact"

    def on_solution(values: Array, objective: float) -> None:
        problem, plan = blueprint.problem, planning.read_plan(values)
        states = (lambda: planning.read_states(values)) if exact else None
        ledger.offer(Candidate(ledger.check(problem, plan), "solver", objective, states))
        if formulation.nature == "relaxation" and problem.assets.generators:
            ledger.offer(Candidate(ledger.check(problem, redispatch(problem, plan, budget)), "solver"))

    def on_bound(bound: float) -> bool:
        ledger.raise_bound(bound)
        return not exact and ledger.certified(options.gap)

    request = Request(
        gap=options.gap * GAP_SHARES[formulation.nature],
        threads=options.threads,
        seed=options.seed,
        of_networks=True,
        start=planning.decisions.binaries_of(ledger.best.verdict.plan) if ledger.best else {},
        on_solution=on_solution,
        on_bound=on_bound,
    )
    model = planning.model
    if formulation.linear:
        outcome = solver(planning, Highs(model), budget, request)
    else:
        outcome = formulation.solve(model, budget, request)
    ledger.raise_bound(outcome.bound)
    if outcome.solution:
        on_solution(outcome.solution.values, outcome.solution.objective)
    if outcome.status != "stopped":
        ledger.ending = outcome.status
    elif ledger.certified(options.gap):
        ledger.ending = "optimal"
