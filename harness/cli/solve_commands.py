"""The commands that solve and verify one case."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from hubplan.cases.errors import CaseError
from hubplan.cases.loading import load_case
from hubplan.formulations.core.result import Result, output_folder
from hubplan.formulations.inputs.options import DEFAULTS, Options
from hubplan.harness.cli.command import FAILURE, NEGATIVE, SUCCESS
from hubplan.harness.cli.flags import CaseArgument, SolveFlags, argument, flag, with_solve_flags
from hubplan.harness.common.metrics import has_plan


@with_solve_flags
def solve(
    context: typer.Context,
    source: CaseArgument,
    flags: SolveFlags,
    out: Annotated[str | None, flag("DIR", "write result.json, report.html and the plan's tables here")] = None,
) -> int:
    """Find a plan, with a bound on how far it is from optimal."""
    from hubplan.formulations.solve import solve_case
    from hubplan.harness.reporting.solve_output import output_seconds, preserve_start, write_solve_output
    from hubplan.harness.running.progress import showing_progress

    (case, changes), folder = flags.apply_to(source), _output_folder(out, flags.fix)
    reserved = output_seconds(case, flags.options) if folder else 0
    with showing_progress(sys.stderr) as show:
        result = solve_case(case, flags.options, show, context.obj, reserved, changes)
    if folder:
        result = preserve_start(result, flags.start, folder)
    return _conclude(result, lambda: write_solve_output(case, result, folder, context.obj) if folder else [])


def verify(
    source: CaseArgument,
    plan: Annotated[str, argument("RESULT.json", "the plan")],
    time_limit: Annotated[float, flag("N", "seconds for solving the hubs", float)] = DEFAULTS.time_limit,
    out: Annotated[str | None, flag("DIR", "write the evaluation here, as result.json")] = None,
) -> int:
    """Evaluate any plan under exact physics, and list its violations."""
    from hubplan.formulations.verify import verify_plan

    limit, case, folder = Options(time_limit=time_limit).time_limit, load_case(source), _output_folder(out, plan)
    result = verify_plan(case, plan, limit)
    return _conclude(result, lambda: [result.write(folder)] if folder else [])


def _output_folder(out: str | None, plan: str | None) -> Path | None:
    """Refuses a folder whose result.json is the input `plan`."""
    from hubplan.harness.reporting.solve_output import is_result_of

    folder = None if out is None else output_folder(out)
    if folder and plan and is_result_of(folder, plan):
        raise CaseError.at(str(folder), "expected another folder for --out, as the result would replace the plan")
    return folder


def _conclude(result: Result, write: Callable[[], list[Path]]) -> int:
    """Writes the files, prints the summary even if that fails, and returns the exit status."""
    from hubplan.harness.reporting.summary import summarise

    written = ""
    try:
        if files := write():
            written = f"\n\nWrote {' and '.join(map(str, files))}"
    finally:
        print(summarise(result) + written)
    return SUCCESS if has_plan(result) else FAILURE if result.status == "error" else NEGATIVE
