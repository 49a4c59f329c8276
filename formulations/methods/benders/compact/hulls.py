"""Cuts from the convex hull of an element's states: off, or on as one type fed from one end.

The whole formulation gives every state flows of its own. Here an element has one set of flows, and its states
are projected out. For any linear form in those flows, the most that each state can make of it is known in closed
form, and the form is at most the sum of those, each times its state's `on`. So a cut is valid whatever form is
chosen, and the choice only decides how deep it is.

Arrays have a line for each element and a column for each state. Padding has `NO_COLUMN` for its `on`.
"""

from dataclasses import dataclass

import numpy as np

from hubplan.cases.demands import Array
from hubplan.formulations.solvers.lazy import NOISE
from hubplan.formulations.solvers.linear_program import Indices, Rows

TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Regions:
    """Where each state's (P, Q) lies: within a circle and a box."""

    radius: Array
    p_range: tuple[Array, Array]
    q_range: tuple[Array, Array]

    def of(self, elements: Indices) -> "Regions":
        p_range, q_range = ((low[elements], high[elements]) for low, high in (self.p_range, self.q_range))
        return Regions(self.radius[elements], p_range, q_range)

    def reach(self, cos: Array, sin: Array) -> Array:
        """At least the greatest cos · P + sin · Q."""
        (p_low, p_high), (q_low, q_high) = self.p_range, self.q_range
        box = np.maximum(cos * p_low, cos * p_high) + np.maximum(sin * q_low, sin * q_high)
        return np.asarray(np.minimum(box, self.radius * np.hypot(cos, sin)))


@dataclass(frozen=True, eq=False)
class Discs:
    """Ratings. P is the sum of the columns in a line of `p` times `factors`, and Q likewise."""

    p: Indices
    q: Indices
    factors: Array
    on: Indices
    regions: Regions

    def __call__(self, values: Array, tolerance: float) -> Rows:
        p, q = (values[columns] @ self.factors for columns in (self.p, self.q))
        size = np.hypot(p, q)
        cos, sin = (p / (size + TINY))[:, None], (q / (size + TINY))[:, None]
        reach = self.regions.reach(cos, sin)
        # A rating is met head on, so a share of it is worth far more than the same share of a loss.
        cut = size - (reach * values[self.on]).sum(axis=1) > 0.1 * tolerance * size + NOISE
        terms = (self.p[cut], cos[cut] * self.factors), (self.q[cut], sin[cut] * self.factors)
        return Rows.of(*terms, (self.on[cut], -reach[cut]))


@dataclass(frozen=True, eq=False)
class Parabolas:
    """y ≥ linear · x + square · x², for x from `low` to `high`: a pipe's fall in pressure, or a generator's fuel."""

    x: Indices
    y: Indices
    on: Indices
    linear: Array
    square: Array
    low: Array
    high: Array

    def __call__(self, values: Array, tolerance: float) -> Rows:
        x, on = values[self.x], values[self.on]
        slope = deepest_slope(x, on, self.linear, self.square, self.low, self.high)
        rise = slope[:, None] - self.linear
        best = np.clip(rise / (2 * self.square + TINY), self.low, self.high)
        most = rise * best - self.square * best**2
        least_y = slope * x - (most * on).sum(axis=1)
        cut = least_y - values[self.y] > tolerance * least_y + NOISE
        return Rows.of((self.x[cut], slope[cut]), (self.y[cut], -1.0), (self.on[cut], -most[cut]))


def deepest_slope(x: Array, on: Array, linear: Array, square: Array, low: Array, high: Array) -> Array:
    """The hull's slope at `x`: the one at which the states' own best points, each times its `on`, sum to `x`.

    That sum is piecewise linear in the slope, so it is found between two of its corners.
    """
    bend = 2 * square + 1e-9
    corners = np.sort(np.concatenate([linear + bend * low, linear + bend * high], axis=1), axis=1)
    points = (corners[:, :, None] - linear[:, None, :]) / bend[:, None, :]
    sums = (np.minimum(np.maximum(points, low[:, None, :]), high[:, None, :]) * on[:, None, :]).sum(axis=2)
    target = np.minimum(np.maximum(x, sums[:, 0] + 1e-9), sums[:, -1] - 1e-9)
    lines, after = np.arange(len(x)), np.clip((sums < target[:, None]).sum(axis=1), 1, corners.shape[1] - 1)
    first, last = sums[lines, after - 1], sums[lines, after]
    share = np.clip((target - first) / (last - first + TINY), 0, 1)
    return np.asarray(corners[lines, after - 1] + share * (corners[lines, after] - corners[lines, after - 1]))


@dataclass(frozen=True, eq=False)
class Losses:
    """loss ≥ r · (P² + Q²) / u, where u = `top` − `width` · sag is the squared voltage, and sag is from 0 to 1."""

    p: Indices
    q: Indices
    loss: Indices
    sag: Indices
    on: Indices
    r: Array
    top: Array
    width: Array
    regions: Regions

    def __call__(self, values: Array, tolerance: float) -> Rows:
        p, q, on, sag = values[self.p], values[self.q], values[self.on], values[self.sag]
        size = np.hypot(p, q)
        cos, sin = (p / (size + TINY))[:, None], (q / (size + TINY))[:, None]
        low, high = -self.regions.reach(-cos, -sin), self.regions.reach(cos, sin)
        top, bottom = self.top[:, None], (self.top - self.width)[:, None]
        u = top - (self.width * np.minimum(sag / (on.sum(axis=1) + TINY), 1))[:, None]
        slope = deepest_slope(size, on, np.zeros_like(self.r), self.r / u, low, high)[:, None]
        # The loss's rate of change with u, in the state that is most on.
        lines, main = np.arange(len(size)), on.argmax(axis=1)
        r = self.r + TINY
        tilt = (self.r * (np.clip(slope * u / (2 * r), low, high) / u) ** 2)[lines, main][:, None]
        # The form is concave and homogeneous in the flow and u, so it is greatest on an edge of their box.
        edges = [(np.minimum(np.maximum(slope * level / (2 * r), low), high), level) for level in (top, bottom)]
        ratio = np.sqrt(r / (tilt + TINY))
        edges += [(flow, np.minimum(np.maximum(np.abs(flow) * ratio, bottom), top)) for flow in (low, high)]
        most = np.max([slope * flow - self.r * flow**2 / level + tilt * (top - level) for flow, level in edges], axis=0)
        on_sag = tilt[:, 0] * self.width
        least = slope[:, 0] * size + on_sag * sag - (most * on).sum(axis=1)
        cut = least - values[self.loss] > tolerance * least + NOISE
        return Rows.of(
            (self.p[cut], (slope * cos)[cut, 0]),
            (self.q[cut], (slope * sin)[cut, 0]),
            (self.sag[cut], on_sag[cut]),
            (self.loss[cut], -1.0),
            (self.on[cut], -most[cut]),
        )
