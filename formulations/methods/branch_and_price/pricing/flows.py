"""Kernels for one period of a circuit whose types are chosen: its exact flows, their prices, and a dual bound.

The branch-flow equations are written at the receiving end, where a link delivers S to a node at the potential v:

    ℓ = |S|² / v        sent = S + z ℓ        drop = 2 Re(z* S) + |z|² ℓ + quadratic |S|²

With ℓ ≥ |S|² / v the dispatch is a convex problem. The adjoint sweep gives the multipliers at which its Lagrangian is
stationary in the flows and potentials. So the Lagrangian's value, less what a linear step of the outputs could gain,
is a lower bound for every dispatch, whatever the multipliers of the limits and however well the outputs were chosen.
"""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import SLACK, Graph, Prices, Workspace
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, magnitude
from hubplan.formulations.methods.compiling import inlined, kernel

CONVERGED, MOST_SWEEPS = 1e-7, 60
COLLAPSED = 0.25
"""Potentials count as no less than this share of their limit, so that sweeps stay finite."""


@kernel
def sweep(graph: Graph, work: Workspace, size: int, period: int) -> float:
    """One backward/forward sweep. Returns the largest change of a potential."""
    tree, change = work.tree, 0.0
    tree[0].flow = 0j
    for branch in tree[1:size]:
        branch.flow = graph.demand[branch.node, period] + (branch.output if graph.sign < 0 else -branch.output)
    for position in range(size - 1, 0, -1):
        branch = tree[position]
        current = dot(branch.flow, branch.flow) / max(branch.potential, COLLAPSED * graph.low)
        branch.current = current = min(current, branch.most_current / COLLAPSED**2)
        tree[branch.parent].flow += branch.flow + complex(branch.z.real * current, branch.z.imag * current)
    for branch in tree[1:size]:
        drop = 2 * dot(branch.z, branch.flow) + dot(branch.z, branch.z) * branch.current
        potential = tree[branch.parent].potential - drop - branch.quadratic * dot(branch.flow, branch.flow)
        change, branch.potential = max(change, abs(potential - branch.potential)), potential
    return change


@inlined
def sent(work: Workspace, position: int) -> complex:
    branch = work.tree[position]
    return complex(branch.flow + complex(branch.z.real * branch.current, branch.z.imag * branch.current))


@kernel
def breaks_limit(graph: Graph, work: Workspace, size: int) -> bool:
    for position in range(1, size):
        branch, flow = work.tree[position], sent(work, position)
        if branch.potential < graph.low or dot(flow, flow) > (branch.rating * (1 + SLACK)) ** 2:
            return True
    return False


@kernel
def adjoint(graph: Graph, work: Workspace, size: int, period: int) -> float:
    """One sweep for the prices of power, drop and current. Returns the largest change of the first.

    It also sums, along each path, the Lagrangian's curvature in a flow.
    """
    tree, change = work.tree, 0.0
    for branch in tree[1:size]:
        potential = max(branch.potential, COLLAPSED * graph.low)
        branch.drop_price = branch.voltage_multiplier + max(branch.current_price, 0.0) * branch.current / potential
    for position in range(size - 1, 1, -1):
        tree[tree[position].parent].drop_price += tree[position].drop_price
    tree[0].curvature = 0.0
    for position in range(1, size):
        branch, parent = tree[position], tree[tree[position].parent]
        branch.sent_price, bending = parent.price, 0.0
        if branch.rating_multiplier:
            bending = branch.rating_multiplier / max(magnitude(sent(work, position)), SLACK * branch.rating)
            branch.sent_price += bending * sent(work, position)
        z, twice = branch.z, 2 * branch.drop_price
        branch.current_price = graph.weight[period] * z.real + dot(branch.sent_price, z) + branch.drop_price * dot(z, z)
        slope = twice * branch.quadratic + 2 * max(branch.current_price, 0.0) / max(
            branch.potential, COLLAPSED * graph.low
        )
        price = branch.sent_price + complex(
            twice * z.real + slope * branch.flow.real, twice * z.imag + slope * branch.flow.imag
        )
        change = max(change, dot(price - branch.price, price - branch.price))
        branch.price, branch.curvature = price, parent.curvature + slope + bending
    return math.sqrt(change)


@kernel
def output_gradients(graph: Graph, prices: Prices, work: Workspace, units: int, period: int) -> float:
    """The Lagrangian's gradient in each output. Returns the most that a linear step could gain: the Frank–Wolfe gap."""
    gap = 0.0
    for unit in range(units):
        branch = work.tree[work.units[unit]]
        option, fuel_price = graph.options[branch.unit], prices.fuel[graph.nodes[branch.node].generator, period]
        gradient = fuel_price * (option.fuel + 2 * option.fuel_squared * branch.output.real) - graph.sign * branch.price
        gap += dot(gradient, branch.output) + branch.radius * magnitude(complex(min(gradient.real, 0.0), gradient.imag))
        work.gradient[unit] = gradient
    return gap


@kernel
def lagrangian(graph: Graph, work: Workspace, size: int, period: int) -> float:
    """The losses' cost, with the limits' terms. A current with a negative price is taken at its largest."""
    value = 0.0
    for position in range(1, size):
        branch = work.tree[position]
        value += graph.weight[period] * branch.z.real * branch.current
        value += branch.voltage_multiplier * (graph.low - branch.potential)
        value += min(branch.current_price, 0.0) * max(branch.most_current * (1 + SLACK) - branch.current, 0.0)
        if branch.rating_multiplier:
            value += branch.rating_multiplier * (magnitude(sent(work, position)) - branch.rating * (1 + SLACK))
    return float(value)


@kernel
def settle(graph: Graph, work: Workspace, size: int, period: int, scale: float) -> bool:
    """Sweep until the flows and their prices have converged, the prices to `scale`. Returns whether they have."""
    for _ in range(MOST_SWEEPS):
        change = sweep(graph, work, size, period)
        if adjoint(graph, work, size, period) <= scale and change < CONVERGED:
            return not _has_collapsed(graph, work, size)
    return False


@inlined
def _has_collapsed(graph: Graph, work: Workspace, size: int) -> bool:
    """Whether a clamp of the sweep is in force, so that its flows do not meet the equations."""
    for branch in work.tree[1:size]:
        clamped = branch.potential < COLLAPSED * graph.low or branch.current >= branch.most_current / COLLAPSED**2 > 0
        if clamped and branch.z != 0:
            return True
    return False
