"""A case's periods: their days, weights and shapes."""

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.schema import PROFILE_SHAPES, Case, Day, Period

Array = NDArray[np.float64]


def profile(periods: tuple[Period, ...], column: str) -> Array:
    return np.array([getattr(period, column) for period in periods], dtype=float)


def shapes_of(case: Case) -> dict[str, Array]:
    """Every shape's factors, by period."""
    own = {column.name: np.array(column.values) for column in case.shapes}
    return {name: profile(case.profiles, name) for name in PROFILE_SHAPES} | own


def day_shares(case: Case) -> Array:
    """For each period, its day's days_per_year / 365. That is 1 in a case with one day, and 0 in a stress case."""
    return shares_of(case.profiles, case.days)


def shares_of(periods: tuple[Period, ...], days: tuple[Day, ...]) -> Array:
    per_year = {day.name: day.days_per_year for day in days}
    return np.array([per_year.get(period.day or "", 365) / 365 for period in periods])


def weighted_hours(case: Case) -> Array:
    """Each period's hours in the year's mean day."""
    return profile(case.profiles, "hours") * day_shares(case)
