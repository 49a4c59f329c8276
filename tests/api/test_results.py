"""A result's DataFrames, a solve with a Formulation object, and a benchmark's tables."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hubplan
from hubplan import _benchmarks, plugins
from support.drafts import one_line
from support.runs import ROOT, in_this_process, write_suite

SAMPLES = ROOT / "tests" / "formats"
QUICK = {"scenario": "dp", "start": "none", "threads": 1, "time_limit": 60}
MINE = plugins.Formulation("mine", "relaxation", "highs", plugins.TangentCurves, plugins.branch_flow, plugins.weymouth)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    case = hubplan.load_case(one_line().write(tmp_path_factory.mktemp("line") / "case"))
    return case.replace(name="007")


@pytest.fixture
def cells_here(monkeypatch):
    monkeypatch.setattr(_benchmarks, "one_at_a_time", in_this_process)


def test_the_frames_are_the_csv_files_of_a_case_made_in_memory(tmp_path):
    small = hubplan.load_case(SAMPLES / "2" / "case")
    case = small.replace(name="<b>", series=None)
    result = hubplan.solve(case, **QUICK, out=tmp_path)
    frames, files = hubplan.read_result(tmp_path).tables(), sorted(tmp_path.glob("*.csv"))
    assert len(files) >= 5 and len(frames["investments"])
    for file in files:
        written = io.StringIO(frames[file.stem].to_csv(index=False))
        pd.testing.assert_frame_equal(pd.read_csv(written), pd.read_csv(file), check_dtype=False, atol=1e-9)
    assert frames["costs"].total.sum() == pytest.approx(result.exact.total)
    assert frames["history"].cost.iloc[-1] == pytest.approx(result.exact.total)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_the_frames_of_a_rejected_plan_say_what_fails():
    checked = hubplan.verify(SAMPLES / "2" / "case", SAMPLES / "2", n_minus_1=True, year="skip")
    frames = checked.tables()
    assert frames["violations"][["kind", "name", "stage"]].to_numpy().tolist() == [
        ["n_minus_1", "L", n] for n in (1, 2)
    ]
    assert frames["n_minus_1"].query("unserved_kw > 0").feeder.tolist() == ["L", "L"]
    assert frames["reliability"].index.tolist() == [1, 2]
    assert repr(checked) == "<Result 'small' (ipdh): rejected, cost 27,517 EUR, 1 investment, 2 violations>"


def test_a_verification_is_written_but_not_over_its_plan(line, tmp_path):
    plan = hubplan.solve(line, **QUICK, set={"buses.peak_kw.scale": 0.5}).write(tmp_path / "plan")
    checked = hubplan.verify(line, plan, out=tmp_path / "checked")
    assert hubplan.read_result(tmp_path / "checked") == checked and (tmp_path / "checked" / "report.html").is_file()
    with pytest.raises(hubplan.CaseError, match="would replace the plan"):
        hubplan.verify(line, plan, out=plan.parent)


def test_a_result_of_the_first_release_or_with_no_plan_has_every_table():
    old = hubplan.read_result(SAMPLES / "1")
    empty = hubplan.Result(case="none", case_hash="", scenario="dp", status="infeasible")
    assert old.tables()["voltages"].period.unique().tolist() == ["1", "2"]
    for name, frame in empty.tables().items():
        assert frame.empty and frame.dtypes.equals(old.tables()[name].dtypes)
    held = empty.model_copy(update={"fixed": True, "fixed_until": 1})
    assert str(held) == "<Result 'none' (dp, investments held until stage 1): infeasible>"
    assert str(empty) == "<Result 'none' (dp): infeasible>" and "infeasible" in empty._repr_html_()


@pytest.mark.parametrize(("name", "reported"), [("mine", "mine"), ("milp", "milp (custom)")])
def test_a_formulation_object_is_solved_as_stated_under_a_name_of_its_own(line, name, reported):
    calls = []
    counting = replace(MINE, name=name, tightened=True, electricity=lambda *a: calls.append(1) or MINE.electricity(*a))
    result = hubplan.solve(line, formulation=counting, **QUICK)
    assert calls and result.formulation == result.options["formulation"] == reported
    assert hubplan.verify(line, result).exact.total == pytest.approx(result.exact.total)
    calls.clear()
    assert hubplan.solve(line, **QUICK).formulation == "milp" and not calls


def test_a_formulation_object_is_held_to_what_it_supports_and_its_errors_are_raised(line):
    with pytest.raises(ValueError, match="meshed is not offered for mine"):
        hubplan.solve(line, formulation=MINE, topology="meshed")
    with pytest.raises(ZeroDivisionError):
        hubplan.solve(line, formulation=replace(MINE, electricity=lambda *_: 1 / 0), **QUICK)


def test_a_benchmark_runs_every_combination_and_resumes(line, cells_here, tmp_path, capsys):
    cases, options = (
        [line, line.replace(name="other")],
        QUICK | {"seed": np.arange(2), "out": tmp_path, "report": False},
    )
    tables = hubplan.benchmark(cases, **options)
    assert tables["runs"][["case", "seed"]].to_numpy().tolist() == [["007", 0], ["007", 1], ["other", 0], ["other", 1]]
    assert tables["runs"].exact_total.tolist() == pytest.approx([hubplan.solve(line, **QUICK).exact.total] * 4)
    for again in (hubplan.benchmark(cases, **options), hubplan.read_benchmark(tmp_path)):
        assert all(again[name].equals(frame) for name, frame in tables.items())
    assert "4 of 4 cells are stored" in capsys.readouterr().err


def test_a_suite_is_narrowed_and_without_out_nothing_is_left(line, cells_here, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    suite = write_suite(tmp_path / "suite.toml", QUICK | {"case": "town5", "scenario": ["dp", "cpd"]})
    runs = hubplan.benchmark(line, suite=suite, scenario="cpd", time_limit=50, progress=False)["runs"]
    assert runs[["case", "scenario", "time_limit"]].to_numpy().tolist() == [["007", "cpd", 50]]
    assert list(tmp_path.iterdir()) == [suite] and capsys.readouterr() == ("", "")


def test_an_interrupted_benchmark_returns_what_has_run(line, monkeypatch):
    def first_only(requests, starting):
        yield from in_this_process(requests[:1], starting)
        raise KeyboardInterrupt

    monkeypatch.setattr(_benchmarks, "one_at_a_time", first_only)
    assert hubplan.benchmark(line, **QUICK, repeats=2)["runs"].status.tolist() == ["certified", "not run"]


def test_a_benchmark_refuses_what_it_cannot_run(line, tmp_path):
    for message, cases, options in (
        ("cannot see this Formulation object", line, {"formulation": ["milp", MINE]}),
        ("a name of its own", [line, line.replace(horizon={"load_growth": 0.011})], {}),
        ("write suite='quick'", "quick", {}),
        ("gap: a suite sets its own options", (), {"suite": "quick", "gap": 0.1}),
        ("did you mean 'scenario'", line, {"scenarios": "dp"}),
    ):
        with pytest.raises(ValueError, match=message):
            hubplan.benchmark(cases, out=tmp_path / "run", **options)
    with pytest.raises(hubplan.CaseError, match="expected the output folder of a benchmark"):
        hubplan.read_benchmark(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_stored_run_of_the_first_release_is_read():
    assert hubplan.read_benchmark(SAMPLES / "1" / "run")["runs"].scenario.tolist() == ["dp", "ipdh"]


def test_the_tables_of_a_sweep_and_of_a_regret_run_are_their_csv_files(line, run, tmp_path, monkeypatch):
    monkeypatch.setattr("hubplan.harness.running.runner.one_at_a_time", in_this_process)
    monkeypatch.setattr("hubplan.harness.reporting.sweep_page._blocks", lambda *_: [])  # Its figures are slow.
    futures = SAMPLES / "2" / "futures.toml"
    case = line.replace(loads=[{"load": "more", "bus": "a", "peak_kw": 10}]).save(tmp_path / "case")
    flags = ("--scenario", "dp", "--start", "none", "--time-limit", 60)
    for command, argument in (("sweep", "horizon.load_growth=0,0.01"), ("regret", futures)):
        assert run(command, case, argument, *flags, "--out", tmp_path / command)[0] == 0
        tables, files = hubplan.read_benchmark(tmp_path / command), (tmp_path / command).glob("*.csv")
        assert tables.keys() == {file.stem for file in files}
        assert tables[command].total.tolist() == pytest.approx(
            pd.read_csv(tmp_path / command / f"{command}.csv").total.tolist()
        )
