"""Solving a relaxation until its bound certifies an exactly feasible plan.

Each round solves one MILP, whose dual bound holds for the exact problem. Its plans are re-dispatched and
priced exactly. Then the model is corrected where it flattered its last plan, by the first of these that
helps: more tangents, finer pools of periods, or an exact solve of the plan's stages.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

from hubplan.cases.demands import Array
from hubplan.formulations.curves.cuts import TIGHT, Cutter
from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.dispatch import solve_stage_exactly
from hubplan.formulations.methods.ledger import Candidate, Finder, Ledger
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.options import Options
from hubplan.formulations.plan import Plan
from hubplan.formulations.planning.models import Blueprint, PlanningModel
from hubplan.formulations.planning.snapshots import first_pools, isolate_failing, split_pools
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import Outcome, Request, Solution

MilpSolver = Callable[[PlanningModel, Highs, Budget, Request], Outcome]
"""Solves a linear planning model, whose rows as they now stand are in the second argument."""

FIRST_POOLS = 4
MILP_SHARE = 0.5
"""Of the gap, the share that is left to the MILP solver. The rest is for the model's own error."""
ROOT_TOLERANCE, ROOT_ROUNDS, ROOT_TIME_SHARE = 0.005, 8, 0.5
EXACT_TIME_SHARE = 0.25
NEAR_ENOUGH = 0.15
"""Within this gap, branching finds the better plans sooner than the solver's heuristics do."""


@dataclass(frozen=True)
class Proof:
    """A stage run as in `plan` costs at least `bound`. If that is infinite, it cannot be run at all."""

    plan: Plan
    stage: int
    bound: float


class Refinement:
    def __init__(
        self, blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget, solver: MilpSolver
    ) -> None:
        self.solver = solver
        self.blueprint, self.options, self.ledger, self.budget = blueprint, options, ledger, budget
        problem = blueprint.problem
        # The mean of periods whose gas runs different ways around a loop has no one direction.
        count = len(problem.periods) if problem.assets.gas.meshed else FIRST_POOLS
        self.pools = [first_pools(demand, count) for demand in problem.demands]
        self.priced: dict[Hashable, Verdict] = {}
        self.proved: set[Hashable] = set()
        self.proofs: list[Proof] = []
        self.unlearnt: list[Plan] = []
        if ledger.best:
            self._price(ledger.best.verdict.plan, "start")
            self.unlearnt.clear()
        self._build()

    def run(self) -> None:
        ledger, options = self.ledger, self.options
        while not ledger.certified(options.gap):
            self.budget.check()
            ledger.rounds += 1
            start = (
                self.planning.decisions.binaries_of(ledger.best.verdict.plan)
                if ledger.best and ledger.best.verdict.feasible
                else {}
            )
            request = Request(
                gap=MILP_SHARE * options.gap,
                threads=options.threads,
                seed=options.seed,
                start=start,
                search_for_plans=not ledger.certified(NEAR_ENOUGH),
                on_solution=self._on_solution,
                on_bound=self._on_bound,
            )
            outcome = self.solver(self.planning, self.cutter.highs, self.budget, request)
            if outcome.status == "infeasible":
                ledger.ending = "infeasible"
                return
            ledger.raise_bound(outcome.bound)
            if outcome.solution is None or ledger.certified(options.gap):
                continue
            verdict = self._price(self.planning.read_plan(outcome.solution.values))
            if outcome.status == "optimal" and not self._correct(verdict, outcome.solution):
                ledger.ending = "optimal" if ledger.certified(options.gap) else "stalled"
                return
        ledger.ending = "optimal"

    def _build(self) -> None:
        """Tangents go where the LP relaxation needs them, and where the best plans so far do."""
        with self.ledger.stopwatch.phase("build"):
            self.planning = PlanningModel(self.blueprint, self.budget, self.pools)
            self.cutter = Cutter(self.planning)
        self.ledger.size = self.planning.model.size
        for proof in self.proofs:
            self._impose(proof)
        self.ledger.raise_bound(self.cutter.highs.solve_root(self.budget).bound)
        share = self.budget.within(ROOT_TIME_SHARE * self.budget.left)
        with suppress(OutOfTime):
            for _ in range(ROOT_ROUNDS):
                if root := self.cutter.tighten(share, ROOT_TOLERANCE, rounds=2):
                    self.ledger.raise_bound(root.objective)
        for verdict in sorted(self.priced.values(), key=lambda verdict: verdict.cost)[:5]:
            self._learn(verdict.plan)

    def _on_solution(self, values: Array, objective: float) -> None:
        if objective < self.ledger.cost:  # The relaxation never overstates, so no other can be better.
            self._price(self.planning.read_plan(values))

    def _on_bound(self, bound: float) -> bool:
        self.ledger.raise_bound(bound)
        return self.ledger.certified(self.options.gap)

    def _price(self, plan: Plan, found_by: Finder = "solver") -> Verdict:
        if plan.pattern not in self.priced:
            rough = self._offer(plan, found_by)  # In case time runs out during the dispatch.
            tuned = self._offer(redispatch(self.blueprint.problem, plan, self.budget), found_by)
            self.priced[plan.pattern] = rough if rough.cost < tuned.cost else tuned
            self.unlearnt.append(plan)
        return self.priced[plan.pattern]

    def _offer(self, plan: Plan, found_by: Finder) -> Verdict:
        verdict = self.ledger.check(self.blueprint.problem, plan)
        self.ledger.offer(Candidate(verdict, found_by))
        return verdict

    def _learn(self, plan: Plan, found: Solution | None = None) -> float:
        """Add the tangents that this plan needs. Returns what the model now says that it costs.

        The solution that it was `found` in also has the directions of any meshed pipes.
        """
        directed = self.cutter.highs.binaries_in(found) if found and self.blueprint.problem.assets.gas.meshed else {}
        with self.cutter.highs.fixing(directed or self.planning.decisions.binaries_of(plan)):
            solution = self.cutter.tighten(self.budget, TIGHT)
        return solution.objective if solution else math.inf

    def _correct(self, verdict: Verdict, found: Solution) -> bool:
        """Make the model cost its last plan more truly. False if nothing is left to try."""
        if self.ledger.certified(self.options.gap):
            return True
        for plan in self.unlearnt[-4:]:
            if plan.pattern != verdict.plan.pattern:
                self._learn(plan)
        self.unlearnt.clear()
        held = self._learn(verdict.plan, found)
        allowed = (1 - MILP_SHARE) * self.options.gap / 2
        if held < min(verdict.cost, self.ledger.cost) * (1 - allowed) and (
            self._split(verdict) or self._prove(verdict)
        ):
            return True
        return held > found.objective * (1 + TIGHT)

    def _split(self, verdict: Verdict) -> bool:
        """Give a period that fails a snapshot of its own. If none does, the pools hide cost, so double them."""
        demands, failing = self.blueprint.problem.demands, [s.findings.failing_periods for s in verdict.stages]
        finer = isolate_failing(self.pools, failing, 2) or [
            split_pools(demand, pools, 2 * len(pools)) for demand, pools in zip(demands, self.pools, strict=True)
        ]
        if finer == self.pools:
            return False
        self.pools = finer
        self._build()
        return True

    def _prove(self, verdict: Verdict) -> bool:
        """Tangents cannot stop a relaxation from burning power, as it may to hide an overvoltage or an export."""
        plan = verdict.plan
        if plan.pattern in self.proved:
            return False
        self.proved.add(plan.pattern)
        set_points, gap = list(plan.set_points), (1 - MILP_SHARE) * self.options.gap / 4
        for stage in self.blueprint.problem.stages:
            share = self.budget.within(EXACT_TIME_SHARE * self.budget.left)
            exact = solve_stage_exactly(self.blueprint, plan, stage, share, gap)
            self.proofs.append(Proof(plan, stage, exact.bound))
            self._impose(self.proofs[-1])
            if exact.set_points is not None:
                set_points[stage] = exact.set_points
        tuned = self._offer(replace(plan, set_points=tuple(set_points)), "solver")
        if tuned.cost < verdict.cost:
            self.priced[plan.pattern] = tuned
        return True

    def _impose(self, proof: Proof) -> None:
        planning = self.planning
        distance = planning.decisions.distance_from(proof.plan, proof.stage)
        if math.isinf(proof.bound):
            self.cutter.highs.add_rows(planning.model.affine([1 - distance]))
        elif proof.bound > 0:
            share_paid = planning.stage_costs[proof.stage] / proof.bound
            self.cutter.highs.add_rows(planning.model.affine([1 - distance - share_paid]))
