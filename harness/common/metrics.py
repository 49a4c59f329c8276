"""Quantities read from a result, which the gate and the reports must agree on."""

import math
from collections.abc import Iterator

from hubplan.formulations.core.result import Deviation, Result, relative_gap

FEASIBLE = ("certified", "feasible")
"""The statuses of a result whose plan passes the exact check."""
SOLVED = ("optimal", "infeasible")
"""The statuses of a method that terminated by itself. One that a limit stopped is not solved, whatever it found."""


def has_plan(result: Result | None) -> bool:
    return result is not None and result.status in FEASIBLE


def is_solved(result: Result | None) -> bool:
    return bool(result and result.model and result.model.status in SOLVED)


def cost_of(result: Result | None) -> float | None:
    return result.exact.total if result and result.exact else None


def gap_of(result: Result | None) -> float | None:
    return result.certified_gap if result else None


def gap_after(result: Result, seconds: float) -> float | None:
    """From the history, if the result states a bound."""
    points = [point for point in result.history if point.seconds <= seconds and result.lower_bound is not None]
    if not points or points[-1].cost is None or points[-1].bound is None:
        return None
    return max(relative_gap(points[-1].cost, points[-1].bound), 0.0)


def seconds_to(result: Result, cost: float = math.inf) -> float | None:
    """The time to the first plan that costs at most `cost`."""
    return next((point.seconds for point in result.history if point.cost is not None and point.cost <= cost), None)


def plans_per_second(result: Result | None) -> float | None:
    """The local search's rate of evaluation."""
    model = result.model if result else None
    return model.plans_priced / model.search_seconds if model and model.search_seconds else None


def cost_deviation(model_cost: float | None, exact_cost: float | None) -> float | None:
    """In percent. It is negative where the model underestimates."""
    return 100 * (model_cost - exact_cost) / exact_cost if model_cost is not None and exact_cost else None


def deviations_of(result: Result) -> Iterator[tuple[str, str, Deviation]]:
    """Each measured deviation, after its linearisation (initial or refined) and its quantity."""
    for fineness, found in (("initial", result.initial_deviations), ("refined", result.deviations)):
        yield from ((fineness, quantity, deviation) for quantity, deviation in (found or {}).items() if deviation)
