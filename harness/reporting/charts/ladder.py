"""Each approach's time against the size of the case."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, chart, handle, series_style
from hubplan.harness.reporting.ranking import Approaches


@chart
def time_against_size(approaches: Approaches, sizes: Mapping[str, int]) -> Figure:
    """A panel for each scenario. Each approach's cells are in the order of the ladder, and have a result."""
    every = [cell for own in approaches.values() for cell in own]
    scenarios = list(dict.fromkeys(cell.problem[1] for cell in every))
    figure, [row] = canvas.panels(1, len(scenarios), 2.4 + 0.15 * (len(approaches) // 4), sharey=True)
    for scenario, axes in zip(scenarios, row, strict=True):
        for index, own in enumerate(approaches.values()):
            style, cells = series_style(index), [cell for cell in own if cell.problem[1] == scenario]
            x = [sizes[cell.job.case] for cell in cells]
            axes.plot(x, [cell.seconds for cell in cells], color=style["color"], lw=1.2)
            for size, cell in zip(x, cells, strict=True):
                axes.plot([size, size], [min(cell.times), max(cell.times)], color=style["color"], lw=1)
                axes.plot(size, cell.seconds, ms=5, mfc=style["color"] if cell.solved else "white", **style)
        canvas.logarithmic(axes, "x", [sizes[cell.job.case] for cell in every])
        canvas.logarithmic(axes, "y", [seconds for cell in every for seconds in cell.times])
        axes.set(title=scenario, xlabel="buses × stages × periods", ylabel="time (s)" if axes is row[0] else "")
    entries = [(approach, handle(**series_style(index))) for index, approach in enumerate(approaches)]
    canvas.legend(figure, [*entries, ("not solved", handle(color=BLACK, marker="o", mfc="white", ls=""))])
    return figure
