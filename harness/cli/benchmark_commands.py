"""The commands that run suites, sweeps and futures, and compare runs."""

import os
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hubplan.cases.errors import CaseError
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import parse_overrides
from hubplan.formulations.core.result import FILE_NAME, output_folder
from hubplan.formulations.inputs.options import choices_of
from hubplan.harness.cli.command import FAILURE, NEGATIVE, SUCCESS, needing_extra
from hubplan.harness.cli.flags import CASES, CaseArgument, SolveFlags, argument, flag, switch, with_solve_flags
from hubplan.harness.suites import SUITES

if TYPE_CHECKING:
    from hubplan.harness.running.store import Manifest, Run

ONLY = "run only these"
ONLY_OR_ADD = "run only these; one that the suite lacks gets the runs of its first"
FORMULATIONS = choices_of("formulation")

SchedulerFlag = Annotated[str | None, flag("ADDRESS", "run the cells on this Dask scheduler's workers")]
FreshFlag = Annotated[bool, switch("--fresh", "run cells again even if DIR has current results for them")]
NoFiguresFlag = Annotated[bool, switch("--no-figures", "write a benchmark's text and tables only")]
OutFlag = Annotated[str, flag("DIR", "for the results and the report")]


def benchmark(
    suite: Annotated[str, flag("NAME|FILE.toml", f"{', '.join(SUITES)}, or your own", str, SUITES)] = "default",
    case: Annotated[list[str] | None, flag("CASE...", ONLY_OR_ADD, str, CASES)] = None,
    scenario: Annotated[list[str] | None, flag("SCENARIO...", ONLY, str, choices_of("scenario"))] = None,
    formulation: Annotated[list[str] | None, flag("FORMULATION...", ONLY_OR_ADD, str, FORMULATIONS)] = None,
    method: Annotated[list[str] | None, flag("METHOD...", ONLY, str, choices_of("method"))] = None,
    time_limit: Annotated[float | None, flag("N", "seconds for each cell, in place of the suite's", float)] = None,
    repeats: Annotated[int | None, flag("N", "runs of each cell, in place of the suite's", int)] = None,
    no_report: Annotated[bool, switch("--no-report", "only store the results")] = False,
    no_figures: NoFiguresFlag = False,
    scheduler: SchedulerFlag = None,
    fresh: FreshFlag = False,
    out: OutFlag = "hubplan-report",
) -> int:
    """Run formulations and scenarios side by side, and write a report."""
    from hubplan.harness.running.manifests import manifest_of
    from hubplan.harness.suites.suite import NO_SELECTION, Selection, load_suite

    selection = Selection(case or (), scenario or (), formulation or (), method or (), time_limit, repeats)
    manifest = manifest_of(load_suite(suite, selection), narrowed=selection != NO_SELECTION)
    return _run(manifest, out, scheduler, fresh=fresh, with_report=not no_report, figures=not no_figures)


@with_solve_flags
def sweep(
    source: CaseArgument,
    values: Annotated[str, argument("KEY=VALUES", "a key of --set, with A,B,C or FROM:TO:COUNT")],
    flags: SolveFlags,
    scheduler: SchedulerFlag = None,
    fresh: FreshFlag = False,
    out: OutFlag = "hubplan-sweep",
) -> int:
    """Solve for a range of one setting, or of one column's scale."""
    from hubplan.harness.running.manifests import sweep_manifest

    case, overrides = load_case(source), parse_overrides(flags.overrides)
    manifest = sweep_manifest(case, flags.options, values, overrides, flags.fix, flags.start, flags.fix_until)
    return _run(manifest, out, scheduler, fresh=fresh, with_report=True)


@partial(with_solve_flags, fixing=False)
def regret(
    source: CaseArgument,
    futures: Annotated[str, argument("FUTURES.toml", "named sets of overrides, each with a probability")],
    flags: SolveFlags,
    scheduler: SchedulerFlag = None,
    fresh: FreshFlag = False,
    out: OutFlag = "hubplan-regret",
) -> int:
    """Plan several futures, and find the first stage that serves them best."""
    from hubplan.harness.running.regret import regret_manifest
    from hubplan.harness.suites.futures import load_futures

    case = load_case(source)
    stated = load_futures(futures, case, parse_overrides(flags.overrides))
    return _run(
        regret_manifest(case, flags.options, stated, flags.start), out, scheduler, fresh=fresh, with_report=True
    )


def _run(
    manifest: "Manifest", out: str, scheduler: str | None, *, fresh: bool, with_report: bool, figures: bool = True
) -> int:
    from hubplan.harness.reporting.partial_report import partial_report
    from hubplan.harness.running.regret import run_regret
    from hubplan.harness.running.runner import one_at_a_time, run_jobs
    from hubplan.harness.running.store import ResultStore, check_not_published

    check_not_published(manifest, out)
    if scheduler is not None:
        with needing_extra("dask"):
            from hubplan.harness.running.cluster import on_cluster
    store, status = ResultStore(output_folder(out)), SUCCESS
    with store.locked(), nullcontext(one_at_a_time) if scheduler is None else on_cluster(scheduler) as execute:
        try:
            if manifest.futures:
                run_regret(manifest, store, execute, sys.stderr, fresh=fresh)
            elif with_report and not manifest.swept:
                with partial_report(store, sys.stderr) as update:
                    run_jobs(manifest, store, execute, sys.stderr, fresh=fresh, on_stored=update)
            else:
                run_jobs(manifest, store, execute, sys.stderr, fresh=fresh)
        except KeyboardInterrupt:
            status = NEGATIVE
            print("Interrupted. The same command resumes the run.", file=sys.stderr)
        run = store.read()
        if with_report:
            _write_report(run, store.folder, figures)
    return FAILURE if any(outcome.failed for outcome in run.outcomes.values()) else status


def report(
    folder: Annotated[str, argument("DIR", "the output folder of a solve, a verification, a benchmark or a sweep")],
    case: Annotated[str | None, flag("CASE", "a plan's case, if DIR has no copy of it", str, CASES)] = None,
    no_figures: NoFiguresFlag = False,
) -> int:
    """Write a plan's page, or a benchmark's report, again from the stored results."""
    from hubplan.harness.running.store import ResultStore

    store = ResultStore(Path(folder))
    has_result = os.path.isfile(store.folder / FILE_NAME)  # noqa: PTH113 - never raises
    if not has_result and (case is not None or not store.has_run):
        wanted = f"a plan's {FILE_NAME}" + ", or the results/run.json of a benchmark or a sweep" * (case is None)
        raise CaseError.at(folder, f"expected an output folder, which has {wanted}")
    if store.has_run:
        with store.locked():
            _write_report(store.read(), store.folder, not no_figures)
    if has_result:
        from hubplan.harness.reporting.plan_folder import redraw

        print(f"Wrote {redraw(store.folder, case)}")
    return SUCCESS


def _write_report(run: "Run", folder: Path, figures: bool) -> None:
    """It goes to a subfolder if it would replace a solve's tables, or the plans of an earlier run by fewer."""
    from hubplan.harness.reporting import regret_page, sweep_page
    from hubplan.harness.reporting.benchmark_pages import write_report
    from hubplan.harness.reporting.destinations import places

    swept, futures = run.manifest.swept, run.manifest.futures
    table = regret_page.TABLE if futures else sweep_page.TABLE if swept else None
    free = (place for place in places(folder) if not (place / FILE_NAME).is_file())
    place = next(place for place in free if not (table and sweep_page.would_lose_plans(run, place / table)))
    if futures:
        page = (regrets := regret_page.RegretReport(run)).write(place)
        print(f"{regrets.summary()}\n")
    else:
        page = sweep_page.write_sweep(run, swept, place) if swept else write_report(run, place, figures=figures)
    if place != folder:
        print(f"The earlier plans and tables in {folder} are left as they were.")
    others = " and plans" if futures else " and figures" * bool(figures or swept)
    print(f"Wrote {page}.md and {page}.html, with their tables{others}.")


def compare(
    old: Annotated[str, argument("OLD", "a benchmark's output folder, or a baseline file")],
    new: Annotated[str, argument("NEW", "a benchmark's output folder, or a baseline file")],
    accept: Annotated[bool, switch("--accept", "write NEW's metrics to the baseline file OLD")] = False,
) -> int:
    """Say whether a run is worse than an earlier one, and in what."""
    from hubplan.harness.gate import comparison
    from hubplan.harness.gate.baseline import read_baseline

    after, file = read_baseline(new), Path(old)
    if accept and file.is_dir():
        raise CaseError.at(old, "expected a baseline file to write with --accept, got a folder")
    before = after if accept and not file.exists() else read_baseline(old)
    result = comparison.compare(before, after)
    if not accept and not result.compared:
        raise CaseError.at(new, f"expected some cell that {old} has too")
    print(result)
    if not accept:
        return SUCCESS if result.passed else NEGATIVE
    if objections := result.errors + comparison.objections_to_baseline(before, after):
        print("\n  ".join(["This run cannot be a baseline:", *objections]))
        return NEGATIVE
    after.write(file)
    print(f"Accepted, and wrote {file}.")
    return SUCCESS


def conform(formulation: Annotated[str, argument("FORMULATION", "its name", FORMULATIONS)]) -> int:
    """Test a formulation, such as your own, on small cases with known plans."""
    from hubplan.plugins.conformance import conformance_faults

    faults = conformance_faults(formulation)
    print("\n".join(f"FAIL {fault}" for fault in faults) or f"{formulation} conforms.")
    return NEGATIVE if faults else SUCCESS
