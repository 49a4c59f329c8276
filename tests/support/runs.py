"""Suites, runs and installed plug-ins for the harness's tests."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from hubplan.harness.running import child
from hubplan.harness.running.jobs import CompletedJob
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.running.runner import run_jobs
from hubplan.harness.running.store import ResultStore
from hubplan.harness.suites.suite import load_suite

HUBPLAN = [sys.executable, "-m", "hubplan"]
ROOT = Path(__file__).parents[2]


def write_suite(path, *runs, more=""):
    tables = ("[[run]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in run.items()) for run in runs)
    head, marker, tail = more.partition("[[")
    path.write_text(f"format = 1\n{head}\n{''.join(tables)}{marker}{tail}")
    return path


def in_this_process(requests, starting):
    """An executor without the second or two that each new process takes."""
    for request in requests:
        starting(request.job)
        yield CompletedJob(request.job, child._outcome(request))


def run_here(suite, folder, execute=in_this_process, **flags):
    store = ResultStore(folder)
    with store.locked():
        run_jobs(manifest_of(load_suite(str(suite))), store, execute, io.StringIO(), **flags)
    return store.read()


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def with_path(*folders, **variables):
    inherited = filter(None, [os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join([*map(str, folders), *inherited])} | variables


def install(folder, module, source, **entry_points):
    """Lay a package out as pip would. Returns the environment of a process that has it installed."""
    info = folder / f"{module}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    lines = (f"{name} = {module}:{attribute}\n" for name, attribute in entry_points.items())
    (info / "entry_points.txt").write_text("[hubplan.formulations]\n" + "".join(lines))
    (folder / f"{module}.py").write_text(source, encoding="utf-8")
    return with_path(folder)


def command(*arguments, **options):
    return subprocess.run([*HUBPLAN, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return found
