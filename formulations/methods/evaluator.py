"""Evaluates the plans that a method finds under exact physics, and offers them as incumbents."""

from collections.abc import Hashable
from dataclasses import replace

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, StageSetPoints
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.methods.state import Finder, Incumbent, SolveState
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan


class PlanEvaluator:
    """A relaxation's set points need not be feasible, so each new configuration is also re-dispatched, once."""

    def __init__(self, problem: Problem, state: SolveState, budget: Budget) -> None:
        self._problem, self._state, self._budget = problem, state, budget
        self.best_dispatch: dict[Hashable, Evaluation] = {}
        """By `Plan.configuration`."""

    def offer(self, plan: Plan, found_by: Finder = "solver") -> Evaluation:
        """The plan with its own set points."""
        evaluation = self.evaluate(plan)
        self._state.offer(Incumbent(evaluation, found_by))
        return evaluation

    def evaluate(self, plan: Plan) -> Evaluation:
        with self._state.stopwatch.phase("verify"):
            return evaluate_plan(self._problem, plan)

    def offer_redispatched(self, plan: Plan, found_by: Finder = "solver") -> Evaluation:
        """The plan with the best set points known. Its own are offered first, in case time runs out."""
        own, key = self.offer(plan, found_by), plan.configuration
        if key not in self.best_dispatch and self._problem.assets.generators:
            self.best_dispatch[key] = self.offer(redispatch(self._problem, plan, self._budget), found_by)
        self.best_dispatch[key] = min(self.best_dispatch.get(key, own), own, key=lambda evaluation: evaluation.cost)
        return self.best_dispatch[key]

    def offer_set_points(self, known: Evaluation, set_points: dict[int, StageSetPoints]) -> Evaluation:
        """A known plan with other set points in some stages. Returns the one with fewer violations, or the cheaper."""
        days = tuple(set_points.get(stage, day) for stage, day in enumerate(known.plan.set_points))
        found = self.offer(replace(known.plan, set_points=days))
        if (len(found.violations), found.cost) >= (len(known.violations), known.cost):
            return known
        self.best_dispatch[found.plan.configuration] = found
        return found
