"""The HTML page of one plan, for a reader who decides on it. What only a modeller needs comes last."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.formulations.describe import case_of_result
from hubplan.harness.common.plan_files import PLAN_PAGE
from hubplan.harness.reporting.charts.map_data import map_data
from hubplan.harness.reporting.formats.document import Chart, Details, Heading, NetworkMap, Paragraph, PlanBlock
from hubplan.harness.reporting.formats.html import plan_as_html
from hubplan.harness.reporting.sections import plan_details, plan_opening

WITHOUT_CASE = "This page is drawn without the case, so it has no map and no reasons."


def write_plan_page(case: Case | None, result: Result, folder: Path, deadline: float = math.inf) -> Path:
    """A chart is left out if its turn comes after `deadline`, a reading of `time.monotonic`. The map never is."""
    case = case and case_of_result(case, result)
    blocks = [_in_time(block, deadline) for block in _blocks(case, result)]
    page = plan_as_html(plan_opening.title(case, result), plan_opening.verdict(case, result), blocks)
    write_text(folder / PLAN_PAGE, page)
    return folder / PLAN_PAGE


def _in_time(block: PlanBlock, deadline: float) -> PlanBlock:
    if isinstance(block, Details):
        return Details(block.summary, [_in_time(inner, deadline) for inner in block.blocks])
    if isinstance(block, Chart) and (time.monotonic() > deadline or not block.svg):
        return Paragraph(f"The time limit left no time to draw this figure. {plan_opening.REDRAW}")
    return block


def _blocks(case: Case | None, result: Result) -> Iterator[PlanBlock]:
    yield from plan_opening.opening(case, result)
    if exact := result.exact:
        if case:
            yield from (Heading("Map"), NetworkMap(map_data(case, result)))
        else:
            yield Paragraph(f"{WITHOUT_CASE} Give hubplan report the case, with --case, to add them.")
        yield from plan_details.investments(case, result)
        yield from plan_details.switching(result)
        yield from plan_details.costs_and_limits(case, result, exact)
        yield from plan_details.reliability(result)
        yield from plan_details.year(result)
        yield from plan_details.hubs(case, result)
    if case:
        yield from plan_details.loads(case)
    yield from plan_details.solver(case, result)
