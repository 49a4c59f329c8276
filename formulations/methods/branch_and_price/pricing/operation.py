"""Kernels that operate a circuit in every period under exact physics, at the master's prices."""

import math
from typing import Any

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    NONE,
    SLACK,
    Columns,
    Graph,
    Integers,
    Prices,
    Records,
    Setting,
    Workspace,
)
from hubplan.formulations.methods.branch_and_price.pricing.dispatch import dispatch, least_delivery_cost
from hubplan.formulations.methods.branch_and_price.pricing.screening import bound_flows
from hubplan.formulations.methods.branch_and_price.pricing.trees import (
    dot,
    integer,
    least_drop,
    magnitude,
    scaled,
    take_types,
)
from hubplan.formulations.methods.compiling import inlined, kernel

CHOSEN_TYPES, BEST_TYPES, DELIVERY_BOUND = range(3)


@kernel
def operate(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, mode: int, found: Columns, row: int
) -> tuple[float, bool]:
    """A lower bound on the cost of the losses, supply and fuel, without the loads' own supply. Infinite if infeasible.

    It also returns whether the dispatch can make a column, and writes that to `row` unless it is `NONE`. With
    `BEST_TYPES`, each link is as good as any that it is allowed, and `work.extra` gets a lower bound on what each
    would add. `DELIVERY_BOUND` is a quick bound for pipes.
    """
    tree, total, tolerance = work.tree[:size], 0.0, 0.5 * prices.tolerance / len(graph.order)
    take_types(graph, work, size, mode != BEST_TYPES)
    units, usable = work.units[: _prepare(graph, work, size)], mode == CHOSEN_TYPES
    if mode == BEST_TYPES or tree[1].generation:  # This is far quicker than a dispatch at finding a voltage too low.
        worst = bound_flows(graph, graph.demand, work, size, integer(2))
        if worst == NONE:
            return math.inf, False
        if mode == BEST_TYPES:
            _raise_drops(graph, work, size, worst)
    for period in graph.order:
        setting, load = Setting(graph.weight[period], graph.low, graph.high, graph.sign), 0j
        tree[0].price, fuel_is_priced = (
            prices.supply[source, period],
            _set_fuel_prices(graph, prices, tree, units, period),
        )
        if mode == DELIVERY_BOUND and not fuel_is_priced:
            continue
        for branch in tree[1:]:
            branch.load = graph.demand[branch.node, period]
            load += branch.load
        if mode == DELIVERY_BOUND:
            total += least_delivery_cost(tree, setting, units)
            continue
        value, found_one = dispatch(tree, setting, units, work.newton, tolerance, mode == BEST_TYPES)
        usable &= found_one
        if not math.isfinite(value):
            return value, False
        if mode == BEST_TYPES:
            _add_extra_costs(graph, work, size, period)
        total += value + dot(tree[0].price, tree[0].flow - load)
        for position in units:
            branch, power = tree[position], tree[position].output.real
            total += (branch.fuel_price + 0.5 * branch.fuel_curvature * power) * power
            if row != NONE:
                found.output[row, graph.nodes[branch.node].generator, period] = branch.output
        if row != NONE:
            found.supply[row, period] = tree[0].flow
            for branch in tree[1:]:  # The bound would understate them by the tolerance, which later nodes tighten.
                found.cost[row] += setting.weight * branch.z.real * branch.current
    return total, usable


@inlined
def _prepare(graph: Graph, work: Workspace, size: int) -> int:
    """Returns the number of generators."""
    tree, units = work.tree, 0
    for position in range(1, size):
        branch, arc = tree[position], graph.arcs[tree[position].arc]
        for index in range(arc.end - arc.first):
            work.extra[position, index] = 0.0
        branch.output, branch.price, branch.current_price, branch.potential = 0j, 0j, 0.0, tree[0].potential
        if branch.unit >= 0 and graph.options[branch.unit].rating:
            work.units[units], units, branch.radius = position, units + 1, graph.options[branch.unit].rating
            branch.output = scaled(0.9 + 0.4j, branch.radius * (graph.sign > 0))
    for one in range(units):
        for other in range(units):
            first, second = work.units[one], work.units[other]
            while first != second:
                first, second = tree[max(first, second)].parent, min(first, second)
            work.newton.common[one, other] = first
    return units


@inlined
def _set_fuel_prices(graph: Graph, prices: Prices, tree: Records, units: Integers, period: int) -> bool:
    """As the first and second derivatives in the output. Returns whether any is not 0."""
    priced = False
    for position in units:
        branch = tree[position]
        option, price = graph.options[branch.unit], prices.fuel[graph.nodes[branch.node].generator, period]
        branch.fuel_price, branch.fuel_curvature = price * option.fuel, 2 * price * option.fuel_squared
        priced |= price != 0
    return priced


@inlined
def _raise_drops(graph: Graph, work: Workspace, size: int, period: int) -> None:
    for position in range(1, size):
        branch, arc, flow = work.tree[position], graph.arcs[work.tree[position].arc], work.flow[position, period]
        for index in range(arc.end - arc.first):
            option, current = graph.options[arc.first + index], work.current[position, period]
            work.drop[position, index] = least_drop(option, flow, branch.generation, 0.0, current)


@inlined
def _add_extra_costs(graph: Graph, work: Workspace, size: int, period: int) -> None:
    """The least by which each type of feeder raises the Lagrangian: at any flow, or at those of `bound_flows`."""
    for position in range(1, size):
        branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
        for index in range(arc.end - arc.first):
            option = graph.options[arc.first + index]
            if not work.allowed[position, index]:
                continue
            work.extra[position, index] += branch.rating_multiplier * (branch.rating - option.rating)
            change = option.z - branch.z
            if change == 0:
                continue
            price = graph.weight[period] * change.real + dot(branch.sent_price, change)
            price += branch.drop_price * (dot(option.z, option.z) - dot(branch.z, branch.z))
            drop = 2 * (dot(change, work.flow[position, period]) - magnitude(change) * branch.generation)
            current = work.current[position, period] if price >= 0 else branch.most_current * (1 + SLACK)
            at_any_flow = _least_at_any_flow(graph, branch, change, price)
            work.extra[position, index] += max(at_any_flow, price * current + branch.drop_price * drop)


@inlined
def _least_at_any_flow(graph: Graph, branch: Any, change: complex, price: float) -> float:
    """For a change of impedance that adds `price` to the price c of the current, with m the price of the drop.

    In u = S / v, the link's term of the Lagrangian is then v (c |u − u₀|² + price |u|² + 2 m Re(change* u)).
    """
    own, pull = max(branch.current_price, 0.0), scaled(change, branch.drop_price)
    if own + price <= 0:
        most = branch.most_current * (1 + SLACK)
        return float(price * most - 2 * magnitude(pull) * math.sqrt(most * graph.high))
    u = scaled(branch.flow, 1 / max(branch.potential, SLACK))
    least = (own * price * dot(u, u) + 2 * own * dot(u, pull) - dot(pull, pull)) / (own + price)
    return float(least * (graph.low if least > 0 else graph.high))
