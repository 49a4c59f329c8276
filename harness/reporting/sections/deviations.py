"""How far each model solution is from exact physics."""

from collections.abc import Iterator
from functools import partial

from hubplan.formulations.powerflow.deviations import QUANTITIES
from hubplan.harness.common.formatting import NONE, small_percent
from hubplan.harness.common.metrics import cost_deviation, cost_of
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import NAMES, Cells, CellSummary
from hubplan.harness.reporting.charts import accuracy
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, Paragraph, ReportTable, Rows

SWEPT = ("segments", "polygon_sides")
QUANTITY_NAMES = [name for name, *_ in QUANTITIES]
HEADERS = ("Voltage", "Angle", "Pressure", "P", "Q", "Gas flow")


def largest_of(cell: CellSummary) -> list[float | None]:
    """Each quantity's largest deviation in any seed, at the fineness asked for."""
    found = [result.initial_deviations for result in cell.results if result.initial_deviations]
    return [max((d.max for each in found if (d := each[name])), default=None) for name in QUANTITY_NAMES]


def deviations(cells: Cells) -> Iterator[Block]:
    published = paper.DEVIATIONS_PERCENT if cells.manifest.paper else {}

    def rows() -> Rows:
        if published:
            yield "paper", "", "its MILP", "", *published.values(), NONE
        for cell in cells.by_formulation:
            if (r := cell.result) is None or r.model is None:
                continue
            both = [("initial", r.initial_deviations, r.model.initial_total), ("refined", r.deviations, r.model.total)]
            shown = both if r.initial_deviations != r.deviations else [("", r.deviations, r.model.total)]
            for fineness, found, model_cost in shown:
                if found:
                    pairs = (found[quantity] for quantity in QUANTITY_NAMES)
                    texts = (f"{small_percent(d.max)} / {small_percent(d.mean)}" if d else NONE for d in pairs)
                    yield *cell.labels, fineness, *texts, small_percent(cost_deviation(model_cost, cost_of(r)))

    yield Heading("Deviations")
    yield Paragraph(
        "Each model solution against the exact state of the same plan, in percent: the largest / the mean. "
        "The initial linearisation compares like with like."
    )
    if found := accuracy.by_formulation(cells):
        caption = "The largest deviation of each run with the usual options."
        yield Chart("deviations", caption, partial(accuracy.deviations, found, published))
    header = [*NAMES, "Linearisation", *HEADERS, "Cost"]
    yield ReportTable("deviations", header, rows(), 4)


def sweeps(cells: Cells) -> Iterator[Block]:
    found = {option: series for option in SWEPT if (series := accuracy.swept(cells, option))}
    if found:
        yield Heading("Accuracy against time")
    for option, series in found.items():
        caption = (
            f"Accuracy against time as {option.replace('_', ' ')} are swept. Each point is marked with its value, and "
            "errors are at that value, before any refinement. A bar spans the times of any repeats."
        )
        yield Chart(f"sweep-{option.replace('_', '-')}", caption, partial(accuracy.sweep, series, option))
