"""A solve that ends in a folder: its result, and then its page, both within its time limit."""

from collections.abc import Callable
from pathlib import Path

from hubplan.cases.schema import Case
from hubplan.formulations.options import Options
from hubplan.formulations.result import Result
from hubplan.formulations.solving import Progress, solve_case

PAGE_SECONDS, PAGE_SHARE = 5.0, 0.1
"""The search ends the lesser of these before the limit, to leave time for the page."""
OVERTIME_SECONDS = 3.0


def solve_for_page(
    case: Case, options: Options, started: float, show: Callable[[Progress], None] | None = None
) -> Result:
    return solve_case(case, options, show, started, min(PAGE_SECONDS, PAGE_SHARE * options.time_limit))


def publish(case: Case, result: Result, folder: Path, started: float) -> list[Path]:
    written, limit = result.write(folder), float(result.options["time_limit"] or 0)
    from hubplan.harness.reporting.plan_page import write_plan_page

    return [written, write_plan_page(case, result, folder, started + limit + OVERTIME_SECONDS)]
