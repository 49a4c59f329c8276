"""Turns a case's series into weighted typical days, with tsam, and its extreme steps into stress cases."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tsam.timeseriesaggregation import MIN_WEIGHT, TimeSeriesAggregation

from hubplan.cases.errors import CaseError
from hubplan.cases.extreme_steps import Strain, extreme_steps
from hubplan.cases.periods import Array, day_shares, profile, shapes_of
from hubplan.cases.schema import PRICES, PROFILE_SHAPES, Case, Column, Day, Period, TimeSeries
from hubplan.cases.series import step_name, steps_per_day
from hubplan.cases.shape_powers import outer_stages, series_factors, shape_powers

DEFAULT_HOURS = 4
DIGITS = 6


@dataclass(frozen=True)
class Aggregation:
    """`case` has the typical days, then the stress cases that it had, and then those that were `added`."""

    case: Case
    added: dict[str, list[Strain]]
    """Each new stress case, with what peaks in it."""
    kept: list[str]


@dataclass(frozen=True)
class _Slot:
    """A period, with its prices and all of its shapes in `values`."""

    name: str
    day: str
    hours: float
    values: dict[str, float]


def aggregated(case: Case, count: int, hours: float | None = None) -> Aggregation:
    """The case with `count` typical days of its series in place of its own, in periods of `hours`."""
    if case.series is None:
        raise CaseError.at("series.csv", "expected this table, with the year to make typical days from")
    columns, steps = [*shapes_of(case), *PRICES], _steps_per_period(case.series, count, hours)
    factors = series_factors(case, columns)
    kept = _stress_cases(case)
    days, slots = _typical_days(case, pd.DataFrame(factors.T, columns=columns), count, steps, kept)
    slots, added = slots + kept, dict[str, list[Strain]]()
    for step, strains in extreme_steps(case).items():
        values = dict(zip(columns, factors[:, step].tolist(), strict=True))
        if not any(slot.values == values for slot in kept):
            name = _unused(step_name(case.series, step), _names(slots))
            slots.append(_Slot(name, name, case.series.hours, values))
            added[name] = strains
    stress = [day.name for day in case.days if not day.days_per_year]
    given = {name for period in case.profiles for name in period.model_fields_set}
    stated = [name for name in (*PROFILE_SHAPES, *PRICES) if name in given or any(s.values[name] for s in slots)]
    update = {
        "days": (*days, *(Day(name=name, days_per_year=0) for name in (*stress, *added))),
        "profiles": tuple(
            Period(name=s.name, day=s.day, hours=s.hours, **{c: s.values[c] for c in stated}) for s in slots
        ),
        "shapes": tuple(Column(name=own.name, values=tuple(s.values[own.name] for s in slots)) for own in case.shapes),
    }
    return Aggregation(case.model_copy(update=update), added, stress)


def _steps_per_period(series: TimeSeries, count: int, hours: float | None) -> int:
    """The default is the longest period up to `DEFAULT_HOURS`, or else one step."""
    days = len(series.times) // (per_day := steps_per_day(series))
    if not 1 <= count <= days:
        raise CaseError.at("--typical", f"expected a number of days from 1 to {days}, got {count}")
    lengths = {steps: 24 * steps / per_day for steps in range(1, per_day + 1) if per_day % steps == 0}
    if hours is None:
        return max((steps for steps, length in lengths.items() if length <= DEFAULT_HOURS), default=1)
    for steps, length in lengths.items():
        if math.isclose(hours, length, rel_tol=0.01):
            return steps
    known = ", ".join(f"{length:.3g}" for length in lengths.values())
    raise CaseError.at("--hours", f"expected whole steps of the series that divide a day ({known}), got {hours:g}")


def _stress_cases(case: Case) -> list[_Slot]:
    columns = shapes_of(case) | {price: profile(case.profiles, price) for price in PRICES}
    return [
        _Slot(period.name, period.day or "", period.hours, {name: float(own[at]) for name, own in columns.items()})
        for at, (period, share) in enumerate(zip(case.profiles, day_shares(case), strict=True))
        if not share
    ]


def _typical_days(
    case: Case, year: pd.DataFrame, count: int, steps: int, kept: list[_Slot]
) -> tuple[list[Day], list[_Slot]]:
    """Ward's clustering of the days, which is deterministic. They are listed from the most frequent.

    A typical day has its cluster's duration curve of each column, in the order of the cluster's mean day. That keeps
    each column's energy, and more of its spread than the mean day does. Losses depend on the spread.
    """
    assert case.series is not None
    per_day, means = steps_per_day(case.series) // steps, year.groupby(year.index // steps).mean()
    weights = _weights(case, means)
    clustering = TimeSeriesAggregation(
        means,
        resolution=1,  # In periods, as tsam needs a day to be an exact multiple of it.
        hoursPerPeriod=per_day,
        noTypicalPeriods=count,
        clusterMethod="hierarchical",
        representationMethod="distributionRepresentation",
        rescaleClusterPeriods=False,
        weightDict=dict(zip(year.columns, weights.tolist(), strict=True)),
        numericalTolerance=math.inf,
    )
    typical = clustering.createTypicalPeriods().clip(lower=means.min(), upper=means.max(), axis=1)
    order, taken = clustering.clusterOrder.tolist(), _names(kept)
    days, slots = list[Day](), list[_Slot]()
    for number, cluster in enumerate(sorted(dict.fromkeys(order), key=lambda own: -order.count(own)), start=1):
        days.append(day := Day(name=_unused(f"typical {number}", taken), days_per_year=order.count(cluster)))
        for index, row in enumerate(typical.loc[cluster].to_dict("records")):
            start = "{:02}:{:02}".format(*divmod(round(1440 * index / per_day), 60))
            values = {name: float(f"{value:.{DIGITS}g}") for name, value in row.items()}
            slots.append(_Slot(_unused(f"{day.name} {start}", taken), day.name, 24 / per_day, values))
    return days, slots


def _weights(case: Case, year: pd.DataFrame) -> Array:
    """tsam scales each column to a range of 1. These weights turn that into the power that follows it.

    A price counts as if its relative change were one of the mean load of its network.
    """
    powers = [shape_powers(case, stage) for stage in outer_stages(case)]
    mwh_per_m3 = case.gas.heating_value_kwh_per_m3 / 1000 if case.gas else 0.0
    load = sum(abs(own.load_mva).sum(axis=0) for own in powers)
    renewable = sum(abs(own.renewable_mva).sum(axis=0) for own in powers)
    gas = mwh_per_m3 * sum(own.gas_m3h for own in powers)
    means, prices = year.mean().drop(list(PRICES)).to_numpy(), year.mean()[list(PRICES)]
    by_price = [own @ means / price if price else 0.0 for own, price in zip((load, gas), prices, strict=True)]
    weights = np.append(load + renewable + gas, by_price) * np.ptp(year.to_numpy(), axis=0)
    return np.asarray(np.maximum(weights / (weights.max() or 1), MIN_WEIGHT))


def _names(slots: Iterable[_Slot]) -> set[str]:
    return {name for slot in slots for name in (slot.name, slot.day)}


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name
