"""The kernels that Python calls to price trees. A tree's bound is on the reduced cost of all its circuits.

Each step is taken only where the one before leaves a bound below the threshold:

1. screening, over all types and generators at once, and again as each generator is decided;
2. with the generators decided, the best types that keep the potentials, still under optimistic physics;
3. for feeders, one exact operation with the best of each link's types, whose multipliers price the other types;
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
from hubplan.formulations.methods.branch_and_price.pricing.operation import (
    BEST_TYPES,
    CHOSEN_TYPES,
    DELIVERY_BOUND,
    operate,
)
from hubplan.formulations.methods.branch_and_price.pricing.screening import bound_flows, screen
from hubplan.formulations.methods.branch_and_price.pricing.sizing import build_fronts, next_types
from hubplan.formulations.methods.branch_and_price.pricing.trees import integer, lay_out, open_sites
from hubplan.formulations.methods.compiling import entry_point, inlined, merged

Chosen = NDArray[np.int32]
MOST_OPERATIONS, MOST_CHOICES = 2000, 20_000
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
        bounds[index], losses[index] = screen(graph, prices, work, size, source, integer(1)), 0.0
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
) -> None:
    """Find each tree's bound, up to the threshold. `found` gets its best circuit's reduced cost and choices."""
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
        bounds[row] = bound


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


@merged
def _price_types(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, threshold: float, found: Columns, row: int
) -> tuple[float, int]:
    """Steps 2 to 4, after screening with all generators decided. Returns the bound, and the number of operations."""
    tree, limit, fixed, earnings = work.tree, _limit(prices, threshold, found.cost[row]), 0.0, 0.0
    for branch in tree[1:size]:
        fixed += prices.arc[source, branch.arc]
        if branch.unit >= 0:
            fixed += prices.option[branch.unit]
            earnings += prices.option[branch.unit] - prices.unit[source, branch.unit]
    common, made = fixed - earnings, 0  # What every choice of types costs, apart from its links.
    least = common + build_fronts(graph, work, size, limit - common)
    if least < limit and graph.sign > 0:
        base, made = _tighten_type_costs(graph, prices, work, size, source, found), 1
        if base == math.inf:
            return base, made
        if base > -math.inf:
            common = fixed + base
            least = max(least, common + build_fronts(graph, work, size, limit - common))
    bound, tried, none = math.inf, 0, integer(NONE)
    while least < limit:
        estimate, tried = common + next_types(graph, work, size, limit - common, tried == 0), tried + 1
        if estimate == math.inf:
            break
        if made >= MOST_OPERATIONS or tried >= MOST_CHOICES:
            return least, made
        links, value, usable = fixed, math.inf, False
        for branch in tree[1:size]:
            links += prices.option[branch.option]
        # For pipes with fuel to deliver, a quick bound rules out most choices.
        mode = integer(DELIVERY_BOUND if graph.sign < 0 and earnings > 0 else CHOSEN_TYPES)
        while estimate < limit:
            value, usable = operate(graph, prices, work, size, source, mode, found, none)
            value, estimate = links + value, max(estimate, links + value)
            if mode == CHOSEN_TYPES:
                made += 1
                break
            mode = integer(CHOSEN_TYPES)
        bound = min(bound, estimate)
        if usable and value < found.cost[row]:
            found.cost[row], limit = value, _limit(prices, threshold, value)
            for position in range(1, size):
                found.choices[row, position, 0] = tree[position].option
                found.choices[row, position, 1] = tree[position].unit
    return max(min(bound, limit), least), made


@merged
def _tighten_type_costs(graph: Graph, prices: Prices, work: Workspace, size: int, source: int, found: Columns) -> float:
    """Step 3. Returns the bound for the best types. If that is finite, `work.cost` is then what each type adds."""
    if bound_flows(graph, graph.demand, work, size, integer(2)) == NONE:
        return math.inf
    base, _ = operate(graph, prices, work, size, source, integer(BEST_TYPES), found, integer(NONE))
    for position in range(1, size if math.isfinite(base) else 1):
        arc = graph.arcs[work.tree[position].arc]
        for index in range(arc.end - arc.first):
            if work.cost[position, index] < math.inf:
                work.cost[position, index] = prices.option[arc.first + index] + work.extra[position, index]
    return base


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
        screen(graph, prices, work, size, source, integer(1))
        if not operate(graph, prices, work, size, source, integer(CHOSEN_TYPES), found, row)[1]:
            found.cost[row] = math.inf
