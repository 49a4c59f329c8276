"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading

import psutil
import pytest

from hubplan.harness.cli import main
from hubplan.harness.running import cluster, cores
from support.runs import HUBPLAN, read_csv, wait_for, write_suite

two_cores = pytest.mark.skipif(
    len(cores._physical_cores()) < 2, reason="needs two cores that processes can be pinned to"
)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@two_cores
def test_a_killed_worker_costs_its_cell_only_and_cells_never_share_cores(tmp_path, troubles, start):
    file, signals, elsewhere = tmp_path / "scheduler.json", tmp_path / "signals", tmp_path / "elsewhere"
    elsewhere.mkdir()
    remote = {"env": troubles | {"TMPDIR": str(elsewhere)}, "cwd": elsewhere, "stderr": subprocess.DEVNULL}
    dask = [sys.executable, "-m", "dask"]
    start(*dask, "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK, **remote)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    workers = [start(*dask, "worker", address, "--no-nanny", *LOOPBACK, **remote) for _ in range(2)]

    cell = {"case": "small", "scenario": "dp", "method": "monolithic", "start": "none", "threads": 1}
    runs = cell | {"formulation": "waits", "repeats": 2}, cell | {"formulation": "milp"}
    write_suite(tmp_path / "suite.toml", *runs, more="illustrate = []")
    (signals / "hold").touch()
    benchmark = [*HUBPLAN, "benchmark", "--suite", "suite.toml", "--out", "out", "--scheduler", address]
    run = start(*benchmark, env=troubles, cwd=tmp_path)
    held = wait_for(lambda: len(found := list(signals.glob("*.pid"))) == 2 and found)
    one, other = (json.loads(path.read_text()) for path in held)
    assert len(one) == len(other) == 1 and one != other
    processes = {process.ppid(): process for process in (psutil.Process(int(path.stem)) for path in held)}
    assert set(processes) == {worker.pid for worker in workers}

    (tmp_path / "small").rename(tmp_path / "away")  # No worker reads the case from a disk.
    workers[0].kill()
    workers[0].wait()
    (signals / "hold").unlink()
    assert run.wait(300) == 3
    statuses = [row["status"] for row in read_csv(tmp_path / "out" / "runs.csv")]
    assert sorted(statuses[:2]) == ["feasible", "worker lost"] and statuses[2:] == ["certified"]
    assert "worker lost (1 of 2 solved)" in (tmp_path / "out" / "benchmark.md").read_text("utf-8")

    # The lost cell alone runs again. When its run is killed, the worker gives it up.
    (tmp_path / "away").rename(tmp_path / "small")
    (signals / "hold").touch()
    run = start(*benchmark, env=troubles, cwd=tmp_path, stderr=subprocess.PIPE)
    [again] = wait_for(lambda: set(signals.glob("*.pid")) - set(held))
    run.kill()
    assert "2 of 3 cells are stored" in run.stderr.read()
    wait_for(lambda: not psutil.pid_exists(int(again.stem)))


@two_cores
def test_a_cell_waits_until_it_has_all_its_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cores.tempfile, "tempdir", str(tmp_path))
    polls, got = [], []

    def claim():
        with cores.exclusive_cores(10**6, lambda: polls.append(1)) as own:
            got.extend(own)

    waiting = threading.Thread(target=claim)
    with cores.exclusive_cores(1, lambda: False) as first:
        waiting.start()
        wait_for(lambda: len(polls) > 3)
        assert not got
    waiting.join()
    assert set(first) < set(got) <= os.sched_getaffinity(0)


def test_a_scheduler_that_is_not_there_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert main(["benchmark", "--suite", "quick", "--out", str(tmp_path), "--scheduler", address]) == 2
    assert f"expected a Dask scheduler at {address}" in capsys.readouterr().err
