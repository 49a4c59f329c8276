"""From the subproblems' whole solutions to plans, and what their exact prices then say of the subproblems."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Generator, Site
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.master import Answers, Branch
from hubplan.formulations.methods.benders.subproblem import Tree
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf
from hubplan.formulations.methods.branch_and_cut.worker import Task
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
NEARLY = 0.003
"""More than this between a bound and its plan is not for finer pools or curves to mend."""
GAS = ("gas_node", "pipe", "city_gate")


class Judge:
    """`ceiling` is the least bound of any plan that was set aside without proof. No higher bound is valid."""

    def __init__(self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
        self._spec, self._options, self._state, self._budget = spec, options, state, budget
        self._evaluator = PlanEvaluator(spec.problem, state, budget)
        self._grafted: set[Hashable] = set()
        self._proved: set[Hashable] = set()
        self._believed = self.ceiling = math.inf

    @property
    def cutoff(self) -> float:
        """A bound that reaches this certifies the best plan, or solves a model that is taken as stated."""
        gap = GAP_SHARE * self._options.gap
        believed = self._believed * (1 - ROUNDING - gap * GAP_SHARES[self._spec.formulation.nature])
        return min(self._state.cost * (1 - gap) if self._state.certifies else math.inf, believed)

    def offer(self, answers: Answers) -> Evaluation:
        plan, state = _joined(answers), self._state
        believed, before = sum(leaf.bound for leaf in answers.values()), self._believed
        if not self._spec.formulation.tightened:
            self._believed = min(believed, before)
        if state.certifies:
            return self._evaluator.offer_redispatched(plan)
        evaluation = self._evaluator.evaluate(plan)
        if believed < before:
            state.offer(Incumbent(evaluation, "solver", believed))
        return evaluation

    def graft(self, answers: Answers) -> None:
        """Try one network's answers with the other network of the best plan."""
        if self._state.certifies and self._state.incumbent and (key := tuple(answers.values())) not in self._grafted:
            self._grafted.add(key)
            plans = [_joined(answers), self._state.incumbent.evaluation.plan]
            self._evaluator.offer_redispatched(_combined(*plans[:: 1 if next(iter(answers)).has_electricity else -1]))

    def settle(self, answers: Answers, bound: float) -> bool:
        """Price answers that agree. If that does not close their branch, correct the one that flatters most.

        False if a generator stands in a block without pipes, and nothing but its fuel may be left to correct.
        """
        evaluation = self.offer(answers)
        unfuelled = any(
            tree.plan(leaf).installed(site, 0)
            for tree, leaf in answers.items()
            for site in (() if tree.has_gas else tree.block.spec.problem.assets.generators)
        )
        if self._spec.formulation.tightened and not self._spec.formulation.linear and not unfuelled:
            for tree, leaf in answers.items():
                evaluation = self._prove(tree, leaf, evaluation) if tree.has_electricity else evaluation
        if bound >= self.cutoff:
            return True
        tree = max(answers, key=lambda tree: _flattery(tree, answers[tree], evaluation))
        leaf, block = answers[tree], tree.block
        if unfuelled:
            return evaluation.cost <= bound * (1 + NEARLY) and tree.sharpen(leaf)
        assert leaf.solution is not None
        if not tree.sharpen(leaf):
            if not block.disproves(leaf.solution) and (tree, tree.plan(leaf).configuration) in self._proved:
                self.ceiling = min(self.ceiling, bound)
                block.impose(tree.plan(leaf), math.inf)
            self._prove(tree, leaf, evaluation)
            tree.reopen(leaf, leaf.level)
        return True

    def _prove(self, tree: Tree, leaf: Leaf, evaluation: Evaluation) -> Evaluation:
        """Solve the leaf's operation exactly. Its dual bound prices it from now on, and its set points are tried."""
        own = tree.plan(leaf)
        if (tree, own.configuration) in self._proved:
            return evaluation
        self._proved.add((tree, own.configuration))
        share = self._budget.within(EXACT_TIME_SHARE * self._budget.left)
        exact = solve_stage_exactly(tree.block.spec, own, 0, share, EXACT_GAP_SHARE * self._options.gap)
        if exact.bound > 0:
            tree.block.impose(own, exact.bound)
        if not exact.set_points:
            return evaluation
        return self._evaluator.offer_set_points(evaluation, {tree.stage: exact.set_points})


def dive(branches: Sequence[Branch], cutoffs: Mapping[Tree, float], effort: float) -> Answers | None:
    """From the last stage back, each using only what the next one keeps. The trees are left as they were."""
    answers: Answers = {}
    absent: set[object] = set()
    for tree, fixings in reversed([(tree, branch.fixings) for branch in branches for tree in branch.trees]):
        leaves = tree.best(fixings)
        if barred := [place for option, place in tree.block.built.items() if option in absent]:
            leaves = [replace(tree.root, high=tree.root.high.copy())]
            leaves[0].high[barred] = 0
        task = Task(leaves, {}, math.inf, cutoffs.get(tree, math.inf), DIVING_TOLERANCE, effort, diving=True)
        if not (whole := [leaf for leaf in tree.workers[0].run(task) if leaf.solution is not None]):
            return None
        answers[tree] = leaf = min(whole, key=lambda leaf: leaf.bound)
        assert leaf.point is not None
        absent.update(option for option, place in tree.block.built.items() if leaf.point[place] < 0.5)
    return dict(reversed(answers.items()))


def _joined(answers: Answers) -> Plan:
    """An investment is made in the first stage in which it stands."""
    stages = 1 + max(tree.stage for tree in answers)
    investments: dict[Site[Any], Investment] = {}
    in_service = [frozenset[Site[Any]]()] * stages
    set_points: list[dict[Generator, SetPoints]] = [{} for _ in range(stages)]
    for tree, leaf in answers.items():
        plan = tree.plan(leaf)
        investments = {
            site: Investment(made.option, tree.stage) for site, made in plan.investments.items()
        } | investments
        in_service[tree.stage] |= plan.in_service[0]
        set_points[tree.stage] |= plan.set_points[0]
    return Plan(investments, tuple(in_service), tuple(set_points))


def _combined(electric: Plan, gas: Plan) -> Plan:
    investments = {site: made for site, made in electric.investments.items() if site.kind not in GAS}
    investments |= {site: made for site, made in gas.investments.items() if site.kind in GAS}
    in_service = (
        frozenset([site for site in feeders if site.kind not in GAS] + [site for site in pipes if site.kind in GAS])
        for feeders, pipes in zip(electric.in_service, gas.in_service, strict=True)
    )
    return Plan(investments, tuple(in_service), electric.set_points)


def _flattery(tree: Tree, leaf: Leaf, evaluation: Evaluation) -> float:
    """By how much the tree's part of the plan costs more than the leaf says."""
    check = evaluation.stages[tree.stage]
    if any(tree.has_gas if violation.element in GAS else tree.has_electricity for violation in check.checks.violations):
        return math.inf
    assert leaf.point is not None
    program, costs = tree.block.level(0).program, evaluation.stage_costs[tree.stage]
    rent = program.costs[tree.block.integers] @ leaf.point.round() + program.offset
    operation = costs.losses if costs.energy is None else costs.energy - check.problem.gas_load_cost(tree.stage)
    return float(rent + (operation or 0.0) * tree.has_electricity - leaf.bound)
