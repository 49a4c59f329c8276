"""A hub in the days of the year, at the stage's ν, against hand calculations."""

from dataclasses import replace

import pytest

import hubplan
from hubplan.cases.demands import hub_days
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.hub import measured_days
from hubplan.formulations.hub.measured_days import CHP_GAS, ELECTRIC, GAS, operate_year
from hubplan.formulations.hub.model import HubInfeasible
from support.plans import stated
from support.solving import built
from support.years import column, loss_mw, with_hub, with_year


def year_of(draft, **columns):
    return with_year(draft, **{"gas_price_per_mwh": column(20)} | columns).load()


def one_day(factor, electric, heat, prices=(100, 100), **sizes):
    """Two steps of 12 hours."""
    [day] = hub_days(with_hub(**sizes).load(), 0)
    names = "electric", "heat", "electricity_price_per_mwh"
    steps = (dict(zip(names, step, strict=True), hours=12) for step in zip(electric, heat, prices, strict=True))
    periods = tuple(day.periods[0].model_copy(update=step) for step in steps)
    return operate_year(replace(day, periods=periods), 2, factor, Budget.of(60))


def test_a_day_at_a_fixed_factor_with_a_battery():
    """At ν = 0.5, gas gives 0.6 of heat and 0.2 of power. 100 kW charged in the cheap step give back 81 kW."""
    day = one_day(0.5, (1, 1), (0.5, 1), (50, 150), battery_kw=100, battery_kwh=5000)
    assert day.values[GAS] == pytest.approx([1000, 2000], abs=0.01) and day.days_off_factor == 0
    assert day.values[ELECTRIC] == pytest.approx([1000 - 200 + 100, 1000 - 400 - 81], abs=0.01)


def test_a_hub_departs_from_its_factor_only_as_far_as_it_must():
    """With a load of 100 kW and no export, the CHP burns 250 kW. The boiler gives the other 1,100 kW of heat."""
    day = one_day(0.5, (0.1, 1), (1, 0.5))
    assert day.values[CHP_GAS] == pytest.approx([250, 500], abs=0.01) and day.days_off_factor == 1
    assert day.values[GAS] == pytest.approx([250 + 1375, 1000], abs=0.01)


def test_a_store_may_not_waste_heat_by_charging_and_discharging_at_once():
    """The CHP must give 300 kW, and so 24 kW too much heat in each step."""
    with pytest.raises(HubInfeasible, match="cannot serve its loads in the day from"):
        one_day(0.5, (1, 1), (0.23, 0.23), transformer_kw=700, heat_store_kw=2000, heat_store_kwh=50_000)


def test_the_model_with_binaries_gives_the_directions_where_the_net_flows_fail(monkeypatch):
    operate = measured_days._DayProgram.operate
    monkeypatch.setattr(measured_days._DayProgram, "operate", lambda *given: operate(*given) if given[3:] else None)
    day = one_day(0.5, (1, 1), (0.5, 1), (50, 150), battery_kw=100, battery_kwh=5000)
    assert day.values[ELECTRIC] == pytest.approx([900, 519], abs=0.01)


def test_the_year_has_the_hubs_imports():
    """It imports 600 kW. With half the heat the CHP gives 200 kW, and with a load of 100 kW nothing is imported."""
    case = year_of(with_hub(), electric=column(1, {50: 0.1}), heat=column(1, {9: 0.5}))
    result = hubplan.verify(case, stated("ipdh", pipe=["P"], city_gate=["C"]))
    assert result.stages[0].year.losses_mwh == pytest.approx(24 * (363 * loss_mw(0.6) + loss_mw(0.8)), rel=1e-5)
    assert result.status == "feasible" and "H on 1 day in stage 1" in result.notes[0]


def test_a_step_without_heat_stops_the_chp_and_forces_an_upgrade():
    """The line carries 2.2 − 0.4 MW in step 8, but all 2.2 MW in step 9."""
    case = year_of(with_hub(), electric=column(1, {8: 2.2, 9: 2.2}), heat=column(1, {9: 0}))
    result = hubplan.solve(case)
    assert (result.status, built(result)) == ("certified", {("L", "B", 1)})
    assert [added.step for added in result.added_steps] == [9]
    assert result.stages[0].hubs["H"].electric_kw == pytest.approx([600, 2200], abs=0.01)
    assert hubplan.verify(case, result).exact.total == pytest.approx(result.exact.total)


def test_a_hub_that_is_too_small_for_the_year_names_the_day():
    case = year_of(with_hub(), heat=column(1, {40: 3}))
    for result in (hubplan.solve(case), hubplan.verify(case, stated("ipdh", pipe=["P"], city_gate=["C"]))):
        [note] = result.notes
        assert result.status == "infeasible" and "hub H is too small for the year" in note and "t40 (step 40)" in note
