"""The section on how a solve scales with the size of its case."""

from collections.abc import Iterator, Sequence
from functools import partial

from hubplan.harness.common.formatting import money, percent, significant
from hubplan.harness.reporting.cells import Cells, CellSummary, cost_of, plans_per_second
from hubplan.harness.reporting.charts.scale import against_size, sizes
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, ReportTable
from hubplan.harness.reporting.sections.comparisons import NAMES
from hubplan.harness.running.store import Run


def scale(run: Run, cells: Cells) -> Iterator[Block]:
    def row(cell: CellSummary) -> Sequence[object]:
        result, counts = cell.result, (f"{size:,}" for size in sizes(cases[cell.job.case]).values())
        times = (f"{cell.job.time_limit:g}", significant(cell.seconds_to()))
        proof = (money(cost_of(result)), percent(result.certified_gap if result else None))
        used = (significant(cell.megabytes), significant(plans_per_second(result)))
        return *cell.problem, cell.approach, cell.ending, *counts, *times, *proof, *used

    cases, ran = run.manifest.cases, [cell for cell in cells.comparable if cell.outcomes]
    axes = {axis: own for axis, names in run.manifest.scale.items() if (own := [c for c in ran if c.job.case in names])}
    if axes:
        yield Heading("Scale")
        caption = (
            "Time to first plan, cost, gap and memory against the size of the case. A line joins cases that are alike "
            "in the other two sizes. Cost and gap are those at the end of each run, whose limit is in the table."
        )
        yield Chart("scale", caption, partial(against_size, cases, axes))
        figures = ["Limit, s", "First plan, s", "Exact cost", "Gap", "Peak MB", "Plans priced a second"]
        yield ReportTable("scale", [*NAMES, "Outcome", "Buses", "Stages", "Periods", *figures], map(row, ran), 4)
