"""The commands that compare formulations and runs. They take what those in `commands` take."""

import os
import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from pathlib import Path

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import parse_overrides
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import output_folder
from hubplan.harness.cli.app import FAILURE, NO_PLAN, PLAN
from hubplan.harness.cli.solve_commands import options_of
from hubplan.harness.gate import comparison
from hubplan.harness.gate.baseline import read_baseline
from hubplan.harness.running.runner import Executor, manifest_of, one_at_a_time, run_jobs
from hubplan.harness.running.store import Manifest, ResultStore, Run
from hubplan.harness.running.sweeps import sweep_manifest
from hubplan.harness.suites.suite import NO_SELECTION, Selection, load_suite

PUBLISHED = ".published"
"""A folder with this file, and those in it, take only whole suites."""


def benchmark(arguments: Namespace, started: float) -> int:
    given = {flag.name: getattr(arguments, flag.name) for flag in fields(Selection)}
    selection = Selection(**{name: value for name, value in given.items() if value is not None})
    suite, narrowed = load_suite(arguments.suite, selection), selection != NO_SELECTION
    return _run(manifest_of(suite, narrowed=narrowed), arguments, draws=not arguments.no_report)


def sweep(arguments: Namespace, started: float) -> int:
    options, case = options_of(arguments), load_case(arguments.case)
    overrides = parse_overrides(arguments.set)
    manifest = sweep_manifest(case, options, arguments.values, overrides, arguments.fix, arguments.start)
    return _run(manifest, arguments, draws=True)


def _run(manifest: Manifest, arguments: Namespace, *, draws: bool) -> int:
    out, whole = Path(arguments.out).resolve(), not manifest.narrowed and not manifest.swept
    if not whole and any(os.path.exists(folder / PUBLISHED) for folder in (out, out.parent)):  # noqa: PTH110
        raise CaseError([Fault(arguments.out, "these published reports are of whole suites; choose another --out")])
    store, interrupted = ResultStore(output_folder(arguments.out)), False
    with store.locked(), _executor(arguments.scheduler) as execute:
        try:
            run_jobs(manifest, store, execute, sys.stderr, fresh=arguments.fresh)
        except KeyboardInterrupt:
            interrupted = True
            print("Interrupted. The same command resumes the run.", file=sys.stderr)
        run = store.read()
        if draws:
            _draw(run, store.folder)
    if any(outcome.failed for outcome in run.outcomes.values()):
        return FAILURE
    return NO_PLAN if interrupted else PLAN


def report(arguments: Namespace, started: float) -> int:
    store = ResultStore(Path(arguments.folder))
    store.check_has_run()
    with store.locked():
        _draw(store.read(), store.folder)
    return PLAN


def compare(arguments: Namespace, started: float) -> int:
    new, file = read_baseline(arguments.new), Path(arguments.old)
    if arguments.accept and file.is_dir():
        raise CaseError([Fault(arguments.old, "expected a baseline file to write with --accept, got a folder")])
    old = new if arguments.accept and not file.exists() else read_baseline(arguments.old)
    verdict = comparison.compare(old, new)
    if not arguments.accept:
        if not verdict.compared:
            raise CaseError([Fault(arguments.new, f"expected some cell that {arguments.old} has too")])
        print(verdict)
        return PLAN if verdict.passed else NO_PLAN
    print(verdict)
    unfit = [*verdict.errors, *comparison.near_their_limits(new.cells)]
    unfit += [f"{cell.title}: it is not on one thread" for cell in new.cells if cell.option("threads") != 1]
    unfit += ["it is a part of a suite, and would replace the whole"] * (new.narrowed and not old.narrowed)
    if unfit:
        print("\n  ".join(["This run cannot be a baseline:", *unfit]))
        return NO_PLAN
    new.write(file)
    print(f"Accepted, and wrote {file}.")
    return PLAN


def conform(arguments: Namespace, started: float) -> int:
    from hubplan.plugins.conformance import conformance_faults

    faults = conformance_faults(arguments.formulation)
    print("\n".join(f"FAIL {fault}" for fault in faults) or f"{arguments.formulation} conforms.")
    return NO_PLAN if faults else PLAN


def _executor(scheduler: str | None) -> AbstractContextManager[Executor]:
    if scheduler is None:
        return nullcontext(one_at_a_time)
    try:
        from hubplan.harness.running.cluster import on_cluster
    except ModuleNotFoundError:
        raise OptionError('scheduler: Dask is not installed; in the checkout, run pip install ".[dask]"') from None
    return on_cluster(scheduler)


def _draw(run: Run, folder: Path) -> None:
    from hubplan.harness.reporting.benchmark_pages import write_report
    from hubplan.harness.reporting.sweep_page import write_sweep

    if key := run.manifest.swept:
        write_sweep(run, key, folder)
    else:
        write_report(run, folder)
    page = folder / ("sweep" if key else "benchmark")
    print(f"Wrote {page}.md and {page}.html, with their tables and figures.")
