"""The whole formulation in one model, handed to its solver."""

from hubplan.cases.demands import Array
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.refinement import MilpSolver, Refinement
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint, PlanningModel
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import Outcome, Request

EXACT_GAP_SHARE = 0.98
"""The exact cost differs from an exact solver's own by its tolerances, so it aims a little inside the gap."""


def _in_one_piece(_: PlanningModel, highs: Highs, budget: Budget, request: Request) -> Outcome:
    return highs.solve(budget, request)


def monolithic(
    blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget, solver: MilpSolver = _in_one_piece
) -> None:
    """`solver` is for the linear formulations."""
    formulation = blueprint.formulation
    if formulation.nature == "relaxation":
        Refinement(blueprint, options, ledger, budget, solver).run()
        return
    with ledger.stopwatch.phase("build"):
        planning = PlanningModel(blueprint, budget)
    ledger.size, ledger.rounds, exact = planning.model.size, 1, formulation.nature == "exact"

    def on_solution(values: Array, objective: float) -> None:
        verdict = ledger.check(blueprint.problem, planning.read_plan(values))
        ledger.offer(Candidate(verdict, "solver", objective, (lambda: planning.read_states(values)) if exact else None))

    def on_bound(bound: float) -> bool:
        ledger.raise_bound(bound)
        return False

    request = Request(
        gap=options.gap * (EXACT_GAP_SHARE if exact else 1),
        threads=options.threads,
        seed=options.seed,
        start=planning.decisions.binaries_of(ledger.best.verdict.plan) if ledger.best else {},
        on_solution=on_solution,
        on_bound=on_bound,
    )
    model = planning.model
    outcome = formulation.solve(model, budget, request) if exact else solver(planning, Highs(model), budget, request)
    if outcome.solution:
        on_solution(outcome.solution.values, outcome.solution.objective)
    ledger.raise_bound(outcome.bound)
    ledger.ending = None if outcome.status == "stopped" else outcome.status
