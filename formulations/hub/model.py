"""The hub's linear constraints (the paper's 24–37). The two hub models differ in how they impose ν on them."""

from dataclasses import dataclass

import numpy as np

from hubplan.cases.demands import HubDay, Imports
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import HubOperation, StoreDay
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.model import Expr, Model
from hubplan.formulations.solvers.outcome import Solution, SolverError, SolverOutcome, SolverRequest

SAME_BILL = 1e-7
"""Dispatch factors whose bills differ by less than this share are equally good."""
NOISE = 1e-4
"""A millionth of a hub's largest load, in the model's units."""


class HubInfeasible(Exception):
    """No operation of a hub serves its loads."""


@dataclass(frozen=True, eq=False)
class Storage:
    charge: list[Expr]
    discharge: list[Expr]
    stored: list[Expr]


class HubModel:
    """Power is in hundredths of the hub's largest load, so that solvers' tolerances mean the same for any hub."""

    def __init__(self, day: HubDay, budget: Budget, unit_kw: float | None = None) -> None:
        hub, spec = day.hub, day.type
        if day.cooling_kw.max() > hub.chiller_kw * (1 + 1e-9):
            raise HubInfeasible(f"it needs {day.cooling_kw.max():.6g} kW of cooling, and chiller_kw is less")
        heat_kw = day.heat_kw + day.cooling_kw / spec.absorption_cop
        self.day, self.model = day, Model(budget)
        self.unit_kw = unit_kw or float(max(day.electric_kw.max(), heat_kw.max())) / 100 or 1.0
        self.heat_load: list[float] = (heat_kw / self.unit_kw).tolist()
        self.battery = self._store(hub.battery_kwh, hub.battery_kw)
        self.heat_store = self._store(hub.heat_store_kwh, hub.heat_store_kw)
        chp_kw, boiler_kw = hub.chp_kw / spec.chp_electric_efficiency, hub.boiler_kw / spec.boiler_efficiency
        most_heat_kw = float(heat_kw.max()) + hub.heat_store_kw
        most_gas_kw = most_heat_kw / min(spec.chp_heat_efficiency, spec.boiler_efficiency)
        most_electric_kw = (float(day.electric_kw.max()) + hub.battery_kw) / spec.transformer_efficiency
        self.electric = self._series("electric_import", min(hub.transformer_kw, most_electric_kw))
        self.gas = self._series("gas_import", min(chp_kw + boiler_kw, most_gas_kw))
        self.chp_gas = self._series("chp_gas", min(chp_kw, most_gas_kw))
        for h, load in enumerate((day.electric_kw / self.unit_kw).tolist()):
            boiler_gas = self.gas[h] - self.chp_gas[h]
            self.model.require("boiler", boiler_gas >= 0, boiler_gas <= boiler_kw / self.unit_kw)
            power = spec.transformer_efficiency * self.electric[h] + spec.chp_electric_efficiency * self.chp_gas[h]
            heat = spec.chp_heat_efficiency * self.chp_gas[h] + spec.boiler_efficiency * boiler_gas
            self.model.require("electric_balance", power + _net_output(self.battery, h) == load)
            self.model.require("heat_balance", heat + _net_output(self.heat_store, h) == self.heat_load[h])
        tariffs = np.concatenate(day.tariffs)
        weights = (tariffs / (tariffs.max() or 1.0)).tolist()
        self.bill: Expr = sum(w * x for w, x in zip(weights, self.electric + self.gas, strict=True))
        """In proportion to the bill in money."""

    def dispatch_between(self, low: float, high: float) -> list[Expr]:
        """Expressions that are at most 0 when the CHP's share of each period's gas is within the range."""
        pairs = list(zip(self.gas, self.chp_gas, strict=True))
        return [low * gas - chp for gas, chp in pairs] + [chp - high * gas for gas, chp in pairs]

    def fix_factor(self, factor: float | None) -> None:
        """The best ν is mostly on the boundary of the feasible set, and a solver may have put it just outside."""
        if factor is not None:
            for gas, chp in zip(self.gas, self.chp_gas, strict=True):
                tolerance = self.model.variable("dispatch_slack", -NOISE, NOISE) if 0 < factor < 1 else 0.0
                self.model.require("dispatch", chp == factor * gas + tolerance)

    def cap_bill(self, least: float, slack: float) -> None:
        """A bill that is nearly 0 is given the slack of one in which a hundredth of the load is bought."""
        self.model.require("bill_cap", self.bill <= least + slack * max(least, len(self.gas)))

    def solve_with(self, highs: Highs) -> SolverOutcome:
        """`highs` holds this model. The stores' binaries seldom matter, so try without them first."""
        outcome = highs.solve_relaxation(self.model.budget)
        if outcome.solution and self.charges_while_discharging(outcome.solution):
            return highs.solve(self.model.budget, SolverRequest(gap=SAME_BILL / 10, tolerance=1e-7))
        return outcome

    def charges_while_discharging(self, solution: Solution) -> bool:
        """A store may do so while its binaries are relaxed."""
        stores = filter(None, (self.battery, self.heat_store))
        both = (np.minimum(self._kw(s.charge, solution), self._kw(s.discharge, solution)) for s in stores)
        return any(overlap.max() > 1e-7 * self.unit_kw for overlap in both)

    def operation(self, solution: Solution, dispatch_factor: float | None) -> HubOperation:
        """Without a `dispatch_factor`, each period has its own."""
        gas = self._kw(self.gas, solution)
        shares = np.where(gas > NOISE * self.unit_kw, self._kw(self.chp_gas, solution) / (gas + 1e-12), 0).clip(0, 1)

        def series(variables: list[Expr]) -> tuple[float, ...]:
            return tuple(self._kw(variables, solution).tolist())

        def store(s: Storage | None) -> StoreDay | None:
            if s is None:
                return None
            return StoreDay(charge_kw=series(s.charge), discharge_kw=series(s.discharge), stored_kwh=series(s.stored))

        return billed(self.day, Imports(series(self.electric), series(self.gas))).model_copy(
            update={
                "dispatch_factor": tuple(shares.tolist()) if dispatch_factor is None else (dispatch_factor,) * len(gas),
                "battery": store(self.battery),
                "heat_store": store(self.heat_store),
            }
        )

    def _kw(self, variables: list[Expr], solution: Solution) -> Array:
        return np.maximum(solution.values[[self.model.column(x) for x in variables]], 0) * self.unit_kw

    def _series(self, name: str, most_kw: float) -> list[Expr]:
        return [self.model.variable(name, 0, most_kw / self.unit_kw) for _ in self.day.periods]

    def _store(self, kwh: float, kw: float) -> Storage | None:
        """E[h] = (1 − loss)^hours · E[h−1] + hours · (η · charge − discharge / η), around each day's cycle."""
        if not kwh or not kw:
            return None
        spec = self.day.type
        cycles = filter(self.day.uses_stores, self.day.periods_by_day)
        previous = {h: cycle[place - 1] for cycle in cycles for place, h in enumerate(cycle)}
        store = Storage(self._series("charge", kw), self._series("discharge", kw), self._series("stored", kwh))
        for h, hours in enumerate(self.day.hours.tolist()):
            if h not in previous:
                self.model.require("idle", store.charge[h] == 0, store.discharge[h] == 0, store.stored[h] == 0)
                continue
            gain = spec.charge_efficiency * store.charge[h] - store.discharge[h] / spec.discharge_efficiency
            kept = (1 - spec.standing_loss_per_hour) ** hours * store.stored[previous[h]]
            self.model.require("storage", store.stored[h] == kept + hours * gain)
            charging, most = self.model.binary("charging"), kw / self.unit_kw
            self.model.require("one_way", store.charge[h] <= most * charging)
            self.model.require("one_way", store.discharge[h] <= most * (1 - charging))
            # Valid inequalities, as a store goes one way at a time. They tighten the LP relaxation.
            self.model.require(
                "storage_cut", kept + hours * spec.charge_efficiency * store.charge[h] <= kwh / self.unit_kw
            )
            self.model.require("storage_cut", hours * store.discharge[h] / spec.discharge_efficiency <= kept)
        return store


def billed(day: HubDay, imports: Imports) -> HubOperation:
    electricity, gas = imports.bills(day)
    return HubOperation(
        electric_kw=imports.electric_kw,
        gas_kw=imports.gas_kw,
        cost_per_day=electricity + gas,
        electricity_cost_per_day=electricity,
        gas_cost_per_day=gas,
    )


def optimum(outcome: SolverOutcome) -> Solution:
    """The solution of a step that is known to have one."""
    if outcome.status == "stopped":
        raise OutOfTime
    if outcome.solution is None:
        raise SolverError("a hub's solver lost a solution that it had found before")
    return outcome.solution


def too_small() -> HubInfeasible:
    return HubInfeasible("its transformer, CHP and boiler cannot serve its loads at any dispatch factor")


def _net_output(store: Storage | None, period: int) -> Expr:
    return store.discharge[period] - store.charge[period] if store else 0.0
