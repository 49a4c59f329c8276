from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import hubplan
from hubplan.cases.demands import hub_days
from hubplan.cases.schema import Period
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.hub import exact as exact_model
from hubplan.formulations.hub import lower_level
from hubplan.formulations.hub.lower_level import operate_hubs, solve_hub
from hubplan.formulations.hub.model import HubInfeasible

both_models = pytest.mark.parametrize("model", ["exact", "linear"])


def day_of(case="town5", periods=None, **changes):
    day = hub_days(hubplan.load_case(case), 1)[0]
    day = replace(day, hub=day.hub.model_copy(update=changes))
    if periods:
        columns = ("hours", "electric", "heat", "electricity_price_per_mwh", "gas_price_per_mwh")
        rows = (Period(name=str(i), **dict(zip(columns, row, strict=True))) for i, row in enumerate(periods))
        ideal = dict.fromkeys(("transformer_efficiency", "charge_efficiency", "discharge_efficiency"), 1.0)
        day = replace(
            day,
            periods=tuple(rows),
            growth=1.0,
            type=day.type.model_copy(update=ideal | {"standing_loss_per_hour": 0.0}),
        )
    return day


def solved(day, model):
    return solve_hub(day, model, Budget.of(60))


@pytest.mark.parametrize(("model", "tolerance"), [("exact", 1e-4), ("linear", 1e-3)])
def test_grid54_bills(model, tolerance):
    case = hubplan.load_case("grid54")
    for scenario, bills in (("ipdh", [9603.6, 20566.8]), ("dp", [13636.8, 26443.1])):
        stages = operate_hubs(case, scenario, model, Budget.of(120))
        assert [sum(hub.cost_per_day for hub in stage.values()) for stage in stages] == pytest.approx(
            bills, rel=tolerance
        )


@pytest.mark.parametrize("case", ["town5", "town8", "town16"])
def test_exact_agrees_with_the_substitution_that_makes_it_an_lp(case):
    """With s = ν / (ν η_chp + (1 − ν) η_boiler), the CHP burns s · heat. Columns: s, Pe, charge, discharge, E."""
    day = day_of(case)
    hub, spec, n, hours = day.hub, day.type, len(day.periods), np.diag(day.hours)
    heat, (electric_tariff, gas_tariff) = day.heat_kw + day.cooling_kw / spec.absorption_cop, day.tariffs
    one, zero, kept = np.eye(n), np.zeros((n, n)), np.diag((1 - spec.standing_loss_per_hour) ** day.hours)
    balance = np.column_stack([spec.chp_electric_efficiency * heat, spec.transformer_efficiency * one, -one, one, zero])
    flows = [-spec.charge_efficiency * hours, hours / spec.discharge_efficiency]
    storage = np.column_stack([np.zeros(n), zero, *flows, one - kept @ np.roll(one, -1, axis=1)])
    low = max(0, (1 - hub.boiler_kw / heat.max()) / spec.chp_heat_efficiency)
    high = min(1 / spec.chp_heat_efficiency, hub.chp_kw / spec.chp_electric_efficiency / heat.max())
    bounds = [(low, high)] + [(0, hub.transformer_kw)] * n + [(0, hub.battery_kw)] * 2 * n + [(0, hub.battery_kwh)] * n
    gas_bill = gas_tariff @ heat
    costs = [gas_bill * (1 - spec.chp_heat_efficiency / spec.boiler_efficiency), *electric_tariff, *np.zeros(3 * n)]
    best = linprog(costs, A_eq=np.vstack([balance, storage]), b_eq=[*day.electric_kw, *np.zeros(n)], bounds=bounds)
    assert solved(day, "exact").cost_per_day == pytest.approx(best.fun + gas_bill / spec.boiler_efficiency, rel=1e-5)


@pytest.mark.parametrize("case", ["town5", "grid54"])
def test_with_a_heat_store_the_models_agree_and_keep_every_equation(case):
    day = day_of(case, heat_store_kwh=2000.0, heat_store_kw=500.0)
    exact, linear, spec = solved(day, "exact"), solved(day, "linear"), day.type
    assert linear.cost_per_day == pytest.approx(exact.cost_per_day, rel=1e-3)
    assert exact.cost_per_day < 0.995 * solved(day_of(case), "exact").cost_per_day
    for hub in (exact, linear):
        factor, gas, net = hub.dispatch_factor[0], np.array(hub.gas_kw), []
        for store, kwh in ((hub.battery, day.hub.battery_kwh), (hub.heat_store, 2000)):
            charge, discharge, stored = (np.array(values) for _, values in store)
            gain = day.hours * (spec.charge_efficiency * charge - discharge / spec.discharge_efficiency)
            kept = (1 - spec.standing_loss_per_hour) ** day.hours * np.roll(stored, 1)
            assert stored == pytest.approx(kept + gain, abs=0.01)
            assert stored.max() <= kwh + 0.01 and np.minimum(charge, discharge).max() < 0.01
            net.append(discharge - charge)
        chp = factor * spec.chp_electric_efficiency * gas
        heat = (factor * spec.chp_heat_efficiency + (1 - factor) * spec.boiler_efficiency) * gas
        assert spec.transformer_efficiency * np.array(hub.electric_kw) + chp + net[0] == pytest.approx(
            day.electric_kw, abs=0.02
        )
        assert heat + net[1] == pytest.approx(day.heat_kw + day.cooling_kw / spec.absorption_cop, abs=0.02)
        assert chp.max() <= day.hub.chp_kw + 0.02


@both_models
def test_equal_prices_are_tied_by_the_flattest_imports(model):
    # Ideal stores and flat prices make every day equally cheap; 100 and 300 kW then level to 200.
    sizes = {"chp_kw": 0.0, "battery_kwh": 5000.0, "heat_store_kwh": 5000.0, "heat_store_kw": 500.0}
    periods = [(12, 1, 1, 100, 20), (12, 3, 3, 100, 20)]
    hub = solved(day_of(periods=periods, peak_electric_kw=100.0, peak_heat_kw=85.0, **sizes), model)
    tolerance = {"exact": 0.3, "linear": 7}[model]  # The linear model is as fine as one of its 128 chords.
    assert hub.electric_kw + hub.gas_kw == pytest.approx([200] * 4, abs=tolerance)


@both_models
def test_of_equally_cheap_dispatch_factors_the_smallest_is_taken(model):
    # Energy is free. The boiler gives at most 425 of the 850 kW, so (1 − ν) 0.85 = ν 0.45, and ν = 0.85 / 1.3.
    day = day_of(periods=[(24, 1, 1, 0, 0)], peak_heat_kw=850.0, boiler_kw=425.0)
    assert solved(day, model).dispatch_factor[0] == pytest.approx(0.85 / 1.3, abs=1e-4)


@both_models
def test_a_narrow_range_of_feasible_dispatch_factors_is_found(model):
    # As above, the CHP must give 425 kW of heat, and so 330.556 kW of power. It can give barely more.
    day = day_of(periods=[(24, 1, 1, 100, 20)], peak_heat_kw=850.0, boiler_kw=425.0, chp_kw=330.6)
    assert solved(day, model).dispatch_factor[0] == pytest.approx(0.85 / 1.3, abs=1e-4)


@both_models
def test_a_battery_cannot_burn_a_surplus_by_charging_and_discharging_at_once(model):
    # The CHP must give 330.6 kW, and the load is 325.
    day = day_of(periods=[(24, 1, 1, 100, 20)], peak_heat_kw=850.0, boiler_kw=425.0, peak_electric_kw=325.0)
    day = replace(
        day,
        type=day.type.model_copy(update={"charge_efficiency": 0.8}),
        hub=day.hub.model_copy(update={"battery_kwh": 1e6}),
    )
    with pytest.raises(HubInfeasible):
        solved(day, model)


@both_models
@pytest.mark.parametrize(("change", "words"), [({"chiller_kw": 10.0}, "cooling"), ({"boiler_kw": 10.0}, "boiler")])
def test_a_hub_that_is_too_small_says_so(model, change, words):
    with pytest.raises(HubInfeasible, match=words):
        solved(day_of(**change), model)


@both_models
def test_a_hub_that_runs_out_of_time_is_not_infeasible(model):
    with pytest.raises(OutOfTime):
        solve_hub(day_of(), model, Budget.of(0))


@pytest.mark.parametrize("case", ["town5", "town16"])
def test_without_a_heat_store_the_lp_agrees_with_scip_on_the_bilinear_problem(monkeypatch, case):
    by_lp = solved(day_of(case), "exact")
    monkeypatch.setattr(exact_model, "_cheapest_linear", exact_model._cheapest_bilinear)
    monkeypatch.setattr(exact_model, "least_squares", lambda *_: None)
    by_scip = solved(day_of(case), "exact")
    assert by_lp.cost_per_day == pytest.approx(by_scip.cost_per_day, rel=1e-7)
    assert by_lp.dispatch_factor == pytest.approx(by_scip.dispatch_factor, abs=1e-6)
    assert by_lp.electric_kw + by_lp.gas_kw == pytest.approx(by_scip.electric_kw + by_scip.gas_kw, abs=2)


def with_hubs(monkeypatch, *changes):
    """town8 with a copy of its hub for each of `changes`, and no answer remembered."""
    monkeypatch.setattr(lower_level, "_solved", {})
    case = hubplan.load_case("town8")
    hubs = (case.hubs[0].model_copy(update={"name": f"H{i}"} | change) for i, change in enumerate(changes))
    return case.model_copy(update={"hubs": tuple(hubs)})


def test_hubs_that_differ_only_in_name_and_place_are_solved_once(monkeypatch):
    case, days = with_hubs(monkeypatch, {}, {"bus": "2", "gas_node": "3", "first_stage": 2}, {"chp_kw": 100.0}), []
    monkeypatch.setattr(lower_level, "solve_hub", lambda day, *rest: days.append(day) or solve_hub(day, *rest))
    first, second = operate_hubs(case, "ipdh", "exact", Budget.of(60), threads=2)
    assert sorted(day.hub.name for day in days) == ["H0", "H0", "H2", "H2"]
    assert list(first) == ["H0", "H2"] and second["H0"] == second["H1"] != second["H2"]


def test_hubs_do_not_depend_on_the_number_of_threads(monkeypatch):
    changes = {}, {"chp_kw": 100.0}, {"heat_store_kwh": 2000.0, "heat_store_kw": 500.0}
    one, three = (
        operate_hubs(with_hubs(monkeypatch, *changes), "ipdh", "exact", Budget.of(60), threads=n) for n in (1, 3)
    )
    assert one == three


def test_of_several_hubs_that_are_too_small_the_first_is_named(monkeypatch):
    case = with_hubs(monkeypatch, {}, {"boiler_kw": 10.0}, {"chiller_kw": 10.0})
    with pytest.raises(HubInfeasible, match="stage 1: hub H1 "):
        operate_hubs(case, "ipdh", "exact", Budget.of(60), threads=3)
