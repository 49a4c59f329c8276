"""The commands that solve and verify one case."""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from hubplan.cases.errors import CaseError
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import output_folder
from hubplan.formulations.inputs.options import DEFAULTS, Options, choices_of
from hubplan.harness.cli.command import FAILURE, NEGATIVE, SUCCESS
from hubplan.harness.cli.flags import CaseArgument, SolveFlags, argument, flag, switch, with_solve_flags
from hubplan.harness.common.metrics import has_plan

if TYPE_CHECKING:
    from hubplan.harness.reporting.solve_output import Delivery

Told = TypeVar("Told")
OutFlag = Annotated[str | None, flag("DIR", "write result.json, report.html and the plan's tables here")]
FullFlag = Annotated[bool, switch("--full", "print the whole summary, even if it does not fit a screen")]


@with_solve_flags
def solve(
    context: typer.Context,
    source: CaseArgument,
    flags: SolveFlags,
    out: OutFlag = None,
    full: FullFlag = False,
) -> int:
    """Find a plan, with a bound on how far it is from optimal."""
    from hubplan.harness.reporting.solve_output import Listeners, solve_into
    from hubplan.harness.running.progress import showing_progress

    (case, changes), folder = flags.apply_to(source), _output_folder(out, flags.fix)
    with showing_progress(sys.stderr) as show:
        listeners = Listeners(
            on_warning=_unfailing(lambda line: print(f"warning: {line}", file=sys.stderr)),
            on_progress=_unfailing(show),
            on_notice=_unfailing(lambda lines: print("\n  ".join(lines), file=sys.stderr)),
        )
        delivery = solve_into(folder, case, flags.options, changes, flags.start, context.obj, listeners)
    return _conclude(case, delivery, full=full)


def _unfailing(tell: Callable[[Told], None]) -> Callable[[Told], None]:
    """A terminal that has hung up, or a log on a full disk, must not keep the plan from being written."""

    def try_to_tell(told: Told) -> None:
        with suppress(OSError):
            tell(told)

    return try_to_tell


def verify(
    source: CaseArgument,
    plan: Annotated[str, argument("RESULT.json", "the plan")],
    time_limit: Annotated[float, flag("N", "seconds for the hubs and the year", float)] = DEFAULTS.time_limit,
    year: Annotated[
        str, flag("check|skip", "whether to run every step of series.csv", completions=choices_of("year"))
    ] = DEFAULTS.year,
    max_saidi: Annotated[float | None, flag("N", "reject a plan with more hours of SAIDI in a stage", float)] = None,
    n_minus_1: Annotated[
        bool, switch("--n-minus-1", "reject a plan if one feeder's fault leaves load unserved")
    ] = False,
    out: OutFlag = None,
    full: FullFlag = False,
) -> int:
    """Evaluate any plan under exact physics, and list its violations."""
    from hubplan.formulations.verify import verify_plan
    from hubplan.harness.reporting.solve_output import Delivery, write_verification

    options = Options(time_limit=time_limit, year=year, max_saidi=max_saidi, n_minus_1=n_minus_1)
    case, folder = load_case(source), _output_folder(out, plan)
    result = verify_plan(case, plan, options.time_limit, options.year, options.criteria)
    case = overridden(case, result.overrides)
    return _conclude(case, write_verification(case, result, folder) if folder else Delivery(result), full=full)


def _output_folder(out: str | None, plan: str | None) -> Path | None:
    """Refuses a folder whose result.json is the input `plan`."""
    from hubplan.harness.reporting.destinations import is_result_of

    folder = None if out is None else output_folder(out)
    if folder and plan and is_result_of(folder, plan):
        raise CaseError.at(str(folder), "expected another folder for --out, as the result would replace the plan")
    return folder


def _conclude(case: Case, delivery: "Delivery", *, full: bool) -> int:
    """Prints the summary, whether or not the files could be written, and returns the exit status."""
    from hubplan.harness.reporting.terminal import summarise

    result, files = delivery.result, " and ".join(map(str, delivery.files))
    print(summarise(case, result, full=full) + f"\n\nWrote {files}" * bool(files))
    if delivery.failure:
        print(f"error: {delivery.failure}", file=sys.stderr)
        return FAILURE
    return SUCCESS if has_plan(result) else FAILURE if result.status == "error" else NEGATIVE
