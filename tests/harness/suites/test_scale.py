"""Suites at size: their cases, their targets on values made up for the purpose, and cells that compile."""

import sys
from functools import partial
from importlib import import_module

import numpy as np
import pytest

import hubplan
from hubplan.cases.schema import case_hash
from hubplan.cases.synthetic import synthetic
from hubplan.formulations.core.result import HistoryPoint, ModelSummary, Result, Seconds
from hubplan.formulations.solve import Progress
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.charts.layout import positions
from hubplan.harness.reporting.sections.scale import scale
from hubplan.harness.reporting.sections.targets import targets
from hubplan.harness.running import isolation, jobs, work
from hubplan.harness.running.jobs import JobOutcome, JobRequest
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.running.store import Run
from hubplan.harness.suites.suite import Selection, load_suite
from support.drafts import one_line
from support.runs import write_suite

SUITE = """format = 1
case = [{ name = "few", loads = 2 }, { name = "many", loads = 20, stages = 3, periods = 6, seed = 7 }]
scale = { buses = ["few", "many"] }
[[run]]
case = ["few", "many"]
scenario = "dp"
seed = [0, 1]
stop_early = true
[[target]]
case = "many"
scenario = ["dp"]
must = 30
aim = 5
"""
REACHED = 'measure = "reached"\ncost = 1000\n'
HISTORIES = {
    ("few", 0): [(0.5, 90)],
    ("few", 1): [(0.5, 90)],
    ("many", 0): [(1, None), (2, 1100), (4, 1000)],
    ("many", 1): [(6, 1100), (20, 1004)],
}
MEGABYTES = {"few": 100, "many": 350}


def manifest(folder, text):
    (folder / "suite.toml").write_text(text)
    return manifest_of(load_suite(str(folder / "suite.toml")))


def result_of(job, status="time_limit"):
    history = [HistoryPoint(seconds=s, cost=c, bound=None, cuts=0) for s, c in HISTORIES[job.case, job.options["seed"]]]
    model = ModelSummary(status=status, plans_priced=5000, search_seconds=2)
    return Result(case=job.case, case_hash="", scenario="dp", status="feasible", model=model, history=history)


def made_up(manifest):
    outcomes = {
        job.key: JobOutcome(fingerprint="", result=result_of(job), peak_megabytes=MEGABYTES[job.case])
        for job in manifest.jobs
    }
    return Cells(Run(manifest, outcomes))


@pytest.mark.parametrize(
    ("target", "meets", "measured"),
    [
        ('measure = "first-plan"', "aim", "2 s"),
        ('measure = "first-plan"\nseeds = [0, 1]', "must", "6 s"),
        ('measure = "first-plan"\nseeds = [0, 1, 2]', "neither", "2 of 3 seeds"),
        ('measure = "first-plan"\nover = { case = "few" }', "aim", "4× (2 / 0.5 s)"),
        ('measure = "memory"\nover = { case = "few" }', "aim", "3.5× (350 / 100 MB)"),
        (REACHED + "within = 0", "aim", "4 s"),
        (REACHED + "seeds = [0, 1]", "neither", "1 of 2 seeds"),
        (REACHED + "seeds = [0, 1]\nwithin = 0.005\naim_within = 0.001", "must", "0.5%: 20 s; 0.1%: 1 of 2 seeds"),
    ],
    ids=range(8),
)
def test_a_target_says_what_it_meets(tmp_path, target, meets, measured):
    [row] = list(targets(made_up(manifest(tmp_path, SUITE + target))))[-1].rows
    assert row[3:5] == [meets, measured]


@pytest.mark.parametrize(
    ("times", "meets", "measured"),
    [
        ("", "aim", "2% after 40 s"),
        ("after = 10", "must", "20% after 10 s"),
        ("after = 60\naim_after = 0.5", "must", "2% after 40 s; no gap known after 0 s"),
    ],
)
def test_a_gap_is_read_at_the_time_that_its_target_gives(tmp_path, times, meets, measured):
    own = manifest(tmp_path, SUITE + 'measure = "gap"\n' + times)
    history = [HistoryPoint(seconds=s, cost=100, bound=b, cuts=0) for s, b in [(1, 80), (11, 98)]]
    known = {"history": history, "lower_bound": 98, "certified_gap": 0.02, "seconds": Seconds(total=40)}
    results = {job.key: result_of(job).model_copy(update=known) for job in own.jobs}
    outcomes = {key: JobOutcome(fingerprint="", result=result) for key, result in results.items()}
    [row] = list(targets(Cells(Run(own, outcomes))))[-1].rows
    assert row[3:5] == [meets, measured]


def test_the_report_plots_and_lists_each_case_by_its_size(tmp_path):
    _, picture, table = scale(made_up(manifest(tmp_path, SUITE + REACHED)))
    assert all(label in picture.svg for label in ("time to first plan", "cost", "gap", "memory", "buses"))
    assert table.rows[1][4:] == ["22", "3", "6", "600", "4", "-", "-", "350", "2,500"]


@pytest.mark.parametrize(
    ("seconds", "cost", "stops"),
    [(1, 1001, False), (1, 1000, True), (6, 1004, True), (6, 1006, False), (31, 1006, True), (31, None, False)],
)
def test_a_cell_stops_early_once_its_targets_are_decided(tmp_path, monkeypatch, seconds, cost, stops):
    def solve_case(case, options, on_progress, what_if):
        try:
            on_progress(Progress(seconds, "solve", cost, None))
        except KeyboardInterrupt:
            return result_of(job, "interrupted")
        return result_of(job)

    few, _, job, _ = manifest(tmp_path, SUITE + REACHED + "within = 0.005\naim_within = 0").jobs
    monkeypatch.setattr(work, "solve_case", solve_case)
    assert not few.goals
    assert work.solve_job(job, None, None).model.status == ("stopped_early" if stops else "time_limit")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("loads = 2 ", "loads = 0 ", "case[0].loads"),
        ('name = "many"', 'name = "few"', "case[1].name: expected a name of its own"),
        ('buses = ["few"', 'buses = ["none"', "scale.buses[0]: expected the name of a case"),
        ("cost = 1000", 'over = { case = "few" }', "only for first-plan or memory"),
    ],
)
def test_a_bad_suite_is_refused(tmp_path, old, new, words):
    with pytest.raises(hubplan.CaseError) as raised:
        manifest(tmp_path, (SUITE + REACHED).replace(old, new))
    assert words in str(raised.value)


def test_a_generated_case_is_the_one_that_new_writes(tmp_path, run):
    assert run("new", tmp_path / "many", "--loads", 20, "--stages", 3, "--periods", 6, "--seed", 7)[0] == 0
    case = hubplan.load_case(tmp_path / "many")
    assert manifest(tmp_path, SUITE + REACHED).cases["many"] == case
    assert [period.hours for period in case.profiles] == [4] * 6 and max(p.electric for p in case.profiles) == 1


def test_a_folder_beside_a_suite_comes_before_a_newer_name_of_hubplans(tmp_path):
    for name in ("munoz138", "oberrhein3"):
        one_line().write(tmp_path / name)
    suite = write_suite(tmp_path / "suite.toml", {"case": ["munoz138", "oberrhein3"]})
    assert {cell.case.name for cell in load_suite(str(suite)).cells} == {"small"}


def test_the_scale_suite_has_a_run_for_each_target_and_fits_its_time(monkeypatch):
    network = import_module("pandapower.networks.mv_oberrhein")
    monkeypatch.setattr(network, "runpp", partial(network.runpp, numba=False))  # Compiling it would take seconds.
    suite = load_suite("scale")
    runs = {(cell.case.name, cell.options.scenario, cell.options.seed) for cell in suite.cells}
    assert {(t.case, scenario, seed) for t in suite.targets for scenario in t.scenario for seed in t.seeds} <= runs
    assert sum(cell.options.time_limit for cell in suite.cells) <= 41 * 60
    case = next(cell.case for cell in suite.cells if cell.case.name == "oberrhein3")
    # pandapower's network has 179 buses, two of them above its transformers, and 181 lines.
    assert (len(case.buses), len(case.feeders), len(case.substations)) == (177, 181, 2)
    assert case_hash(case).startswith("9c5bcd96803b7238")  # Stored runs are of this case.


def test_without_pandapower_the_scale_suite_says_what_to_install(monkeypatch, run, tmp_path):
    monkeypatch.delitem(sys.modules, "hubplan.cases.importers.oberrhein", raising=False)
    monkeypatch.setitem(sys.modules, "pandapower.networks", None)
    status, _, errors = run("benchmark", "--suite", "scale", "--case", "oberrhein3", "--out", tmp_path)
    assert status == 2 and 'pip install ".[networks]"' in errors
    assert len(load_suite("scale", Selection(case=["munoz138"])).cells) == 1


def test_a_large_network_without_coordinates_is_laid_out_with_linked_nodes_near():
    sheets = synthetic("large", 200)
    for bus in sheets.tables["buses"]:
        del bus["x_km"], bus["y_km"]
    case = sheets.case()
    at, real = positions(case, 0)
    ends = np.array([(int(feeder.from_bus) - 1, int(feeder.to_bus) - 1) for feeder in case.feeders])
    assert not real and np.linalg.norm(at[ends[:, 0]] - at[ends[:, 1]], axis=1).max() < 0.1 * np.ptp(at)


COMPILES = """
import os, sys, time
time.sleep(0.3)
if "--may-restart" in sys.argv:
    os._exit(75)
os.write(1, b'\\n{"fingerprint": "second process"}')
"""


def test_a_process_that_compiles_is_replaced_and_has_no_time_limit_until_it_is_ready(tmp_path, monkeypatch):
    made = manifest(tmp_path, SUITE.replace("stop_early = true", "time_limit = 0") + REACHED)
    monkeypatch.setattr(jobs, "GRACE_SECONDS", 0)
    monkeypatch.setattr(isolation, "COMMAND", (sys.executable, "-c", COMPILES))
    outcome = isolation.run_isolated(JobRequest(job=made.jobs[0], case=made.cases["few"])).outcome
    assert (outcome.failure, outcome.fingerprint) == (None, "second process")
