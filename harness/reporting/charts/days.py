"""A case's loads and prices through its days."""

from collections import defaultdict
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.demands import demand_of
from hubplan.cases.horizon import stage_years
from hubplan.cases.periods import Array, profile, shapes_of
from hubplan.cases.schema import PROFILE_SHAPES, Case
from hubplan.harness.common.formatting import qualified
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, BLUE, GREEN, ORANGE, PINK, RED, SKY, chart
from hubplan.harness.reporting.charts.timeline import Timeline

LINES = ((BLUE, "-"), (RED, "--"), (GREEN, ":"), (ORANGE, "-"), (PINK, "--"), (SKY, "-."), (BLACK, ":"))


@chart
def loads_and_prices(case: Case) -> Figure:
    """For a case with one day, whose loads follow only the shapes of profiles.csv."""
    figure, [[left, right]] = canvas.panels(1, 2, 2.7)
    timeline = Timeline(case)
    _panel(left, timeline, _columns(case, {name: name for name in PROFILE_SHAPES}), "load (share of its peak)")
    _prices(right, timeline, case)
    for axes in (left, right):
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


@chart
def shapes_and_net_load(case: Case) -> Figure:
    timeline = Timeline(case)
    figure, [[top], [middle], [bottom]] = canvas.panels(3, 1, 1.8 + timeline.label_inches / 3)
    figure.set_figwidth(canvas.WIDTH_INCHES)
    _panel(top, timeline, main_shapes(case), "shape (share of the peak)", named=False)
    last = case.horizon.stages - 1
    net_load = {
        qualified(f"stage {stage + 1}", stage_years(case.horizon, stage)): demand_of(case, stage, {}).p_mw.sum(axis=0)
        for stage in sorted({round(last * step / (len(LINES) - 1)) for step in range(len(LINES))})
    }
    _panel(middle, timeline, net_load, "net load (MW)", named=False)
    middle.axhline(0, color=BLACK, lw=0.6)
    _prices(bottom, timeline, case)
    for axes in (top, middle, bottom):
        entries = {str(line.get_label()): line for line in axes.patches if axes is bottom or not line.get_fill()}
        axes.legend(entries.values(), entries, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def main_shapes(case: Case) -> dict[str, Array]:
    """The shapes that the most peak power follows, as many as can be told apart."""
    kw_per_m3h = case.gas.heating_value_kwh_per_m3 if case.gas else 0.0
    kw: dict[str, float] = defaultdict(float)
    for shape, peak in (
        *((row.shape, row.peak_kw) for row in (*case.loads, *case.renewables)),
        *((row.shape, row.peak_m3h * kw_per_m3h) for row in case.gas_loads),
        *(("electric", bus.peak_kw) for bus in case.buses),
        *(("heat", node.peak_m3h * kw_per_m3h) for node in case.gas_nodes),
        *((shape, getattr(hub, f"peak_{shape}_kw")) for hub in case.hubs for shape in PROFILE_SHAPES),
    ):
        kw[shape] += peak
    shapes = shapes_of(case)
    return {shape: shapes[shape] for shape in sorted(kw, key=lambda shape: -kw[shape])[: len(LINES)] if kw[shape]}


def _columns(case: Case, columns: Mapping[str, str]) -> dict[str, Array]:
    """Columns of profiles.csv, by label. Any but the first is left out if it is all zero."""
    values = {label: profile(case.profiles, column) for label, column in columns.items()}
    return {label: own for index, (label, own) in enumerate(values.items()) if own.any() or not index}


def _prices(axes: Axes, timeline: Timeline, case: Case) -> None:
    prices = _columns(case, {name: f"{name}_price_per_mwh" for name in ("electricity", "gas")})
    _panel(axes, timeline, prices, f"price ({canvas.currency(case.horizon.currency)}/MWh)")


def _panel(axes: Axes, timeline: Timeline, lines: Mapping[str, Array], ylabel: str, *, named: bool = True) -> None:
    for (label, values), (colour, dash) in zip(lines.items(), LINES, strict=False):
        timeline.line(axes, values, color=colour, ls=dash, lw=1.8, label=canvas.name(label))
    timeline.label(axes, named=named, ylabel=ylabel)
    if all(values.min() >= 0 for values in lines.values()):
        axes.set_ylim(bottom=0)
