"""The commands on one case. Each takes its parsed arguments and the time at which the program started."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.loading import load_case
from hubplan.formulations.options import Options
from hubplan.formulations.result import FILE_NAME, Result, output_folder
from hubplan.harness.cli import FAILURE, NO_PLAN, PLAN
from hubplan.harness.summary import summarise, summarise_case


def check(arguments: Namespace, started: float) -> int:
    print(summarise_case(load_case(arguments.case)))
    return PLAN


def solve(arguments: Namespace, started: float) -> int:
    from hubplan.formulations.solving import solve_case
    from hubplan.harness.progress import showing_progress
    from hubplan.harness.publishing import publish, solve_for_page

    options = Options(**{option.name: getattr(arguments, option.name) for option in fields(Options)})
    case, folder = load_case(arguments.case), _folder(arguments)
    with showing_progress(sys.stderr) as show:
        result = solve_for_page(case, options, started, show) if folder else solve_case(case, options, show, started)
    return _conclude(result, lambda: publish(case, result, folder, started) if folder else [])


def verify(arguments: Namespace, started: float) -> int:
    from hubplan.formulations.verification import verify_plan

    limit, case, folder = (
        Options(time_limit=arguments.time_limit).time_limit,
        load_case(arguments.case),
        _folder(arguments),
    )
    if folder and Path(arguments.result).resolve() in (folder.resolve(), (folder / FILE_NAME).resolve()):
        raise CaseError(
            [Fault(str(folder), "expected another folder for --out, as the verdict would replace the plan")]
        )
    result = verify_plan(case, arguments.result, limit)
    return _conclude(result, lambda: [result.write(folder)] if folder else [])


def _folder(arguments: Namespace) -> Path | None:
    return None if arguments.out is None else output_folder(arguments.out)


def _conclude(result: Result, write: Callable[[], list[Path]]) -> int:
    """If a file cannot be written, the summary is still printed."""
    written = ""
    try:
        if files := write():
            written = f"\n\nWrote {' and '.join(map(str, files))}"
    finally:
        print(summarise(result) + written)
    return {"certified": PLAN, "feasible": PLAN, "error": FAILURE}.get(result.status, NO_PLAN)
