"""The kernel for a dispatch in which a limit binds: a primal-dual interior-point method on the exact flows.

Its Newton matrix leaves out how losses change the flows, and its residuals are exact. Nothing rests on its accuracy:
it only proposes the outputs and multipliers from which flows.py takes a bound.
"""

import math

from hubplan.formulations.methods.branch_and_price.pricing.arrays import SLACK, Floats, Graph, Prices, Workspace
from hubplan.formulations.methods.branch_and_price.pricing.flows import adjoint, output_gradients, sent, sweep
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, magnitude
from hubplan.formulations.methods.compiling import inlined, kernel

MOST_STEPS, CENTRING, TO_BOUNDARY = 40, 0.15, 0.99
DIVERGING = 1e5
"""Multipliers of so many times the outputs' worth suggest that no dispatch is feasible."""
VALUE, SLACK_OF, MULTIPLIER, SLACK_STEP, MULTIPLIER_STEP = range(5)
"""The columns of `work.constraints`. Its rows are two for each link, and then two for each generator."""


@kernel
def constrained_dispatch(
    graph: Graph, prices: Prices, work: Workspace, size: int, units: int, period: int, scale: float, tolerance: float
) -> None:
    """`scale` is about what the outputs are worth. Where no dispatch is feasible, the multipliers grow."""
    rows, table = 2 * (size - 1 + units), work.constraints
    for position in work.units[:units]:
        branch = work.tree[position]
        branch.output = branch.radius * (0.6 + 0.3j if graph.sign > 0 else 0.2 + 0j)
    for step in range(MOST_STEPS):
        sweep(graph, work, size, period)
        sweep(graph, work, size, period)
        _linearise(graph, work, size, units)
        gap, violation, largest = 0.0, 0.0, 0.0
        for row in range(rows):
            if step == 0:
                table[row, SLACK_OF] = max(-table[row, VALUE], 0.05)
                table[row, MULTIPLIER] = 0.1 * scale / table[row, SLACK_OF]
            largest = max(largest, table[row, MULTIPLIER])
            gap += table[row, SLACK_OF] * table[row, MULTIPLIER]
            violation += table[row, MULTIPLIER] * abs(table[row, VALUE] + table[row, SLACK_OF])
        for position in range(1, size):
            branch = work.tree[position]
            branch.voltage_multiplier = table[2 * position - 2, MULTIPLIER] / (graph.high - graph.low)
            branch.rating_multiplier = table[2 * position - 1, MULTIPLIER] / branch.rating
        adjoint(graph, work, size, period)
        adjoint(graph, work, size, period)
        error = output_gradients(graph, prices, work, units, period) + gap + violation
        if error < tolerance or largest > DIVERGING * scale or step == MOST_STEPS - 1:
            break
        target = max(CENTRING * gap, 0.05 * tolerance) / rows
        _newton_step(graph, prices, work, rows, units, period, target)
        _move(work, rows, units, target)


@inlined
def _linearise(graph: Graph, work: Workspace, size: int, units: int) -> None:
    """Each constraint is value ≤ 0, on a scale of 1. The variables are each generator's P and Q."""
    tree, table, jacobian, span = work.tree, work.constraints, work.jacobian, graph.high - graph.low
    for row in range(2 * (size - 1 + units)):
        for column in range(2 * units):
            jacobian[row, column] = 0.0
    for unit in range(units):
        position, row = work.units[unit], 2 * (size - 1 + unit)
        output, radius = tree[position].output, tree[position].radius
        table[row, VALUE], table[row + 1, VALUE] = dot(output, output) / radius**2 - 1, -output.real / radius
        _set(jacobian, row, unit, 2 * output / radius**2)
        jacobian[row + 1, 2 * unit] = -1 / radius
        while position:
            branch, flow = tree[position], sent(work, position)
            _set(jacobian, 2 * position - 2, unit, -2 * graph.sign * (branch.z + branch.quadratic * branch.flow) / span)
            _set(jacobian, 2 * position - 1, unit, -graph.sign * flow / (max(magnitude(flow), 1e-12) * branch.rating))
            position = branch.parent
    for position in range(1, size):
        branch, row = tree[position], 2 * position - 2
        table[row, VALUE] = (graph.low - branch.potential) / span
        table[row + 1, VALUE] = magnitude(sent(work, position)) / branch.rating - 1 - SLACK
        for column in range(2 * units if branch.parent else 0):
            jacobian[row, column] += jacobian[2 * branch.parent - 2, column]


@inlined
def _set(jacobian: Floats, row: int, unit: int, gradient: complex) -> None:
    jacobian[row, 2 * unit], jacobian[row, 2 * unit + 1] = gradient.real, gradient.imag


@inlined
def _newton_step(
    graph: Graph, prices: Prices, work: Workspace, rows: int, units: int, period: int, target: float
) -> None:
    """Leaves the step in the column of `work.newton` after the matrix."""
    matrix, table, jacobian, last, own = work.newton, work.constraints, work.jacobian, 2 * units, rows - 2 * units
    for one in range(last):
        branch, gradient = work.tree[work.units[one // 2]], work.gradient[one // 2]
        for other in range(last):
            matrix[one, other] = work.tree[work.common[one // 2, other // 2]].curvature * (one % 2 == other % 2)
        matrix[one, one] += 2 * table[own + 2 * (one // 2), MULTIPLIER] / branch.radius**2
        fuel_price = prices.fuel[graph.nodes[branch.node].generator, period]
        matrix[one, one] += 2 * fuel_price * graph.options[branch.unit].fuel_squared * (one % 2 == 0)
        matrix[one, last] = -(gradient.imag if one % 2 else gradient.real)
    for row in range(rows):
        value, slack, multiplier = table[row, VALUE], table[row, SLACK_OF], table[row, MULTIPLIER]
        # The gradient has the links' multipliers in it already, but not the generators' own.
        force = (target + multiplier * value) / slack + multiplier * (row >= own)
        for one in range(last):
            entry = jacobian[row, one]
            if entry:
                matrix[one, last] -= force * entry
                for other in range(last):
                    matrix[one, other] += multiplier / slack * entry * jacobian[row, other]
    for one in range(last):  # Gauss–Jordan elimination. The matrix is positive definite, so it needs no pivoting.
        for other in range(last):
            factor = matrix[other, one] / matrix[one, one] if other != one else 0.0
            for column in range(one, last + 1):
                matrix[other, column] -= factor * matrix[one, column]
    for one in range(last):
        step = matrix[one, last] / matrix[one, one]
        matrix[one, last] = step if math.isfinite(step) else 0.0


@inlined
def _move(work: Workspace, rows: int, units: int, target: float) -> None:
    table, steps, primal, dual = work.constraints, work.newton[:, 2 * units], 1.0, 1.0
    for row in range(rows):
        slack, multiplier, change = table[row, SLACK_OF], table[row, MULTIPLIER], table[row, VALUE]
        for column in range(2 * units):
            change += work.jacobian[row, column] * steps[column]
        table[row, SLACK_STEP], table[row, MULTIPLIER_STEP] = -change - slack, (target + multiplier * change) / slack
        if table[row, SLACK_STEP] < 0:
            primal = min(primal, -TO_BOUNDARY * slack / table[row, SLACK_STEP])
        if table[row, MULTIPLIER_STEP] < 0:
            dual = min(dual, -TO_BOUNDARY * multiplier / table[row, MULTIPLIER_STEP])
    for row in range(rows):
        table[row, SLACK_OF] += primal * table[row, SLACK_STEP]
        table[row, MULTIPLIER] += dual * table[row, MULTIPLIER_STEP]
    for unit in range(units):
        work.tree[work.units[unit]].output += primal * complex(steps[2 * unit], steps[2 * unit + 1])
