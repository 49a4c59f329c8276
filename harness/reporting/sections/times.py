"""The methods' times side by side, and what each run used."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from hubplan.harness.common.formatting import NONE, money, significant
from hubplan.harness.common.metrics import plans_per_second
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import NAMES, Cells, CellSummary, spread
from hubplan.harness.reporting.charts import speed
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, Paragraph, ReportTable, Rows
from hubplan.harness.reporting.ranking import SpeedUp, is_faster

METHODS = ("monolithic", "benders-classic", "benders")
PHASES, MEASURES = ("hub", "build", "solve", "verify"), ("cpu_seconds", "peak_megabytes")


def decomposition(cells: Cells) -> Iterator[Block]:
    def timing(cell: CellSummary | None, formulation: str, method: str) -> str:
        if cell is None:
            return "not applicable" if (formulation, method) in cells.manifest.not_applicable else NONE
        return cell.timing_or_ending

    def gain(cell: CellSummary | None, plain: CellSummary | None) -> str:
        if not (cell and plain and (found := SpeedUp.of(cell, plain))):
            return NONE
        return str(found) + ", within the spread" * (is_faster(cell, plain) is None)

    def published() -> Rows:
        for scenario, plain in paper.MILP_SECONDS.items():
            split = paper.BENDERS_SECONDS[scenario]
            yield "paper", scenario, "its MILP", f"{plain:g}", f"{split:g}", NONE, SpeedUp(plain / split, 0), NONE

    def rows() -> Rows:
        pairs = ((cell.problem, name) for cell in cells.comparable if cell.own_equations for name in cell.formulations)
        for problem, formulation in dict.fromkeys(pairs):
            found = {method: cells.find(problem, formulation, method) for method in METHODS}
            if sum(cell is not None for cell in found.values()) > 1:
                texts = (timing(cell, formulation, method) for method, cell in found.items())
                yield *problem, formulation, *texts, *(gain(found[m], found["monolithic"]) for m in METHODS[1:])

    if own := list(rows()):
        yield Heading("With and without Benders")
        yield Paragraph(
            "The methods in a row have the same start, gap and threads. A time after > is of a run that its limit "
            "stopped, and two of those give no ratio. For milp, minlp and minlp-polar, benders solves one linear "
            "relaxation in place of their own equations, so its search is the same for all three."
        )
        columns = [*(f"{m}, s" for m in METHODS), *(f"Speed-up of {m}" for m in METHODS[1:])]
        every = [*(published() if cells.manifest.paper else ()), *own]
        yield ReportTable("decomposition", [*NAMES[:2], "Formulation", *columns], every, 3)


def profile_chart(cells: Cells) -> Chart | None:
    if len(approaches := speed.shared_problems(cells)) < 2:
        return None
    caption = (
        "How often each approach solves a problem within some multiple of the fastest one's time. It covers the "
        f"{len(next(iter(approaches.values())))} problems that all of them ran. A run that reached its limit, "
        "failed or gave a plan that physics rejects never counts."
    )
    return Chart("performance-profile", caption, partial(speed.performance_profile, approaches))


def resources(cells: Cells) -> Iterator[Block]:
    def rows() -> Rows:
        for cell in cells:
            if model := cell.model:
                phases = (f"{median(getattr(r.seconds, phase) for r in cell.results):.1f}" for phase in PHASES)
                cpu, peak = ([getattr(o, name) for o in cell.outcomes if o.result] for name in MEASURES)
                counts = (f"{model.size.constraints:,}", f"{model.size.binaries:,}") if model.size else (NONE, NONE)
                used = (f"{cell.job.time_limit:g}", spread(cpu), money(max(peak)))
                rate = significant(plans_per_second(cell.result))
                yield *cell.labels, cell.timing, *phases, *used, *counts, model.rounds, rate

    yield Heading("Time, memory and size")
    yield Paragraph("Times are in seconds, and exclude starting Python. Solve includes the search for a starting plan.")
    used = ["Wall", *map(str.capitalize, PHASES), "Limit", "CPU", "Peak MB", "Rows", "Binaries", "Rounds"]
    yield ReportTable("resources", [*NAMES, *used, "Plans evaluated per second"], rows(), 3)
