"""The HTML page of one solve."""

import time
from collections.abc import Iterator
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.formulations.describe import case_of_result
from hubplan.harness.common.formatting import assignments, significant
from hubplan.harness.common.plan_files import PLAN_PAGE
from hubplan.harness.reporting import summary
from hubplan.harness.reporting.formats.document import Block, BulletList, Chart, Heading, Page, Paragraph, ReportTable
from hubplan.harness.reporting.formats.html import as_html
from hubplan.harness.reporting.sections import case_charts


def write_plan_page(case: Case, result: Result, folder: Path, deadline: float) -> Path:
    """A figure is left out if its turn comes after `deadline`, a reading of `time.monotonic`."""
    blocks: list[Block] = []
    for block in _blocks(case_of_result(case, result), result):
        if isinstance(block, Chart) and (time.monotonic() > deadline or not block.svg):
            block = Paragraph(f"The time limit left no time to draw this figure: {block.caption}")
        blocks.append(block)
    write_text(folder / PLAN_PAGE, as_html([Page("plan", summary.headline(result), blocks)]))
    return folder / PLAN_PAGE


def _blocks(case: Case, result: Result) -> Iterator[Block]:
    yield Heading("Findings")
    yield BulletList(summary.remarks(case, result))
    if exact := result.exact:
        if exact.violations:
            yield from (Heading("Violations"), BulletList([violation.message for violation in exact.violations]))
        yield Heading("Investments")
        built = ReportTable("investments", *summary.investments(result))
        yield built if result.investments else Paragraph("Nothing is built.")
        yield from (Heading("Costs"), ReportTable("costs", *summary.costs(result, exact)))
        if spent := summary.spending(case, result):
            yield ReportTable("spending", *spent)
        yield from (Heading("Nearest to their limits"), ReportTable("extremes", *summary.extremes(exact.extremes)))
        if tables := summary.year_tables(result):
            yield Heading("The whole year")
            yield from (ReportTable(name, *data) for name, data in tables.items())
        yield from case_charts.networks("plan", case, [result])
    if result.deviations and (initial := result.initial_deviations):
        rows = (
            (quantity.replace("_", " "), *map(significant, (first.max, first.mean, last.max, last.mean)))
            for quantity, last in result.deviations.items()
            if last and (first := initial[quantity])
        )
        yield Heading("Deviations")
        yield Paragraph("The model solution against the exact state of this plan, in percent.")
        yield ReportTable("deviations", ["Quantity", "Largest at first", "Mean at first", "Largest", "Mean"], rows, 1)
    yield from case_charts.convergence("plan", {result.scenario: {f"{result.formulation} {result.method}": [result]}})
    if result.scenario == "ipdh":
        yield from case_charts.hubs("plan", case, [stage.hubs for stage in result.stages])
    yield from case_charts.days("plan", case)
    yield Heading("How it was run")
    options = ", ".join(assignments(result.options))
    left_out = ("one_year_check",) if case.series else ("one_year_check", "year")
    seconds = ", ".join(f"{phase} {spent:.1f}" for phase, spent in result.seconds if phase not in left_out)
    versions = ", ".join(f"{name} {number}" for name, number in result.versions.items())
    yield BulletList([f"Options: {options}", f"Seconds: {seconds}", f"Versions: {versions}"])
