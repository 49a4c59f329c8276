"""The main loop of `branch-and-price`: best-first branch and bound, for the gas network and then for the whole.

Gas is first solved alone, as if no generator ran. The second tree starts with electricity alone, and that bound for the
gas. A node takes in the gas network once its generators are decided, or its plan does not go with the gas plan.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.branch_and_price.goals import GasPlan, WholePlan
from hubplan.formulations.methods.branch_and_price.nodes import Goal, NodeSolver, TreeNode
from hubplan.formulations.methods.branch_and_price.pricer import Workers
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Trees
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.methods.state import SolveState

GAS_NODES = 40
"""The most for the gas network alone."""
DIVE_INTERVAL, MOST_OPEN_NODES = 60, 3000


def solve_by_circuits(
    problem: Problem, lists: Sequence[Trees], options: Options, state: SolveState, workers: Workers, budget: Budget
) -> None:
    """The workers' own budget lasts until the main tree's root is solved, and `budget` from then on."""
    variables = Variables(problem)
    solver = NodeSolver(variables, lists, state, workers)
    whole = WholePlan(variables, options.gap, state, budget)
    if problem.assets.gas.nodes:
        whole.gas = gas = GasPlan(variables, whole, state)
        root = solver.root(gas.constant, gas.accuracy, gas=True)
        *_, gas.bound = islice(_bounds(solver, root, gas, state), GAS_NODES)
        whole.offer_gas_plan()
    root = solver.root(whole.constant + (whole.gas.bound if whole.gas else 0.0), whole.accuracy, gas=False)
    for solved, bound in enumerate(_bounds(solver, root, whole, state)):
        if solved:
            solver.workers = replace(workers, budget=budget)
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
