"""The main loop of `branch-and-price`: best-first branch and bound, for the gas network and then for the whole.

Gas is first solved alone, as if no generator ran. The second tree starts with electricity alone, and that bound for the
gas. A node takes in the gas network once its generators are decided, or its plan does not go with the gas plan.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count, islice

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.choices import CIRCUITS
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.generation_bound import GenerationBound
from hubplan.formulations.methods.benders.subproblems import Subproblems
from hubplan.formulations.methods.branch_and_price.circuit_lists import CircuitLists
from hubplan.formulations.methods.branch_and_price.goals import GasPlan, WholePlan
from hubplan.formulations.methods.branch_and_price.nodes import Goal, NodeSolver, TreeNode
from hubplan.formulations.methods.branch_and_price.pricer import Workers
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.methods.state import Audit, CostCheck, SolveState
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import Evaluation

GAS_NODES = 40
"""The most for the gas network alone."""
FIRST_DIVE, DIVE_INTERVAL, WIDE_GAP = 15, 60, 0.015
"""The first two count nodes. While the gap is wide, dives get half of them."""
MOST_OPEN_NODES = 3000


def solve_by_circuits(
    spec: ModelSpec, lists: CircuitLists, options: Options, state: SolveState, workers: Workers, budget: Budget
) -> None:
    """The workers' own budget lasts until the main tree's root is solved, and `budget` from then on."""
    variables = Variables(problem := spec.problem)
    solver = NodeSolver(variables, lists, state, workers)
    whole = WholePlan(variables, options.gap, state, budget)
    if problem.assets.gas.nodes:
        whole.gas = gas = GasPlan(variables, whole, state)
        root = solver.root(gas.constant, gas.accuracy, gas=True)
        *_, gas.bound = islice(_bounds(solver, root, gas, state), GAS_NODES)
        whole.offer_gas_plan()
    gas_bound = whole.gas.bound if whole.gas else 0.0
    root = solver.root(whole.constant + gas_bound, whole.accuracy, gas=False)
    subproblems = Subproblems(spec, options, state.stopwatch, budget, workers.pool)
    uncapped = GenerationBound(problem, variables.blocks[0].encoded.levels, lists.caps, subproblems)
    gained_in_gas = gas_bound - whole.gas.root_bound if whole.gas else 0.0
    listed = _noting_root(_bounds(solver, root, whole, state), gained_in_gas, state)
    others = (gas_bound + own for own in uncapped.bounds(state, lambda: whole.cutoff - gas_bound))
    audit = partial(_audits, (solver.audit, uncapped.audit))
    for solved, bound in enumerate(_least_first((listed, others), whole)):
        if solved:
            solver.workers = replace(workers, budget=budget)
        if bound < whole.ceiling:
            state.raise_bound(bound, audit, CIRCUITS)
    state.ending = "stalled" if bound < whole.cutoff else "optimal" if state.best_plans else "infeasible"


def _noting_root(bounds: Iterator[float], gained_in_gas: float, state: SolveState) -> Iterator[float]:
    """The root bound leaves out what the gas network's tree gained by branching."""
    for processed, bound in enumerate(bounds):
        if processed == 1:
            state.root_bound = bound - max(gained_in_gas, 0.0)
        yield bound


def _audits(audits: Sequence[Audit], evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
    return chain.from_iterable(audit(evaluation, budget) for audit in audits)


def _least_first(searches: Sequence[Iterator[float]], goal: Goal) -> Iterator[float]:
    """The least of some searches' bounds, as the one with the least goes on."""
    bounds, unfinished = {search: next(search) for search in searches}, list(searches)
    while True:
        yield min(bounds.values())
        if not (unfinished := [search for search in unfinished if bounds[search] < goal.cutoff]):
            return
        search = min(unfinished, key=bounds.__getitem__)
        if (bound := next(search, None)) is None:
            unfinished.remove(search)
        else:
            bounds[search] = bound


def _bounds(solver: NodeSolver, root: TreeNode, goal: Goal, state: SolveState) -> Iterator[float]:
    """The tree's bound, at first and after each node.

    The search dives while there is no plan, now and then for a better one, and while too many nodes are open. A dive
    goes back to the sibling of a node that is pruned, and no further.
    """
    queue, dive, closed, order, dived = [(root.bound, 0, root)], list[TreeNode](), math.inf, count(1), 0
    for processed in count(1):
        # What reduced costs took from a list costs at least the cutoff of that time, which has not risen since.
        yield (least := min(closed, goal.cutoff, *(node.bound for node in dive), *(entry[0] for entry in queue[:1])))
        if processed > 1 and not dive and (not queue or queue[0][0] >= goal.cutoff):
            return
        is_wide = processed > max(FIRST_DIVE, 2 * dived) and least < (1 - WIDE_GAP) * goal.cutoff
        diving = bool(dive) or not state.best_plans or is_wide or processed % DIVE_INTERVAL == FIRST_DIVE
        bound, children = solver.process(dive.pop() if dive else heapq.heappop(queue)[-1], goal)
        state.rounds, closed, dived = state.rounds + 1, closed if children else min(closed, bound), dived + diving
        if len(queue) > MOST_OPEN_NODES:
            dive += children
        elif children:
            waiting, dive = (dive, children) if diving else (children, dive)
            for node in waiting:
                heapq.heappush(queue, (node.bound, -next(order), node))
