"""How a plan's cost and investments change with one setting of its case."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from hubplan.formulations.core.result import Built, Result
from hubplan.harness.common.metrics import cost_of, has_plan
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, BLUE, ORANGE, RED, chart, handle, series_style

Points = Sequence[tuple[float, Result | None]]
MAX_SITES = 80


@chart
def costs(key: str, points: Points, currency: str | None) -> Figure:
    figure, [[axes]] = canvas.panels(1, 1, 3.4)
    values, nan = [value for value, _ in points], float("nan")
    totals = [(cost_of(result) or 0) / 1e6 if has_plan(result) else nan for _, result in points]
    plans = [result.exact if result and has_plan(result) else None for _, result in points]
    invested = [(sum(own.investment.values()) - own.residual_value) / 1e6 if own else nan for own in plans]
    net = ", less residual value" * any(own and own.residual_value for own in plans)
    bounds = [nan if r is None or r.lower_bound is None else r.lower_bound / 1e6 for _, r in points]
    lines = {
        "total cost": axes.plot(values, totals, "o-", color=BLUE)[0],
        f"of which investment{net}": axes.plot(values, invested, "s--", color=ORANGE)[0],
        "lower bound": axes.plot(values, bounds, "_", color=BLACK, ms=14)[0],
    }
    if infeasible := [value for value, result in points if not has_plan(result)]:
        lines["no feasible plan"] = axes.plot(infeasible, [0] * len(infeasible), "X", color=RED, ms=9, clip_on=False)[0]
    axes.set(xlabel=key, ylabel=f"present value (million {canvas.currency(currency)})")
    axes.set_ylim(bottom=0)
    canvas.legend(figure, lines.items())
    return figure


@chart
def investments(key: str, points: Points, sites: Mapping[str, Sequence[Built | None]]) -> Figure:
    """A row for each site and a column for each value. The mark is the stage, and the text the type."""
    shown = dict(list(sites.items())[:MAX_SITES])
    figure, [[axes]] = canvas.panels(1, 1, 0.8 + 0.22 * len(shown))
    stages = set()
    for row, choices in enumerate(shown.values()):
        for column, made in enumerate(choices):
            if made:
                stages.add(made.stage)
                axes.plot(column, row, ls="", ms=6, **series_style(made.stage - 1))
                axes.annotate(
                    canvas.name(made.type), (column, row), (6, 0), textcoords="offset points", va="center", fontsize=7
                )
    labels = [f"{value:g}" + "\nno plan" * (not has_plan(result)) for value, result in points]
    axes.set_xticks(range(len(points)), labels, rotation=90 * (len(points) > 12))
    axes.set_yticks(range(len(shown)), [canvas.name(site) for site in shown])
    axes.set(xlabel=key, xlim=(-0.4, len(points) - 0.3), ylim=(len(shown) - 0.4, -0.6))
    entries = [(f"built in stage {s}", handle(ls="", **series_style(s - 1))) for s in sorted(stages)]
    canvas.legend(figure, entries)
    return figure
