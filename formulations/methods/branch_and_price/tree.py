"""The main loop of `branch-and-price`: best-first branch and bound, for the gas network and then for the whole.

Gas is first solved alone, as if no generator ran. The second tree starts with electricity alone, and that bound for the
gas. A node takes in the gas network once its generators are decided, or its plan does not go with the gas plan.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import count, islice

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, combine_networks
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.audit import stage_cost
from hubplan.formulations.methods.branch_and_price.column_generation import Accuracy, Inheritance, NodeRelaxation
from hubplan.formulations.methods.branch_and_price.nodes import Goal, NodeSolver, TreeNode
from hubplan.formulations.methods.branch_and_price.plans import plan_of
from hubplan.formulations.methods.branch_and_price.pricer import Workers
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Trees
from hubplan.formulations.methods.branch_and_price.rows import Row
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.parameters.equipment import link_impedance

GAP_SHARE, GAS_GAP_SHARE = 0.999, 0.2
TOLERANCE_SHARE, LEAST_TOLERANCE = 0.1, 1e-7
"""Pricing is accurate to this share of the gap, or of the cost."""
GAS_NODES = 40
"""The most for the gas network alone."""
DIVE_INTERVAL, MOST_OPEN_NODES = 60, 3000


def solve_by_circuits(
    problem: Problem, lists: Sequence[Trees], options: Options, state: SolveState, pool: Executor, budget: Budget
) -> None:
    variables = Variables(problem)
    solver, whole = (
        NodeSolver(variables, lists, state, Workers(pool, options.threads, budget)),
        _Whole(variables, options.gap, state, budget),
    )
    if problem.assets.gas.nodes:
        whole.gas = gas = _GasAlone(variables, whole, state)
        *_, gas.bound = islice(
            _bounds(solver, solver.root(gas.constant, gas.accuracy, gas=True), gas, state), GAS_NODES
        )
        whole.offer_gas_plan()
    root = solver.root(whole.constant + (whole.gas.bound if whole.gas else 0.0), whole.accuracy, gas=False)
    for bound in _bounds(solver, root, whole, state):
        if bound < whole.ceiling:
            state.raise_bound(bound, solver.audit)
    state.ending = "stalled" if bound < whole.cutoff else "optimal" if state.best_plans else "infeasible"


def _bounds(solver: NodeSolver, root: TreeNode, goal: Goal, state: SolveState) -> Iterator[float]:
    """The tree's bound, at first and after each node.

    The search dives while there is no plan, now and then for a better one, and while too many nodes are open.
    """
    queue, dive, closed, order = [(root.bound, 0, root)], list[TreeNode](), math.inf, count(1)
    for processed in count(1):
        # What reduced costs took from a list costs at least the cutoff of that time, which has not risen since.
        yield min(closed, goal.cutoff, *(node.bound for node in dive), *(entry[0] for entry in queue[:1]))
        if processed > 1 and not dive and (not queue or queue[0][0] >= goal.cutoff):
            return
        diving = bool(dive) or not state.best_plans or processed % DIVE_INTERVAL == DIVE_INTERVAL // 4
        bound, children = solver.process(dive.pop() if dive else heapq.heappop(queue)[-1], goal)
        state.rounds, closed = state.rounds + 1, closed if children else min(closed, bound)
        if len(queue) > MOST_OPEN_NODES:
            dive += children
            continue
        if diving and children:
            dive.append(children.pop())
        for child in children:
            heapq.heappush(queue, (child.bound, -next(order), child))


class _Whole:
    def __init__(self, variables: Variables, gap: float, state: SolveState, budget: Budget) -> None:
        self._variables, self._gap, self._state, problem = variables, gap, state, variables.problem
        self._evaluator = PlanEvaluator(problem, state, budget)
        self.constant = problem.buys_energy * sum(
            float(d.loss_price_per_mw @ d.p_mw.sum(axis=0)) for d in problem.demands
        )
        self.ceiling = 1 + 1.01 * (
            self.constant + sum(map(problem.gas_load_cost, problem.stages)) + _most_cost(problem)
        )
        """More than any feasible plan costs."""
        self.gas: _GasAlone | None = None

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


class _GasAlone:
    """Its plans need no check: without generators, a gas circuit's column is exact."""

    def __init__(self, variables: Variables, whole: _Whole, state: SolveState) -> None:
        self._variables, self._whole, problem = variables, whole, variables.problem
        self.constant = sum(map(problem.gas_load_cost, problem.stages))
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
        return min(self._cost - GAS_GAP_SHARE * self._whole.allowance, self._whole.ceiling)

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
