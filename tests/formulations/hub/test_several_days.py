"""Hubs over several days. The CHP gives 0.3 of its gas as power and 0.5 as heat, and all else is lossless."""

import pytest

from hubplan.cases.demands import HubDay, Imports
from hubplan.cases.schema import Day, Hub, HubType, Period
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.hub.exact import distance_kw
from hubplan.formulations.hub.lower_level import solve_hub
from hubplan.formulations.hub.model import HubInfeasible

both_models = pytest.mark.parametrize("model", ["exact", "linear"])
SPEC = HubType(
    **dict.fromkeys(HubType.model_fields, 1.0)
    | {"name": "T", "chp_electric_efficiency": 0.3, "chp_heat_efficiency": 0.5, "standing_loss_per_hour": 0.0}
)
BATTERY = {"chp_kw": 0.0, "battery_kwh": 600.0, "battery_kw": 100.0}


def hub_of(days, periods, hourly=False, **sizes):
    """A period is its day, hours, electric kW, heat kW and electricity price. Gas costs 30."""
    columns = ("day", "hours", "electric", "heat", "electricity_price_per_mwh")
    rows = (
        Period(name=str(i), gas_price_per_mwh=30, **dict(zip(columns, p, strict=True))) for i, p in enumerate(periods)
    )
    peaks = {"peak_electric_kw": 1, "peak_heat_kw": 1, "peak_cooling_kw": 0}
    sizes = dict.fromkeys(("transformer_kw", "chp_kw", "boiler_kw", "chiller_kw"), 1000.0) | sizes
    hub = Hub(name="H", bus="1", gas_node="1", hub_type="T", **peaks, **sizes)
    return HubDay(hub, SPEC, tuple(rows), 1.0, hourly, tuple(Day(name=d, days_per_year=n) for d, n in days.items()))


def solved(day, model):
    return solve_hub(day, model, Budget.of(60))


@both_models
@pytest.mark.parametrize(
    ("dear_days", "factor", "bill"), [(36.5, 0, 0.1 * 552 + 0.9 * 120), (292, 1, 0.8 * 336 + 0.2 * 163.2)]
)
def test_the_days_weights_decide_the_one_dispatch_factor(model, dear_days, factor, bill):
    # By boiler a day costs 2.4 (price + 30): 552 or 120. By CHP it costs 24 (0.04 price + 0.2 · 30): 336 or 163.2.
    days = {"dear": dear_days, "cheap": 365 - dear_days}
    hub = solved(hub_of(days, [("dear", 24, 100, 100, 200), ("cheap", 24, 100, 100, 20)]), model)
    assert hub.dispatch_factor == pytest.approx([factor] * 2, abs=1e-4)
    assert hub.cost_per_day == pytest.approx(bill, rel=1e-4)


@both_models
def test_hourly_dispatch_takes_each_days_best_share_even_in_a_stress_case(model):
    periods = [("dear", 24, 100, 100, 200), ("cheap", 24, 100, 100, 20), ("stress", 1, 100, 100, 200)]
    hub = solved(hub_of({"dear": 73, "cheap": 292, "stress": 0}, periods, hourly=True), model)
    assert hub.electric_kw + hub.gas_kw == pytest.approx([40, 100, 40, 200, 100, 200], abs=0.01)
    assert hub.cost_per_day == pytest.approx(0.2 * 336 + 0.8 * 120, rel=1e-4)


@both_models
@pytest.mark.parametrize("heat_store", [{}, {"heat_store_kwh": 500.0, "heat_store_kw": 100.0}])
def test_a_stress_case_limits_the_dispatch_factor_and_costs_nothing(model, heat_store):
    # The CHP pays, but may give only 30 kW in the stress case. It burns 100 kW, and the boiler 50, so ν = 2/3.
    periods = [("usual", 24, 100, 100, 200), ("stress", 1, 30, 100, 200)]
    hub = solved(hub_of({"usual": 365, "stress": 0}, periods, **heat_store), model)
    assert hub.dispatch_factor == pytest.approx([2 / 3] * 2, abs=1e-4)
    assert hub.electric_kw + hub.gas_kw == pytest.approx([70, 0, 150, 150], abs=0.02)
    assert hub.cost_per_day == pytest.approx(24 * (0.07 * 200 + 0.15 * 30), rel=1e-4)


@both_models
def test_a_store_is_cyclic_within_each_day_and_idle_in_part_of_one(model):
    # 600 kWh move 50 kW from a dear half day to a cheap one. Nothing moves from day b, the cheapest, to another.
    periods = [("a", 12, 100, 0, 50), ("b", 24, 100, 0, 10), ("a", 12, 100, 0, 90)]
    periods += [("whole", 12, 200, 0, 90), ("whole", 12, 200, 0, 50), ("part", 1, 200, 0, 90), ("part", 1, 200, 0, 50)]
    hub = solved(hub_of({"a": 292, "b": 73, "whole": 0, "part": 0}, periods, **BATTERY), model)
    assert hub.electric_kw == pytest.approx([150, 100, 50, 150, 250, 200, 200], abs=0.02)
    assert hub.battery.discharge_kw == pytest.approx([0, 0, 50, 50, 0, 0, 0], abs=0.02)
    assert hub.cost_per_day == pytest.approx(0.8 * 12 * (0.15 * 50 + 0.05 * 90) + 0.2 * 24, rel=1e-5)


@both_models
def test_an_idle_store_does_not_help_a_transformer_that_is_too_small(model):
    periods = [("usual", 24, 100, 0, 50), ("stress", 1, 160, 0, 50), ("stress", 1, 100, 0, 50)]
    with pytest.raises(HubInfeasible):
        solved(hub_of({"usual": 365, "stress": 0}, periods, transformer_kw=150.0, **BATTERY), model)


def test_stated_imports_may_not_carry_energy_from_one_day_to_another():
    day = hub_of({"a": 200, "b": 165}, [("a", 24, 100, 0, 50), ("b", 24, 100, 0, 10)], **BATTERY)
    assert distance_kw(day, Imports((80, 120), (0, 0)), Budget.of(60)) == pytest.approx(20, rel=1e-2)
