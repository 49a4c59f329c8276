"""Time to first plan, cost, gap and memory against the size of a case."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.schema import Case
from hubplan.harness.common.metrics import cost_of, gap_of, has_plan
from hubplan.harness.reporting.cells import CellSummary
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, COLOURS, MARKERS, chart, handle
from hubplan.harness.suites.suite import Axis

Series = Sequence[tuple[int, CellSummary]]
"""Cells that differ only in one measure of size, each with that size."""


def sizes(case: Case) -> dict[Axis, int]:
    return {"buses": len(case.buses), "stages": case.horizon.stages, "periods": len(case.profiles)}


MEASURES: dict[str, tuple[Callable[[CellSummary], float | None], bool]] = {
    "time to first plan (s)": (lambda cell: cell.seconds_to() if has_plan(cell.result) else None, True),
    "cost (million {currency})": (
        lambda cell: (cost_of(cell.result) or 0) / 1e6 if has_plan(cell.result) else None,
        True,
    ),
    "certified gap (%)": (lambda cell: None if (gap := gap_of(cell.result)) is None else 100 * gap, False),
    "peak memory (MB)": (lambda cell: cell.peak_megabytes, False),
}
"""By label: how to read each measure, and whether its axis is logarithmic."""


@chart
def against_size(cases: Mapping[str, Case], cells: Mapping[Axis, Sequence[CellSummary]]) -> Figure:
    """A row for each measure and a column for each size. A case that no line joins has a marker of its own."""
    columns = {axis: _series(cases, own, axis) for axis, own in cells.items()}
    every = [series for column in columns.values() for series in column]
    several_approaches = len({series[0][1].approach for series in every}) > 1

    def label(cell: CellSummary) -> str:
        return cell.problem[1] + f" {cell.approach}" * several_approaches

    labels = list(dict.fromkeys(label(series[0][1]) for series in every))
    colours = {text: COLOURS[index % len(COLOURS)] for index, text in enumerate(labels)}
    alone = dict.fromkeys(series[0][1].job.case for series in every if len(series) == 1)
    markers = {case: MARKERS[1 + index % (len(MARKERS) - 1)] for index, case in enumerate(alone)}

    def style(series: Series) -> dict[str, Any]:
        own = {"marker": markers[series[0][1].job.case], "mfc": "white"} if len(series) == 1 else {"marker": "o"}
        return {"color": colours[label(series[0][1])], "ms": 5, "lw": 1.3, **own}

    unit = " or ".join(dict.fromkeys(canvas.currency(cases[own[0][1].job.case].horizon.currency) for own in every))
    figure, rows = canvas.panels(len(MEASURES), len(columns), 2.1)
    for (measure, (read, logarithmic)), row in zip(MEASURES.items(), rows, strict=True):
        for (axis, column), axes in zip(columns.items(), row, strict=True):
            _panel(axes, [(series, style(series)) for series in column], read, logarithmic)
            axes.set(
                xlabel=axis if row is rows[-1] else "", ylabel=measure.format(currency=unit) if axes is row[0] else ""
            )
    entries = [(text, handle(color=colour, marker="o")) for text, colour in colours.items()]
    entries += [(canvas.name(case), handle(color=BLACK, marker=m, mfc="white", ls="")) for case, m in markers.items()]
    entries += [("none found", handle(color=BLACK, marker="x", ls=""))]
    canvas.legend(figure, entries, 3 if several_approaches else 6)
    return figure


def _series(cases: Mapping[str, Case], cells: Sequence[CellSummary], axis: Axis) -> list[Series]:
    groups: dict[object, list[tuple[int, CellSummary]]] = {}
    for cell in cells:
        others = sizes(cases[cell.job.case])
        size = others.pop(axis)
        groups.setdefault((cell.problem[1], cell.approach, *others.values()), []).append((size, cell))
    return [sorted(group, key=lambda point: point[0]) for group in groups.values()]


def _panel(
    axes: Axes, lines: list[tuple[Series, dict[str, Any]]], read: Callable[[CellSummary], float | None], log: bool
) -> None:
    """A cell with no value is a cross on the top edge."""
    values = []
    for series, style in lines:
        points = [(size, read(cell)) for size, cell in series]
        axes.plot([size for size, _ in points], [float("nan") if y is None else y for _, y in points], **style)
        lacking = [size for size, value in points if value is None]
        edge = axes.get_xaxis_transform()
        axes.plot(lacking, [1] * len(lacking), "x", color=style["color"], transform=edge, clip_on=not lacking)
        values += [value for _, value in points if value]
    canvas.logarithmic(axes, "x", [size for series, _ in lines for size, _ in series])
    if log:
        canvas.logarithmic(axes, "y", values)
    else:
        axes.set_ylim(0, 1.15 * max(values, default=1))
