"""One solve's own HTML page."""

import time
from collections.abc import Iterator
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.harness import summary
from hubplan.harness.figures import significant
from hubplan.harness.reporting import illustrations
from hubplan.harness.reporting.document import Block, Heading, Page, Picture, Points, Prose, Table
from hubplan.harness.reporting.html import as_html

FILE_NAME = "report.html"


def write_plan_page(case: Case, result: Result, folder: Path, deadline: float) -> Path:
    """A figure is left out if its turn comes after `deadline`, a reading of `time.monotonic`."""
    blocks: list[Block] = []
    for block in _blocks(case, result):
        if isinstance(block, Picture) and (time.monotonic() > deadline or not block.svg):
            block = Prose(f"The time limit left no time to draw this figure: {block.caption}")
        blocks.append(block)
    write_text(folder / FILE_NAME, as_html([Page("plan", summary.headline(result), blocks)]))
    return folder / FILE_NAME


def _blocks(case: Case, result: Result) -> Iterator[Block]:
    yield Heading("Findings")
    yield Points(summary.remarks(result))
    if exact := result.exact:
        if exact.violations:
            yield from (Heading("Violations"), Points([violation.message for violation in exact.violations]))
        yield Heading("Investments")
        yield Table("investments", *summary.investments(result)) if result.investments else Prose("Nothing is built.")
        yield from (Heading("Costs"), Table("costs", *summary.costs(result, exact)))
        yield from (Heading("Nearest to their limits"), Table("extremes", *summary.extremes(exact)))
        yield from illustrations.networks("plan", case, [result])
    if result.deviations and (initial := result.initial_deviations):
        rows = (
            (quantity.replace("_", " "), *map(significant, (first.max, first.mean, last.max, last.mean)))
            for quantity, last in result.deviations.items()
            if last and (first := initial[quantity])
        )
        yield Heading("Deviations")
        yield Prose("The formulation's own state against the exact state of this plan, in percent.")
        yield Table("deviations", ["Quantity", "Largest at first", "Mean at first", "Largest", "Mean"], rows, 1)
    yield from illustrations.convergence("plan", {result.scenario: {f"{result.formulation} {result.method}": [result]}})
    if result.scenario == "ipdh":
        yield from illustrations.hubs("plan", case, [stage.hubs for stage in result.stages])
    yield from illustrations.typical_day("plan", case)
    yield Heading("How it was run")
    yield Points(
        [
            "Options: " + ", ".join(f"{key}={value}" for key, value in result.options.items()),
            "Seconds: " + ", ".join(f"{phase} {spent:.1f}" for phase, spent in result.seconds),
            "Versions: " + ", ".join(f"{name} {number}" for name, number in result.versions.items()),
        ]
    )
