"""The demand of each node and hub in each stage and period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.horizon import days, growth
from hubplan.cases.periods import Array, profile, shapes_of, shares_of, weighted_hours
from hubplan.cases.schema import Case, Day, Hub, HubType, Period, Renewable, ShapedRow
from hubplan.cases.validation import DAY_TOLERANCE_HOURS


@dataclass(frozen=True)
class HubDay:
    """One hub's typical days and stress cases in one stage: all the data of its lower-level problem."""

    hub: Hub
    type: HubType
    periods: tuple[Period, ...]
    growth: float
    hourly: bool = False
    """Whether the CHP's share of the gas may change from period to period."""
    days: tuple[Day, ...] = ()
    """Without any, the periods make one day."""

    @property
    def hours(self) -> Array:
        return profile(self.periods, "hours")

    @property
    def electric_kw(self) -> Array:
        return self.hub.peak_electric_kw * self.growth * profile(self.periods, "electric")

    @property
    def heat_kw(self) -> Array:
        return self.hub.peak_heat_kw * self.growth * profile(self.periods, "heat")

    @property
    def cooling_kw(self) -> Array:
        return self.hub.peak_cooling_kw * self.growth * profile(self.periods, "cooling")

    @property
    def tariffs(self) -> tuple[Array, Array]:
        """What 1 kW of electricity, and of gas, in each period adds to the bill of the year's mean day."""
        hours = self.hours * shares_of(self.periods, self.days)
        return (
            hours * profile(self.periods, "electricity_price_per_mwh") / 1000,
            hours * profile(self.periods, "gas_price_per_mwh") / 1000,
        )

    @property
    def periods_by_day(self) -> list[list[int]]:
        days: dict[str | None, list[int]] = {}
        for index, period in enumerate(self.periods):
            days.setdefault(period.day if self.days else None, []).append(index)
        return list(days.values())

    def uses_stores(self, day: list[int]) -> bool:
        """Stores are idle in a stress case that is not a whole day."""
        typical = shares_of(self.periods, self.days)[day].any()
        return bool(typical) or math.isclose(self.hours[day].sum(), 24, abs_tol=DAY_TOLERANCE_HOURS)

    def alone(self, day: list[int]) -> "HubDay":
        """One of `periods_by_day`, as if every day were like it."""
        idle = {} if self.uses_stores(day) else {"battery_kwh": 0.0, "heat_store_kwh": 0.0}
        periods = tuple(self.periods[index] for index in day)
        return replace(self, hub=self.hub.model_copy(update=idle), periods=periods, days=())


@dataclass(frozen=True)
class Imports:
    """A hub site's imports from the two networks, by period."""

    electric_kw: tuple[float, ...]
    gas_kw: tuple[float, ...]

    def bills(self, day: HubDay) -> tuple[float, float]:
        """The mean day's electricity bill and gas bill."""
        electricity, gas = day.tariffs
        return float(electricity @ self.electric_kw), float(gas @ self.gas_kw)


@dataclass(frozen=True, eq=False)
class Demand:
    """A stage's loads less its renewables, as node × period arrays, and the nodes that must be supplied."""

    p_mw: Array
    q_mvar: Array
    gas_m3h: Array
    loaded_buses: frozenset[int]
    loaded_gas_nodes: frozenset[int]
    loss_price_per_mw: Array
    """The present value of losing 1 MW in each period of every day of the stage."""
    gas_price_per_m3h: Array
    """The same present value, of buying 1 m³/h of gas."""
    stress_periods: tuple[int, ...] = ()
    """Those of the days that cost nothing."""

    @property
    def has_infeed(self) -> bool:
        """Whether some bus gives active power in some period."""
        return bool((self.p_mw < 0).any())


def hub_days(case: Case, stage: int, *, hourly: bool = False) -> list[HubDay]:
    """The hubs that have load in this stage."""
    types = {spec.name: spec for spec in case.hub_types}
    return [
        HubDay(hub, types[hub.hub_type], case.profiles, growth(case.horizon, stage), hourly, case.days)
        for hub in case.hubs
        if hub.first_stage <= stage + 1
    ]


def conventional_imports(day: HubDay) -> Imports:
    """With its hub off, a site cools with an electric chiller and heats with a boiler."""
    electric = (day.electric_kw + day.cooling_kw / day.type.electric_chiller_cop) / day.type.transformer_efficiency
    return Imports(tuple(electric.tolist()), tuple((day.heat_kw / day.type.boiler_efficiency).tolist()))


def demand_of(case: Case, stage: int, active_hubs: Mapping[str, Imports]) -> Demand:
    """A stage's nodal loads, including the hubs' imports. A hub that is not in `active_hubs` is switched off."""
    scale = growth(case.horizon, stage)
    tan_phi = math.tan(math.acos(case.electricity.power_factor))
    electric, heat = (scale * profile(case.profiles, column) for column in ("electric", "heat"))
    buses_on = np.array([bus.first_stage <= stage + 1 for bus in case.buses])
    kvar = [bus.peak_kw * tan_phi if bus.peak_kvar is None else bus.peak_kvar for bus in case.buses]
    p_mw = np.outer(buses_on * [bus.peak_kw / 1000 for bus in case.buses], electric)
    q_mvar = np.outer(buses_on * kvar / 1000, electric)
    gas_m3h = np.outer([node.peak_m3h * (node.first_stage <= stage + 1) for node in case.gas_nodes], heat)

    bus_index = {bus.name: index for index, bus in enumerate(case.buses)}
    node_index = {node.name: index for index, node in enumerate(case.gas_nodes)}
    buses, nodes = set(), set()
    for day in hub_days(case, stage):
        assert case.gas is not None, "a hub has a gas node, so validation required [gas]"
        bus, node = bus_index[day.hub.bus], node_index[day.hub.gas_node]
        imports = active_hubs.get(day.hub.name) or conventional_imports(day)
        p_mw[bus] += np.array(imports.electric_kw) / 1000
        q_mvar[bus] += np.array(imports.electric_kw) / 1000 * tan_phi
        gas_m3h[node] += np.array(imports.gas_kw) / case.gas.heating_value_kwh_per_m3
        if day.hub.name in active_hubs:
            buses.add(bus)
            nodes.add(node)
    buses.update(np.flatnonzero(p_mw.any(axis=1) | q_mvar.any(axis=1)).tolist())

    shapes, factors = shapes_of(case), {path.name: path.values[stage] for path in case.growth}

    def grown(row: ShapedRow) -> float:
        default = 1.0 if isinstance(row, Renewable) else scale
        return (row.first_stage <= stage + 1) * (default if row.growth is None else factors[row.growth])

    for row in (*case.loads, *case.renewables):
        bus, injects = bus_index[row.bus], isinstance(row, Renewable)
        peak_kvar = (0.0 if injects else row.peak_kw * tan_phi) if row.peak_kvar is None else row.peak_kvar
        to_mw = (-1 if injects else 1) * grown(row) / 1000
        p, q = to_mw * row.peak_kw * shapes[row.shape], to_mw * peak_kvar * shapes[row.reactive_shape or row.shape]
        p_mw[bus] += p
        q_mvar[bus] += q
        if p.any() or q.any():  # Even where a load and a renewable cancel.
            buses.add(bus)
    for load in case.gas_loads:
        gas_m3h[node_index[load.gas_node]] += grown(load) * load.peak_m3h * shapes[load.shape]
    nodes.update(np.flatnonzero(gas_m3h.any(axis=1)).tolist())

    hours = weighted_hours(case)
    price, gas_price = (
        days(case.horizon, stage) * (hours * profile(case.profiles, f"{carrier}_price_per_mwh"))
        for carrier in ("electricity", "gas")
    )
    mwh_per_m3 = case.gas.heating_value_kwh_per_m3 / 1000 if case.gas else 0.0
    stress = tuple(np.flatnonzero(hours == 0).tolist())
    return Demand(p_mw, q_mvar, gas_m3h, frozenset(buses), frozenset(nodes), price, mwh_per_m3 * gas_price, stress)


def renewable_mw(case: Case, stage: int) -> Array:
    """What the renewables give, by bus and period. With a stage's net load, it makes the load itself."""
    return demand_of(case.model_copy(update={"renewables": ()}), stage, {}).p_mw - demand_of(case, stage, {}).p_mw
