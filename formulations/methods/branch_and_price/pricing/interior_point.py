"""The kernel for a dispatch in which a limit binds: a primal-dual interior-point method on the exact flows.

Its Newton matrix leaves out how losses change the flows, and its residuals are exact. Nothing rests on its accuracy:
it only proposes the outputs and multipliers from which flows.py takes a bound.
"""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    SLACK,
    Floats,
    Integers,
    Newton,
    Records,
    Setting,
)
from hubplan.formulations.methods.branch_and_price.pricing.flows import adjoint, output_gradients, sent, sweep
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, magnitude, scaled
from hubplan.formulations.methods.compiling import inlined, kernel

MOST_STEPS, CENTRING, TO_BOUNDARY = 40, 0.15, 0.99
DIVERGING = 1e5
"""Multipliers of so many times the outputs' worth suggest that no dispatch is feasible."""
VALUE, SLACK_OF, MULTIPLIER, SLACK_STEP, MULTIPLIER_STEP = range(5)
"""The columns of `Newton.constraints`. Its rows are two for each link, and then two for each generator."""


@kernel
def constrained_dispatch(
    tree: Records, setting: Setting, units: Integers, newton: Newton, scale: float, tolerance: float
) -> None:
    """`scale` is about what the outputs are worth. Where no dispatch is feasible, the multipliers grow."""
    table = newton.constraints[: 2 * (len(tree) - 1 + len(units))]
    for position in units:
        tree[position].output = scaled(0.6 + 0.3j if setting.sign > 0 else 0.2 + 0j, tree[position].radius)
    for step in range(MOST_STEPS):
        for _ in range(1 + (setting.sign > 0)):
            sweep(tree, setting)
        _linearise(tree, setting, units, table, newton.jacobian)
        gap, error, largest, violation = 0.0, 0.0, 0.0, 0.0
        for row in table:
            if step == 0:
                row[SLACK_OF] = max(-row[VALUE], 0.05)
                row[MULTIPLIER] = 0.1 * scale / row[SLACK_OF]
            gap, largest = gap + row[SLACK_OF] * row[MULTIPLIER], max(largest, row[MULTIPLIER])
            error, violation = error + row[MULTIPLIER] * abs(row[VALUE] + row[SLACK_OF]), max(violation, row[VALUE])
        for position in range(1, len(tree)):
            tree[position].voltage_multiplier = table[2 * position - 2, MULTIPLIER] / (setting.high - setting.low)
            tree[position].rating_multiplier = table[2 * position - 1, MULTIPLIER] / tree[position].rating
        for _ in range(1 + (setting.sign > 0)):
            adjoint(tree, setting)
        error += output_gradients(tree, setting, units) + gap
        if (error < tolerance and violation < SLACK) or largest > DIVERGING * scale or step == MOST_STEPS - 1:
            break
        target = max(CENTRING * gap, 0.02 * tolerance) / len(table)
        _newton_step(tree, units, table, newton, target)
        _move(tree, units, table, newton, target)


@kernel
def _linearise(tree: Records, setting: Setting, units: Integers, table: Floats, jacobian: Floats) -> None:
    """Each constraint is value ≤ 0, on a scale of 1. The variables are each generator's P and Q."""
    span = setting.high - setting.low
    for row in range(len(table)):
        for column in range(2 * len(units)):
            jacobian[row, column] = 0.0
    for unit in range(len(units)):
        position, row = units[unit], 2 * (len(tree) - 1 + unit)
        output, radius = tree[position].output, tree[position].radius
        table[row, VALUE], table[row + 1, VALUE] = dot(output, output) / radius**2 - 1, -output.real / radius
        _set(jacobian, row, unit, scaled(output, 2 / radius**2))
        jacobian[row + 1, 2 * unit] = -1 / radius
        while position:
            branch, row = tree[position], 2 * position - 2
            carried = max(magnitude(sent(branch)), SLACK * branch.rating)
            _set(
                jacobian, row, unit, scaled(branch.z + scaled(branch.flow, branch.quadratic), -2 * setting.sign / span)
            )
            _set(jacobian, row + 1, unit, scaled(sent(branch), -setting.sign / (carried * branch.rating)))
            position = branch.parent
    for position in range(1, len(tree)):
        branch, row = tree[position], 2 * position - 2
        table[row, VALUE] = (setting.low - branch.potential) / span
        table[row + 1, VALUE] = magnitude(sent(branch)) / branch.rating - 1 - SLACK
        for column in range(2 * len(units) if branch.parent else 0):
            jacobian[row, column] += jacobian[2 * branch.parent - 2, column]


@inlined
def _set(jacobian: Floats, row: int, unit: int, gradient: complex) -> None:
    jacobian[row, 2 * unit], jacobian[row, 2 * unit + 1] = gradient.real, gradient.imag


@kernel
def _newton_step(tree: Records, units: Integers, table: Floats, newton: Newton, target: float) -> None:
    """Leaves the step in the column after the matrix."""
    matrix, jacobian, last, own = newton.matrix, newton.jacobian, 2 * len(units), len(table) - 2 * len(units)
    for one in range(last):
        branch = tree[units[one // 2]]
        for other in range(last):
            matrix[one, other] = tree[newton.common[one // 2, other // 2]].curvature * (one % 2 == other % 2)
        matrix[one, one] += 2 * table[own + 2 * (one // 2), MULTIPLIER] / branch.radius**2
        matrix[one, one] += 0.0 if one % 2 else branch.fuel_curvature
        matrix[one, last] = -(branch.gradient.imag if one % 2 else branch.gradient.real)
    for row in range(len(table)):
        value, slack, multiplier = table[row, VALUE], table[row, SLACK_OF], table[row, MULTIPLIER]
        # The gradient has the links' multipliers in it already, but not the generators' own.
        force, stiffness = (target + multiplier * value) / slack + multiplier * (row >= own), multiplier / slack
        for one in range(last):
            matrix[one, last] -= force * jacobian[row, one]
            for other in range(last if jacobian[row, one] else 0):
                matrix[one, other] += stiffness * jacobian[row, one] * jacobian[row, other]
    for one in range(last):  # Gauss–Jordan elimination. The matrix is positive definite, so it needs no pivoting.
        for other in range(last):
            factor = matrix[other, one] / matrix[one, one] if other != one else 0.0
            for column in range(one, last + 1):
                matrix[other, column] -= factor * matrix[one, column]
    for one in range(last):
        step = matrix[one, last] / matrix[one, one]
        matrix[one, last] = step if math.isfinite(step) else 0.0


@kernel
def _move(tree: Records, units: Integers, table: Floats, newton: Newton, target: float) -> None:
    """As far along the step as keeps the slacks and multipliers positive."""
    matrix, last, primal, dual = newton.matrix, 2 * len(units), 1.0, 1.0
    for index in range(len(table)):
        row, change = table[index], table[index, VALUE]
        for column in range(last):
            change += newton.jacobian[index, column] * matrix[column, last]
        row[SLACK_STEP], row[MULTIPLIER_STEP] = (
            -change - row[SLACK_OF],
            (target + row[MULTIPLIER] * change) / row[SLACK_OF],
        )
        if row[SLACK_STEP] < 0:
            primal = min(primal, -TO_BOUNDARY * row[SLACK_OF] / row[SLACK_STEP])
        if row[MULTIPLIER_STEP] < 0:
            dual = min(dual, -TO_BOUNDARY * row[MULTIPLIER] / row[MULTIPLIER_STEP])
    for row in table:
        row[SLACK_OF] += primal * row[SLACK_STEP]
        row[MULTIPLIER] += dual * row[MULTIPLIER_STEP]
    for unit in range(len(units)):
        tree[units[unit]].output += complex(primal * matrix[2 * unit, last], primal * matrix[2 * unit + 1, last])
