"""A hub's operation once ν is known. The days are then independent, so each is solved alone."""

from collections.abc import Callable, Sequence

import numpy as np

from hubplan.cases.demands import HubDay, Imports
from hubplan.formulations.core.result import HubOperation, Series, StoreDay
from hubplan.formulations.hub.model import NOISE, HubModel, billed, optimum
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.model import Expr
from hubplan.formulations.solvers.outcome import Solution

BILL_SLACK = 1e-6
"""The tie-break may raise the bill by this share."""

Flatten = Callable[[HubModel, list[Expr]], Solution]
"""Finds the least Σ hours · import² of these imports."""


def break_ties(hub: HubModel, factor: float | None, bill: float, flatten: Flatten) -> HubOperation:
    """`bill` is the least of `hub`, at this ν if there is one. A stress case is run at its own least bill."""
    days = hub.day.periods_by_day
    if len(days) == 1:
        return _flattest(hub, factor, bill, flatten)
    parts = []
    for periods in days:
        # ν is only as precise as the model of all days, so each day keeps that model's unit.
        alone = HubModel(hub.day.alone(periods), hub.model.budget, hub.unit_kw)
        alone.fix_factor(factor)
        alone.model.minimise(alone.bill)
        least = optimum(alone.solve_with(Highs(alone.model))).objective
        parts.append((periods, _flattest(alone, factor, least, flatten)))
    return joined(hub.day, parts)


def joined(day: HubDay, parts: Sequence[tuple[Sequence[int], HubOperation]]) -> HubOperation:
    """The operation of all periods, from that of each group of them. A store that a part lacks is idle in it."""

    def series(of: Callable[[HubOperation], Series | None]) -> Series:
        values = np.zeros(len(day.periods))
        for periods, part in parts:
            values[list(periods)] = of(part) or 0.0
        return tuple(values.tolist())

    def store(name: str) -> StoreDay | None:
        def column(field: str) -> Series:
            return series(lambda part: getattr(getattr(part, name), field, None))

        used = any(getattr(part, name) for _, part in parts)
        return StoreDay(**{field: column(field) for field in StoreDay.model_fields}) if used else None

    imports = Imports(series(lambda part: part.electric_kw), series(lambda part: part.gas_kw))
    factors = series(lambda part: part.dispatch_factor) if all(part.dispatch_factor for _, part in parts) else None
    stores = {name: store(name) for name in ("battery", "heat_store")}
    return billed(day, imports).model_copy(update={"dispatch_factor": factors} | stores)


def _flattest(solved: HubModel, factor: float | None, bill: float, flatten: Flatten) -> HubOperation:
    """With any ν fixed and one day's bill capped, the least Σ hours · Pe², then the least Σ hours · Pg²."""

    def capped(slack: float) -> HubModel:
        hub = HubModel(solved.day, solved.model.budget, solved.unit_kw)
        hub.fix_factor(factor)
        hub.cap_bill(bill, slack)
        return hub

    hub = capped(BILL_SLACK)
    if factor is not None and not hub.heat_store:  # ν then settles the gas.
        return hub.operation(flatten(hub, hub.electric), factor)
    # The first step leaves a part of the slack, or the second would have no room for the first one's noise.
    first = capped(0.7 * BILL_SLACK)
    read = first.model.reader(flatten(first, first.electric).values)
    for held, x in zip(first.electric, hub.electric, strict=True):
        # Σ Pe² is strictly convex, so keeping it least means keeping Pe.
        hub.model.require("held", x >= read(held) - NOISE, x <= read(held) + NOISE)
    return hub.operation(flatten(hub, hub.gas), factor)
