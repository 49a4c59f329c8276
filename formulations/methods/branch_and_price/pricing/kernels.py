"""The kernels that Python calls to price trees. A tree's bound is on the reduced cost of all its circuits.

Each step is taken only where the one before leaves a bound below the threshold:

1. screening, over all types and generators at once, and again as each generator is decided;
2. with the generators decided, the best types that keep the potentials, still under optimistic physics;
3. one exact operation with the best of each link's types, whose multipliers give tight costs for all other types;
4. an exact operation for each choice of types that those costs do not rule out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    NONE,
    UNDECIDED,
    Columns,
    Floats,
    Graph,
    Prices,
    Trees,
    Workspace,
)
from hubplan.formulations.methods.branch_and_price.pricing.operation import operate
from hubplan.formulations.methods.branch_and_price.pricing.screening import bound_flows, screen
from hubplan.formulations.methods.branch_and_price.pricing.sizing import build_fronts, next_types
from hubplan.formulations.methods.branch_and_price.pricing.trees import lay_out, open_sites
from hubplan.formulations.methods.compiling import entry_point, inlined, kernel

Chosen = NDArray[np.int32]
MOST_OPERATIONS = 2000
"""For one tree. Beyond that, the bound of an earlier step stands."""
GOOD_ENOUGH = 0.02
"""Once a circuit has a negative reduced cost, only those that are better by this share are looked for."""


@entry_point
def shift_bounds(trees: Trees, chosen: Chosen, rows: Chosen, by_arc: Floats, bounds: Floats) -> None:
    """Add each tree's sum of `by_arc`, which is by row, source and arc."""
    for index in range(len(chosen)):
        tree, total = chosen[index], 0.0
        table = by_arc[rows[index], trees.sources[tree]]
        for arc in trees.arcs[trees.starts[tree] : trees.starts[tree + 1]]:
            total += table[arc]
        bounds[index] += total


@entry_point
def screen_trees(
    graph: Graph, prices: Prices, trees: Trees, chosen: Chosen, work: Workspace, bounds: Floats, losses: Floats
) -> None:
    """Step 1 alone. `losses` gets the most MVA that each tree's circuits can lose."""
    for index in range(len(chosen)):
        size, source = lay_out(graph, trees, chosen[index], work), int(trees.sources[chosen[index]])
        open_sites(graph, prices, work, size, source)
        bounds[index], losses[index] = screen(graph, prices, work, size, source, np.int64(1)), 0.0
        for branch in work.tree[1:size]:
            losses[index] += graph.arcs[branch.arc].most_impedance * branch.most_current


@entry_point
def price_trees(
    graph: Graph,
    prices: Prices,
    trees: Trees,
    chosen: Chosen,
    work: Workspace,
    threshold: float,
    found: Columns,
    bounds: Floats,
) -> int:
    """Find each tree's bound, up to the threshold. `found` gets the reduced cost and the choices of its best circuit.

    Returns the number of exact operations.
    """
    operations = 0
    for row in range(len(chosen)):
        size, source = lay_out(graph, trees, chosen[row], work), int(trees.sources[chosen[row]])
        sites, depth, bound, made = open_sites(graph, prices, work, size, source), 0, math.inf, 0
        found.cost[row] = math.inf
        while True:
            limit = _limit(prices, threshold, found.cost[row])
            value = screen(graph, prices, work, size, source, 1 + (depth == sites and graph.sign > 0))
            if value < limit and made < MOST_OPERATIONS and depth < sites:
                work.tree[work.sites[depth]].unit, depth = UNDECIDED, depth + 1
            else:
                if value < limit and made < MOST_OPERATIONS:
                    value, count = _price_types(graph, prices, work, size, source, threshold, found, row)
                    made += count
                bound = min(bound, value)
            while depth and not _next_unit(graph, prices, work, source, work.sites[depth - 1]):
                depth -= 1
            if not depth:
                break
        bounds[row], operations = bound, operations + made
    return operations


@inlined
def _limit(prices: Prices, threshold: float, best: float) -> float:
    return min(threshold, best - max(0.5 * prices.tolerance, -GOOD_ENOUGH * best))


@inlined
def _next_unit(graph: Graph, prices: Prices, work: Workspace, source: int, position: int) -> bool:
    """Go on to a site's next choice: none, and then each type. After the last it is undecided again."""
    branch, node = work.tree[position], graph.nodes[work.tree[position].node]
    if branch.unit == UNDECIDED and prices.no_unit[branch.node] == 0:
        branch.unit = NONE
        return True
    for unit in range(max(branch.unit + 1, node.first_unit), node.end_unit):
        if prices.unit[source, unit] < math.inf:
            branch.unit = unit
            return True
    branch.unit = UNDECIDED
    return False


@kernel
def _price_types(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, threshold: float, found: Columns, row: int
) -> tuple[float, int]:
    """Steps 2 to 4, after screening with all generators decided. Returns the bound, and the number of operations."""
    tree, limit, fixed, optimistic = work.tree, _limit(prices, threshold, found.cost[row]), 0.0, 0.0
    for branch in tree[1:size]:
        fixed += prices.arc[source, branch.arc]
        if branch.unit >= 0:
            fixed += prices.option[branch.unit]
            optimistic += prices.unit[source, branch.unit] - prices.option[branch.unit]
    common = fixed + optimistic  # What all choices of types cost, apart from their links.
    least = common + build_fronts(graph, work, size, limit - common)
    if least >= limit:
        return least, 0
    made = 0
    if graph.sign > 0 or optimistic < 0:
        if bound_flows(graph, graph.demand, work, size, 1 + (graph.sign > 0)) == NONE:
            return math.inf, 1
        base = operate(graph, prices, work, size, source, np.bool_(True), found, np.int64(NONE))
        if base > -math.inf:
            common = fixed + base
            for position in range(1, size):
                arc = graph.arcs[tree[position].arc]
                for index in range(arc.end - arc.first):
                    if work.cost[position, index] < math.inf:
                        work.cost[position, index] = prices.option[arc.first + index] + work.extra[position, index]
            if common == math.inf:
                return common, 1
            least = max(least, common + build_fronts(graph, work, size, limit - common))
            if least >= limit:
                return least, 1
        made += 1
    bound, first = math.inf, made
    while True:
        estimate = common + next_types(graph, work, size, limit - common, made == first)
        if estimate == math.inf:
            break
        if made >= MOST_OPERATIONS:
            return least, made
        value, made = (
            fixed + operate(graph, prices, work, size, source, np.bool_(False), found, np.int64(NONE)),
            made + 1,
        )
        for branch in tree[1:size]:
            value += prices.option[branch.option]
        bound = min(bound, max(value, estimate))
        if -math.inf < value < found.cost[row]:
            found.cost[row], limit = value, _limit(prices, threshold, value)
            for position in range(1, size):
                found.choices[row, position, 0], found.choices[row, position, 1] = (
                    tree[position].option,
                    tree[position].unit,
                )
    return max(min(bound, limit), least), made


@entry_point
def operate_circuits(
    graph: Graph, prices: Prices, trees: Trees, chosen: Chosen, work: Workspace, found: Columns
) -> None:
    """Fill in the rest of `found`, which is zero, from its choices."""
    for row in range(len(chosen)):
        size, source = lay_out(graph, trees, chosen[row], work), int(trees.sources[chosen[row]])
        for position in range(1, size):
            branch = work.tree[position]
            branch.option, branch.unit = found.choices[row, position, 0], found.choices[row, position, 1]
        screen(graph, prices, work, size, source, np.int64(1))
        if not math.isfinite(operate(graph, prices, work, size, source, np.bool_(False), found, row)):
            found.cost[row] = math.inf
