"""What the hubs pay, and how they serve their loads."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.demands import HubDay, hub_days
from hubplan.cases.horizon import stage_years
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import HubOperation
from hubplan.harness.common.formatting import qualified
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, BLUE, GREEN, ORANGE, RED, SKY, chart
from hubplan.harness.reporting.charts.timeline import Timeline

Stages = Sequence[Mapping[str, HubOperation]]
MOST_NAMED = 40


def _shared_legend(figure: Figure, columns: int) -> None:
    entries = (zip(*axes.get_legend_handles_labels()[::-1], strict=True) for axes in figure.axes)
    canvas.legend(figure, chain.from_iterable(entries), columns)


@chart
def bills(case: Case, off: Stages, on: Stages) -> Figure:
    stages = [stage for stage, hubs in enumerate(on) if hubs]
    figure, rows = canvas.panels(len(stages), 2, 2.3)
    names = list(on[stages[-1]])
    places = {name: place for place, name in enumerate(names)}
    styles: dict[str, dict[str, Any]] = {"off": {"fc": "white", "ec": RED, "hatch": "////"}, "on": {"fc": BLUE}}
    for stage, row in zip(stages, rows, strict=True):
        for carrier, axes in zip(("electricity", "gas"), row, strict=True):
            for shift, label, hubs in ((-0.19, "off", off[stage]), (0.19, "on", on[stage])):
                heights = [getattr(hub, f"{carrier}_cost_per_day") for hub in hubs.values()]
                at = [places[name] + shift for name in hubs]
                if len(names) <= MOST_NAMED:
                    axes.bar(at, heights, 0.36, label=f"hub {label}", **styles[label])
                else:  # Lines are far quicker to draw, and bars would be no wider.
                    axes.vlines(at, 0, heights, RED if label == "off" else BLUE, label=f"hub {label}", lw=0.8)
            shown = [canvas.name(name) for name in names] if len(names) <= MOST_NAMED else []
            axes.set_xticks(range(len(shown)), shown, rotation=90 * (sum(map(len, shown)) > 40))
            title = f"{qualified(f'stage {stage + 1}', stage_years(case.horizon, stage))}: {carrier}"
            axes.set(xlabel="hub", ylabel=f"bill ({canvas.currency(case.horizon.currency)} a day)", title=title)
            axes.set(xlim=(-1, len(names)), ylim=(0, None))
            axes.grid(False, axis="x")
    _shared_legend(figure, 2)
    return figure


@chart
def dispatch(case: Case, stage: int, hubs: Mapping[str, HubOperation]) -> Figure:
    timeline = Timeline(case)
    columns = 1 if case.days else min(len(hubs), 3)
    figure, rows = canvas.panels(math.ceil(len(hubs) / columns), columns, 2.3 + timeline.label_inches)
    if case.days:
        figure.set_figwidth(canvas.WIDTH_INCHES)
    days, panels = {day.hub.name: day for day in hub_days(case, stage)}, list(chain.from_iterable(rows))
    for axes, (name, operation) in zip(panels, hubs.items(), strict=False):
        _dispatch(axes, timeline, days[name], operation)
        timeline.label(axes, ylabel="electricity (kW)", title=f"hub {canvas.name(name)}")
    for axes in panels[len(hubs) :]:
        axes.remove()
    _shared_legend(figure, 4 if case.days else 3)
    return figure


def _dispatch(axes: Axes, timeline: Timeline, day: HubDay, hub: HubOperation) -> None:
    gas, none = np.array(hub.gas_kw), np.zeros(len(hub.gas_kw))
    supplies = {
        "from CHP": (np.array(hub.dispatch_factor or none) * day.type.chp_electric_efficiency * gas, ORANGE, ""),
        "from the grid": (day.type.transformer_efficiency * np.array(hub.electric_kw), SKY, "///"),
        "from the battery": (np.array(hub.battery.discharge_kw if hub.battery else none), GREEN, "|||"),
    }
    below = none
    for label, (power, colour, hatch) in supplies.items():
        timeline.area(axes, below, below + power, fc=colour, hatch=hatch, label=label)
        below = below + power
    if hub.battery:
        charge = -np.array(hub.battery.charge_kw)
        timeline.area(axes, none, charge, fc=GREEN, hatch="xxx", label="to the battery")
    timeline.line(axes, day.electric_kw, color=BLACK, lw=1.4, label="electric load")
    axes.use_sticky_edges = False
    right = axes.twinx()
    timeline.line(right, gas, color=RED, ls="--", lw=1.4, label="gas imported (right axis)")
    low, high = axes.get_ylim()
    top = 1.05 * gas.max() or 1.0
    axes.set_ylim(low, 1.3 * high)
    right.set(ylim=(top * low / (1.3 * high), top), ylabel="gas (kW)")  # The two zeros align.
    right.spines.right.set_visible(True)
    right.grid(False)
