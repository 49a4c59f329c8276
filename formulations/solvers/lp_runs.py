"""One run of HiGHS on an LP that can be cancelled, and a check of its claim that the LP is infeasible."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget

Status = highspy.HighsModelStatus

SIMPLEX_ITERATION_FACTOR = 10
"""The simplex method can cycle. A solve that takes so many iterations for each row and column is started afresh."""
ITERATIONS_BETWEEN_CHECKS = 3000
ROUNDING = 1e-10
"""Relative to the largest multiplier of a Farkas certificate."""


def iteration_limit(highs: Any) -> int:
    return int(SIMPLEX_ITERATION_FACTOR * (highs.getNumRow() + highs.getNumCol()))


def run_lp(highs: Any, budget: Budget, most_iterations: int, *, resumable: bool) -> tuple[Any, int]:
    """Returns the status, and the number of simplex iterations.

    HiGHS's interrupt callback needs Python's lock in every iteration, which is slow beside other threads. So the
    simplex method is paused now and then instead. Only a run with presolve or interior points cannot be resumed.
    """
    # For an LP, the limit applies to all the runs of the object together.
    highs.setOptionValue("time_limit", highs.getRunTime() + budget.left)
    callbacks, done = () if resumable else (highs.cbSimplexInterrupt, highs.cbIpmInterrupt), 0
    for callback in callbacks:
        callback.subscribe(lambda event: event.interrupt(not budget.left))
    try:
        while True:
            left = most_iterations - done
            highs.setOptionValue("simplex_iteration_limit", min(left, ITERATIONS_BETWEEN_CHECKS) if resumable else left)
            highs.run()
            done += max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            status = highs.getModelStatus()
            if status != Status.kIterationLimit or done >= most_iterations or not resumable:
                return status, done
            if not budget.left:
                return Status.kInterrupt, done
    finally:
        for callback in callbacks:
            callback.clear()


def dual_ray(highs: Any) -> Array | None:
    """Of the last run. Asking for one that does not exist would make HiGHS solve again."""
    return np.asarray(highs.getDualRay()[2]) if highs.getDualRayExist()[1] else None


def proves_infeasible(
    ray: Array | None, matrix: sparse.csr_array, lower: Array, upper: Array, low: Array, high: Array
) -> bool:
    """Farkas' lemma, for lower ≤ matrix @ x ≤ upper and low ≤ x ≤ high. It relies on none of the solver's tolerances.

    The rows, summed with the ray's multipliers, must ask for more than any x within its bounds can give.
    """
    if (low > high).any():
        return True
    if ray is None:
        return False
    sides, noise = np.where(ray > 0, lower, upper), ROUNDING * np.abs(ray).max(initial=0)
    used = np.isfinite(sides)  # Any multipliers give a valid row, so others may be taken as 0.
    factors = (ray * used) @ matrix
    ends = np.where(factors > 0, high, low)
    counted = np.isfinite(ends) | (np.abs(factors) > noise)
    return bool(ray[used] @ sides[used] > factors[counted] @ ends[counted] + noise)
