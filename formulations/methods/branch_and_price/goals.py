"""What each of the two trees is searched for: the best gas plan, and the best whole plan."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, combine_networks
from hubplan.formulations.methods.audit import stage_cost
from hubplan.formulations.methods.branch_and_price.column_generation import Accuracy, Inheritance, NodeRelaxation
from hubplan.formulations.methods.branch_and_price.nodes import TreeNode
from hubplan.formulations.methods.branch_and_price.plans import plan_of
from hubplan.formulations.methods.branch_and_price.rows import Row
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.parameters.equipment import link_impedance

GAP_SHARE, GAS_GAP_SHARE = 0.999, 0.2
TOLERANCE_SHARE, LEAST_TOLERANCE = 0.1, 1e-7
"""Pricing is accurate to this share of the gap, or of the cost."""


class WholePlan:
    def __init__(self, variables: Variables, gap: float, state: SolveState, budget: Budget) -> None:
        self._variables, self._gap, self._state, problem = variables, gap, state, variables.problem
        self._evaluator = PlanEvaluator(problem, state, budget)
        energy = sum(float(demand.loss_price_per_mw @ demand.p_mw.sum(axis=0)) for demand in problem.demands)
        self.constant = energy if problem.buys_energy else 0.0
        self.ceiling = 1 + 1.01 * (
            self.constant + sum(map(problem.gas_load_cost, problem.stages)) + _most_cost(problem)
        )
        """More than any feasible plan costs."""
        self.gas: GasPlan | None = None

    @property
    def allowance(self) -> float:
        """The gap, as a cost."""
        return GAP_SHARE * self._gap * (self._state.gap_base if self._state.best_plans else self._state.bound or 0.0)

    @property
    def cutoff(self) -> float:
        return self._state.cost - self.allowance if self._state.best_plans else self.ceiling

    @property
    def accuracy(self) -> Accuracy:
        scale = (self._state.gap_base if self._state.best_plans else self.ceiling) or 1.0
        return Accuracy(scale, max(TOLERANCE_SHARE * self.allowance, LEAST_TOLERANCE * scale))

    def offer(self, values: Array, objective: float, node: TreeNode) -> None:
        plan = plan_of(self._variables, values)
        if self.gas and not node.has_gas:
            if not self.gas.plan:
                return
            plan = combine_networks(plan, self.gas.plan)
        self._evaluator.offer_redispatched(plan)

    def observe(self, relaxation: NodeRelaxation) -> None:
        pass

    def offer_gas_plan(self) -> None:
        if self.gas and self.gas.plan and self._state.best_plans:
            self._evaluator.offer_redispatched(combine_networks(self._state.best_plans[0].plan, self.gas.plan))

    def with_gas(self, node: TreeNode) -> TreeNode | None:
        if node.has_gas or not (gas := self.gas) or not gas.root:
            return None
        own, other = node.start, gas.root
        gap = self.cutoff - (node.bound - gas.bound) - gas.root_bound
        lists = {**own.shortlists, **{block: shortlist.within(gap) for block, shortlist in other.shortlists.items()}}
        start = Inheritance(
            lists, sparse.csr_array(sparse.vstack([own.columns, other.columns])), {**own.duals, **other.duals}
        )
        return replace(
            node, has_gas=True, constant=self.constant + gas.constant, start=start, rows=(*node.rows, *gas.rows)
        )


class GasPlan:
    """Its plans need no check: without generators, a gas circuit's column is exact."""

    def __init__(self, variables: Variables, whole: WholePlan, state: SolveState) -> None:
        self._variables, self._whole, problem = variables, whole, variables.problem
        self.constant = sum(map(problem.gas_load_cost, problem.stages))
        self._allowance = GAS_GAP_SHARE * whole.allowance  # It is fixed, as a cutoff must never rise.
        self.plan: Plan | None = None
        self.root: Inheritance | None = None
        self.rows: tuple[Row, ...] = ()
        self._cost, self.bound, self.root_bound = math.inf, 0.0, 0.0
        for best in state.best_plans[:1]:
            self.plan, self._cost = (
                best.plan,
                sum(stage_cost(best, t, electricity=False, gas=True) for t in problem.stages),
            )

    @property
    def cutoff(self) -> float:
        return min(self._cost - self._allowance, self._whole.ceiling)

    @property
    def accuracy(self) -> Accuracy:
        return self._whole.accuracy

    def offer(self, values: Array, objective: float, node: TreeNode) -> None:
        if objective < self._cost:
            self.plan, self._cost = plan_of(self._variables, values), objective

    def with_gas(self, node: TreeNode) -> None:
        return None

    def observe(self, relaxation: NodeRelaxation) -> None:
        """The root is kept with all its trees, as fuel may call for any."""
        if not self.root:
            self.root, self.root_bound, self.rows = relaxation.inheritance(math.inf), relaxation.bound, relaxation.added


def _most_cost(problem: Problem) -> float:
    """The dearest investment at every site, and every feeder's losses with all the load and generation on it."""
    network = problem.assets.electricity
    cost = sum(max((problem.net_cost(o, 0) for o in site.candidates), default=0.0) for site in problem.assets.sites)
    generation = sum(max((option.rating for option in site.options), default=0.0) for site in problem.assets.generators)
    for demand in problem.demands:
        total = np.hypot(demand.p_mw, demand.q_mvar).sum(axis=0) + generation
        for link in network.links:
            losses = (link_impedance(problem.case, link, o).real * total.clip(max=o.rating) ** 2 for o in link.options)
            cost += max((float(demand.loss_price_per_mw @ own) for own in losses), default=0.0) / network.low**2
    return cost
