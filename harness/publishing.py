"""A solve that ends in a folder: its result and tables, and then its page, all within its time limit."""

from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.options import Options
from hubplan.formulations.result import Result
from hubplan.harness.exporting.states import plan_tables

PAGE_SECONDS, PAGE_SHARE = 5.0, 0.1
"""The search ends the lesser of these before the limit, to leave time for the page."""
OVERTIME_SECONDS, OVERTIME_SHARE = 2.0, 0.07
"""No figure is begun later than the greater of these after the limit."""


def page_seconds(options: Options) -> float:
    return min(PAGE_SECONDS, PAGE_SHARE * options.time_limit)


def publish(case: Case, result: Result, folder: Path, started: float) -> list[Path]:
    """Returns the result's file and the page's. `case` is without the result's overrides."""
    written, limit = result.write(folder), float(result.options["time_limit"] or 0)
    for name, text in plan_tables(case, result).items():
        write_text(folder / name, text)
    from hubplan.harness.reporting.plan_page import write_plan_page

    deadline = started + limit + max(OVERTIME_SECONDS, OVERTIME_SHARE * limit)
    return [written, write_plan_page(overridden(case, result.overrides), result, folder, deadline)]
