"""Steps of a case's measured year as periods. Steps count from 0 in code, and from 1 in files and messages."""

from collections.abc import Sequence

from hubplan.cases.schema import PRICES, PROFILE_SHAPES, Case, Column, Day, Period, TimeSeries

ONLY_DAY = "typical day"
"""The name that the one day of a case without days.csv takes, once stress cases join it."""


def steps_per_day(series: TimeSeries) -> int:
    return round(24 / series.hours)


def step_name(series: TimeSeries, step: int) -> str:
    """Times are only labels, and repeat when the clocks go back."""
    return f"{series.times[step]} (step {step + 1})"


def at_steps(case: Case, steps: Sequence[int]) -> Case:
    """The case with these steps as its periods. Each is weighted as in the year, and its day is its day's number."""
    assert case.series is not None
    per_day = steps_per_day(case.series)
    days = [str(step // per_day + 1) for step in steps]
    return case.model_copy(
        update={
            "profiles": _periods(case.series, steps, [step_name(case.series, step) for step in steps], days),
            "days": tuple(Day(name=name, days_per_year=1) for name in dict.fromkeys(days)),
            "shapes": _shapes(case, steps),
        }
    )


def with_stress_cases(case: Case, steps: Sequence[int]) -> Case:
    """The case with each of these steps appended, as a stress case of one period. Both are named by `step_name`.

    The name is lengthened if the case has it already, as a hub may run otherwise in the year than in that stress case.
    """
    assert case.series is not None
    taken = {row.name for row in (*case.profiles, *case.days)}
    names = [step_name(case.series, step) for step in steps]
    while not taken.isdisjoint(names):
        names = [f"{name} again" if name in taken else name for name in names]
    days = case.days or (Day(name=ONLY_DAY, days_per_year=365),)
    own = (period.model_copy(update={"day": period.day or days[0].name}) for period in case.profiles)
    shapes = zip(case.shapes, _shapes(case, steps), strict=True)
    return case.model_copy(
        update={
            "profiles": (*own, *_periods(case.series, steps, names, names)),
            "days": (*days, *(Day(name=name, days_per_year=0) for name in names)),
            "shapes": tuple(Column(name=old.name, values=old.values + new.values) for old, new in shapes),
        }
    )


def _periods(series: TimeSeries, steps: Sequence[int], names: Sequence[str], days: Sequence[str]) -> tuple[Period, ...]:
    values = {name: _values(series, name, steps) for name in (*PROFILE_SHAPES, *PRICES)}
    return tuple(
        Period(name=name, hours=series.hours, day=day, **{c: own[i] for c, own in values.items()})
        for i, (name, day) in enumerate(zip(names, days, strict=True))
    )


def _shapes(case: Case, steps: Sequence[int]) -> tuple[Column, ...]:
    assert case.series is not None
    return tuple(Column(name=shape.name, values=_values(case.series, shape.name, steps)) for shape in case.shapes)


def _values(series: TimeSeries, name: str, steps: Sequence[int]) -> tuple[float, ...]:
    """A series may lack only the columns that nothing uses."""
    column = next((column for column in series.columns if column.name == name), None)
    return tuple(map(column.values.__getitem__, steps)) if column else (0.0,) * len(steps)
