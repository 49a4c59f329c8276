"""From the subproblems' whole solutions to plans, and what their exact prices then say of the subproblems."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Generator, Site
from hubplan.formulations.benders.leaves import Leaf
from hubplan.formulations.benders.masters import Answers, Branch
from hubplan.formulations.benders.trees import Tree
from hubplan.formulations.benders.workers import Task
from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.dispatch import solve_stage_exactly
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.monolithic import GAP_SHARES
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.options import Options
from hubplan.formulations.plan import Investment, Plan, SetPoints
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.solvers.budget import Budget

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

    def __init__(self, blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
        self._blueprint, self._options, self._ledger, self._budget = blueprint, options, ledger, budget
        self._dispatched: dict[Hashable, Verdict] = {}
        self._grafted: set[Hashable] = set()
        self._proved: set[Hashable] = set()
        self._believed = self.ceiling = math.inf

    @property
    def cutoff(self) -> float:
        """A bound that reaches this certifies the best plan, or solves a model that is taken as stated."""
        gap = GAP_SHARE * self._options.gap
        believed = self._believed * (1 - ROUNDING - gap * GAP_SHARES[self._blueprint.formulation.nature])
        return min(self._ledger.cost * (1 - gap) if self._ledger.certifies else math.inf, believed)

    def offer(self, answers: Answers) -> Verdict:
        plan, problem, ledger = _joined(answers), self._blueprint.problem, self._ledger
        believed, before = sum(leaf.bound for leaf in answers.values()), self._believed
        if not self._blueprint.formulation.tightened:
            self._believed = min(believed, before)
        if ledger.certifies:
            return self._priced(plan)
        verdict = ledger.check(problem, plan)
        if believed < before:
            ledger.offer(Candidate(verdict, "solver", believed))
        return verdict

    def graft(self, answers: Answers) -> None:
        """Try one network's answers with the other network of the best plan."""
        if self._ledger.certifies and self._ledger.best and (key := tuple(answers.values())) not in self._grafted:
            self._grafted.add(key)
            plans = [_joined(answers), self._ledger.best.verdict.plan]
            self._priced(_combined(*plans[:: 1 if next(iter(answers)).has_electricity else -1]))

    def _priced(self, plan: Plan) -> Verdict:
        problem, verdicts = self._blueprint.problem, [self._offered(plan)]
        if plan.pattern not in self._dispatched:
            tuned = self._offered(redispatch(problem, plan, self._budget)) if problem.assets.generators else verdicts[0]
            self._dispatched[plan.pattern] = tuned
        return min([self._dispatched[plan.pattern], *verdicts], key=lambda verdict: verdict.cost)

    def settle(self, answers: Answers, bound: float) -> bool:
        """Price answers that agree. If that does not close their branch, correct the one that flatters most.

        False if a generator stands in a block without pipes, and nothing but its fuel may be left to correct.
        """
        verdict = self.offer(answers)
        unfuelled = any(
            tree.plan(leaf).standing(site, 0)
            for tree, leaf in answers.items()
            for site in (() if tree.has_gas else tree.block.blueprint.problem.assets.generators)
        )
        if self._blueprint.formulation.tightened and not self._blueprint.formulation.linear and not unfuelled:
            for tree, leaf in answers.items():
                verdict = self._prove(tree, leaf, verdict) if tree.has_electricity else verdict
        if bound >= self.cutoff:
            return True
        tree = max(answers, key=lambda tree: _flattery(tree, answers[tree], verdict))
        leaf, block = answers[tree], tree.block
        if unfuelled:
            return verdict.cost <= bound * (1 + NEARLY) and tree.sharpen(leaf)
        assert leaf.solution is not None
        if not tree.sharpen(leaf):
            if not block.disproves(leaf.solution) and (tree, tree.plan(leaf).pattern) in self._proved:
                self.ceiling = min(self.ceiling, bound)
                block.impose(tree.plan(leaf), math.inf)
            self._prove(tree, leaf, verdict)
            tree.reopen(leaf, leaf.level)
        return True

    def _offered(self, plan: Plan) -> Verdict:
        verdict = self._ledger.check(self._blueprint.problem, plan)
        self._ledger.offer(Candidate(verdict, "solver"))
        return verdict

    def _prove(self, tree: Tree, leaf: Leaf, verdict: Verdict) -> Verdict:
        """Solve the leaf's operation exactly. Its dual bound prices it from now on, and its set points are tried."""
        own = tree.plan(leaf)
        if (tree, own.pattern) in self._proved:
            return verdict
        self._proved.add((tree, own.pattern))
        share = self._budget.within(EXACT_TIME_SHARE * self._budget.left)
        exact = solve_stage_exactly(tree.block.blueprint, own, 0, share, EXACT_GAP_SHARE * self._options.gap)
        if exact.bound > 0:
            tree.block.impose(own, exact.bound)
        if not exact.set_points:
            return verdict
        days = [exact.set_points if stage == tree.stage else day for stage, day in enumerate(verdict.plan.set_points)]
        tuned = self._offered(replace(verdict.plan, set_points=tuple(days)))
        if (len(tuned.violations), tuned.cost) < (len(verdict.violations), verdict.cost):
            self._dispatched[tuned.plan.pattern] = verdict = tuned
        return verdict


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


def _flattery(tree: Tree, leaf: Leaf, verdict: Verdict) -> float:
    """By how much the tree's part of the plan costs more than the leaf says."""
    check = verdict.stages[tree.stage]
    if any(
        tree.has_gas if violation.element in GAS else tree.has_electricity for violation in check.findings.violations
    ):
        return math.inf
    assert leaf.point is not None
    program, costs = tree.block.level(0).program, verdict.stage_costs[tree.stage]
    rent = program.costs[tree.block.integers] @ leaf.point.round() + program.offset
    operation = costs.losses if costs.energy is None else costs.energy - check.problem.gas_load_cost(tree.stage)
    return float(rent + (operation or 0.0) * tree.has_electricity - leaf.bound)
