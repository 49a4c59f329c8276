"""The public functions that run a benchmark and read its tables."""

import io
import logging
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hubplan.cases.schema import Case
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import FILE_NAME, output_folder
from hubplan.formulations.model.formulation import Formulation
from hubplan.harness.reporting.benchmark_pages import write_report
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.csv_tables import run_tables
from hubplan.harness.reporting.destinations import places
from hubplan.harness.reporting.regret_page import RegretReport
from hubplan.harness.reporting.sweep_page import sweep_tables
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.running.runner import Executor, one_at_a_time, run_jobs
from hubplan.harness.running.store import Manifest, ResultStore, Run, check_not_published
from hubplan.harness.suites import SUITES
from hubplan.harness.suites.suite import FORMAT, NAMING_OPTIONS, NO_SELECTION, Selection, load_suite, suite_of

CaseSource: TypeAlias = Case | str | os.PathLike[str]
LABEL = "benchmark"


def benchmark(
    case: CaseSource | Iterable[CaseSource] = (),
    *,
    suite: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    fresh: bool = False,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Solve each case under every combination of the options, each in a process of its own, and return the tables.

    The options are those of a suite's [[run]], such as `scenario`, `formulation`, `time_limit` and `repeats`. Each is
    a value or a list. With a `suite`, or with no case, they narrow that suite as the flags of `hubplan benchmark` do.
    With `out`, the results and the report are written there, and the same call resumes the run.
    Raises `CaseError` for a bad case or suite, and `ValueError` for a bad option.
    """
    manifest = _manifest(_listed(case), suite, {key: _plain(value) for key, value in options.items()})
    with ExitStack() as stack:
        execute: Executor = one_at_a_time
        if scheduler is not None:
            from hubplan.harness.running.cluster import on_cluster

            execute = stack.enter_context(on_cluster(scheduler))
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else os.fspath(out)
        check_not_published(manifest, folder)
        store = ResultStore(output_folder(folder))
        stack.enter_context(store.locked())
        try:
            run_jobs(manifest, store, execute, sys.stderr if progress else io.StringIO(), fresh=fresh)
        except KeyboardInterrupt:
            logging.getLogger("hubplan").warning("Interrupted. The cells that are left have the status 'not run'.")
        run = store.read()
        if report and out is not None:
            write_report(run, next(place for place in places(store.folder) if not (place / FILE_NAME).is_file()))
    return _frames(run)


def read_benchmark(path: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """The tables of a benchmark, sweep or regret run, from its output folder. Raises `CaseError` if it has none."""
    return _frames(ResultStore(Path(path)).read())


def _manifest(cases: list[Any], suite: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> Manifest:
    if any(isinstance(one, Formulation) for one in _listed(options.get("formulation", ()))):
        raise OptionError(
            "formulation: expected the name of an installed one, as each cell runs in a new process, which cannot see "
            "this Formulation object; pass it to hubplan.solve, or install it as a plug-in"
        )
    keys, given = list[str](), dict[str, Case]()
    for number, one in enumerate(cases):
        keys.append(f"case[{number}]" if isinstance(one, Case) else os.fspath(one))
        if isinstance(one, Case):
            given[keys[-1]] = one
        elif one in SUITES and not Path(one).exists():
            raise OptionError(f"case: expected a case, got the name of a suite; write suite={one!r}")
    chosen = {key: value for key, value in options.items() if value is not None}
    if keys and suite is None:
        document = {"format": FORMAT, "hub_time_limit": 0, "run": [{"case": keys, **chosen}]}
        return manifest_of(suite_of(document, LABEL, Path("custom"), NO_SELECTION, given))
    named: dict[str, Any] = {key: tuple(_listed(chosen.pop(key, ()))) for key in NAMING_OPTIONS}
    limits = {key: chosen.pop(key, None) for key in ("time_limit", "repeats")}
    if chosen:
        expected = ", ".join(["case", *named, *limits])
        raise OptionError(f"{', '.join(chosen)}: a suite sets its own options; expected only {expected}")
    selection = Selection(tuple(keys), **named, **limits)
    loaded = load_suite("default" if suite is None else os.fspath(suite), selection, given)
    return manifest_of(loaded, narrowed=selection != NO_SELECTION)


def _listed(value: Any) -> list[Any]:
    return [*value] if isinstance(value, Iterable) and not isinstance(value, str | Case) else [value]


def _plain(value: Any) -> Any:
    """As TOML would give it: a value, or a list of them."""
    if isinstance(value, np.generic):
        return value.item()
    return [*map(_plain, value)] if isinstance(value, Iterable) and not isinstance(value, str) else value


def _frames(run: Run) -> dict[str, pd.DataFrame]:
    if run.manifest.futures:
        files = RegretReport(run).tables().items()
        return {Path(file).stem: pd.DataFrame(rows, columns=columns) for file, (rows, columns) in files}
    tables = sweep_tables(run, run.manifest.swept) if run.manifest.swept else run_tables(Cells(run))
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}
