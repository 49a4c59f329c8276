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
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, least_drop, magnitude, scaled
from hubplan.formulations.methods.compiling import inlined, kernel


@kernel
def screen(graph: Graph, prices: Prices, work: Workspace, size: int, source: int, total: int, sweeps: int) -> float:
    """The bound, for the generators that are decided. It leaves out the upgrades that the potentials call for.

    Their levels sum to `total`. If that is `NONE`, `work.totals` gets a bound for each sum. If all generators are
    decided, `work.cost` and `work.drop` are then lower bounds for each link and type.
    """
    most, least = prices.cap if total == NONE else total, math.inf
    for level in range(most + 1 if total == NONE else 0):
        work.totals[level] = math.inf
    fixed, levels = _sum_generation(graph, prices, work, size, source, most)
    if levels < 0 or fixed == math.inf or (total != NONE and levels > work.tree[1].undecided):
        return math.inf
    worst = bound_flows(graph, graph.clustered, work, size, sweeps)
    if worst == NONE:
        return math.inf
    if work.tree[1].generation:
        _bound_reverse_flows(graph, prices, work, size, source)
    _least_costs(graph, prices, work, size, source, levels, worst)
    if total != NONE:
        return float(fixed + work.value[0, levels])
    for level in range(work.tree[0].top + 1):
        work.totals[most - levels + level], least = fixed + work.value[0, level], min(least, work.value[0, level])
    return fixed + least


@inlined
def _sum_generation(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, levels: int
) -> tuple[float, int]:
    """Returns the price of the arcs and of the decided generators, and the levels that those leave for others."""
    tree, fixed = work.tree, 0.0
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
            branch, z = tree[position], tree[position].z
            for column in range(columns):
                net = max(magnitude(flow[position, column]) - branch.generation, 0.0)
                current[position, column] = squared = net * net / potential[position, column]
                flow[branch.parent, column] += flow[position, column] + complex(z.real * squared, z.imag * squared)
        for position in range(1, size):
            branch, impedance = tree[position], dot(tree[position].z, tree[position].z)
            for column in range(columns):
                carried = flow[position, column]
                drop = _linear_drop(graph, work, position, carried) + impedance * current[position, column]
                level = min(potential[branch.parent, column] - drop - branch.quadratic * dot(carried, carried), top)
                potential[position, column] = level
                if level < lowest:
                    worst, lowest = column, level
        if lowest < graph.low:
            return NONE
    return worst


@inlined
def _linear_drop(graph: Graph, work: Workspace, position: int, flow: complex) -> float:
    """Where generators may reverse the flow, the least impedance need not give the least drop."""
    branch, least = work.tree[position], math.inf
    if not branch.generation:
        return 2 * dot(branch.z, flow)
    for number in range(branch.first_type, branch.end_type):
        if work.allowed[position, number - graph.arcs[branch.arc].first]:
            least = min(least, least_drop(graph.options[number], flow, branch.generation, 0.0, 0.0))
    return least


@inlined
def _bound_reverse_flows(graph: Graph, prices: Prices, work: Workspace, size: int, source: int) -> None:
    """How much reverse flow each link can be charged for, while no generator would gain by giving less.

    The cost c F² of a link is at least c (2 u F − u²) for any u. With u = F on forward flows, and u no further below 0
    than keeps the sum of 2 c u along every path from being negative, the least cost is at full output.
    """
    for cluster in range(graph.clustered.shape[1]):
        load = work.flow[1, cluster]
        work.direction[cluster], work.marginal[0, cluster] = scaled(load, 1 / max(magnitude(load), SLACK)), 0.0
    for position in range(1, size):
        branch = work.tree[position]
        for cluster in range(graph.clustered.shape[1] if branch.generation else 0):
            slope = 2 * dot(prices.loss[source, cluster], branch.z) / work.potential[position, cluster]
            flow = dot(work.flow[position, cluster], work.direction[cluster]) - branch.generation
            upstream = work.marginal[branch.parent, cluster]
            if upstream + slope * flow < 0:
                flow = -upstream / slope
            work.marginal[position, cluster] = max(upstream + slope * flow, 0.0)
            work.reverse[position, cluster] = min(flow, 0.0)


@inlined
def _least_costs(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, levels: int, worst: int
) -> None:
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


@inlined
def _add_link(
    graph: Graph, prices: Prices, work: Workspace, source: int, position: int, level: int, worst: int
) -> None:
    branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
    generation, loss_price, peak = branch.decided + level * graph.level_mva, 0j, 0.0
    at_worst, current_at_worst, reverse_cost = 0.0, 0.0, 0.0
    for cluster in range(graph.clustered.shape[1]):
        flow, price = work.flow[position, cluster], prices.loss[source, cluster]
        net = dot(flow, work.direction[cluster]) - generation if generation else magnitude(flow)
        if net < 0:
            charged = max(net, work.reverse[position, cluster])
            reverse_cost += dot(price, branch.z) * charged * (2 * net - charged) / work.potential[position, cluster]
            net = 0.0
        current = net * net / work.potential[position, cluster]
        loss_price, peak = loss_price + complex(price.real * current, price.imag * current), max(peak, net)
        if cluster == worst:
            at_worst, current_at_worst = net, current
    allowed = work.potential[branch.parent, worst] - work.fall[position, level] - graph.low
    cheapest, least = math.inf, math.inf
    for index in range(arc.end - arc.first):
        option = graph.options[arc.first + index]
        drop = least_drop(option, work.flow[position, worst], generation, at_worst, current_at_worst)
        cost = prices.option[arc.first + index] + dot(loss_price, option.z) + reverse_cost
        if peak > option.rating * (1 + SLACK) or drop > allowed or not work.allowed[position, index]:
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
