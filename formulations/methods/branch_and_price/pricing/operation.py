"""Kernels that operate a circuit in every period under exact physics, at the master's prices."""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import NONE, SLACK, Columns, Graph, Prices, Workspace
from hubplan.formulations.methods.branch_and_price.pricing.flows import (
    CONVERGED,
    MOST_SWEEPS,
    adjoint,
    breaks_limit,
    lagrangian,
    output_gradients,
    settle,
    sweep,
)
from hubplan.formulations.methods.branch_and_price.pricing.interior_point import constrained_dispatch
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, magnitude
from hubplan.formulations.methods.compiling import inlined, kernel

UNKNOWN = -math.inf
"""The bound where the sweeps do not converge, or leave a duality gap of over `POOR` times the tolerance."""
POOR = 1000
COORDINATE_PASSES = 4


@kernel
def operate(
    graph: Graph, prices: Prices, work: Workspace, size: int, source: int, best_types: bool, found: Columns, row: int
) -> float:
    """A lower bound on the cost of the losses, supply and fuel, without the loads' own supply. Infinite if infeasible.

    With `best_types`, each link is as good as any of its types, and `work.extra` gets a lower bound on what each type
    adds to that. Unless `row` is `NONE`, the dispatch is written to it.
    """
    units, total = _prepare(graph, work, size, best_types), 0.0
    tolerance = 0.5 * prices.tolerance / len(graph.order)
    for period in graph.order:
        supply_price = work.tree[0].price = prices.supply[source, period]
        value = _dispatch(graph, prices, work, size, units, period, tolerance, best_types)
        if not math.isfinite(value):
            return value
        if best_types:
            _add_extra_costs(graph, work, size, period)
        total += value + dot(supply_price, work.tree[0].flow)
        for branch in work.tree[1:size]:
            total -= dot(supply_price, graph.demand[branch.node, period])
        for position in work.units[:units]:
            branch = work.tree[position]
            option, generator, power = (
                graph.options[branch.unit],
                graph.nodes[branch.node].generator,
                branch.output.real,
            )
            total += prices.fuel[generator, period] * (option.fuel + option.fuel_squared * power) * power
            if row != NONE:
                found.output[row, generator, period] = branch.output
        if row != NONE:
            found.cost[row], found.supply[row, period] = found.cost[row] + value, work.tree[0].flow
    return total


@inlined
def _prepare(graph: Graph, work: Workspace, size: int, best_types: bool) -> int:
    """Returns the number of generators."""
    tree, units = work.tree, 0
    for position in range(1, size):
        branch, arc, option = tree[position], graph.arcs[tree[position].arc], graph.options[tree[position].option]
        if best_types:
            branch.z, branch.quadratic, branch.rating = arc.z, arc.quadratic, arc.rating
            for index in range(arc.end - arc.first):
                work.extra[position, index] = 0.0
        else:
            branch.z, branch.quadratic, branch.rating = option.z, option.quadratic, option.rating
        branch.output, branch.price, branch.current_price, branch.potential = 0j, 0j, 0.0, tree[0].potential
        if branch.unit >= 0 and graph.options[branch.unit].rating:
            work.units[units], units, branch.radius = position, units + 1, graph.options[branch.unit].rating
            branch.output = branch.radius * (0.9 + 0.4j) * (graph.sign > 0)
    for one in range(units):
        for other in range(units):
            first, second = work.units[one], work.units[other]
            while first != second:
                first, second = tree[max(first, second)].parent, min(first, second)
            work.common[one, other] = first
    return units


@inlined
def _dispatch(
    graph: Graph, prices: Prices, work: Workspace, size: int, units: int, period: int, tolerance: float, priced: bool
) -> float:
    """The period's dual bound, less the terms for the supply and fuel of the dispatch that it leaves in the tree."""
    tree, worth, flow = work.tree, tolerance, math.sqrt(work.tree[1].most_current)
    for branch in tree[1:size]:
        branch.voltage_multiplier = branch.rating_multiplier = 0.0
    for position in work.units[:units]:
        branch = tree[position]
        fuel_price = abs(prices.fuel[graph.nodes[branch.node].generator, period]) * graph.options[branch.unit].fuel
        worth += branch.radius * (fuel_price + magnitude(tree[0].price) + 0.03 * graph.weight[period])
        flow += branch.radius
    accuracy = 0.1 * tolerance / max(flow, 1e-12)
    if graph.sign < 0 or not units:
        outcome = _load_flow(graph, work, size, period)
        if not math.isfinite(outcome):
            return outcome
        if not units and not priced:
            for branch in tree[1:size]:
                branch.current_price = 0.0
            return lagrangian(graph, work, size, period)
    converged, gap = False, 0.0
    for _ in range(MOST_SWEEPS):
        change = sweep(graph, work, size, period)
        settled = adjoint(graph, work, size, period) <= accuracy and change < CONVERGED
        gap = output_gradients(graph, prices, work, units, period)
        converged = settled and gap <= tolerance
        if converged:
            break
        if gap > 0.1 * tolerance:
            _descend(graph, prices, work, units, period)
    if converged and not breaks_limit(graph, work, size):
        return lagrangian(graph, work, size, period) - gap
    if units and breaks_limit(graph, work, size):
        constrained_dispatch(graph, prices, work, size, units, period, worth, tolerance)
        for position in work.units[:units]:
            tree[position].output = _projected(tree[position].output, tree[position].radius)
            accuracy += 1e-9 * magnitude(tree[position].price)
    if not settle(graph, work, size, period, accuracy):
        return UNKNOWN
    gap = output_gradients(graph, prices, work, units, period)
    value = lagrangian(graph, work, size, period) - gap
    if value > _most_cost(graph, prices, work, size, period):
        return math.inf
    return value if gap < POOR * tolerance else UNKNOWN


@inlined
def _most_cost(graph: Graph, prices: Prices, work: Workspace, size: int, period: int) -> float:
    """No feasible dispatch has a higher value, so a higher bound proves that there is none."""
    most, supply_price = prices.tolerance, magnitude(work.tree[0].price)
    for branch in work.tree[1:size]:
        losses = magnitude(branch.z) * max(branch.most_current, branch.current)
        most += 2 * (graph.weight[period] + supply_price) * losses
        if branch.unit >= 0:
            option, fuel_price = graph.options[branch.unit], prices.fuel[graph.nodes[branch.node].generator, period]
            fuel = (option.fuel + option.fuel_squared * option.rating) * option.rating
            most += 2 * (supply_price * option.rating + abs(fuel_price) * fuel)
    return float(most)


@inlined
def _load_flow(graph: Graph, work: Workspace, size: int, period: int) -> float:
    """With no outputs. From a flat start the potentials only fall and the flows only rise, so a violation is final."""
    for branch in work.tree[1:size]:
        branch.output, branch.potential = 0j, work.tree[0].potential
    for _ in range(MOST_SWEEPS):
        change = sweep(graph, work, size, period)
        if breaks_limit(graph, work, size):
            return math.inf
        if change < CONVERGED or graph.sign < 0:
            return 0.0
    return UNKNOWN


@inlined
def _descend(graph: Graph, prices: Prices, work: Workspace, units: int, period: int) -> None:
    """Block coordinate descent on a quadratic model of the Lagrangian, within the generators' own limits."""
    for _ in range(COORDINATE_PASSES if units > 1 else 1):
        for unit in range(units):
            branch, gradient = work.tree[work.units[unit]], work.gradient[unit]
            fuel = 2 * prices.fuel[graph.nodes[branch.node].generator, period] * graph.options[branch.unit].fuel_squared
            curvature = max(branch.curvature + fuel, SLACK * magnitude(gradient) / branch.radius)
            if curvature:
                step = _projected(branch.output - gradient / curvature, branch.radius) - branch.output
                branch.output += step
                work.gradient[unit] += fuel * step.real
                for other in range(units):
                    work.gradient[other] += work.tree[work.common[unit, other]].curvature * step


@inlined
def _projected(output: complex, radius: float) -> complex:
    """Onto P ≥ 0 and |S| ≤ radius."""
    output = complex(max(output.real, 0.0), output.imag)
    return output * (radius / max(magnitude(output), radius))


@inlined
def _add_extra_costs(graph: Graph, work: Workspace, size: int, period: int) -> None:
    """The least by which each type raises the Lagrangian, over the flows that `bound_flows` left for this period."""
    for position in range(1, size):
        branch, arc, flow = work.tree[position], graph.arcs[work.tree[position].arc], work.flow[position, period]
        for index in range(arc.end - arc.first):
            option = graph.options[arc.first + index]
            worse = option.z - arc.z
            price = graph.weight[period] * worse.real + dot(branch.sent_price, worse)
            price += branch.drop_price * (option.magnitude**2 - dot(arc.z, arc.z))
            drop = 2 * dot(worse, flow) + (option.quadratic - arc.quadratic) * dot(flow, flow)
            if branch.generation:
                drop -= 2 * magnitude(worse) * branch.generation
            current = work.current[position, period] if price >= 0 else branch.most_current * (1 + SLACK)
            derating = branch.rating_multiplier * (arc.rating - option.rating)
            work.extra[position, index] += price * current + branch.drop_price * drop + derating
