"""The commands on one case. Each takes its parsed arguments and the time at which the program started."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import overridden, parse_overrides
from hubplan.cases.problem import pose
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, output_folder
from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.start import start_option
from hubplan.formulations.inputs.what_if import WhatIf, apply_what_if
from hubplan.harness.cli.app import FAILURE, NO_PLAN, PLAN
from hubplan.harness.reporting.solve_output import is_result_of, output_seconds, preserve_start, write_solve_output
from hubplan.harness.reporting.summary import summarise, summarise_case


def options_of(arguments: Namespace) -> Options:
    chosen = {name: getattr(arguments, name) for name in Options.model_fields}
    chosen["start"] = start_option(arguments.start)
    return Options(**chosen)


def what_if_of(options: Options, arguments: Namespace) -> tuple[Case, WhatIf]:
    return apply_what_if(
        load_case(arguments.case), options, parse_overrides(arguments.set), arguments.fix, arguments.start
    )


def check(arguments: Namespace, started: float) -> int:
    case = overridden(load_case(arguments.case), parse_overrides(arguments.set))
    print(summarise_case(case))
    if causes := infeasibility_causes(pose(case, "cpd")):
        print("\n  ".join(["\nWith its hubs off, it has no plan:", *causes]))
    return PLAN


def solve(arguments: Namespace, started: float) -> int:
    from hubplan.formulations.solve import solve_case
    from hubplan.harness.running.progress import showing_progress

    options = options_of(arguments)
    (case, changes), folder = what_if_of(options, arguments), _folder(arguments, arguments.fix)
    reserved = output_seconds(case, options) if folder else 0
    with showing_progress(sys.stderr) as show:
        result = solve_case(case, options, show, started, reserved, changes)
    if folder:
        result = preserve_start(result, arguments.start, folder)
    return _conclude(result, lambda: write_solve_output(case, result, folder, started) if folder else [])


def verify(arguments: Namespace, started: float) -> int:
    from hubplan.formulations.verify import verify_plan

    limit, case = Options(time_limit=arguments.time_limit).time_limit, load_case(arguments.case)
    folder = _folder(arguments, arguments.result)
    result = verify_plan(case, arguments.result, limit)
    return _conclude(result, lambda: [result.write(folder)] if folder else [])


def _folder(arguments: Namespace, plan: str | None) -> Path | None:
    """`plan` is a file that is read, and must not be replaced."""
    folder = None if arguments.out is None else output_folder(arguments.out)
    if folder and plan and is_result_of(folder, plan):
        raise CaseError([Fault(str(folder), "expected another folder for --out, as the result would replace the plan")])
    return folder


def _conclude(result: Result, write: Callable[[], list[Path]]) -> int:
    """If a file cannot be written, the summary is still printed."""
    written = ""
    try:
        if files := write():
            written = f"\n\nWrote {' and '.join(map(str, files))}"
    finally:
        print(summarise(result) + written)
    return {"certified": PLAN, "feasible": PLAN, "error": FAILURE}.get(result.status, NO_PLAN)
