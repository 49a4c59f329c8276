"""Cells in processes of their own: what goes wrong in one, and how a run resumes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import nullcontext

import psutil
import pytest

from hubplan.harness.running import isolation, machine
from hubplan.harness.running.isolation import run_isolated
from hubplan.harness.running.jobs import CompletedJob, JobOutcome, JobRequest
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.running.store import ResultStore
from hubplan.harness.suites.suite import load_suite
from support.disks import contents, full_disk
from support.drafts import one_line
from support.runs import HUBPLAN, command, read_csv, run_here, wait_for, write_suite

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
IMPATIENT = (
    "from hubplan.harness import cli; from hubplan.harness.running import jobs; jobs.GRACE_SECONDS = 3; cli.run()"
)
SMALL = {"case": "small", "scenario": "dp", "method": "monolithic", "start": "none"}


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix
def test_a_hang_a_crash_or_too_much_memory_costs_that_cell_only(tmp_path, troubles):
    suite = write_suite(
        tmp_path / "suite.toml",
        SMALL | {"formulation": "hangs", "time_limit": 1},
        SMALL | {"formulation": ["crashes", "raises", "hoards", "milp"], "memory_limit": 700},
        more="illustrate = []",
    )
    arguments = ["benchmark", "--suite", suite, "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", IMPATIENT, *arguments], env=troubles, capture_output=True, text=True)
    rows, page = read_csv(tmp_path / "out" / "runs.csv"), (tmp_path / "out" / "benchmark.md").read_text("utf-8")
    assert [row["status"] for row in rows] == ["hung", "crashed", "crashed", "out of memory", "certified"]
    assert done.returncode == 3 and "[4/5]" in done.stderr and "up to 10 min left" in done.stderr
    assert all(
        words in page for words in ("4 cells failed", "SIGKILL", "ZeroDivisionError", "its 700 MB", "was killed")
    )
    assert str(tmp_path) not in page and "troubles.py" in "".join(p.read_text() for p in tmp_path.rglob("*.log"))
    last = rows[-1]
    assert 20 < float(last["peak_megabytes"]) < 700 and float(last["cpu_seconds"]) > 0 and last["processor"]
    phases = sum(float(last[f"seconds_{phase}"]) for phase in ("hub", "build", "solve", "verify"))
    assert phases == pytest.approx(float(last["seconds_total"]), abs=0.05)


@posix
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_run_that_is_stopped_leaves_no_process_and_resumes(tmp_path, troubles, start, run, ending):
    suite = write_suite(tmp_path / "suite.toml", SMALL | {"formulation": ["milp", "waits"]}, more="illustrate = []")
    arguments, signals = ["benchmark", "--suite", suite, "--out", tmp_path / "out"], tmp_path / "signals"
    (signals / "hold").touch()
    default_signals = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    first = start(*HUBPLAN, *arguments, env=troubles, **default_signals)
    [cell] = wait_for(lambda: list(signals.glob("*.pid")))
    status, _, errors = run("benchmark", "--suite", "quick", "--out", tmp_path / "out")
    assert status == 2 and "another run is using this folder" in errors

    first.send_signal(ending)
    if first.wait(120) == 1:
        assert "Incomplete: 1 of 2" in (tmp_path / "out" / "benchmark.md").read_text("utf-8")
    assert first.returncode == (-ending if ending == signal.SIGKILL else 1)
    wait_for(lambda: gone(int(cell.stem)))
    assert [outcome.result.status for outcome in ResultStore(tmp_path / "out").read().outcomes.values()] == [
        "certified"
    ]
    if ending == signal.SIGTERM:  # It would resume as after Ctrl-C.
        return
    (signals / "hold").unlink()
    again = command(*arguments, "--no-report", env=troubles)
    assert again.returncode == 0 and "1 of 2 cells are stored" in again.stderr and "milp" not in again.stderr
    assert ResultStore(tmp_path / "out").read().complete

    if ending == signal.SIGINT:
        with (tmp_path / "site" / "troubles.py").open("a") as source:
            source.write("CHANGED = True\n")
        edited = command(*arguments, "--no-report", env=troubles)
        assert "1 of 2 cells are stored" in edited.stderr and "[2/2] small dp waits" in edited.stderr


class RecordingExecutor:
    """An executor that runs nothing."""

    def __init__(self, failure=None):
        self.failure, self.ran = failure, []

    def __call__(self, requests, starting):
        for request in requests:
            starting(request.job)
            self.ran.append(request.job.options["scenario"])
            yield CompletedJob(request.job, JobOutcome(fingerprint=request.job.fingerprint, failure=self.failure))


@pytest.fixture
def digests():
    yield
    machine.code_digest.cache_clear()


@pytest.mark.parametrize(
    ("change", "again"),
    [("nothing", []), ("option", ["cpd"]), ("damage", ["dp"])]
    + [(change, ["dp", "cpd"]) for change in ("case", "code", "solver", "failure", "fresh")],
)
def test_only_stale_cells_run_again(tmp_path, monkeypatch, digests, change, again):
    folder = one_line().write(tmp_path / "small")
    runs = [SMALL, SMALL | {"scenario": "cpd"}]
    suite = write_suite(tmp_path / "suite.toml", *runs)
    before = run_here(suite, tmp_path, RecordingExecutor("crashed" if change == "failure" else None))
    machine.code_digest.cache_clear()
    if change == "option":
        write_suite(suite, runs[0], runs[1] | {"gap": 0.01})
    elif change == "damage":
        (tmp_path / "results" / f"{before.manifest.jobs[0].key}.json").write_text('{"format": 1, "finger')
    elif change == "case":
        (folder / "buses.csv").write_text((folder / "buses.csv").read_text().replace("1000", "1001"))
    elif change == "code":
        read = machine.Path.read_bytes
        monkeypatch.setattr(machine, "_source_digest", machine._source_digest.__wrapped__)
        monkeypatch.setattr(machine.Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "weymouth.py"))
    elif change == "solver":
        version = machine.metadata.version
        monkeypatch.setattr(machine.metadata, "version", lambda name: "99" if name == "highspy" else version(name))
    run_here(suite, tmp_path, executor := RecordingExecutor(), fresh=change == "fresh")
    assert executor.ran == again


def test_a_stale_cell_is_not_reported_while_it_waits_to_run(tmp_path):
    folder = one_line().write(tmp_path / "small")
    suite = write_suite(tmp_path / "suite.toml", SMALL)
    assert run_here(suite, tmp_path, RecordingExecutor()).complete
    (folder / "buses.csv").write_text((folder / "buses.csv").read_text().replace("1000", "1001"))
    ResultStore(tmp_path).begin(manifest_of(load_suite(str(suite))))
    assert ResultStore(tmp_path).read().outcomes == {}


def small_request(folder, **changes):
    one_line().write(folder / "small")
    manifest = manifest_of(load_suite(str(write_suite(folder / "suite.toml", SMALL))))
    return JobRequest(job=manifest.jobs[0].model_copy(update=changes), case=manifest.cases["small"])


def test_a_process_with_other_code_refuses_its_cell(tmp_path):
    outcome = run_isolated(small_request(tmp_path, code="another")).outcome
    assert (outcome.failure, outcome.result) == ("other software", None)


LAUNCHER = (sys.executable, "-c", "import subprocess, sys; sys.exit(subprocess.call([sys.executable, *sys.argv[1:]]))")
"""As the python.exe of a virtual environment on Windows, it runs Python in a process of its own."""
HOARDS = """
import os, sys, time
held = b"x" * 150_000_000
print(os.getpid(), file=sys.stderr, flush=True)
os.write(1, b"\\n")
time.sleep(60)
"""


def test_behind_a_launcher_python_is_measured_and_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", (*LAUNCHER, "-c", HOARDS))
    _, outcome, log = run_isolated(small_request(tmp_path, memory_limit=100))
    assert outcome.failure == "out of memory" and outcome.peak_megabytes > 150
    wait_for(lambda: gone(int(log)), 30)


def test_a_process_that_never_reads_its_request_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", (sys.executable, "-c", "import time; time.sleep(30); exit('not killed')"))
    monkeypatch.setattr(isolation.jobs, "COMPILING_SECONDS", 0)
    _, outcome, log = run_isolated(small_request(tmp_path, case="more than a pipe holds" * 10**5))
    assert (outcome.failure, log) == ("hung", "")


@posix
@pytest.mark.parametrize("unwritten", ["request", "outcome"])
def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch, unwritten):
    request = small_request(tmp_path, code="another")
    monkeypatch.setattr(isolation.tempfile, "tempdir", str(tmp_path))
    limit = "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    limited = (sys.executable, "-c", f"{limit}; os.execv(sys.argv[1], sys.argv[1:])", *isolation.COMMAND)
    monkeypatch.setattr(isolation, "COMMAND", limited)
    monkeypatch.setitem(os.environ, "PYTHONDONTWRITEBYTECODE", "1")
    with pytest.raises(OSError) as raised, full_disk(10) if unwritten == "request" else nullcontext():
        run_isolated(request)
    assert raised.value.filename == str(tmp_path)


def test_a_full_disk_is_named_and_the_stored_cells_stay(tmp_path):
    one_line().write(tmp_path / "small")
    suite, out = write_suite(tmp_path / "suite.toml", SMALL), tmp_path / "out"
    run_here(suite, out, RecordingExecutor())
    before = contents(out)
    with pytest.raises(OSError) as raised, full_disk(100):
        run_here(suite, out, RecordingExecutor("crashed"), fresh=True)
    assert raised.value.filename == str(out / "results" / "run.json") and contents(out) == before


def test_a_newer_releases_run_is_not_written_over(tmp_path, run):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "run.json").write_text('{"format": 99}')
    status, _, errors = run("benchmark", "--suite", "quick", "--out", tmp_path)
    assert status == 2 and "upgrade hubplan" in errors
    assert json.loads((tmp_path / "results" / "run.json").read_text()) == {"format": 99}
