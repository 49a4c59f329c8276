"""Outer approximation: solving a linear relaxation until its bound certifies an exactly feasible plan.

Each round solves one MILP, whose dual bound is valid for the exact problem. Its plans are re-dispatched and evaluated
exactly. If the MILP underestimates its last plan, it is tightened by the first of these that helps: more tangents,
no-good cuts on failing circuits, finer period clusters, or integer cuts from an exact solve of the plan's stages.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.forest import Circuit
from hubplan.formulations.core.plan import Plan, StageSetPoints
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.dispatch.circuits import failing_circuits
from hubplan.formulations.methods.dispatch.exact import solve_stage_exactly
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.monolithic.audits import LinearAudit
from hubplan.formulations.methods.outer_approximation import TIGHT, OuterApproximation
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.parameters.snapshots import (
    clustered_snapshots,
    initial_clusters,
    isolate_failing,
    split_clusters,
)
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import Solution, SolverOutcome, SolverRequest

MilpSolver = Callable[[NetworkModel, Highs, LinearAudit, Budget, SolverRequest], SolverOutcome]
"""Solves a linear model. The second argument holds its current rows, cuts included."""

INITIAL_CLUSTERS = 4
MILP_SHARE = 0.5
"""The share of the gap that the MILP solver gets. The rest allows for the relaxation's error."""
ROOT_TOLERANCE, ROOT_ROUNDS, ROOT_TIME_SHARE = 0.005, 8, 0.5
EXACT_TIME_SHARE = 0.25
HEURISTICS_GAP = 0.15
"""Below this gap the solver's heuristics are off, as branching finds better plans sooner."""


@dataclass(frozen=True)
class IntegerCut:
    """A stage that is configured as in `plan` costs at least `bound` to operate. An infinite bound excludes it."""

    plan: Plan
    stage: int
    bound: float


class Refinement:
    def __init__(
        self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget, solve_milp: MilpSolver
    ) -> None:
        self._spec, self._options, self._state, self._budget = spec, options, state, budget
        self._solve_milp, problem = solve_milp, spec.problem
        # Periods cannot be clustered in a meshed gas network, where they may differ in the direction of a flow.
        count = len(problem.periods) if problem.assets.gas.meshed else INITIAL_CLUSTERS
        self._clusters = [initial_clusters(demand, count) for demand in problem.demands]
        self._evaluator = PlanEvaluator(problem, state, budget)
        self._solved_exactly: set[Hashable] = set()
        self._integer_cuts: list[IntegerCut] = []
        self._failing_circuits: list[tuple[Plan, int, Circuit]] = []
        self._awaiting_tangents: list[Plan] = []
        if state.incumbent:
            self._evaluator.offer_redispatched(state.incumbent.evaluation.plan, state.incumbent.found_by)
        self._build()

    def run(self) -> None:
        state, options = self._state, self._options
        while not state.certified(options.gap):
            self._budget.check()
            state.rounds += 1
            start = state.incumbent.evaluation if state.incumbent else None
            request = SolverRequest(
                gap=MILP_SHARE * options.gap,
                threads=options.threads,
                seed=options.seed,
                start=self._built.decisions.binaries_of(start.plan) if start and start.feasible else {},
                heuristics=not state.certified(HEURISTICS_GAP),
                on_solution=self._on_solution,
                on_bound=self._on_bound,
                after_root=state.end_root,
            )
            self._audit.keep(self._relaxation.highs)
            outcome = self._solve_milp(self._built, self._relaxation.highs, self._audit, self._budget, request)
            if outcome.status == "infeasible":
                state.ending = "infeasible"
                return
            self._on_bound(outcome.bound)
            if outcome.solution is None or state.certified(options.gap):
                continue
            evaluation = self._evaluate(outcome.solution.values)
            if outcome.status == "optimal" and not self._tighten(evaluation, outcome.solution):
                state.ending = "optimal" if state.certified(options.gap) else "stalled"
                return
        state.ending = "optimal"

    def _build(self) -> None:
        """Build the model on the current clusters, with tangents at the root LP's solution and at the best plans."""
        state = self._state
        with state.stopwatch.phase("build"):
            snapshots = clustered_snapshots(self._spec.problem, self._clusters)
            self._built = define_problem(self._spec, self._budget, snapshots)
            self._relaxation = OuterApproximation(self._built)
            self._relaxation.highs.widen_badly_scaled_rows()
        state.size = self._built.model.size
        for cut in self._integer_cuts:
            self._add_integer_cut(cut)
        self._exclude(self._failing_circuits)
        self._audit = LinearAudit(self._built)
        self._raise_root_bound(self._relaxation.highs.solve_root(self._budget).bound)
        share = self._budget.within(ROOT_TIME_SHARE * self._budget.left)
        with suppress(OutOfTime):
            for _ in range(ROOT_ROUNDS):
                if root := self._relaxation.tighten(share, ROOT_TOLERANCE, rounds=2):
                    self._raise_root_bound(root.objective)
        for evaluation in sorted(self._evaluator.best_dispatch.values(), key=lambda known: known.cost)[:5]:
            self._add_tangents(evaluation.plan)

    def _raise_root_bound(self, bound: float | None) -> None:
        self._audit.keep(self._relaxation.highs)
        self._on_bound(bound)

    def _on_solution(self, values: Array, objective: float) -> None:
        if objective < self._state.cost:  # A relaxation never overestimates, so no other plan can be better.
            self._evaluate(values)

    def _on_bound(self, bound: float | None) -> bool:
        self._state.raise_bound(bound, self._audit, self._spec.formulation.name)
        return self._state.certified(self._options.gap)

    def _evaluate(self, values: Array) -> Evaluation:
        plan = self._built.read_plan(values)
        if plan.configuration not in self._evaluator.best_dispatch:
            self._awaiting_tangents.append(plan)
        return self._evaluator.offer_redispatched(plan)

    def _add_tangents(self, plan: Plan, found: Solution | None = None) -> float:
        """Add tangents at the plan's flows, and return its cost in the tightened model.

        The solution that it was `found` in also fixes the directions of any meshed pipes.
        """
        highs = self._relaxation.highs
        with_directions = highs.binaries_in(found) if found and self._spec.problem.assets.gas.meshed else {}
        with highs.fixing(with_directions or self._built.decisions.binaries_of(plan)):
            solution = self._relaxation.tighten(self._budget, TIGHT)
        return solution.objective if solution else math.inf

    def _tighten(self, evaluation: Evaluation, found: Solution) -> bool:
        """Raise the model's cost for its optimal plan. False if nothing is left to try."""
        if self._state.certified(self._options.gap):
            return True
        for plan in self._awaiting_tangents[-4:]:
            if plan.configuration != evaluation.plan.configuration:
                self._add_tangents(plan)
        self._awaiting_tangents.clear()
        model_cost = self._add_tangents(evaluation.plan, found)
        allowed = (1 - MILP_SHARE) * self._options.gap / 2
        underestimates = model_cost < min(evaluation.cost, self._state.cost) * (1 - allowed)
        steps = self._exclude_failing_circuits, self._split_clusters, self._solve_exactly
        if underestimates and any(step(evaluation) for step in steps):
            return True
        return model_cost > found.objective * (1 + TIGHT)

    def _exclude_failing_circuits(self, evaluation: Evaluation) -> bool:
        """False if there are none, or if a period cluster may be what hides them."""
        found = [(evaluation.plan, s.stage, circuit) for s in evaluation.stages for circuit in failing_circuits(s)]
        self._failing_circuits += found
        self._exclude(found)
        return any(
            (period,) in self._clusters[stage]
            for _, stage, _ in found
            for period in evaluation.stages[stage].checks.failing_periods
        )

    def _exclude(self, circuits: list[tuple[Plan, int, Circuit]]) -> None:
        if distances := [self._built.decisions.distance_from_circuit(*circuit) for circuit in circuits]:
            self._relaxation.highs.add_rows(self._built.model.affine(1 - distance for distance in distances))

    def _split_clusters(self, evaluation: Evaluation) -> bool:
        """Give failing periods clusters of their own. If none fails, double the clusters. False if none can split."""
        demands, failing = self._spec.problem.demands, [stage.checks.failing_periods for stage in evaluation.stages]
        finer = isolate_failing(self._clusters, failing, 2) or [
            split_clusters(demand, clusters, 2 * len(clusters))
            for demand, clusters in zip(demands, self._clusters, strict=True)
        ]
        if finer == self._clusters:
            return False
        self._clusters = finer
        self._build()
        return True

    def _solve_exactly(self, evaluation: Evaluation) -> bool:
        """For a plan where the cone relaxation is inexact: fictitious losses can hide an overvoltage or an export."""
        plan = evaluation.plan
        if plan.configuration in self._solved_exactly:
            return False
        self._solved_exactly.add(plan.configuration)
        set_points: dict[int, StageSetPoints] = {}
        for stage in self._spec.problem.stages:
            share = self._budget.within(EXACT_TIME_SHARE * self._budget.left)
            exact = solve_stage_exactly(self._spec, plan, stage, share, (1 - MILP_SHARE) * self._options.gap / 4)
            self._integer_cuts.append(IntegerCut(plan, stage, exact.bound))
            self._add_integer_cut(self._integer_cuts[-1])
            if exact.set_points is not None:
                set_points[stage] = exact.set_points
        self._evaluator.offer_set_points(evaluation, set_points)
        return True

    def _add_integer_cut(self, cut: IntegerCut) -> None:
        """operating cost / bound + distance ≥ 1, which is a no-good cut if the bound is infinite."""
        if cut.bound > 0:
            built = self._built
            cost = sum(operation.cost for operation in built.operations_in(cut.stage))
            share_paid = 0 if math.isinf(cut.bound) else cost / cut.bound
            distance = built.decisions.distance_from(cut.plan, cut.stage)
            self._relaxation.highs.add_rows(built.model.affine([1 - distance - share_paid]))
