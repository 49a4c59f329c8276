"""How fast each approach converges: bounds over time, and performance profiles."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.formulations.core.result import Result
from hubplan.harness.common.metrics import FEASIBLE, is_solved
from hubplan.harness.reporting.cells import Cells, CellSummary, by_problem
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, chart, handle, series_style
from hubplan.harness.reporting.ranking import Approaches

MOST_TOGETHER = 3
"""With more approaches than this, each formulation's histories get a row of their own."""


def succeeded(cell: CellSummary) -> bool:
    """Every repeat ended by itself, with a plan that physics accepts or a proof that there is none."""
    return cell.solved and all(result.status in (*FEASIBLE, "infeasible") for result in cell.results)


def shared_problems(cells: Cells) -> Approaches:
    """Each approach's cells on the problems that all approaches ran, in the same order. Empty if there is none."""
    approaches = {approach: by_problem(own) for approach, own in cells.approaches.items()}
    shared = [problem for problem in cells.problems if all(problem in own for own in approaches.values())]
    return {approach: [own[problem] for problem in shared] for approach, own in approaches.items() if shared}


def time_ratios(approaches: Approaches) -> dict[str, list[float]]:
    """Each approach's time over the fastest one's, on the problems that it succeeded on, in ascending order."""
    ratios: dict[str, list[float]] = {approach: [] for approach in approaches}
    for cells in zip(*approaches.values(), strict=True):
        times = {cell.approach: cell.seconds for cell in cells if succeeded(cell)}
        for approach, seconds in times.items():
            ratios[approach].append(seconds / fastest if (fastest := min(times.values())) else 1)
    return {approach: sorted(own) for approach, own in ratios.items()}


@chart
def performance_profile(approaches: Approaches) -> Figure:
    """As in Dolan and Moré's profiles. Each line is in the legend with its count, as lines may coincide."""
    figure, [[axes]] = canvas.panels(1, 1, 4.6)
    ratios, entries = time_ratios(approaches), []
    end = 1.6 * max([2, *(ratio for own in ratios.values() for ratio in own)])
    for index, approach in sorted(enumerate(approaches), key=lambda item: -len(ratios[item[1]])):
        own, total = ratios[approach], len(approaches[approach])
        shares = 100 * np.arange(len(own) + 1) / total
        style = series_style(index)
        style.update(ls=("-", "--", "-.")[index % 3], lw=1.4, ms=5)
        marked = list(range(1, len(own) + 1))
        axes.step([1, *own, end], [*shares, shares[-1]], where="post", markevery=marked, **style)
        entries.append((f"{approach} ({len(own)} of {total})", handle(**style)))
    canvas.logarithmic(axes, "x", [1, end])
    axes.set(xlim=(0.93, end), ylim=(-3, 103), xlabel="time over the fastest one's (×)", ylabel="problems solved (%)")
    canvas.legend(figure, entries, 3)
    return figure


@chart
def histories(runs: Mapping[str, Mapping[str, Sequence[Result]]]) -> Figure:
    """`runs` holds the results of every repeat, by scenario and approach."""
    approaches = list(dict.fromkeys(approach for own in runs.values() for approach in own))
    apart = len(approaches) > MOST_TOGETHER
    groups = list(dict.fromkeys(approach.split()[0] for approach in approaches)) if apart else [""]
    labels = list(dict.fromkeys(approach.partition(" ")[2] if apart else approach for approach in approaches))
    unit = canvas.currency(next(r.currency for own in runs.values() for results in own.values() for r in results))
    figure, rows = canvas.panels(len(groups), len(runs), 2.2 if apart else 3.0)
    for group, row in zip(groups, rows, strict=True):
        for (scenario, own), axes in zip(runs.items(), row, strict=True):
            drawn = [(i, r) for i, label in enumerate(labels) for r in own.get(f"{group} {label}".strip(), ())]
            _histories(axes, drawn)
            axes.set(title=f"{scenario} {group}".strip(), xlabel="time (s)", ylabel=f"cost (million {unit})")
    entries = [(label, handle(**series_style(index))) for index, label in enumerate(labels)]
    entries += [("best plan", handle(color=BLACK)), ("bound", handle(color=BLACK, ls="--"))]
    entries += [("solved", handle(color=BLACK, marker="o", ls=""))]
    entries += [("not solved", handle(color=BLACK, marker="o", mfc="white", ls=""))]
    canvas.legend(figure, entries, 4)
    return figure


def _histories(axes: Axes, results: Sequence[tuple[int, Result]]) -> None:
    """The cost axis covers only the final values' neighbourhood, as the first bounds are far lower."""
    times, ends = [], []
    for index, result in results:
        style = series_style(index)
        for field, dash in (("cost", "-"), ("bound", "--")):
            points = [(m.seconds, value / 1e6) for m in result.history if (value := getattr(m, field)) is not None]
            if points:
                points.append((max(result.seconds.total, points[-1][0]), points[-1][1]))
                face = style["color"] if is_solved(result) else "white"
                x, y = zip(*points, strict=True)
                axes.step(x, y, where="post", ls=dash, lw=1.3, markevery=[len(x) - 1], mfc=face, ms=5, **style)
                times += [x[0], x[-1]]
                ends.append(y[-1])
    canvas.logarithmic(axes, "x", [max(seconds, 1e-3) for seconds in times])
    if not ends:
        axes.set(xticks=[], yticks=[])
        axes.minorticks_off()
        axes.text(0.5, 0.5, "no plan or bound" if results else "not run", ha="center", transform=axes.transAxes)
    elif max(ends) > 0:
        axes.set_ylim(min(ends) - 0.12 * max(ends), 1.1 * max(ends))
