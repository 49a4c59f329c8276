"""The commands on a case with a year, and on a case that a formulation cannot model."""

import pytest

import hubplan
from hubplan.formulations.model.registry import formulation_named
from hubplan.harness.cli import main
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.sections.findings import outcomes
from hubplan.harness.reporting.sections.hubs import hub_operations
from hubplan.harness.reporting.sections.targets import targets
from hubplan.harness.running import runner
from hubplan.harness.running.store import ResultStore
from hubplan.harness.suites.suite import Selection, load_suite
from support.drafts import one_line
from support.runs import in_this_process, run_here, write_suite
from support.years import column, peaky_line, with_hub, with_year


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The case, and its plan, which has step 200 added."""
    folder = tmp_path_factory.mktemp("year")
    case = peaky_line({10: 5, 200: 6}).write(folder / "case")
    assert main(["solve", str(case), "--scenario", "dp", "--out", str(folder / "plan")]) == 0
    return folder


def test_verify_prints_the_year(folder, run, tmp_path):
    """By hand, the year loses 104.8 MWh and its typical day 89.4 MWh, and 6 MW leave 0.93589 pu."""
    hubplan.solve(folder / "case", scenario="dp", year="skip").write(tmp_path)
    status, output, _ = run("verify", folder / "case", tmp_path)
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert status == 1 and {"hours in violation 48", "losses, MWh a year 105", "by the typical days 89.4"} < {*lines}
    assert "Stage 1 fails in 48 h of the year, and most at t200 (step 200): bus a is at 0.93589 pu" in output
    status, output, _ = run("verify", folder / "case", tmp_path, "--year", "skip")
    assert status == 0 and "not checked against series.csv" in output


def test_a_plan_with_an_added_step_is_shown_verified_and_exported(folder, run, tmp_path):
    assert "t200 (step 200)" in (folder / "plan" / "report.html").read_text(encoding="utf-8")
    status, output, _ = run("verify", folder / "case", folder / "plan")
    assert status == 0 and "keeps every limit in all 365 steps" in output
    status, output, _ = run("export", folder / "case", folder / "plan", "--out", tmp_path)
    assert status == 0 and "period t200 (step 200)" in output


def test_a_sweep_scales_the_years_loads_too(folder, run, tmp_path, monkeypatch):
    """At 0.7 times the load, the peak is 4.2 MW, which the old line can carry."""
    monkeypatch.setattr(runner, "one_at_a_time", in_this_process)
    assert run("sweep", folder / "case", "buses.peak_kw.scale=0.7,1", "--scenario", "dp", "--out", tmp_path)[0] == 0
    results = [outcome.result for _, outcome in ResultStore(tmp_path).read().of_kind("solve")]
    assert [(len(result.added_steps), len(result.investments)) for result in results] == [(0, 0), (1, 1)]


def test_a_benchmark_times_the_check_of_a_made_up_year(tmp_path):
    more = """case = [{ name = "few", loads = 2, stages = 2, steps_per_day = 2 }]
    target = [{ measure = "year-check", case = "few", scenario = ["dp"], must = 1e6, aim = 0 }]"""
    cells = Cells(run_here(write_suite(tmp_path / "s.toml", {"case": "few", "scenario": "dp"}, more=more), tmp_path))
    [row], result = list(targets(cells))[-1].rows, cells[0].result
    seconds, _, steps = row[4].partition(" s for ")
    assert (row[3], steps) == ("must", "730 steps")
    assert float(seconds) == pytest.approx(result.seconds.one_year_check / 2, rel=0.01)


def test_a_benchmark_shows_hubs_in_the_cases_own_periods(tmp_path):
    draft = with_hub(battery_kw=50, battery_kwh=100)
    with_year(draft, electric=column(1, {9: 3}), gas_price_per_mwh=column(20)).write(tmp_path / "case")
    cells = Cells(run_here(write_suite(tmp_path / "s.toml", {"case": "case"}, more="hub_time_limit = 0"), tmp_path))
    hub = hub_operations(cells, "small")["exact"][0]["H"]
    assert len(cells[0].result.added_steps) == len(hub.battery.charge_kw) == 1
    assert hub.electric_kw == pytest.approx([600], abs=0.01)


def test_the_year_suite_has_a_year_of_quarter_hours_on_100_buses():
    suite = load_suite("year", Selection(case=["year100"]))
    case = suite.cells[0].case
    assert (len(case.buses), len(case.series.times)) == (101, 35_040)
    assert {cell.options.scenario for cell in suite.cells} == {*suite.targets[0].scenario}


def test_a_formulation_without_charging_is_refused_at_once_and_is_no_failure(tmp_path, run, monkeypatch):
    monkeypatch.setitem(vars(formulation_named("misocp")), "charging", False)
    case = one_line().format_2().columns("feeder_types", c_nf_per_km=[300]).write(tmp_path / "case")
    for command in (["solve", case], ["sweep", case, "buses.peak_kw.scale=1,2"], ["benchmark", "--case", case]):
        status, _, errors = run(*command, "--formulation", "misocp", "--out", tmp_path / "out")
        assert status == 2 and "misocp does not model cable charging" in errors and not (tmp_path / "out").exists()
    suite = write_suite(tmp_path / "s.toml", {"case": "case", "scenario": "dp", "formulation": ["milp", "misocp"]})
    cells = Cells(run_here(suite, tmp_path))
    solved, refused = list(outcomes(cells))[-1].rows
    assert [cell.formulation for cell in cells] == ["milp"] and solved[0] == "milp benders"
    assert [*refused[:2]] == ["misocp on small, whose cable charging it does not model", "not applicable"]
