"""Builds plans from the subproblems' solutions, evaluates them exactly, and refines the subproblems from the result."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import GAS_ELEMENTS, Generator, Site
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan, SetPoints, combine_networks
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.master import MasterNode, Solutions, exceeds
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.methods.dispatch.circuits import failing_circuits
from hubplan.formulations.methods.dispatch.exact import solve_stage_exactly
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.monolithic.direct import GAP_SHARES
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import Evaluation

GAP_SHARE = 0.999
ROUNDING = 1e-12
"""Two sums of the same bounds may differ by this share, which matters at a gap of 0."""
EXACT_GAP_SHARE, EXACT_TIME_SHARE = 0.1, 0.25
DIVING_TOLERANCE = 1e-5
"""A dive has one try, so its plan should pass the exact check."""
REFINABLE_GAP = 0.003
"""More period clusters and tighter cuts are not expected to close a wider gap between a plan and its bound."""


class IncumbentEvaluator:
    def __init__(self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
        self._formulation, self._gap, self._state, self._budget = spec.formulation, options.gap, state, budget
        self._evaluator = PlanEvaluator(spec.problem, state, budget)
        self._budgets = spec.problem.budgets
        self._combined: set[Hashable] = set()
        self._solved_exactly: set[Hashable] = set()
        self._best_model_cost = math.inf if state.certifies else state.model_cost
        self.bound_cap = math.inf
        """The least bound of any plan that was excluded without proof. No higher bound is valid."""

    @property
    def cutoff(self) -> float:
        """A bound that reaches this certifies the incumbent, or proves a `FullStageMip`'s best solution optimal."""
        gap = GAP_SHARE * self._gap
        in_model = self._best_model_cost * (1 - ROUNDING - gap * GAP_SHARES[self._formulation.nature])
        state = self._state
        return min(state.cost - gap * state.gap_base, in_model) if state.certifies and state.best_plans else in_model

    def offer(self, solutions: Solutions) -> Evaluation:
        plan, model_cost, before = _plan(solutions), sum(n.bound for n in solutions.values()), self._best_model_cost
        if self.over_budget(solutions):  # As a dive's plan may be. It is no solution of the model.
            return self._evaluator.evaluate(plan)
        if not self._formulation.tightened:
            self._best_model_cost = min(model_cost, before)
        if self._state.certifies:
            return self._evaluator.offer_redispatched(plan)
        evaluation = self._evaluator.evaluate(plan)
        if model_cost < before:
            self._state.offer(Incumbent(evaluation, "solver", model_cost))
        return evaluation

    def over_budget(self, solutions: Solutions) -> bool:
        return any(exceeds(_plan(solutions).spent(stage), budget) for stage, budget in enumerate(self._budgets or ()))

    def offer_one_network(self, solutions: Solutions) -> None:
        """Combine one network's solutions with the incumbent's other network."""
        if self._state.certifies and self._state.incumbent and (key := tuple(solutions.values())) not in self._combined:
            self._combined.add(key)
            new, incumbent = _plan(solutions), self._state.incumbent.evaluation.plan
            electric, gas = (new, incumbent) if next(iter(solutions)).has_electricity else (incumbent, new)
            self._evaluator.offer_redispatched(combine_networks(electric, gas))

    def evaluate_and_refine(self, solutions: Solutions, bound: float) -> bool:
        """Evaluate the combined plan exactly. If a gap remains, refine the subproblem that underestimates it most.

        Returns False if the gap may be due to a generator's fuel, which a subproblem without pipes ignores.
        """
        evaluation = self.offer(solutions)
        if self._formulation.tightened and _exclude_failing_circuits(solutions, evaluation):
            return True
        ignores_fuel = any(
            sub.plan(node).installed(site, 0)
            for sub, node in solutions.items()
            for site in (() if sub.has_gas else sub.mip.spec.problem.assets.generators)
        )
        if self._formulation.tightened and not self._formulation.linear and not ignores_fuel:
            for sub, node in solutions.items():
                evaluation = self._solve_exactly(sub, node, evaluation) if sub.has_electricity else evaluation
        if bound >= self.cutoff:
            return True
        sub, node = max(solutions.items(), key=lambda item: _underestimate(item[0], item[1], evaluation))
        if ignores_fuel:
            return evaluation.cost <= bound * (1 + REFINABLE_GAP) and sub.refine(node)
        assert node.solution is not None
        if not sub.refine(node):
            plan = sub.plan(node)
            if (sub, plan.configuration) in self._solved_exactly and not sub.mip.violates_integer_cut(node.solution):
                self.bound_cap = min(self.bound_cap, bound)  # The exact solve left a gap too.
                sub.exclude(plan)
            self._solve_exactly(sub, node, evaluation)
            sub.reopen(node, node.level)
        return True

    def _solve_exactly(self, sub: StageSubproblem, node: OpenNode, evaluation: Evaluation) -> Evaluation:
        """Solve a configuration's operation exactly, once. Its dual bound gives a cut, and its set points are tried."""
        plan = sub.plan(node)
        if (sub, plan.configuration) in self._solved_exactly:
            return evaluation
        self._solved_exactly.add((sub, plan.configuration))
        budget = self._budget.within(EXACT_TIME_SHARE * self._budget.left)
        exact = solve_stage_exactly(sub.mip.spec, plan, 0, budget, EXACT_GAP_SHARE * self._gap)
        if exact.bound > 0:
            sub.mip.add_integer_cut(plan, exact.bound)
        if not exact.set_points:
            return evaluation
        return self._evaluator.offer_set_points(evaluation, {sub.stage: exact.set_points})


def _exclude_failing_circuits(solutions: Solutions, evaluation: Evaluation) -> bool:
    """Returns whether there were any. Where a period cluster may be what hides them, the node is refined too."""
    found = False
    for sub, node in solutions.items():
        stage = evaluation.stages[sub.stage]
        if sub.has_electricity and (circuits := failing_circuits(stage)):
            found, plan = True, sub.plan(node)
            for circuit in circuits:
                sub.mip.exclude_circuit(plan, circuit)
            if sub.mip.isolates(node.level, stage.checks.failing_periods) or not sub.refine(node):
                sub.reopen(node, node.level)
    return found


def dive(starts: Sequence[MasterNode], cutoffs: Mapping[StageSubproblem, float], effort: float) -> Solutions | None:
    """Dive in each stage, from the last back, with only the candidates that the next installs. No tree is changed."""
    solutions: Solutions = {}
    absent: set[object] = set()
    for sub, fixings in reversed([(sub, start.fixings) for start in starts for sub in start.subproblems]):
        nodes = sub.best(fixings)
        if excluded := [index for option, index in sub.mip.installed.items() if option in absent]:
            nodes = [replace(sub.root, high=sub.root.high.copy())]
            nodes[0].high[excluded] = 0
        task = Task(nodes, {}, math.inf, cutoffs.get(sub, math.inf), DIVING_TOLERANCE, effort, diving=True)
        if not (integral := [node for node in sub.workers[0].run(task) if node.solution is not None]):
            return None
        solutions[sub] = node = min(integral, key=lambda node: node.bound)
        assert node.point is not None
        absent.update(option for option, index in sub.mip.installed.items() if node.point[index] < 0.5)
    return dict(reversed(solutions.items()))


def _plan(solutions: Solutions) -> Plan:
    """An investment is made in the first stage in which it is installed."""
    stages = 1 + max(sub.stage for sub in solutions)
    investments: dict[Site[Any], Investment] = {}
    in_service = [frozenset[Site[Any]]()] * stages
    set_points: list[dict[Generator, SetPoints]] = [{} for _ in range(stages)]
    for sub, node in solutions.items():
        own = sub.plan(node)
        investments = {site: Investment(made.option, sub.stage) for site, made in own.investments.items()} | investments
        in_service[sub.stage] |= own.in_service[0]
        set_points[sub.stage] |= own.set_points[0]
    return Plan(investments, tuple(in_service), tuple(set_points))


def _underestimate(sub: StageSubproblem, node: OpenNode, evaluation: Evaluation) -> float:
    """The exact cost of the subproblem's part of the plan, less the node's bound. Infinite if that part fails."""
    stage = evaluation.stages[sub.stage]
    if any(
        sub.has_gas if violation.element in GAS_ELEMENTS else sub.has_electricity
        for violation in stage.checks.violations
    ):
        return math.inf
    assert node.point is not None
    program = sub.mip.relaxation(0).program
    investment = program.costs[sub.mip.integers] @ node.point.round() + program.offset
    return float(investment + evaluation.operating_cost(sub.stage) * sub.has_electricity - node.bound)
