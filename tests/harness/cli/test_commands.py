import io
import json
import signal
import subprocess
import sys

import pytest

import hubplan
from hubplan.formulations import solve as solving
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.harness.running.progress import showing_progress
from support.drafts import one_line, with_gas
from support.plans import stated
from support.runs import HUBPLAN


@pytest.fixture
def small(tmp_path):
    draft = with_gas(feeders=[("007", "s", "a", 1, "", "A")])
    return draft.write(tmp_path / "small")


def test_check_summarises_what_was_read(run):
    status, out, _ = run("check", "grid54")
    assert status == 0 and "Buses: 54. Gas nodes: 50. Hubs: 9. Periods: 24." in out


@pytest.mark.parametrize("command", [["check"], ["solve"], ["benchmark", "--case"]])
def test_bad_input_exits_2_with_every_fault_and_no_traceback(run, town5_folder, command):
    status, out, err = run(*command, town5_folder(("buses.csv", "1510", "x"), ("pipes.csv", "1.91", "-2")))
    assert (status, out, len(err.splitlines())) == (2, "", 2)
    assert "buses.csv, row 2, column peak_kw: expected" in err and "pipes.csv, row 2, column length_km: expected" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            ["--topology", "meshed", "--formulation", "minlp"],
            "expected --formulation milp or minlp-polar",
        ),
        (["--set", "horizon.load_grwth=0.1"], "did you mean 'horizon.load_growth'"),
        (["--method", "benders-classic", "--formulation", "minlp"], "duals of linear subproblems"),
        (["--gas-topology", "meshed", "--method", "benders"], "written for radial networks"),
        (["--formulation", "mlip"], "did you mean 'milp'"),
        (["--gap", "5"], "from 0 to 0.99"),
        (["--time-limit", "nan"], "time-limit: expected"),
        (["--out", __file__], "expected a folder that can be written"),
    ],
)
def test_bad_usage_exits_2_before_any_work(run, flags, words):
    status, _, err = run("solve", "grid54", *flags)
    assert status == 2 and words in err


def test_solve_summarises_and_writes_what_verify_reads(run, small, tmp_path):
    status, out, _ = run("solve", small, "--out", tmp_path / "out")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0 and lines[0].startswith("small, ipdh, milp, benders: certified")
    # The line costs 1,000, and loses (5 − √24)² MW all year at 100 a MWh.
    expected = {"1 feeder 007 bus s to a A 1,000", "losses 8,940 8,940", "total 9,940 9,940"}
    assert expected | {"lowest voltage bus a, stage 1, period day 0.9899 pu"} <= set(lines)
    assert all(words in out for words in ("lowest pressure", "feeder loading", "certified gap"))
    status, out, _ = run("verify", small, tmp_path / "out" / "result.json")
    assert status == 0 and "costs 9,940" in out


def test_verify_lists_violations_and_exits_1(run, small, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(stated(feeder=["007"])), encoding="utf-16")
    status, out, _ = run("verify", small, tmp_path / "plan.json")
    assert status == 1 and "feeder 007 is in service but not built" in out


@pytest.mark.parametrize("text", [None, "", "[]", '{"scenario": "dp", "scenario": "cpd"}', "[" * 100_000])
def test_verify_refuses_what_is_no_plan(run, small, tmp_path, text):
    if text is not None:
        (tmp_path / "plan.json").write_text(text)
    status, _, err = run("verify", small, tmp_path / "plan.json")
    assert status == 2 and "plan.json" in err


def test_verify_does_not_write_over_the_plan(run, small, tmp_path):
    hubplan.solve(small, out=tmp_path)
    assert run("verify", small, tmp_path / "result.json", "--out", tmp_path)[0] == 2
    assert hubplan.read_result(tmp_path).status == "certified"


def test_no_plan_exits_1_and_a_failure_3(run, tmp_path, monkeypatch):
    folder = one_line(substation_types=[("M", 0.5)]).write(tmp_path / "case")
    assert run("solve", folder)[0] == 1

    def fail(*_):
        raise SolverError("singular basis")

    monkeypatch.setitem(solving.METHODS, "benders", fail)
    assert run("solve", "town5", "--start", "none")[0] == 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("formulation", ["milp", "minlp"])
def test_ctrl_c_returns_the_plan_so_far_after_plain_progress(tmp_path, formulation):
    flags = ["--scenario", "cpd", "--gap", "0", "--formulation", formulation, "--out", tmp_path]
    command = [*HUBPLAN, "solve", "town16", *flags]
    default_signals = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **default_signals
    ) as process:
        try:
            line = next(line for line in process.stderr if "%" in line)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=120)
        finally:
            process.kill()
    result = hubplan.read_result(tmp_path)
    assert "\x1b" not in line and all(word in line for word in ("best", "bound", "gap"))
    assert (process.returncode, result.status, result.model.status) == (0, "feasible", "interrupted")
    assert 0 < result.lower_bound < result.exact.total and "interrupted" in out


def test_progress_on_a_terminal_is_redrawn_in_place(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    with showing_progress(stream := Terminal()) as show:
        show(solving.Progress(0.1, "solve", 2000, 1000))
        show(solving.Progress(0.2, "solve", 2000, 1500))
    first, second = stream.getvalue().split("50%")
    assert "2,000" in first and "\n" not in second[: second.index("25%")]
