"""The kernels that Python calls to price trees. A tree's bound is on the reduced cost of all its circuits.

Each step is taken only where the one before leaves a bound below the threshold:

1. screening, over all types and generators at once, and again as each generator is decided;
2. with the generators decided, the best types that keep the potentials, still under optimistic physics;
3. for feeders, one exact operation with the best of each link's types, whose multipliers price the other types, and
   with generators another with the likeliest types;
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
    PRICED_CHOICE,
    operate,
)
from hubplan.formulations.methods.branch_and_price.pricing.screening import bound_flows, screen
from hubplan.formulations.methods.branch_and_price.pricing.sizing import build_fronts, next_types
from hubplan.formulations.methods.branch_and_price.pricing.trees import integer, lay_out, open_sites
from hubplan.formulations.methods.compiling import entry_point, inlined, merged

Chosen = NDArray[np.int32]
MOST_OPERATIONS, MOST_CHOICES = 2000, 20_000
"""For one tree. Beyond that, the bound of an earlier step stands."""
GOOD_ENOUGH = 0.25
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
        found.cost[row], value = math.inf, -math.inf
        while True:
            limit = _limit(prices, threshold, found.cost[row])
            if depth == sites and value < limit:  # The types need the tables of this very screening.
                value = max(value, screen(graph, prices, work, size, source, 1 + (graph.sign > 0)))
            if value >= limit or made >= MOST_OPERATIONS:
                bound = min(bound, value)
            elif depth < sites:
                _screen_units(graph, prices, work, size, source, depth)
                depth += 1
            else:
                value, count = _price_types(graph, prices, work, size, source, threshold, found, row)
                bound, made = min(bound, value), made + count
            value = math.inf
            while depth and value == math.inf:
                value = _next_unit(graph, work, depth - 1)
                depth -= value == math.inf
            if value == math.inf:
                break
        bounds[row] = bound


@inlined
def _limit(prices: Prices, threshold: float, best: float) -> float:
    return min(threshold, best - max(0.5 * prices.tolerance, -GOOD_ENOUGH * best))


@merged
def _screen_units(graph: Graph, prices: Prices, work: Workspace, size: int, source: int, depth: int) -> None:
    """Bound each choice at one generator's site: none, and then each type."""
    branch = work.tree[work.sites[depth]]
    node = graph.nodes[branch.node]
    for choice in range(1 + node.end_unit - node.first_unit):
        branch.unit = node.first_unit + choice - 1 if choice else NONE
        price = prices.unit[source, branch.unit] if choice else prices.no_unit[branch.node]
        work.unit_bounds[depth, choice] = (
            screen(graph, prices, work, size, source, integer(1)) if price < math.inf else price
        )


@inlined
def _next_unit(graph: Graph, work: Workspace, depth: int) -> float:
    """Take the best choice that is left at a site, and return its bound. After the last it is undecided again."""
    branch, least, chosen = work.tree[work.sites[depth]], math.inf, 0
    node = graph.nodes[branch.node]
    for choice in range(1 + node.end_unit - node.first_unit):
        if work.unit_bounds[depth, choice] < least:
            least, chosen = work.unit_bounds[depth, choice], choice
    work.unit_bounds[depth, chosen] = math.inf
    branch.unit = UNDECIDED if least == math.inf else node.first_unit + chosen - 1 if chosen else NONE
    return least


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
    for mode in range(BEST_TYPES, CHOSEN_TYPES if work.tree[1].generation else PRICED_CHOICE, -1):
        if least >= limit or graph.sign < 0:
            break
        base, made = _tighten_type_costs(graph, prices, work, size, source, mode, limit - common, found), made + 1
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
def _tighten_type_costs(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, mode: int, threshold: float, found: Columns
) -> float:
    """Step 3. Returns a bound for the best types, or for the likeliest. If finite, `work.cost` is what each adds."""
    if mode == PRICED_CHOICE:
        if next_types(graph, work, size, threshold, mode > 0) == math.inf:
            return -math.inf
    elif bound_flows(graph, graph.demand, work, size, integer(2)) == NONE:
        return math.inf
    base, usable = operate(graph, prices, work, size, source, mode, found, integer(NONE))
    if mode == PRICED_CHOICE and not usable:
        return -math.inf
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
