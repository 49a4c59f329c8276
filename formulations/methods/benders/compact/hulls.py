"""Disjunctive cuts: the convex hull of an element that is off, or on in one state (a type, fed from one end).

The monolithic model has flow variables for each state. Here an element has one vector x of them. With the feasible set
X[s] of each state s, any coefficients a give the valid cut

    a · x ≤ Σ on[s] · max {a · x : x in X[s]},

whose maxima are known in closed form. The choice of a only decides how deep the cut is.

Arrays have a row for each element and a column for each state. Padding has `NO_COLUMN` for its `on`.
"""

from dataclasses import dataclass

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.solvers.lazy import NOISE
from hubplan.formulations.solvers.linear_program import Indices, Rows

TINY = 1e-12


@dataclass(frozen=True, eq=False)
class FlowRegions:
    """Each state's (P, Q) lies within a circle and a box."""

    radius: Array
    p_range: tuple[Array, Array]
    q_range: tuple[Array, Array]

    def of(self, elements: Indices) -> "FlowRegions":
        p_range, q_range = ((low[elements], high[elements]) for low, high in (self.p_range, self.q_range))
        return FlowRegions(self.radius[elements], p_range, q_range)

    def with_charging(self, most: Array, rating: Array) -> "FlowRegions":
        """At a feeder's ends, from the regions of its series impedance."""
        low, high = self.q_range
        return FlowRegions(np.minimum(self.radius + most, rating), self.p_range, (low - most, high + most))

    def support(self, cos: Array, sin: Array) -> Array:
        """An upper bound on the support function, max (cos · P + sin · Q)."""
        (p_low, p_high), (q_low, q_high) = self.p_range, self.q_range
        box = np.maximum(cos * p_low, cos * p_high) + np.maximum(sin * q_low, sin * q_high)
        return np.asarray(np.minimum(box, self.radius * np.hypot(cos, sin)))


@dataclass(frozen=True, eq=False)
class RatingCuts:
    """cos · P + sin · Q ≤ Σ on · support(cos, sin), at the solution's angle. P = x[p] @ factors, and Q likewise."""

    p: Indices
    q: Indices
    factors: Array
    on: Indices
    regions: FlowRegions

    def __call__(self, values: Array, tolerance: float) -> Rows:
        size, cos, sin = _polar(values[self.p] @ self.factors, values[self.q] @ self.factors)
        support = self.regions.support(cos, sin)
        # A rating decides feasibility, so it gets a tighter tolerance than a loss, which only adds to the cost.
        cut = size - (support * values[self.on]).sum(axis=1) > 0.1 * tolerance * size + NOISE
        terms = (self.p[cut], cos[cut] * self.factors), (self.q[cut], sin[cut] * self.factors)
        return Rows.of(*terms, (self.on[cut], -support[cut]))


@dataclass(frozen=True, eq=False)
class QuadraticCuts:
    """For y ≥ f(x) = linear · x + square · x² on [low, high]: a pipe's pressure drop, or a generator's fuel.

    The cut is slope · x − y ≤ Σ on · max (slope · x − f(x)).
    """

    x: Indices
    y: Indices
    on: Indices
    linear: Array
    square: Array
    low: Array
    high: Array

    def __call__(self, values: Array, tolerance: float) -> Rows:
        x, on = values[self.x], values[self.on]
        slope = _hull_slope(x, on, self.linear, self.square, self.low, self.high)
        net_slope = slope[:, None] - self.linear
        best = np.clip(net_slope / (2 * self.square + TINY), self.low, self.high)
        most = net_slope * best - self.square * best**2
        least_y = slope * x - (most * on).sum(axis=1)
        cut = least_y - values[self.y] > tolerance * least_y + NOISE
        return Rows.of((self.x[cut], slope[cut]), (self.y[cut], -1.0), (self.on[cut], -most[cut]))


@dataclass(frozen=True, eq=False)
class LossCuts:
    """Cuts for loss ≥ r · (P² + Q²) / u, with the squared voltage u = u_high − width · drop, and drop in [0, 1].

    With S = cos · P + sin · Q and g = slope · S + tilt · (u_high − u), the cut is g − loss ≤ Σ on · max (g − r S² / u).
    """

    p: Indices
    q: Indices
    loss: Indices
    drop: Indices
    on: Indices
    r: Array
    u_high: Array
    width: Array
    regions: FlowRegions

    def __call__(self, values: Array, tolerance: float) -> Rows:
        on, drop, (size, cos, sin) = values[self.on], values[self.drop], _polar(values[self.p], values[self.q])
        low, high = -self.regions.support(-cos, -sin), self.regions.support(cos, sin)
        u_high, u_low, r = self.u_high[:, None], (self.u_high - self.width)[:, None], self.r + TINY
        u = u_high - (self.width * np.minimum(drop / (on.sum(axis=1) + TINY), 1))[:, None]
        slope = _hull_slope(size, on, np.zeros_like(self.r), self.r / u, low, high)[:, None]
        # The tilt is −∂loss / ∂u, in the state with the largest `on`.
        rows, main = np.arange(len(size)), on.argmax(axis=1)
        tilt = (self.r * (np.clip(slope * u / (2 * r), low, high) / u) ** 2)[rows, main][:, None]
        # The function to maximise is concave and homogeneous in S and u, so it is greatest on an edge of their box.
        edges = [(np.minimum(np.maximum(slope * v / (2 * r), low), high), v) for v in (u_high, u_low)]
        ratio = np.sqrt(r / (tilt + TINY))
        edges += [(flow, np.minimum(np.maximum(np.abs(flow) * ratio, u_low), u_high)) for flow in (low, high)]
        most = np.max([slope * flow - self.r * flow**2 / v + tilt * (u_high - v) for flow, v in edges], axis=0)
        per_drop = tilt[:, 0] * self.width
        least = slope[:, 0] * size + per_drop * drop - (most * on).sum(axis=1)
        cut = least - values[self.loss] > tolerance * least + NOISE
        flows = (self.p[cut], (slope * cos)[cut, 0]), (self.q[cut], (slope * sin)[cut, 0])
        return Rows.of(*flows, (self.drop[cut], per_drop[cut]), (self.loss[cut], -1.0), (self.on[cut], -most[cut]))


def _polar(p: Array, q: Array) -> tuple[Array, Array, Array]:
    """The magnitude, and the angle's cosine and sine as columns."""
    size = np.hypot(p, q)
    return size, (p / (size + TINY))[:, None], (q / (size + TINY))[:, None]


def _hull_slope(x: Array, on: Array, linear: Array, square: Array, low: Array, high: Array) -> Array:
    """The slope of the deepest cut at x, for which Σ on · argmax (slope · x − f(x)) = x.

    That sum is piecewise linear in the slope, so the slope is interpolated between two of its breakpoints.
    """
    curvature = 2 * square + 1e-9
    slopes = np.sort(np.concatenate([linear + curvature * low, linear + curvature * high], axis=1), axis=1)
    points = (slopes[:, :, None] - linear[:, None, :]) / curvature[:, None, :]
    sums = (np.minimum(np.maximum(points, low[:, None, :]), high[:, None, :]) * on[:, None, :]).sum(axis=2)
    target = np.minimum(np.maximum(x, sums[:, 0] + 1e-9), sums[:, -1] - 1e-9)
    rows, after = np.arange(len(x)), np.clip((sums < target[:, None]).sum(axis=1), 1, slopes.shape[1] - 1)
    first, last = sums[rows, after - 1], sums[rows, after]
    share = np.clip((target - first) / (last - first + TINY), 0, 1)
    return np.asarray(slopes[rows, after - 1] + share * (slopes[rows, after] - slopes[rows, after - 1]))
