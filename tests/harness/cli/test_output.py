"""However a run ends, no plan is lost: neither the one in its output folder, nor its own."""

import errno
import io
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import hubplan
from hubplan.formulations import solve as solving
from hubplan.formulations.core.signals import STOP_SIGNALS
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.harness.cli import file_commands
from hubplan.harness.reporting import plan_page
from hubplan.harness.running import runner
from support.drafts import one_line
from support.plans import stated
from support.runs import in_this_process

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
CHECKPOINT_FILES = {"result.json", "result-case.json"}
TABLES = ("investments", "flows", "voltages", "pressures", "sources")
FILES = CHECKPOINT_FILES | {"report.html", *(f"{name}.csv" for name in TABLES)}
# 1 MW through R Ω from 10 kV is sent as 2 / (1 + √(1 − 0.04 R)) MW, and a MW lost all year costs 876,000.
AS_IT_IS, UPGRADED = (876_000 * (2 / (1 + (1 - 0.04 * ohm) ** 0.5) - 1) + cost for ohm, cost in ((1, 0), (0.5, 1000)))
OVERLOADED = {"buses.peak_kw.scale": 1000}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    write = plan_page.write_plan_page
    monkeypatch.setattr(plan_page, "write_plan_page", lambda *arguments: write(*arguments[:-1], 0))


@pytest.fixture
def case(tmp_path):
    """The constructed plan builds nothing. The search finds that the upgrade pays."""
    types = [("A", 5, 1, 0), ("B", 5, 0.5, 0, "", 1000)]
    return one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types).write(tmp_path / "case")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def finished(case, out):
    """The files of a certified plan in `out`."""
    assert hubplan.solve(case, out=out).exact.total == pytest.approx(UPGRADED)
    return contents(out)


@pytest.fixture
def stopping(monkeypatch):
    """From then on, a solve has only its constructed plan, and calls this function in place of its method."""

    def install(function):
        monkeypatch.setattr(solving, "searching", lambda *_: solving.nullcontext())
        monkeypatch.setitem(solving.METHODS, "benders", lambda _, __, ___, budget: function(budget))

    return install


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def interrupt(budget):
    budget.interrupted.set()


def fail(_):
    raise SolverError("singular basis")


@pytest.mark.parametrize(
    ("options", "method", "status"),
    [
        ({"set": OVERLOADED}, None, "infeasible"),
        ({"time_limit": 0}, None, "no_solution"),
        ({"start": "none"}, interrupt, "no_solution"),
        ({"start": "none"}, fail, "error"),
        ({}, interrupt, "feasible"),
        ({}, fail, "feasible"),
        ({"set": {"buses.peak_kw.scale": 0.1}}, interrupt, "feasible"),
    ],
    ids=range(7),
)
def test_a_run_with_no_plan_or_cut_short_goes_beside_a_finished_one(
    case, out, finished, stopping, options, method, status
):
    stopping(method)
    result = hubplan.solve(case, out=out, **options)
    assert contents(out) == finished and set(contents(out / "attempt-1")) == FILES
    assert result.status == status and "attempt-1" in result.notes[-1]
    assert hubplan.read_result(out / "attempt-1") == result


def test_a_rejected_plan_goes_beside_a_feasible_one(case, out, finished):
    result = hubplan.solve(case, formulation="milp-paper", set={"buses.peak_kw.scale": 4.9}, out=out, time_limit=120)
    assert result.status == "rejected" and contents(out) == finished


def test_a_plan_beside_the_finished_one_is_kept_too(case, out, finished, stopping):
    stopping(interrupt)
    kept = hubplan.solve(case, out=out)
    for _ in range(2):
        hubplan.solve(case, out=out, set=OVERLOADED)
    assert sorted(path.name for path in out.glob("attempt-*")) == ["attempt-1", "attempt-2"]
    assert hubplan.read_result(out / "attempt-1") == kept


def test_an_interrupted_run_replaces_a_dearer_plan(case, out, monkeypatch, stopping):
    stopping(lambda _: None)
    assert hubplan.solve(case, out=out).exact.total == pytest.approx(AS_IT_IS)
    stopping(interrupt)
    result = hubplan.solve(
        case, out=out, start={"investments": [{"kind": "feeder", "site": "L", "type": "B", "stage": 1}]}
    )
    assert hubplan.read_result(out) == result and result.exact.total == pytest.approx(UPGRADED)
    assert {path.name for path in out.iterdir()} == FILES


def test_a_run_out_of_time_moves_a_cheaper_plan_aside(case, out, finished, stopping):
    stopping(lambda _: None)
    result = hubplan.solve(case, out=out)
    (aside,) = out.glob("attempt-*")
    assert hubplan.read_result(out) == result and contents(aside) == finished and aside.name in result.notes[-1]


def test_a_start_that_is_replaced_keeps_its_page_and_tables(case, out, finished):
    hubplan.solve(case, out=out, start=out, set=OVERLOADED)
    kept = {name: (out / ("start.json" if name == "result.json" else f"start-{name}")).read_bytes() for name in FILES}
    assert kept == finished and hubplan.read_result(out).status == "infeasible"


def test_a_file_that_is_no_result_is_kept(case, out):
    out.mkdir()
    (out / "result.json").write_text('{"investments": []}')
    hubplan.solve(case, out=out, set=OVERLOADED)
    assert contents(out) == {"result.json": b'{"investments": []}'}


@pytest.mark.parametrize(("feeders", "status"), [([], 1), (["L"], 0)])
def test_a_verification_goes_beside_a_solves_plan(case, out, finished, run, tmp_path, feeders, status):
    plan = hubplan.verify(case, stated(feeder=feeders, substation=["S"])).write(tmp_path / "other")
    found, summary, _ = run("verify", case, plan, "--out", out)
    assert found == status and contents(out) == finished and str(out / "attempt-1" / "result.json") in summary


def test_a_sweep_keeps_a_solves_tables_and_an_earlier_sweeps(case, out, finished, run, monkeypatch):
    monkeypatch.setattr(runner, "one_at_a_time", in_this_process)
    run("sweep", case, "buses.peak_kw.scale=1,2", "--out", out)
    swept = contents(out / "attempt-1")
    summary = run("sweep", case, "buses.peak_kw.scale=1000,2000", "--out", out)[1]
    assert contents(out) == finished and contents(out / "attempt-1") == swept and b"certified" in swept["sweep.csv"]
    assert str(out / "attempt-2" / "sweep.md") in summary


KILLED = """
import os, signal, sys
import hubplan
from hubplan.formulations import solve

solve.METHODS["benders"] = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
hubplan.solve(sys.argv[1], out=sys.argv[2])
"""


@posix
def test_a_process_that_is_killed_leaves_its_best_plan(case, out):
    hubplan.solve(case, out=out, set=OVERLOADED)
    assert subprocess.run([sys.executable, "-c", KILLED, case, out], timeout=600).returncode == -signal.SIGKILL
    saved = hubplan.read_result(out)
    assert set(contents(out)) == CHECKPOINT_FILES, "the page and tables of the run before are not left beside it"
    assert (saved.status, saved.model.status, saved.history) == ("feasible", "checkpoint", ())
    assert (saved.lower_bound, saved.certified_gap, saved.model.bound) == (None, None, None)
    assert hubplan.verify(case, out).exact.total == pytest.approx(UPGRADED) == saved.exact.total
    assert hubplan.solve(case, start=out, out=out).status == "certified"
    assert {path.name for path in out.iterdir()} == FILES


def test_a_checkpoint_goes_beside_a_finished_plan_and_outlasts_a_bug(case, out, finished, stopping, run):
    stopping(lambda _: 1 / 0)
    status, _, errors = run("solve", case, "--out", out)
    assert status == 3 and contents(out) == finished and str(out / "attempt-1" / "result.json") in errors
    assert hubplan.read_result(out / "attempt-1").exact.total == pytest.approx(AS_IT_IS)


@pytest.fixture
def default_signals():
    """The tests may run in the background or under nohup, which ignore some."""
    before = {number: signal.signal(number, signal.SIG_DFL) for number in STOP_SIGNALS}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def send(name):
    """To this process, unless that would end it."""
    assert signal.getsignal(getattr(signal, name)) != signal.SIG_DFL
    os.kill(os.getpid(), getattr(signal, name))


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_a_solve_with_its_plan_and_another_does_not_stop_the_write(
    case, out, stopping, default_signals, monkeypatch, name
):
    before, write = [*map(signal.getsignal, STOP_SIGNALS)], hubplan.Result.write
    stopping(lambda budget: (send(name), budget.interrupted.wait(120)))
    monkeypatch.setattr(hubplan.Result, "write", lambda r, folder: (r.interrupted and send(name), write(r, folder))[1])
    result = hubplan.solve(case, out=out)
    assert (result.status, result.model.status, result.interrupted) == ("feasible", "interrupted", True)
    assert hubplan.read_result(out) == result and [*map(signal.getsignal, STOP_SIGNALS)] == before


@posix
def test_sigterm_interrupts_any_command(run, monkeypatch, default_signals):
    monkeypatch.setattr(file_commands, "read_source", lambda *_: (send("SIGTERM"), threading.Event().wait(120)))
    assert run("check", "town5") == (1, "", "Interrupted.\n") and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@posix
def test_a_programs_own_handlers_stay_in_force(case, stopping, default_signals):
    own, during = {signal.SIGTERM: lambda *_: None, signal.SIGHUP: signal.SIG_IGN}, {}
    for number, handler in own.items():
        signal.signal(number, handler)
    stopping(lambda _: during.update({number: signal.getsignal(number) for number in own}))
    hubplan.solve(case)
    assert during == own


def test_a_terminal_that_has_hung_up_does_not_stop_the_solve(case, out, stopping, run, monkeypatch):
    class HungUp(io.StringIO):
        def write(self, text):
            tried.set()
            raise OSError(errno.EIO, "Input/output error")

    tried = threading.Event()
    monkeypatch.setattr("hubplan.harness.running.progress.CHANGED_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", HungUp())
    stopping(lambda _: tried.wait(120))
    assert run("solve", case, "--out", out)[0] == 0 and tried.is_set() and set(contents(out)) == FILES


@pytest.fixture
def fill_the_disk(monkeypatch):
    """From then on, the file of this name cannot be put in place."""
    replace = Path.replace

    def fill(name):
        def replace_unless_full(draft, path):
            if path.name == name:
                raise OSError(errno.ENOSPC, "No space left on device")
            return replace(draft, path)

        monkeypatch.setattr(Path, "replace", replace_unless_full)

    return fill


@pytest.mark.parametrize("name", ["result.json", "investments.csv", "report.html"])
def test_a_failed_write_names_its_path_and_the_result_is_still_given(case, out, fill_the_disk, run, caplog, name):
    fill_the_disk(name)
    result, message = hubplan.solve(case, out=out), f"{out / name}: cannot be written: No space left on device"
    assert (result.status, result.notes[-1], caplog.messages[-1]) == ("certified", message, message)
    status, summary, errors = run("solve", case, "--out", out)
    assert status == 3 and "certified" in summary and f"error: {message}" in errors


def test_a_failed_write_leaves_the_earlier_plan_whole(case, out, finished, fill_the_disk):
    fill_the_disk("result.json")
    assert hubplan.solve(case, out=out).status == "certified" and contents(out) == finished
