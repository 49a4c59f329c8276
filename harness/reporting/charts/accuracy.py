"""How far each formulation is from physics, and what more accuracy costs in time."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.result import Deviation, Result
from hubplan.formulations.powerflow.deviations import QUANTITIES
from hubplan.harness.common.formatting import assignments
from hubplan.harness.common.metrics import cost_deviation, cost_of
from hubplan.harness.reporting.cells import Cells, CellSummary
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, BLUE, ORANGE, chart, handle, series_style

Groups = Mapping[str, Sequence[CellSummary]]
LEAST_PERCENT = 1e-6
"""Anything less is the solvers' noise, and is drawn at this."""


def largest_deviation(found: Mapping[str, Deviation | None] | None) -> float:
    return max((deviation.max for deviation in (found or {}).values() if deviation), default=0.0)


def _has_deviations(cell: CellSummary) -> bool:
    return bool(cell.result and cell.result.initial_deviations)


def by_formulation(cells: Cells) -> Groups:
    """The cells with the usual options that have deviations."""
    return grouped(filter(_has_deviations, cells.by_formulation.comparable), lambda cell: cell.formulation)


def swept(cells: Cells, option: str) -> Groups:
    """Each series of cells that differ only in this option, sorted by it."""

    def name(cell: CellSummary) -> str:
        others = {key: value for key, value in cell.changed.items() if key != option}
        return " ".join([*cell.problem, cell.formulation, cell.method, *assignments(others)])

    groups = grouped(
        sorted(filter(_has_deviations, cells.by_formulation), key=lambda cell: cell.job.options[option]), name
    )
    return {label: own for label, own in groups.items() if len(own) > 1}


@chart
def deviations(groups: Groups, published: Mapping[str, float]) -> Figure:
    """`published` may be empty."""
    figure, rows = canvas.panels(2, 3, 1.1 + 0.32 * len(groups), sharey=True)
    for axes, (quantity, *_) in zip((*rows[0], *rows[1]), QUANTITIES, strict=True):
        seen = [published[quantity]] if published else []
        for row, cells in enumerate(groups.values()):
            results = [cell.result for cell in cells if cell.result]
            refined = [result.deviations for result in results if result.deviations != result.initial_deviations]
            for found, mark, colour in (([r.initial_deviations for r in results], "o", BLUE), (refined, "^", ORANGE)):
                values = [max(d.max, LEAST_PERCENT) for each in found if each and (d := each[quantity])]
                offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                axes.plot(values, row + offsets, mark, color=colour, ms=3.5, alpha=0.8)
                seen += values
        if published:
            axes.axvline(published[quantity], color=BLACK, ls="--", lw=1)
        canvas.logarithmic(axes, "x", [min(seen, default=1) / 2, max(seen, default=1) * 2])
        axes.locator_params(axis="x", numticks=5)
        axes.set(xlabel=f"{quantity.replace('_', ' ')} (%)", ylim=(len(groups) - 0.5, -0.5))
        axes.set_yticks(range(len(groups)), [canvas.name(name) for name in groups])
    entries = {
        "at the initial linearisation": handle(color=BLUE, marker="o", ls=""),
        "after refinement": handle(color=ORANGE, marker="^", ls=""),
    }
    if published:
        entries["the paper's MILP"] = handle(color=BLACK, ls="--", lw=1)
    canvas.legend(figure, entries.items())
    return figure


def _cost_error(result: Result) -> float:
    return abs(cost_deviation(result.model.initial_total if result.model else None, cost_of(result)) or 0)


def _highest_loading(result: Result) -> float:
    return max((e.value for e in (result.exact.extremes if result.exact else ()) if e.unit == "%"), default=0)


@chart
def sweep(series: Groups, option: str) -> Figure:
    """A polygon's error is in the ratings, so its second panel is the loading."""
    figure, [row] = canvas.panels(1, 2, 3.4)
    _errors(row[0], series, option, _cost_error, "error in the plan's cost (%)", log=True)
    if option == "polygon_sides":
        _errors(row[1], series, option, _highest_loading, "highest exact loading (% of rating)", log=False)
        row[1].axhline(100, color=BLACK, ls="--", lw=1)
    else:
        label = "largest deviation of the model solution (%)"
        _errors(row[1], series, option, lambda result: largest_deviation(result.initial_deviations), label, log=True)
    entries = [(label, handle(**series_style(index))) for index, label in enumerate(series)]
    entries += [("not solved", handle(color=BLACK, marker="o", mfc="white", ls=""))]
    entries += [("rejected by physics", handle(color=BLACK, marker="x", ls="", ms=10))]
    canvas.legend(figure, entries, 3)
    return figure


def _errors(
    axes: Axes, series: Groups, option: str, error: Callable[[Result], float], label: str, *, log: bool
) -> None:
    times, errors = [], []
    for index, cells in enumerate(series.values()):
        style, results = series_style(index), [cell.result for cell in cells if cell.result]
        x, y = [cell.seconds for cell in cells], [max(error(result), LEAST_PERCENT) for result in results]
        axes.plot(x, y, color=style["color"], lw=0.8)
        for cell, result, point in zip(cells, results, zip(x, y, strict=True), strict=True):
            axes.plot([min(cell.times), max(cell.times)], [point[1]] * 2, color=style["color"], lw=3, alpha=0.5)
            axes.plot(*point, mfc=style["color"] if cell.solved else "white", ms=6, **style)
            if result.status == "rejected":
                axes.plot(*point, "x", color=BLACK, ms=11)
            axes.annotate(str(cell.job.options[option]), point, (6, 5), textcoords="offset points")
            times += cell.times
        errors += y
    canvas.logarithmic(axes, "x", times)
    axes.margins(y=0.12)
    if log:
        canvas.logarithmic(axes, "y", errors)
    axes.set(xlabel="time (s)", ylabel=label)
