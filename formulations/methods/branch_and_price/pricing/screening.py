"""Kernels for a lower bound on a tree's reduced cost under optimistic physics, over all its types and generators.

Loads and losses have no negative part, and generators of G MVA downstream change a flow by no more than G. So a link
carries at least |load + losses| − G, and its drop is at least what that flow gives. Those bound the potentials from
above, which bounds the losses from below. A cluster's mean load understates its losses, by Jensen's inequality.
"""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    NONE,
    SLACK,
    UNDECIDED,
    Complexes,
    Graph,
    Prices,
    Workspace,
)
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, least_drop, magnitude
from hubplan.formulations.methods.compiling import inlined, kernel


@kernel
def screen(graph: Graph, prices: Prices, work: Workspace, size: int, source: int, sweeps: int) -> float:
    """The bound, for the generators that are decided. It leaves out the upgrades that the potentials call for.

    If all are decided, `work.cost` and `work.drop` are then lower bounds for each link and type.
    """
    fixed, levels = _sum_generation(graph, prices, work, size, source)
    if levels < 0 or fixed == math.inf:
        return math.inf
    worst = bound_flows(graph, graph.clustered, work, size, sweeps)
    return math.inf if worst == NONE else fixed + _least_cost(graph, prices, work, size, source, levels, worst)


@inlined
def _sum_generation(graph: Graph, prices: Prices, work: Workspace, size: int, source: int) -> tuple[float, int]:
    """Returns the price of the arcs and of the decided generators, and the levels that those leave for others."""
    tree, fixed, levels = work.tree, 0.0, prices.cap
    for position in range(1, size):
        branch, node = tree[position], graph.nodes[tree[position].node]
        branch.decided, branch.undecided, branch.most_current = 0.0, node.level * (branch.unit == UNDECIDED), node.peak
        fixed += prices.arc[source, branch.arc]
        if branch.unit >= 0:
            fixed, levels = fixed + prices.unit[source, branch.unit], levels - graph.options[branch.unit].level
            branch.decided = graph.options[branch.unit].rating * (graph.sign > 0)
    for position in range(size - 1, 0, -1):
        branch, parent = tree[position], tree[tree[position].parent]
        parent.decided, parent.undecided = parent.decided + branch.decided, parent.undecided + branch.undecided
        parent.most_current += branch.most_current
        branch.generation = branch.decided + graph.level_mva * min(branch.undecided, levels)
        branch.most_current = (
            min(branch.most_current + branch.generation, graph.arcs[branch.arc].rating) ** 2 / graph.low
        )
    return fixed, levels


@kernel
def bound_flows(graph: Graph, demand: Complexes, work: Workspace, size: int, sweeps: int) -> int:
    """Bound the flows before generation, the currents and the potentials, in each column of `demand`.

    Returns the column with the lowest potential, or `NONE` if that is below the limit.
    """
    tree, flow, current, potential, columns = work.tree, work.flow, work.current, work.potential, demand.shape[1]
    top, worst, lowest = graph.high if tree[1].generation else tree[0].potential, 0, math.inf
    for position in range(size):
        for column in range(columns):
            potential[position, column] = top if position else tree[0].potential
    for _ in range(sweeps):
        for position in range(size):
            for column in range(columns):
                flow[position, column] = demand[tree[position].node, column]
        for position in range(size - 1, 0, -1):
            branch, z = tree[position], graph.arcs[tree[position].arc].z
            for column in range(columns):
                net = max(magnitude(flow[position, column]) - branch.generation, 0.0)
                current[position, column] = squared = net * net / potential[position, column]
                flow[branch.parent, column] += flow[position, column] + complex(z.real * squared, z.imag * squared)
        for position in range(1, size):
            branch, arc = tree[position], graph.arcs[tree[position].arc]
            # Each type has its own impedance, but none is outside these two.
            relief, impedance = 2 * arc.most_impedance * branch.generation, dot(arc.z, arc.z)
            for column in range(columns):
                carried = flow[position, column]
                drop = 2 * dot(arc.z, carried) - relief + impedance * current[position, column]
                level = min(potential[branch.parent, column] - drop - arc.quadratic * dot(carried, carried), top)
                potential[position, column] = level
                if level < lowest:
                    worst, lowest = column, level
        if lowest < graph.low:
            return NONE
    return worst


@inlined
def _least_cost(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, levels: int, worst: int
) -> float:
    """A dynamic programme from the leaves. Its state is the sum of the levels of the undecided generators downstream.

    For each state it has the least cost, and apart from that the least drop.
    """
    tree, value, fall = work.tree, work.value, work.fall
    for position in range(size):
        branch, node = tree[position], graph.nodes[tree[position].node]
        undecided = position > 0 and branch.unit == UNDECIDED
        branch.top = min(node.level, levels) if undecided else 0
        for level in range(branch.top + 1):
            value[position, level], fall[position, level] = math.inf, 0.0
        value[position, 0] = prices.no_unit[branch.node] if undecided else 0.0
        for unit in range(node.first_unit, node.end_unit if undecided else 0):
            level = graph.options[unit].level
            if level <= levels:
                value[position, level] = min(value[position, level], prices.unit[source, unit])
    for position in range(size - 1, 0, -1):
        for level in range(tree[position].top + 1):
            if value[position, level] < math.inf:
                _add_link(graph, prices, work, source, position, level, worst)
        _join(work, position, levels)
    least = math.inf
    for level in range(tree[0].top + 1):
        least = min(least, value[0, level])
    return least


@inlined
def _add_link(
    graph: Graph, prices: Prices, work: Workspace, source: int, position: int, level: int, worst: int
) -> None:
    branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
    generation, loss_price, peak = branch.decided + level * graph.level_mva, 0j, 0.0
    at_worst, current_at_worst = 0.0, 0.0
    for cluster in range(graph.clustered.shape[1]):
        net = max(magnitude(work.flow[position, cluster]) - generation, 0.0)
        current, price = net * net / work.potential[position, cluster], prices.loss[source, cluster]
        loss_price, peak = loss_price + complex(price.real * current, price.imag * current), max(peak, net)
        if cluster == worst:
            at_worst, current_at_worst = net, current
    allowed = work.potential[branch.parent, worst] - work.fall[position, level] - graph.low
    cheapest, least = math.inf, math.inf
    for index in range(arc.end - arc.first):
        option = graph.options[arc.first + index]
        drop = least_drop(option, work.flow[position, worst], generation, at_worst, current_at_worst)
        cost = prices.option[arc.first + index] + dot(loss_price, option.z)
        if peak > option.rating * (1 + SLACK) or drop > allowed:
            cost = math.inf
        work.cost[position, index], work.drop[position, index] = cost, drop
        if cost < math.inf:
            cheapest, least = min(cheapest, cost), min(least, drop)
    work.value[position, level] += cheapest
    work.fall[position, level] += least


@inlined
def _join(work: Workspace, child: int, levels: int) -> None:
    """Convolve a child's states into its parent's. Going down the levels lets that be done in place."""
    value, fall, parent = work.value, work.fall, work.tree[child].parent
    own, other = work.tree[parent].top, work.tree[child].top
    work.tree[parent].top = min(own + other, levels)
    for level in range(work.tree[parent].top, -1, -1):
        cheapest, least = math.inf, math.inf
        for share in range(max(level - own, 0), min(other, level) + 1):
            cost = value[parent, level - share] + value[child, share]
            if cost < math.inf:
                cheapest, least = min(cheapest, cost), min(least, max(fall[parent, level - share], fall[child, share]))
        value[parent, level], fall[parent, level] = cheapest, least
