"""The files beside a result: the copy of its case, its tables and its page, which can be drawn again from those two."""

import math
from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.cases.files import write_texts
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case, case_hash
from hubplan.formulations.core.documents import Record, read_versioned
from hubplan.formulations.core.result import FILE_NAME, Result, read_result
from hubplan.formulations.inputs.plan_file import Resolver, read_stated
from hubplan.formulations.reasons.explain import explained
from hubplan.harness.common.plan_files import PLAN_CASE, PLAN_PAGE
from hubplan.harness.exporting.plan_tables import plan_tables

FORMAT = 1


class StoredCase(Record):
    """The case that a result is of, after any overrides."""

    format: int
    case: Case


def case_text(case: Case) -> str:
    return StoredCase(format=FORMAT, case=case).model_dump_json(exclude_defaults=True) + "\n"


def write_tables_and_page(case: Case, result: Result, folder: Path, deadline: float = math.inf) -> Path:
    """Returns the page's path."""
    from hubplan.harness.reporting import plan_page  # Its libraries take a while to load.

    write_texts({folder / name: text for name, text in plan_tables(case, result).items()})
    return plan_page.write_plan_page(case, result, folder, deadline)


def redraw(folder: Path, source: str | None = None) -> Path:
    """Write the page and tables of the folder's result, which stays as it is. `source` is the case, as a user names it.

    A result from before folders had a copy of their case gets what page it can without one.
    """
    from hubplan.harness.reporting import plan_page

    result, copy, page = read_result(folder), folder / PLAN_CASE, folder / PLAN_PAGE
    if source is not None:
        case = overridden(load_case(source), result.overrides, str(folder / FILE_NAME))
    elif copy.exists():
        case = read_versioned(StoredCase, copy, FORMAT).case
    elif result.periods or (page.is_file() and plan_page.WITHOUT_CASE.encode() not in page.read_bytes()):
        message = f"expected this copy of the case {result.case!r}, for the map and the reasons"
        raise CaseError.at(str(copy), f"{message}; give the case with --case")
    else:
        return plan_page.write_plan_page(None, result, folder)
    if case_hash(case) != result.case_hash:
        message = f"expected the case {result.case!r} as it was when {FILE_NAME} was made, got one that differs"
        advice = "give that one with --case, or check the plan in a changed case with hubplan verify --out"
        raise CaseError.at(source or str(copy), f"{message}; {advice}")
    if result.stages:
        Resolver(case, *read_stated(folder))  # It names whatever an edit has made unfit for the case.
    result = explained(case, result)
    if source is not None:
        write_texts({copy: case_text(case)})
    return write_tables_and_page(case, result, folder)
