"""Kernels for one period of a circuit whose types are chosen: its exact flows, their prices, and a dual bound.

The branch-flow equations are written at the receiving end, where a link delivers S to a node at the potential v:

    ℓ = |S|² / v        sent = S + z ℓ        drop = 2 Re(z* S) + |z|² ℓ + quadratic |S|²

With ℓ ≥ |S|² / v the dispatch is a convex problem. The adjoint sweep gives the multipliers at which its Lagrangian is
stationary in the flows and potentials. So the Lagrangian's value, less what a linear step of the outputs could gain,
is a lower bound for every dispatch, whatever the multipliers of the limits and however well the outputs were chosen.
"""

import math
from typing import Any

from hubplan.formulations.methods.branch_and_price.pricing.arrays import SLACK, Integers, Records, Setting
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, magnitude, scaled
from hubplan.formulations.methods.compiling import inlined, kernel

CONVERGED, MOST_SWEEPS = 1e-7, 60
COLLAPSED = 0.25
"""A potential counts as no less than this share of its limit, and a current likewise, so that sweeps stay finite."""


@inlined
def sent(branch: Any) -> complex:
    return complex(branch.flow + scaled(branch.z, branch.current))


@kernel
def sweep(tree: Records, setting: Setting) -> float:
    """One backward/forward sweep. Returns the largest change of a potential."""
    tree[0].flow, change = 0j, 0.0
    for branch in tree[1:]:
        branch.flow = branch.load - scaled(branch.output, setting.sign)
    for position in range(len(tree) - 1, 0, -1):
        branch = tree[position]
        current = dot(branch.flow, branch.flow) / max(branch.potential, COLLAPSED * setting.low)
        branch.current = min(current, branch.most_current / COLLAPSED**2)
        tree[branch.parent].flow += sent(branch)
    for branch in tree[1:]:
        drop = 2 * dot(branch.z, branch.flow) + dot(branch.z, branch.z) * branch.current
        potential = tree[branch.parent].potential - drop - branch.quadratic * dot(branch.flow, branch.flow)
        change, branch.potential = max(change, abs(potential - branch.potential)), potential
    return change


@kernel
def breaks_limit(tree: Records, setting: Setting, share: float) -> bool:
    """By more than a share: the lowest potential, or a rating at the sending end. Others bind only in reverse flow."""
    broken, low, high = False, setting.low * (1 - share), 1 + SLACK + share
    for branch in tree[1:]:
        broken |= branch.potential < low or dot(sent(branch), sent(branch)) > (high * branch.rating) ** 2
    return broken


@kernel
def adjoint(tree: Records, setting: Setting) -> float:
    """One sweep for the prices of power, drop and current. Returns the largest change of the first.

    It also sums, along each path, the Lagrangian's curvature in a flow.
    """
    tree[0].curvature, change, floor = 0.0, 0.0, COLLAPSED * setting.low
    for branch in tree[1:]:
        saving = max(branch.current_price, 0.0) * branch.current / max(branch.potential, floor)
        branch.drop_price = branch.voltage_multiplier + saving
    for position in range(len(tree) - 1, 1, -1):
        tree[tree[position].parent].drop_price += tree[position].drop_price
    for branch in tree[1:]:
        parent, z, bending = tree[branch.parent], branch.z, 0.0
        if branch.rating_multiplier:
            bending = branch.rating_multiplier / max(magnitude(sent(branch)), SLACK * branch.rating)
        branch.sent_price = parent.price + scaled(sent(branch), bending)
        branch.current_price = setting.weight * z.real + dot(branch.sent_price, z) + branch.drop_price * dot(z, z)
        slope = 2 * branch.drop_price * branch.quadratic
        slope += 2 * max(branch.current_price, 0.0) / max(branch.potential, floor)
        price = branch.sent_price + scaled(z, 2 * branch.drop_price) + scaled(branch.flow, slope)
        change = max(change, dot(price - branch.price, price - branch.price))
        branch.price, branch.curvature = price, parent.curvature + slope + bending
    return math.sqrt(change)


@kernel
def output_gradients(tree: Records, setting: Setting, units: Integers) -> float:
    """The Lagrangian's gradient in each output. Returns the most that a linear step could gain: the Frank–Wolfe gap."""
    gap = 0.0
    for position in units:
        branch = tree[position]
        gradient = branch.fuel_price + branch.fuel_curvature * branch.output.real - scaled(branch.price, setting.sign)
        gap += dot(gradient, branch.output) + branch.radius * magnitude(complex(min(gradient.real, 0.0), gradient.imag))
        branch.gradient = gradient
    return gap


@kernel
def lagrangian(tree: Records, setting: Setting) -> float:
    """The losses' cost, with the limits' terms. A current with a negative price is taken at its largest."""
    value = 0.0
    for branch in tree[1:]:
        value += setting.weight * branch.z.real * branch.current
        value += branch.voltage_multiplier * (setting.low - branch.potential)
        value += min(branch.current_price, 0.0) * max(branch.most_current * (1 + SLACK) - branch.current, 0.0)
        if branch.rating_multiplier:
            value += branch.rating_multiplier * (magnitude(sent(branch)) - branch.rating * (1 + SLACK))
    return value


@kernel
def settle(tree: Records, setting: Setting, accuracy: float) -> bool:
    """Sweep until the flows have converged, and their prices to `accuracy`. Returns whether they meet the equations."""
    for _ in range(MOST_SWEEPS):
        change = sweep(tree, setting)
        if adjoint(tree, setting) <= accuracy and change < CONVERGED:
            clamped = False
            for branch in tree[1:]:
                too_low = branch.potential < COLLAPSED * setting.low
                clamped |= branch.z != 0 and (too_low or branch.current >= branch.most_current / COLLAPSED**2 > 0)
            return not clamped
    return False
