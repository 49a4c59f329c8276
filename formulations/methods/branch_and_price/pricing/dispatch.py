"""Kernels for the best dispatch of a circuit in one period, at the master's prices of supply and fuel."""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import SLACK, Integers, Newton, Records, Setting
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
from hubplan.formulations.methods.branch_and_price.pricing.trees import magnitude, scaled
from hubplan.formulations.methods.compiling import inlined, kernel

UNKNOWN = -math.inf
"""The bound where the sweeps do not converge."""
POOR, NEARLY = 1000, 1e-4
"""A dispatch makes a column if its duality gap is within `POOR` times the tolerance, and its limits `NEARLY` hold."""
DESCENT_STEPS, COORDINATE_PASSES = 16, 4


@kernel
def dispatch(
    tree: Records, setting: Setting, units: Integers, newton: Newton, tolerance: float, priced: bool
) -> tuple[float, bool]:
    """Returns the period's dual bound, and whether the dispatch that it leaves in the tree can make a column.

    The bound is without that dispatch's terms for supply and fuel, and is infinite if none is feasible. If `priced`,
    the tree has its multipliers too, and with generators they then prove that by a bound that is finite and very high.
    """
    for branch in tree[1:]:
        branch.voltage_multiplier = branch.rating_multiplier = 0.0
    if setting.sign < 0 or not len(units):
        outcome = _load_flow(tree, setting)
        if not math.isfinite(outcome) or not (len(units) or priced):
            return outcome, math.isfinite(outcome)
    worth, flow = tolerance, math.sqrt(tree[1].most_current) + SLACK
    for position in units:
        price = abs(tree[position].fuel_price) + magnitude(tree[0].price) + 0.03 * setting.weight
        worth, flow = worth + price * tree[position].radius, flow + tree[position].radius
    tolerance, bound = max(tolerance, CONVERGED * worth), UNKNOWN
    # The limits are first left out. If they bind, the interior-point method finds their multipliers. If it fails, as
    # where no dispatch is feasible, the best outputs for those multipliers still give a bound.
    for attempt in range(3 if len(units) else 1):
        if attempt == 1:
            constrained_dispatch(tree, setting, units, newton, worth, tolerance)
        accuracy = 0.1 * tolerance / flow
        for position in units:
            tree[position].output = _projected(tree[position].output, tree[position].radius)
            accuracy += 1e-9 * magnitude(tree[position].price)
        if attempt != 1:
            _descend(tree, setting, units, newton.common, accuracy, tolerance)
        if not settle(tree, setting, accuracy):
            bound = UNKNOWN
            continue
        gap = output_gradients(tree, setting, units)
        bound = lagrangian(tree, setting) - gap
        if bound > _most_cost(tree, setting, units) + tolerance:
            return bound if priced else math.inf, False
        if not breaks_limit(tree, setting, NEARLY if attempt else 0.0) and gap <= tolerance * (POOR if attempt else 1):
            return bound, attempt < 2
    return bound, False


@kernel
def _load_flow(tree: Records, setting: Setting) -> float:
    """The losses' cost with no outputs. From a flat start the flows only rise, so a violation is final."""
    for branch in tree[1:]:
        branch.output, branch.potential, branch.current_price = 0j, tree[0].potential, abs(branch.current_price)
    for _ in range(MOST_SWEEPS):
        change = sweep(tree, setting)
        if breaks_limit(tree, setting, 0.0):
            return math.inf
        if change < CONVERGED or setting.sign < 0:
            return lagrangian(tree, setting)
    return UNKNOWN


@kernel
def _descend(
    tree: Records, setting: Setting, units: Integers, common: Integers, accuracy: float, tolerance: float
) -> None:
    """Minimise the Lagrangian within the generators' own limits, by block coordinate descent on quadratic models."""
    for _ in range(DESCENT_STEPS if len(units) else 0):
        sweep(tree, setting)
        change = adjoint(tree, setting)
        if output_gradients(tree, setting, units) <= 0.3 * tolerance and change <= 10 * accuracy:
            return
        for turn in range(len(units) * (COORDINATE_PASSES if len(units) > 1 else 1)):
            unit = turn % len(units)
            branch = tree[units[unit]]
            curvature = max(
                branch.curvature + branch.fuel_curvature, SLACK * magnitude(branch.gradient) / branch.radius
            )
            if curvature:
                step = _projected(branch.output - scaled(branch.gradient, 1 / curvature), branch.radius) - branch.output
                branch.output += step
                branch.gradient += branch.fuel_curvature * step.real
                for other in range(len(units)):
                    tree[units[other]].gradient += scaled(step, tree[common[unit, other]].curvature)


@inlined
def _projected(output: complex, radius: float) -> complex:
    """Onto P ≥ 0 and |S| ≤ radius."""
    output = complex(max(output.real, 0.0), output.imag)
    return scaled(output, radius / max(magnitude(output), radius))


@inlined
def _most_cost(tree: Records, setting: Setting, units: Integers) -> float:
    """No feasible dispatch has a higher value."""
    most, supply_price = 0.0, magnitude(tree[0].price)
    for branch in tree[1:]:
        most += (setting.weight + supply_price) * magnitude(branch.z) * max(branch.most_current, branch.current)
    for position in units:
        branch = tree[position]
        most += branch.radius * (supply_price + abs(branch.fuel_price) + branch.fuel_curvature * branch.radius)
    return 2 * most


@kernel
def least_delivery_cost(tree: Records, setting: Setting, units: Integers) -> float:
    """For pipes, a lower bound on the dispatch's cost of supply and fuel, which is exact for one generator.

    What a pipe's generators take together flows through every pipe upstream, which limits it by the ratings and by the
    lowest pressure downstream. Those limits are nested, so the best deliveries within them are greedy.
    """
    if _load_flow(tree, setting) == math.inf:
        return math.inf
    for branch in tree[1:]:
        branch.lowest = branch.potential
    for position in range(len(tree) - 1, 1, -1):
        parent = tree[tree[position].parent]
        parent.lowest = min(parent.lowest, tree[position].lowest)
    tree[0].slope = tree[0].curvature = cost = 0.0
    for branch in tree[1:]:  # The further drop is slope · fuel + curvature · fuel².
        branch.slope = tree[branch.parent].slope + 2 * branch.quadratic * branch.flow.real
        branch.curvature, room = tree[branch.parent].curvature + branch.quadratic, branch.lowest - setting.low
        root = branch.slope + math.sqrt(branch.slope**2 + 4 * branch.curvature * room)
        branch.headroom = min(branch.rating * (1 + SLACK) - branch.flow.real, 2 * room / root if root else math.inf)
    for _ in units:
        best, price = 0, 0.0
        for position in units:
            if not tree[position].output and tree[position].fuel_price + tree[0].price.real < price:
                best, price = position, tree[position].fuel_price + tree[0].price.real
        if not best:
            break
        fuel, position, tree[best].output = tree[best].radius, best, 1 + 0j
        while position:
            fuel, position = min(fuel, tree[position].headroom), tree[position].parent
        cost += price * fuel
        while best:
            tree[best].headroom, best = tree[best].headroom - fuel, tree[best].parent
    return cost
