"""From the subproblems' whole solutions to plans, and what their exact prices then say of the subproblems."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Site
from hubplan.formulations.benders.leaves import Leaf
from hubplan.formulations.benders.trees import Fixings, Tree
from hubplan.formulations.benders.workers import Task
from hubplan.formulations.exact.pricing import Verdict
from hubplan.formulations.methods.dispatch import solve_stage_exactly
from hubplan.formulations.methods.ledger import Candidate, Ledger
from hubplan.formulations.methods.set_points import redispatch
from hubplan.formulations.options import Options
from hubplan.formulations.plan import Investment, Plan
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.solvers.budget import Budget

Answers = Mapping[Tree, Leaf]
"""A whole solution for each of a branch's trees, in the order of their stages."""

GAP_SHARE = 0.999
EXACT_GAP_SHARE, EXACT_TIME_SHARE = 0.1, 0.25
GAS = ("gas_node", "pipe", "city_gate")


class Judge:
    """`ceiling` is the least bound of any plan that was set aside without proof. No higher bound is valid."""

    def __init__(self, blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
        self._blueprint, self._options, self._ledger, self._budget = blueprint, options, ledger, budget
        self._dispatched: dict[Hashable, Verdict] = {}
        self._proved: set[Hashable] = set()
        self._believed = self.ceiling = math.inf

    @property
    def cutoff(self) -> float:
        """A bound that reaches this certifies the best plan."""
        best = self._ledger.cost if self._ledger.certifies else self._believed
        return best * (1 - GAP_SHARE * self._options.gap)

    def offer(self, answers: Answers) -> Verdict:
        plan, problem, ledger = _joined(answers), self._blueprint.problem, self._ledger
        if not ledger.certifies:
            verdict, believed = ledger.check(problem, plan), sum(leaf.bound for leaf in answers.values())
            if believed < self._believed:
                self._believed = believed
                ledger.offer(Candidate(verdict, "solver", believed))
            return verdict
        verdicts = [self._offered(plan)]
        if plan.pattern not in self._dispatched:
            tuned = self._offered(redispatch(problem, plan, self._budget)) if any(plan.set_points) else verdicts[0]
            self._dispatched[plan.pattern] = tuned
        return min([self._dispatched[plan.pattern], *verdicts], key=lambda verdict: verdict.cost)

    def settle(self, answers: Answers, bound: float) -> None:
        """Price answers that agree. If that does not close their branch, correct the one that flatters most."""
        verdict = self.offer(answers)
        if not self._ledger.certifies:
            return
        if self._blueprint.formulation.nature == "exact":
            for tree, leaf in answers.items():
                if tree.block.blueprint.problem.assets.electricity.nodes:
                    verdict = self._prove(tree, leaf, verdict)
        if bound >= self.cutoff:
            return
        tree = max(answers, key=lambda tree: _flattery(tree, answers[tree], verdict))
        leaf, block = answers[tree], tree.block
        assert leaf.solution is not None
        if leaf.level < block.levels - 1:
            block.usual = leaf.level + 1
        elif not block.disproves(leaf.solution):
            if (tree, tree.plan(leaf).pattern) in self._proved:
                self.ceiling = min(self.ceiling, bound)
                block.impose(tree.plan(leaf), math.inf)
            self._prove(tree, leaf, verdict)
        tree.reopen(leaf, min(leaf.level + 1, block.levels - 1))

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


def dive(tasks: Mapping[Tree, Task], fixings: Fixings, effort: float) -> Answers | None:
    """From the last stage back, each using only what the next one keeps. The trees are left as they were."""
    answers: dict[Tree, Leaf] = {}
    absent: set[object] = set()
    for tree, task in reversed(tasks.items()):
        leaf = tree.best(fixings)[0]
        if barred := [place for option, place in tree.block.built.items() if option in absent]:
            leaf = replace(tree.root, high=tree.root.high.copy())
            leaf.high[barred] = 0
        found = tree.workers[0].run(replace(task, leaves=[leaf], query={}, effort=effort, diving=True))
        if not (whole := [leaf for leaf in found if leaf.solution is not None]):
            return None
        answers[tree] = leaf = min(whole, key=lambda leaf: leaf.bound)
        assert leaf.point is not None
        absent.update(option for option, place in tree.block.built.items() if leaf.point[place] < 0.5)
    return dict(reversed(answers.items()))


def _joined(answers: Answers) -> Plan:
    """An investment is made in the first stage in which it stands."""
    stages = 1 + max(tree.stage for tree in answers)
    investments: dict[Site[Any], Investment] = {}
    in_service, set_points = [frozenset[Site[Any]]()] * stages, [{} for _ in range(stages)]
    for tree, leaf in answers.items():
        plan = tree.plan(leaf)
        investments = {site: Investment(made.option, tree.stage) for site, made in plan.investments.items()} | investments
        in_service[tree.stage] |= plan.in_service[0]
        set_points[tree.stage] |= plan.set_points[0]
    return Plan(investments, tuple(in_service), tuple(set_points))


def _flattery(tree: Tree, leaf: Leaf, verdict: Verdict) -> float:
    """By how much the tree's part of the plan costs more than the leaf says."""
    problem, check = tree.block.blueprint.problem, verdict.stages[tree.stage]
    electricity, gas = (bool(network.nodes) for network in problem.assets.networks)
    if any(gas if violation.element in GAS else electricity for violation in check.findings.violations):
        return math.inf
    rent = problem.rents[0] * sum(made.option.cost for made in tree.plan(leaf).investments.values())
    return rent + (verdict.stage_costs[tree.stage].losses or 0.0) * electricity - leaf.bound
