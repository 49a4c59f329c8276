"""The kernels that Python calls to price trees. A tree's bound is on the reduced cost of all its circuits.

Each step is taken only where the one before leaves a bound below the threshold:

1. screening, over all types and generators at once, then for each total generation, and as each generator is decided;
2. with the generators decided, the best types that keep the potentials, still under optimistic physics;
3. for feeders, one exact operation with the best of each link's types, whose multipliers price the other types. It
   is repeated whenever those prices rule out some of the best types;
4. an exact operation for each choice of types that those costs do not rule out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    MOST_EFFORT,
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
from hubplan.formulations.methods.branch_and_price.pricing.screening import screen
from hubplan.formulations.methods.branch_and_price.pricing.sizing import bar_dear_types, build_fronts, next_types
from hubplan.formulations.methods.branch_and_price.pricing.trees import integer, lay_out, open_sites, open_types
from hubplan.formulations.methods.compiling import entry_point, inlined, merged

Chosen = NDArray[np.int32]
CHOICES_FOR_AN_OPERATION = 10
FAILURES, FIRST_MARGIN, LAST_MARGIN = 2, 0.02, 0.3
"""The cheapest choices of types often just fail on the drop. After so many, a margin doubles until one holds."""
HASTE = 5
"""Below the most effort, a tree that has a negative circuit gets this many times less."""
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
        bounds[index], losses[index] = math.inf, 0.0
        if not open_types(graph, prices, work, size):
            continue
        open_sites(graph, prices, work, size, source)
        bounds[index] = screen(graph, prices, work, size, source, integer(NONE), integer(1))
        for branch in work.tree[1:size]:
            losses[index] += graph.arcs[branch.arc].most_impedance * branch.most_current


@entry_point
def price_trees(
    graph: Graph, prices: Prices, trees: Trees, chosen: Chosen, work: Workspace, found: Columns, bounds: Floats
) -> None:
    """Find each tree's bound, up to the threshold that `bounds` has for it.

    `found` gets its best circuit's reduced cost and choices.
    """
    for row in range(len(chosen)):
        size, source = lay_out(graph, trees, chosen[row], work), int(trees.sources[chosen[row]])
        threshold, bounds[row], found.cost[row], made = bounds[row], math.inf, math.inf, 0
        if not open_types(graph, prices, work, size):
            continue
        sites, total = open_sites(graph, prices, work, size, source), integer(NONE)
        by_total = sites > 0 and prices.cap > 0
        if by_total:
            screen(graph, prices, work, size, source, total, integer(1))
        while True:
            value = -math.inf
            if by_total:
                total = _least_total(prices, work)
                value, work.totals[total] = work.totals[total], math.inf
            if value < _limit(prices, threshold, found.cost[row]):
                value, made = _price_units(graph, prices, work, size, source, sites, total, threshold, made, found, row)
            else:
                by_total = False
            bounds[row] = min(bounds[row], value)
            if not by_total:
                break


@inlined
def _least_total(prices: Prices, work: Workspace) -> int:
    best = 0
    for total in range(prices.cap + 1):
        if work.totals[total] < work.totals[best]:
            best = total
    return best


@inlined
def _limit(prices: Prices, threshold: float, best: float) -> float:
    return (
        threshold if best == math.inf else min(threshold, best - max(0.5 * prices.tolerance, GOOD_ENOUGH * abs(best)))
    )


@inlined
def _is_spent(prices: Prices, operations: int, best: float) -> bool:
    return operations * (HASTE if best < -prices.tolerance and prices.effort < MOST_EFFORT else 1) >= prices.effort


@merged
def _price_units(
    graph: Graph,
    prices: Prices,
    work: Workspace,
    size: int,
    source: int,
    sites: int,
    total: int,
    threshold: float,
    made: int,
    found: Columns,
    row: int,
) -> tuple[float, int]:
    """Depth-first search over the generators. Returns the bound, and the number of operations so far."""
    depth, bound, value = 0, math.inf, -math.inf
    while value < math.inf:
        limit = _limit(prices, threshold, found.cost[row])
        if depth in (0, sites) and value < limit:  # The types need the tables of this very screening.
            value = max(value, screen(graph, prices, work, size, source, total, 1 + (graph.sign > 0)))
        if value >= limit or _is_spent(prices, made, found.cost[row]):
            bound = min(bound, value)
        elif depth < sites:
            _screen_units(graph, prices, work, size, source, total, depth)
            depth += 1
        else:
            value, count = _price_types(graph, prices, work, size, source, threshold, found, row)
            bound, made = min(bound, value), made + count
            open_types(graph, prices, work, size)
        value = math.inf
        while depth and value == math.inf:
            value = _next_unit(graph, work, depth - 1)
            depth -= value == math.inf
    return bound, made


@merged
def _screen_units(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, total: int, depth: int
) -> None:
    """Bound each choice at one generator's site: none, and then each type."""
    branch = work.tree[work.sites[depth]]
    node = graph.nodes[branch.node]
    for choice in range(1 + node.end_unit - node.first_unit):
        branch.unit = node.first_unit + choice - 1 if choice else NONE
        price = prices.unit[source, branch.unit] if choice else prices.no_unit[branch.node]
        work.unit_bounds[depth, choice] = (
            screen(graph, prices, work, size, source, total, integer(1)) if price < math.inf else price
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
    bound, tried, none, barred, failures, margin = math.inf, 0, integer(NONE), math.inf, 0, 0.0
    while least < limit:
        if graph.sign > 0 and tried <= 1 and not margin:
            dearer = bar_dear_types(graph, work, size, limit - common)
            if dearer > -math.inf or not made:
                barred = min(barred, common + dearer) if dearer > -math.inf else barred
                base, made, tried = _tighten_type_costs(graph, prices, work, size, source, found), made + 1, 0
                if base == math.inf:
                    return barred, made
                common = fixed + base if base > -math.inf else common
                least = max(least, common + build_fronts(graph, work, size, limit - common))
                continue
        estimate = common + next_types(graph, work, size, limit - common, tried == 0, margin)
        tried, was_margin, margin = 0 if margin else tried + 1, margin, 0.0
        if estimate == math.inf:
            if was_margin:
                continue
            break
        if _is_spent(prices, made, found.cost[row]) or tried >= CHOICES_FOR_AN_OPERATION * prices.effort:
            return min(least, barred), made
        if _is_best(work, size, found, row):
            bound = min(bound, found.cost[row])
            continue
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
        bound, failures = min(bound, estimate), failures + (value == math.inf)
        if value == math.inf and (failures == FAILURES or 0 < was_margin < LAST_MARGIN):
            tried, margin = 0, max(2 * was_margin, FIRST_MARGIN)
        if usable and value < found.cost[row]:
            found.cost[row], limit = value, _limit(prices, threshold, value)
            for position in range(1, size):
                found.choices[row, position, 0] = tree[position].option
                found.choices[row, position, 1] = tree[position].unit
    return min(max(min(bound, limit), least), barred), made


@inlined
def _is_best(work: Workspace, size: int, found: Columns, row: int) -> bool:
    same = found.cost[row] < math.inf
    for position in range(1, size):
        same &= found.choices[row, position, 0] == work.tree[position].option
        same &= found.choices[row, position, 1] == work.tree[position].unit
    return bool(same)


@merged
def _tighten_type_costs(graph: Graph, prices: Prices, work: Workspace, size: int, source: int, found: Columns) -> float:
    """Step 3. Returns a bound for the best types that are allowed. If finite, `work.cost` is what each type adds."""
    base = operate(graph, prices, work, size, source, integer(BEST_TYPES), found, integer(NONE))[0]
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
        if not open_types(graph, prices, work, size):
            found.cost[row] = math.inf
            continue
        screen(graph, prices, work, size, source, integer(NONE), integer(1))
        if not operate(graph, prices, work, size, source, integer(CHOSEN_TYPES), found, row)[1]:
            found.cost[row] = math.inf
