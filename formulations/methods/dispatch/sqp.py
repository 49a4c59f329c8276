"""Sequential quadratic programming for many small problems of one shape, which are evaluated together.

A point is (p, q), with each pair on the half disc p ≥ 0, p² + q² ≤ 1. The circles' curvature is taken exactly,
and the rest of the Lagrangian's Hessian by damped BFGS. The problems are nearly quadratic, so steps are full ones.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from hubplan.cases.periods import Array

Evaluate = Callable[[NDArray[np.intp], Array], tuple[Array, Array]]
"""From some problems' numbers and points: problem × function values, and problem × function × variable gradients.

The first function is the cost, which is positive. The others are slacks, which must not be negative.
"""

MOST_ITERATIONS = 50
OPTIMAL = 1e-9
"""A problem is solved once a step would gain less than this share of its cost."""
SLACK = 1e-7
"""How far a limit may be passed: a hundredth of what the exact check allows."""
BOX = 1.1
"""No step leaves this square. A circle's linearisation bounds only one side."""
LEAST_CURVATURE = 1e-6
"""Of a cost relative to its first value. It gives each quadratic program a single optimum."""


@np.errstate(all="ignore")
def minimise(evaluate: Evaluate, start: Array, hessians: Array) -> Array:
    """Each problem's cheapest feasible iterate, or its `start` if there is none. `hessians` approximate the costs'."""
    best, least = start.copy(), np.full(len(start), np.inf)
    unsolved, points, identity = np.arange(len(start)), start, np.eye(start.shape[1])
    values, slopes = evaluate(unsolved, points)
    scale, pairs = values[:, 0] + 1e-9, start.shape[1] // 2
    hessians = hessians / scale[:, None, None] + LEAST_CURVATURE * identity
    gradients = slopes[:, 0] / scale[:, None]
    # As if each pair ended on its circle, where the multiplier balances the cost's gradient.
    on_circles = np.hypot(np.minimum(gradients[:, :pairs], 0), gradients[:, pairs:]) / 2
    for _ in range(MOST_ITERATIONS):
        own_slacks, own_normals = _half_discs(points)
        slacks, normals = np.hstack([own_slacks, values[:, 1:]]), np.hstack([own_normals, slopes[:, 1:]])
        feasible = slacks.min(axis=1) >= -SLACK
        better = feasible & (values[:, 0] < least[unsolved])
        best[unsolved[better]], least[unsolved[better]] = points[better], values[better, 0]
        curved = hessians + 2 * np.tile(on_circles, 2)[:, None] * identity
        steps, multipliers = _quadratic_steps(curved, gradients, slacks, normals)
        gain = np.abs((gradients * steps).sum(axis=1)) + (multipliers * np.abs(slacks)).sum(axis=1)
        going = np.isfinite(gain) & ~(feasible & (gain < OPTIMAL))
        if not going.any():
            break
        unsolved, scale, steps, points = unsolved[going], scale[going], steps[going], (points + steps)[going]
        on_circles = multipliers[going, :pairs]
        weights = np.column_stack([1 / scale, -multipliers[going, own_slacks.shape[1] :]])[:, None]
        before = weights @ slopes[going]
        values, slopes = evaluate(unsolved, points)
        gradients = slopes[:, 0] / scale[:, None]
        hessians = _updated(hessians[going], steps, (weights @ slopes - before)[:, 0])
    return best


def _half_discs(points: Array) -> tuple[Array, Array]:
    """The slacks and gradients of the circles, and then of the square's four sides."""
    (p, q), (along_p, along_q) = np.hsplit(points, 2), np.vsplit(np.eye(points.shape[1]), 2)
    circles = -2 * (p[..., None] * along_p + q[..., None] * along_q)
    sides = np.concatenate([along_p, -along_p, along_q, -along_q])[None].repeat(len(points), axis=0)
    return np.hstack([1 - p**2 - q**2, p, BOX - p, BOX + q, BOX - q]), np.concatenate([circles, sides], axis=1)


def _quadratic_steps(hessians: Array, gradients: Array, slacks: Array, normals: Array) -> tuple[Array, Array]:
    """The d with the least ½ dᵀH d + gᵀd and slack + N d ≥ 0, or NaN if there is none; and the multipliers.

    With H⁻¹ = B Bᵀ and d = B (z − Bᵀg), this is the least |z| with E z ≥ f, whose dual is non-negative least squares.
    """
    steps, multipliers = np.full(gradients.shape, np.nan), np.zeros(slacks.shape)
    finite = np.isfinite(hessians.sum(axis=(1, 2)) + normals.sum(axis=(1, 2)) + slacks.sum(axis=1))
    sizes, directions = np.linalg.eigh(np.where(finite[:, None, None], hessians, 0))
    bases = directions / np.sqrt(np.maximum(sizes, LEAST_CURVATURE))[:, None]
    scaled_gradients = (gradients[:, None] @ bases)[:, 0]
    reachable = np.abs(slacks) < 2 * BOX * np.abs(normals).sum(axis=2)
    # A limit that no step can reach is left out if it is kept, and is beyond repair if it is not.
    target = np.append(np.zeros(gradients.shape[1]), 1.0)
    for k in np.flatnonzero(finite & (reachable | (slacks >= -SLACK)).all(axis=1)).tolist():
        rows = np.flatnonzero(reachable[k])
        e = normals[k, rows] @ bases[k]
        lengths = np.sqrt((e * e).sum(axis=1)) + 1e-300
        f = (e @ scaled_gradients[k] - slacks[k, rows]) / lengths
        unit = max(f.max(), 1e-9)
        system = np.vstack([e.T / lengths, f / unit])
        try:
            weights, distance = nnls(system, target)
        except (RuntimeError, ValueError):  # It ran out of iterations, or a figure overflowed.
            continue
        if distance > 1e-6:  # At a distance of 0, the constraints contradict each other.
            dual = weights * (unit / distance**2)
            steps[k], multipliers[k, rows] = bases[k] @ (system[:-1] @ dual - scaled_gradients[k]), dual / lengths
    return steps, multipliers


def _updated(hessians: Array, steps: Array, changes: Array) -> Array:
    """BFGS from the `changes` in the gradients, with Powell's damping to keep each Hessian positive definite."""
    expected = (hessians @ steps[..., None])[..., 0]
    predicted, actual = ((part * steps).sum(axis=1, keepdims=True) for part in (expected, changes))
    share = np.where(actual < 0.2 * predicted, 0.8 * predicted / (predicted - actual), 1)
    changes, actual = share * changes + (1 - share) * expected, share * actual + (1 - share) * predicted
    update = changes[..., None] * (changes / actual)[:, None] - expected[..., None] * (expected / predicted)[:, None]
    # Over a short step, the change in a gradient is mostly rounding.
    return np.asarray(hessians + np.where(np.abs(steps).max(axis=1)[:, None, None] > 1e-5, update, 0))
