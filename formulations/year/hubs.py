"""The hubs' operation in every step of the year. It does not depend on the plan, so it is found once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hubplan.cases.demands import HubDay, Imports
from hubplan.cases.schema import Period, TimeSeries
from hubplan.cases.series import steps_per_day
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import HubOperation, StoreDay
from hubplan.formulations.hub.lower_level import anonymous, operate_hub
from hubplan.formulations.hub.measured_days import BATTERY, CHP_GAS, ELECTRIC, GAS, HEAT_STORE, HubYear, operate_year
from hubplan.formulations.hub.model import HubInfeasible, billed
from hubplan.formulations.hub.tie_break import joined

CACHE_SIZE = 64
"""A year of quarter hours takes 3 MB."""
_solved: dict[tuple[HubDay, TimeSeries], HubYear] = {}


def hub_year(day: HubDay, stage: int, series: TimeSeries, steps: tuple[Period, ...], budget: Budget) -> HubYear:
    """`steps` are the series as periods. ν is always the exact model's, so that `solve` and `verify` agree."""
    key = anonymous(day), series
    if (year := _solved.get(key)) is None:
        factors = None if day.hourly else operate_hub(day, stage, "exact", budget).dispatch_factor
        measured = replace(day, periods=steps, days=())
        try:
            year = operate_year(measured, steps_per_day(series), factors[0] if factors else None, budget)
        except HubInfeasible as reason:
            raise HubInfeasible(f"stage {stage + 1}: hub {day.hub.name} is too small for the year: {reason}") from None
        if len(_solved) >= CACHE_SIZE:
            _solved.clear()
        _solved[key] = year
    return year


def imports_at(year: HubYear, steps: Sequence[int]) -> Imports:
    return Imports(*(tuple(year.values[quantity, steps].tolist()) for quantity in (ELECTRIC, GAS)))


def with_steps(day: HubDay, own: HubOperation, year: HubYear, steps: Sequence[int]) -> HubOperation:
    """The last periods of `day` are these steps, in which the hub runs as it does in the year."""
    count, values = len(own.electric_kw), year.values[:, steps]
    added = billed(replace(day, periods=day.periods[count:]), imports_at(year, steps))
    if own.dispatch_factor:
        shares = np.divide(values[CHP_GAS], values[GAS], out=np.zeros(len(steps)), where=values[GAS] > 0).clip(0, 1)
        details: dict[str, object] = {"dispatch_factor": tuple(shares.tolist())}
        for name, rows in (("battery", BATTERY), ("heat_store", HEAT_STORE)):
            charge, discharge, stored = values[list(rows)].tolist()
            store = StoreDay(charge_kw=charge, discharge_kw=discharge, stored_kwh=stored)
            details[name] = store if getattr(own, name) else None
        added = added.model_copy(update=details)
    return joined(day, [(range(count), own), (range(count, len(day.periods)), added)])
