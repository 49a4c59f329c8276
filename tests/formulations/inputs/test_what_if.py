"""The system objective, hourly hubs, overrides and held investments."""

import math

import pytest

import hubplan
from hubplan.harness.suites import SHIPPED
from support.drafts import Draft, one_line, random_draft, with_gas
from support.runs import read_csv

HAMLET = SHIPPED / "hamlet"
HOURS = 8760
WAYS = [
    ("milp", "benders"),
    ("milp", "monolithic"),
    ("milp", "benders-classic"),
    ("minlp", "benders"),
    ("minlp", "monolithic"),
]


def lost_mw(mw):
    return (5 - math.sqrt(25 - mw)) ** 2


def with_gas_price(draft, *prices):
    for row, price in zip(draft.tables["profiles"], prices * 24, strict=False):
        row["gas_price_per_mwh"] = price
    return draft


@pytest.mark.parametrize(("formulation", "method"), [*WAYS, ("milp-paper", "benders"), ("misocp", "monolithic")])
def test_under_the_system_objective_a_generator_runs_until_its_fuel_costs_as_much_as_power(formulation, method):
    """At 40 a MWh, a m³ of gas costs 0.4. Fuel is 200 P + 50 P², so P is near a half."""
    case = with_gas_price(with_gas(generators=[("DG", "a", "n", "", "G")]), 40).load()
    hourly = (
        100 * (1 - p + lost_mw(1 - p)) + 0.4 * (500 + 200 * p + 50 * p * p) for p in (n / 1000 for n in range(1001))
    )
    best = 100 + HOURS * min(hourly)
    result = hubplan.solve(case, objective="system", formulation=formulation, method=method, gap=1e-4, start="none")
    assert result.exact.total == pytest.approx(best, rel=2e-3 if formulation == "milp-paper" else 1e-4)
    assert result.exact.energy == pytest.approx(result.exact.total - 100)
    assert result.model.total == pytest.approx(best, rel=1e-2) and hubplan.verify(case, result).exact == result.exact
    assert formulation == "milp-paper" or (result.status == "certified" and result.lower_bound <= best)


@pytest.mark.parametrize("seed", [0, 2, 4, 7, 9, 12])
def test_methods_agree_under_the_system_objective_where_gas_and_power_prices_differ_by_period(seed):
    case = with_gas_price(random_draft(seed), 15, 60, 30).load()
    results = [
        hubplan.solve(case, scenario="cpd", objective="system", formulation=f, method=m) for f, m in WAYS[:2] + WAYS[4:]
    ]
    assert {result.status for result in results} in ({"certified"}, {"infeasible"})
    if results[0].exact:
        assert max(r.model.bound for r in results) <= min(r.exact.total for r in results) * (1 + 1e-6)


@pytest.mark.parametrize("hub_model", ["exact", "linear"])
def test_an_hourly_hub_runs_its_chp_only_while_that_pays(hub_model):
    """CHP power takes (1 − 0.45 / 0.85) / 0.35 as much more gas: 29.6 a MWh, against 10 by night and 130 by day."""
    draft = Draft.read(HAMLET)
    draft.tables["hubs"][0] |= {"battery_kw": 0}
    draft.tables["profiles"][0]["electricity_price_per_mwh"] = 10
    case = draft.load()
    fixed, hourly = (hubplan.solve(case, hub_dispatch=way, hub_model=hub_model) for way in ("stage", "hourly"))
    hub = hourly.stages[1].hubs["H1"]
    assert [share * gas * 0.35 for share, gas in zip(hub.dispatch_factor, hub.gas_kw, strict=True)] == pytest.approx(
        [0, 500], abs=0.1
    )
    assert hub.cost_per_day < fixed.stages[1].hubs["H1"].cost_per_day
    assert hubplan.verify(case, hourly).status == "feasible"
    as_fixed = hubplan.verify(case, hourly.model_copy(update={"hub_dispatch": "stage"}))
    assert [violation.kind for violation in as_fixed.exact.violations] == ["hub_imports"]


def test_overrides_are_solved_recorded_and_applied_by_verify(tmp_path, run):
    case = one_line().write(tmp_path / "case")
    status, out, _ = run(
        "solve", case, "--set", "horizon.load_growth=0.5", "--set", "buses.peak_kw.scale=2", "--out", tmp_path
    )
    result = hubplan.read_result(tmp_path)
    assert status == 0 and result.exact.total == pytest.approx(lost_mw(3) * HOURS * 100) and "load_growth=0.5" in out
    evaluation = hubplan.verify(case, tmp_path)
    assert (evaluation.exact, evaluation.notes, evaluation.overrides) == (result.exact, (), result.overrides)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizon.discount_rate=7.1", "--set, horizon.discount_rate: expected a yearly fraction"),
        ("horizon.stages=1.5", "whole number"),
        ("horizon.load_growth=0,08", "with a decimal point"),
        ("horizon.load_growth", "expected KEY=VALUE"),
        ("gas.p_min_bar_abs=3", "a case with a [gas] section"),
        ("buses.peak_kw=2", "did you mean 'buses.peak_kw.scale'"),
        ("hubs.chp_kw.scale=2", "has some value"),
        ("feeders.length_km.scale=-1", "feeders.csv, row 2, column length_km"),
        ("electricity.v_max_pu=0.99", "substations.csv, row 2, column voltage_pu"),
    ],
)
def test_a_bad_override_is_refused(tmp_path, run, text, words):
    status, _, err = run("solve", one_line().write(tmp_path / "case"), "--set", text)
    assert status == 2 and words in err


@pytest.mark.parametrize(("formulation", "method"), [*WAYS, ("milp-paper", "benders")])
def test_held_investments_are_made_even_where_they_are_of_no_use(formulation, method):
    draft = with_gas(
        feeders=[("L", "s", "a", 1, "A", "B")],
        generators=[("DG", "a", "n", "", "G")],
        generator_types=[("G", 0.5, 200, 50, 1e6)],
    )
    draft.set(feeder_types=[("A", 5, 1, 0), ("B", 5, 0.01, 0, "", 1)]).settings["horizon"]["stages"] = 2
    plan = {"investments": [{"kind": "generator", "site": "DG", "type": "G", "stage": 2}]}
    result = hubplan.solve(draft.load(), fix=plan, formulation=formulation, method=method)
    assert [(made.site, made.stage) for made in result.investments] == [("DG", 2)] and result.fixed
    assert result.exact.total == pytest.approx(1e6 + (lost_mw(1) + lost_mw(0.5)) * HOURS * 100, rel=1e-3)


def test_the_currency_can_be_overridden():
    result = hubplan.solve(one_line().format_2().load(), set={"horizon.currency": "EUR"}, time_limit=60)
    assert (result.currency, result.overrides) == ("EUR", {"horizon.currency": "EUR"})


def test_a_held_plan_is_tried_under_more_growth_and_its_weak_spot_named(tmp_path, run):
    hubplan.solve(HAMLET, scenario="dp").write(tmp_path)
    flags = ["--scenario", "dp", "--fix", tmp_path / "result.json"]
    status, out, _ = run("solve", HAMLET, *flags, "--set", "buses.peak_kw.scale=1.6")
    assert status == 1 and "with the investments that are held: stage" in out and "feeder L1 carries" in out
    assert run("solve", HAMLET, *flags, "--out", tmp_path)[0] == 2
    status, _, err = run(
        "solve", "town5", "--fix", hubplan.solve(HAMLET, scenario="cpd").write(tmp_path / "cpd"), "--scenario", "dp"
    )
    assert status == 2 and "result.json" in err


def test_a_sweep_shows_cost_and_what_stays_the_same(tmp_path, run):
    """Above 2 MW the line needs its upgrade, and at 6 MW nothing will do."""
    feeders = {"feeders": [("L", "s", "a", 1, "A", "B")], "feeder_types": [("A", 2.2, 1, 0), ("B", 5, 1, 0, "", 700)]}
    case = one_line(**feeders, substations=[("S", "s", 1, "", "M")]).write(tmp_path / "case")
    assert run("sweep", case, "buses.peak_kw.scale=2:6:3", "--out", tmp_path / "out")[0] == 0
    rows, page = read_csv(tmp_path / "out" / "sweep.csv"), (tmp_path / "out" / "sweep.md").read_text()
    assert [row["status"] for row in rows] == ["certified", "certified", "infeasible"]
    costs = [50_000 + lost_mw(2) * HOURS * 100, 50_700 + lost_mw(4) * HOURS * 100]
    assert [float(row["total"]) for row in rows[:2]] == pytest.approx(costs)
    assert (
        "The same in all of those: substation S (M in stage 1)." in page
        and "| feeder L | - | B in stage 1 | - |" in page
    )
    assert "2 of 2 cells are stored" in run("sweep", case, "buses.peak_kw.scale=4,2", "--out", tmp_path / "out")[2]
    assert run("report", tmp_path / "out")[0] == run("compare", tmp_path / "out", tmp_path / "out")[0] == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizon.load_growth=0:2:3", "yearly fraction"),
        ("horizon.stages=1:2", "FROM:TO:COUNT"),
        ("horizon.stages=1", "2 to"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_solve(tmp_path, run, text, words):
    status, _, err = run("sweep", "town5", text, "--out", tmp_path / "out")
    assert status == 2 and words in err and not (tmp_path / "out").exists()
