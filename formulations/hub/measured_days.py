"""A hub in each day of the measured year, at a given ν.

These are the equations of model.py as arrays, since Pyomo would take minutes over a year. The best ν is mostly at the
edge of what the typical days allow, so it cannot serve every measured day. A hub then departs from it as little as it
can: the bill has a penalty on Σ |CHP gas − ν · Pg|.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.demands import HubDay
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.hub.model import NOISE, HubInfeasible, HubModel, optimum
from hubplan.formulations.hub.tie_break import BILL_SLACK
from hubplan.formulations.solvers.equations import Equations
from hubplan.formulations.solvers.highs import Highs

QUANTITIES = 12
ELECTRIC, GAS, CHP_GAS, BOILER_GAS, ABOVE, BELOW = range(6)
BATTERY, HEAT_STORE = (6, 7, 8), (9, 10, 11)
"""The rows of a day's quantity × step array. A store has its charge, its discharge, and its energy."""
PENALTY = 1000.0
"""On each unit of gas that departs from ν, as a multiple of the day's highest price."""
LEAST_MOVE = 0.1
"""The tie-break holds a variable that the bill's slack cannot move by this much, a thousandth of the largest load."""

Charging = NDArray[np.bool_]
"""By step, whether a store may charge. Otherwise it may discharge."""


@dataclass(frozen=True, eq=False)
class HubYear:
    """`values` is quantity × step, in kW and kWh."""

    values: Array
    days_off_factor: int
    """How many days ν cannot serve."""


def operate_year(year: HubDay, steps_per_day: int, factor: float | None, budget: Budget) -> HubYear:
    """The periods of `year` are the steps of whole days. Without a `factor`, each step has its own."""
    hub, spec, cooling_kw = year.hub, year.type, year.cooling_kw
    if cooling_kw.max() > hub.chiller_kw * (1 + 1e-9):
        when = year.periods[int(cooling_kw.argmax())].name
        raise HubInfeasible(f"it needs {cooling_kw.max():.6g} kW of cooling at {when}, and chiller_kw is less")
    loads = np.array([year.electric_kw, year.heat_kw + cooling_kw / spec.absorption_cop])
    unit_kw, tariffs = float(loads.max()) / 100 or 1.0, np.array(year.tariffs)
    program, days = _DayProgram(year, steps_per_day, factor, unit_kw), []
    for first in range(0, len(year.periods), steps_per_day):
        budget.check()
        steps = slice(first, first + steps_per_day)
        own = loads[:, steps] / unit_kw, tariffs[:, steps]
        day = program.operate(*own)
        if day is None and (charging := _store_directions(replace(year, periods=year.periods[steps]), budget)):
            day = program.operate(*own, charging)
        if day is None:
            when = year.periods[first].name
            raise HubInfeasible(f"its transformer, CHP and boiler cannot serve its loads in the day from {when}")
        days.append(day)
    departing = 0 if factor is None else sum(day[[ABOVE, BELOW]].max() > 10 * NOISE for day in days)
    return HubYear(np.hstack(days).clip(0) * unit_kw, int(departing))


def _store_directions(day: HubDay, budget: Budget) -> list[Charging] | None:
    """Directions with which the hub can serve the day, from the model with binaries. None proves that it cannot."""
    hub = HubModel(day, budget)
    hub.model.minimise(hub.bill)
    if (outcome := hub.solve_with(Highs(hub.model))).status == "infeasible":
        return None
    operation, idle = hub.operation(optimum(outcome), None), np.zeros(len(day.periods), dtype=bool)
    stores = operation.battery, operation.heat_store
    return [np.greater(store.charge_kw, store.discharge_kw) if store else idle for store in stores]


class _DayProgram:
    def __init__(self, year: HubDay, steps: int, factor: float | None, unit_kw: float) -> None:
        hub, spec = year.hub, year.type
        self._equations, self._penalty = Equations(_matrix(year, steps, factor)), 0.0 if factor is None else PENALTY
        chp_kw, boiler_kw = hub.chp_kw / spec.chp_electric_efficiency, hub.boiler_kw / spec.boiler_efficiency
        most = [hub.transformer_kw, chp_kw + boiler_kw, chp_kw, boiler_kw, chp_kw, chp_kw + boiler_kw]
        for kw, kwh in ((hub.battery_kw, hub.battery_kwh), (hub.heat_store_kw, hub.heat_store_kwh)):
            most += [kw, kw, kwh] if kw and kwh else [0.0] * 3
        self._high = np.outer(most, np.ones(steps)) / unit_kw

    def operate(self, loads: Array, tariffs: Array, directions: Sequence[Charging] = ()) -> Array | None:
        """Without `directions`, a store that would charge and discharge at once is held to that of its net flow."""
        high = self._high.copy()
        for (charge, discharge, _), charging in zip((BATTERY, HEAT_STORE), directions, strict=False):
            high[discharge, charging] = high[charge, ~charging] = 0
        while (day := self._flattest(loads, tariffs, high)) is not None:
            both = [np.minimum(day[charge], day[discharge]) > NOISE for charge, discharge, _ in (BATTERY, HEAT_STORE)]
            if not np.any(both):
                break
            for (charge, discharge, _), steps in zip((BATTERY, HEAT_STORE), both, strict=True):
                charging = day[charge] >= day[discharge]
                high[discharge, steps & charging] = high[charge, steps & ~charging] = 0
        return day

    def _flattest(self, loads: Array, tariffs: Array, most: Array) -> Array | None:
        """The least bill, then the least Σ Pe², then the least Σ Pg²."""
        costs, high, low = np.zeros(most.shape), most.ravel(), np.zeros(most.size)
        costs[[ELECTRIC, GAS]], costs[[ABOVE, BELOW]] = tariffs / (tariffs.max() or 1.0), self._penalty
        steps = loads.shape[1]
        totals = np.append(loads, np.zeros(4 * steps))
        if (cheapest := self._equations.cheapest(totals, low, high, costs.ravel())) is None:
            return None
        values, reduced_costs = cheapest
        slack = BILL_SLACK * max(float(costs[[ELECTRIC, GAS]].ravel() @ values[: 2 * steps]), steps)
        held, cap = np.abs(reduced_costs) * LEAST_MOVE > slack, float(reduced_costs @ values) + slack
        for quantity in (ELECTRIC, GAS):
            squared = np.repeat(np.arange(QUANTITIES) == quantity, steps)
            bounds = np.where(held, values, 0), np.where(held, values, high)
            values = self._equations.least_squares(values, *bounds, 1.0 * squared, reduced_costs / slack, cap / slack)
            held |= squared
        return values.reshape(most.shape)


def _matrix(year: HubDay, steps: int, factor: float | None) -> sparse.csr_array:
    """Six equations for each step. The first two equal the electric and the heat load, and the others 0."""
    spec, hours = year.type, year.periods[0].hours
    now, before = np.zeros((2, 6, QUANTITIES))
    now[0, [ELECTRIC, CHP_GAS]] = spec.transformer_efficiency, spec.chp_electric_efficiency
    now[1, [CHP_GAS, BOILER_GAS]] = spec.chp_heat_efficiency, spec.boiler_efficiency
    now[2, [CHP_GAS, BOILER_GAS, GAS]] = 1, 1, -1
    now[3, [CHP_GAS, GAS, ABOVE, BELOW]] = 1, -(factor or 0.0), -1, 1
    for balance, (charge, discharge, stored) in enumerate((BATTERY, HEAT_STORE)):
        now[balance, [charge, discharge]] = -1, 1
        gains = hours * spec.charge_efficiency, -hours / spec.discharge_efficiency
        now[4 + balance, [charge, discharge, stored]] = *gains, -1
        before[4 + balance, stored] = (1 - spec.standing_loss_per_hour) ** hours
    same = np.eye(steps)
    return sparse.csr_array(sparse.kron(now, same, "csr") + sparse.kron(before, np.roll(same, -1, axis=1), "csr"))
