"""Solvers' tolerances are absolute. These keep them from deciding a bound where costs or coefficients are tiny."""

import math

import numpy as np

from hubplan.cases.periods import Array

MOST_RESCALING = 1e4
SMALL_COEFFICIENT, SLACK = 1e-3, 1e-6
"""Propagation rounds bounds, and then divides a row's slack by each coefficient. A short link's are so small that the
rounding can cut off its whole flow. So a row with such a coefficient is widened, which keeps the bound valid."""


def cost_scale(costs: Array, coarsest: float = math.inf) -> float:
    """What solvers are given the costs over: their median size, or less where the optimum may be far below that."""
    sizes = np.abs(costs[costs != 0])
    median = float(np.median(sizes)) if sizes.size else 1.0
    return min(median, max(coarsest, median / MOST_RESCALING))


def is_badly_scaled(sizes: list[float]) -> bool:
    """Whether one of a row's nonzero coefficients is small beside 1, or beside the largest."""
    return min(sizes, default=1.0) < SMALL_COEFFICIENT * max([1.0, *sizes])
