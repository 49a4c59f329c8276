"""The section on how a solve scales with the size of its case."""

from collections.abc import Iterator, Sequence
from functools import partial

from hubplan.harness.common.formatting import money, percent, significant
from hubplan.harness.common.metrics import cost_of, gap_of, plans_per_second
from hubplan.harness.reporting.cells import NAMES, Cells, CellSummary
from hubplan.harness.reporting.charts.scale import against_size, sizes
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, ReportTable


def scale(cells: Cells) -> Iterator[Block]:
    def row(cell: CellSummary) -> Sequence[object]:
        result, counts = cell.result, (f"{size:,}" for size in sizes(cases[cell.job.case]).values())
        times = (f"{cell.job.time_limit:g}", significant(cell.seconds_to()))
        quality = (money(cost_of(result)), percent(gap_of(result)))
        used = (significant(cell.peak_megabytes), significant(plans_per_second(result)))
        return *cell.labels, cell.ending, *counts, *times, *quality, *used

    cases, ran = cells.manifest.cases, [cell for cell in cells.comparable if cell.outcomes]
    axes = {
        axis: own for axis, names in cells.manifest.scale.items() if (own := [c for c in ran if c.job.case in names])
    }
    if axes:
        yield Heading("Scale")
        caption = (
            "Time to first plan, cost, gap and memory against the size of the case. A line joins cases that are alike "
            "in the other two sizes. Cost and gap are those at the end of each run, whose limit is in the table."
        )
        yield Chart("scale", caption, partial(against_size, cases, axes))
        columns = ["Limit, s", "First plan, s", "Exact cost", "Gap", "Peak MB", "Plans evaluated per second"]
        yield ReportTable("scale", [*NAMES, "Outcome", "Buses", "Stages", "Periods", *columns], map(row, ran), 4)
