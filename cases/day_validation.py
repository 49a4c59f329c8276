"""Checks the periods of the profiles, and the days that they belong to."""

import math
from collections.abc import Mapping, Sequence

from hubplan.cases import limits
from hubplan.cases.grouping import grouped
from hubplan.cases.tables import ParsedRow, ParsedTable
from hubplan.cases.usage import needed_profiles
from hubplan.cases.validation import DAY_TOLERANCE_HOURS

YEAR_TOLERANCE_DAYS = 0.05
"""A third of a year is typed as 121.67."""


def check_periods(tables: Mapping[str, ParsedTable]) -> None:
    profiles, days = tables["profiles"], tables["days"]
    if not profiles.rows:
        return
    if days.rows and days.readable:
        _check_year(days)
        _check_days(profiles, days)
    elif days.readable and any("day" in row.cells for row in profiles.rows):
        message = f"expected {days.label} with the columns day and days_per_year, as the periods name their days"
        profiles.add_fault(message, profiles.header_row, "day")
    elif days.readable:
        _check_day(profiles, profiles.rows, "")
    for column, needed in needed_profiles(tables).items():
        if needed:
            _check_filled(profiles, column, "expected a number, as the case's loads, gas loads or hubs use it")


def _check_year(days: ParsedTable) -> None:
    if all("days_per_year" in row.values for row in days.rows):
        year = math.fsum(row.values["days_per_year"] for row in days.rows)
        if min(abs(year - 365), abs(year - 366)) > YEAR_TOLERANCE_DAYS:
            message = f"expected the days to sum to 365 or 366, got {year:g}"
            days.add_fault(message, days.rows[-1].number, "days_per_year")


def _check_days(profiles: ParsedTable, days: ParsedTable) -> None:
    _check_filled(profiles, "day", f"expected a day from {days.label}")
    periods = grouped(profiles.rows, lambda row: row.cells.get("day"))
    named = {row.cells["day"]: row for row in days.rows if "day" in row.cells}
    if not periods.keys() <= named.keys():  # That fault is reported, and would make each day seem incomplete.
        return
    for name, day in named.items():
        if name not in periods:
            days.add_fault(f"expected a day that has periods in {profiles.label}, got {name!r}", day.number, "day")
        elif day.values.get("days_per_year"):
            _check_day(profiles, periods[name], f" on the day {name!r}")


def _check_day(profiles: ParsedTable, periods: Sequence[ParsedRow], which: str) -> None:
    if len(periods) > limits.PERIODS:
        profiles.add_fault(f"expected up to {limits.PERIODS:,} periods{which}, got {len(periods):,}")
    if all("hours" in row.values for row in periods):
        hours = math.fsum(row.values["hours"] for row in periods)
        if abs(hours - 24) > DAY_TOLERANCE_HOURS:
            message = f"expected the periods' hours to sum to 24{which}, got {hours:g}"
            profiles.add_fault(message, periods[-1].number, "hours")


def _check_filled(profiles: ParsedTable, column: str, message: str) -> None:
    blank = [row.number for row in profiles.rows if column not in row.cells]
    for number in blank if column in profiles.header else [profiles.header_row]:
        profiles.add_fault(message, number, column)
