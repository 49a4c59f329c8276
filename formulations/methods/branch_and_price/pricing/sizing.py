"""Kernels that choose a tree's link types from a cost and a drop for each, within the limit on the potentials.

A dynamic programme from the leaves gives each subtree a Pareto front of (drop, cost) labels, by rising drop. The
fronts are then exact completion bounds for listing every choice below a threshold.
"""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import FRONT, NONE, Floats, Graph, Workspace
from hubplan.formulations.methods.compiling import inlined, kernel


@kernel
def build_fronts(graph: Graph, work: Workspace, size: int, threshold: float) -> float:
    """Returns the least sum of `work.cost`, or `threshold` if that is less."""
    tree, total = work.tree, 0.0
    tree[0].upstream = 0.0
    for position in range(1, size):
        branch, arc, cheapest, least = tree[position], graph.arcs[tree[position].arc], math.inf, math.inf
        for index in range(arc.end - arc.first):
            if work.cost[position, index] < math.inf:
                cheapest, least = min(cheapest, work.cost[position, index]), min(least, work.drop[position, index])
        branch.least, branch.upstream, total = cheapest, tree[branch.parent].upstream + least, total + cheapest
    if total >= threshold:
        return total
    for position in range(size - 1, 0, -1):
        branch = tree[position]
        tree[branch.parent].least += branch.least
        count = _join_children(work, position)
        most_drop = tree[0].potential - graph.low - tree[branch.parent].upstream
        _add_link(graph, work, position, count, most_drop, branch.least + threshold - total)
        if not branch.labels:
            return threshold
    return float(work.fronts[1, tree[1].labels - 1, 1])


@inlined
def _join_children(work: Workspace, position: int) -> int:
    """Their costs add, and their largest drop counts. Returns the number of labels, in `work.labels[0]`."""
    joined, new, count, child = work.labels[0], work.labels[1], 1, work.tree[position].first_child
    joined[0, 0], joined[0, 1] = 0.0, 0.0
    while child != NONE:
        front, labels, one, other, made = work.fronts[child], work.tree[child].labels, 0, 0, 0
        while True:
            made = _append(new, made, max(joined[one, 0], front[other, 0]), joined[one, 1] + front[other, 1])
            next_one = joined[one + 1, 0] if one + 1 < count else math.inf
            next_other = front[other + 1, 0] if other + 1 < labels else math.inf
            if min(next_one, next_other) == math.inf:
                break
            one, other = (one + 1, other) if next_one <= next_other else (one, other + 1)
        count, child = _thinned(new, made, joined), work.tree[child].sibling
    return count


@inlined
def _add_link(graph: Graph, work: Workspace, position: int, count: int, most_drop: float, most_cost: float) -> None:
    """Merge the copies of the children's front that the link's types give."""
    below, new, arc, made = work.labels[0], work.labels[1], graph.arcs[work.tree[position].arc], 0
    cursors, types = work.bounds[position], arc.end - arc.first
    for index in range(types):
        cursors[index] = 0 if work.cost[position, index] < math.inf else count
    while True:
        chosen, least = NONE, math.inf
        for index in range(types):
            drop = below[int(cursors[index]), 0] + work.drop[position, index] if cursors[index] < count else math.inf
            if drop < least:
                chosen, least = index, drop
        if least > most_drop:
            break
        cost = below[int(cursors[chosen]), 1] + work.cost[position, chosen]
        if cost < most_cost:
            made = _append(new, made, least, cost)
        cursors[chosen] += 1
    work.tree[position].labels = _thinned(new, made, work.fronts[position])


@inlined
def _append(labels: Floats, count: int, drop: float, cost: float) -> int:
    """Add a label whose drop is no less than any before, unless it is dominated."""
    if count and cost >= labels[count - 1, 1]:
        return count
    count -= count > 0 and drop <= labels[count - 1, 0]
    labels[count, 0], labels[count, 1] = drop, cost
    return count + 1


@inlined
def _thinned(labels: Floats, count: int, kept: Floats) -> int:
    """Copy a front. If it is too long, neighbours become one label with their least drop and least cost."""
    step = max((count + FRONT - 1) // FRONT, 1)
    for first in range(0, count, step):
        kept[first // step, 0], kept[first // step, 1] = labels[first, 0], labels[min(first + step, count) - 1, 1]
    return (count + step - 1) // step


@inlined
def _completion(work: Workspace, position: int, drop: float) -> float:
    """The least cost of a link and its subtree within a drop."""
    for label in range(work.tree[position].labels - 1, -1, -1):
        if work.fronts[position, label, 0] <= drop:
            return float(work.fronts[position, label, 1])
    return math.inf


@kernel
def next_types(graph: Graph, work: Workspace, size: int, threshold: float, first: bool, margin: float) -> float:
    """Set the options to the next choice whose cost is below the threshold, cheapest first at each link.

    Returns that cost, or infinity if there is none left. The threshold may fall from call to call. With the
    `first`, a share `margin` of the drop that is allowed can be held back.
    """
    tree, position = work.tree, 1 if first else size - 1
    if first:
        tree[0].used = (graph.low - tree[0].potential) * (1 - margin)  # The drop so far, less the most allowed.
        _bound_types(graph, work, 1, _completion(work, 1, -tree[0].used))
    while position:
        branch, arc, chosen, least = tree[position], graph.arcs[tree[position].arc], NONE, threshold
        for index in range(arc.end - arc.first):
            if work.bounds[position, index] < least:
                chosen, least = index, work.bounds[position, index]
        if chosen == NONE:
            position -= 1
            continue
        work.bounds[position, chosen] = math.inf
        branch.option, branch.used = arc.first + chosen, tree[branch.parent].used + work.drop[position, chosen]
        if position == size - 1:
            return least
        position += 1
        _bound_types(graph, work, position, least)
    return math.inf


@kernel
def _bound_types(graph: Graph, work: Workspace, position: int, bound: float) -> None:
    """For each type, the least cost of the whole tree with the types chosen before. `bound` is that for any type."""
    branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
    left = -work.tree[branch.parent].used
    others = bound - _completion(work, position, left)
    for index in range(arc.end - arc.first):
        rest, child = left - work.drop[position, index], branch.first_child
        cost = others + work.cost[position, index] if rest >= 0 else math.inf
        while child != NONE:
            cost, child = cost + _completion(work, child, rest), work.tree[child].sibling
        work.bounds[position, index] = cost


@kernel
def bar_dear_types(graph: Graph, work: Workspace, size: int, threshold: float) -> float:
    """Bar each type that takes the sum of `work.cost` to the threshold, if that worsens its link's best impedance.

    Returns the least sum with any of those. It is −∞ if none was barred.
    """
    total, least, any_barred = 0.0, math.inf, False
    for position in range(1, size):
        total += _cheapest(graph, work, position)
    for position in range(1, size):
        arc, others = graph.arcs[work.tree[position].arc], total - _cheapest(graph, work, position)
        resistance = math.inf
        for index in range(arc.end - arc.first):
            if others + work.cost[position, index] < threshold:
                resistance = min(resistance, graph.options[arc.first + index].z.real)
        for index in range(arc.end - arc.first):
            cost = others + work.cost[position, index]
            if work.allowed[position, index] and graph.options[arc.first + index].z.real < resistance < math.inf:
                work.allowed[position, index], work.cost[position, index] = False, math.inf
                least, any_barred = min(least, cost), True
    return least if any_barred else -math.inf


@inlined
def _cheapest(graph: Graph, work: Workspace, position: int) -> float:
    arc, least = graph.arcs[work.tree[position].arc], math.inf
    for index in range(arc.end - arc.first):
        least = min(least, work.cost[position, index])
    return least
