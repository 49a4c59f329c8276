"""How far up a ladder of cases each approach gets, and in what time."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod

from hubplan.harness.common.formatting import NONE
from hubplan.harness.reporting.cells import Cells, CellSummary, by_problem
from hubplan.harness.reporting.charts.ladder import time_against_size
from hubplan.harness.reporting.charts.scale import sizes
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, Paragraph, ReportTable


def climbs(cells: Cells) -> dict[str, list[CellSummary]]:
    """Each approach's cells on the ladder, lowest first. One that the suite lists on a single case does not climb."""
    ladder, listed = cells.manifest.ladder, dict[tuple[str, str], set[str]]()
    for job in (job for job in cells.manifest.jobs if job.kind == "solve" and job.case in ladder):
        if all(job.options[key] == value for key, value in cells.usual.items()):
            listed.setdefault((job.options["formulation"], job.options["method"]), set()).add(job.case)
    found = {
        approach: sorted((c for c in own if c.job.case in ladder), key=lambda cell: ladder.index(cell.job.case))
        for approach, own in cells.approaches.items()
        if any(len(listed.get((name, own[0].method), ())) > 1 for name in own[0].formulations)
    }
    return {approach: own for approach, own in found.items() if own}


def largest_solved(own: Sequence[CellSummary], scenario: str) -> str:
    """Of one climb."""
    tried = [cell for cell in own if cell.problem[1] == scenario]
    return next((cell.job.case for cell in reversed(tried) if cell.solved), "none" if tried else NONE)


def ladder_chart(cells: Cells) -> Chart | None:
    timed = {approach: own for approach, climb in climbs(cells).items() if (own := [c for c in climb if c.times])}
    size = {name: prod(sizes(cells.manifest.cases[name]).values()) for name in cells.manifest.ladder}
    caption = "Time against size. A line ends at the first case that its time limit stopped. A bar spans the seeds."
    return Chart("ladder", caption, partial(time_against_size, timed, size)) if timed else None


def ladder(cells: Cells) -> Iterator[Block]:
    if not (found := climbs(cells)):
        return
    scenarios = list(dict.fromkeys(cell.problem[1] for own in found.values() for cell in own))
    columns = [by_problem(own) for own in found.values()]

    def times() -> Iterator[Sequence[object]]:
        for scenario in scenarios:
            for case in cells.manifest.ladder:
                texts = [cell.timing_or_ending if (cell := own.get((case, scenario))) else "" for own in columns]
                if any(texts):
                    yield scenario, case, *sizes(cells.manifest.cases[case]).values(), *texts

    yield Heading("Time against size")
    yield Paragraph("The largest case that each solved. It was run on no case above the first that it did not solve.")
    rows = ((name, *(largest_solved(own, scenario) for scenario in scenarios)) for name, own in found.items())
    yield ReportTable("largest-solved", ["Formulation and method", *scenarios], rows, 1 + len(scenarios))
    yield Paragraph("Seconds, as the median and range of the seeds. A time after > is of a run that its limit stopped.")
    yield ReportTable("ladder", ["Scenario", "Case", "Buses", "Stages", "Periods", *found], times(), 2)
