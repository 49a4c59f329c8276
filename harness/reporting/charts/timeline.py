"""A time axis on which a case's days lie side by side."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hubplan.cases.grouping import grouped
from hubplan.cases.periods import Array, profile
from hubplan.cases.schema import Case
from hubplan.harness.reporting.charts import canvas

DAY, PART_OF_A_DAY, GAP = 24.0, 6.0, 1.5
"""Widths, in hours. A stress case that is not a whole day has one width, however short it is."""
MOST_NAMED, LINE_CHARACTERS, LONGEST_NAME = 40, 85, 32
STRESS = "#F6E3DA"


class Timeline:
    """Values are given in the order of the case's periods, in which those of a day need not be adjacent."""

    def __init__(self, case: Case) -> None:
        hours = profile(case.profiles, "hours")
        periods = grouped(range(len(hours)), lambda index: case.profiles[index].day if case.days else None)
        self._days, self._spans = case.days, []
        order, edges, start = [], [], 0.0
        for own in [periods[day.name] for day in case.days] or periods.values():
            width = DAY if np.isclose(hours[own].sum(), DAY, rtol=1e-3) else PART_OF_A_DAY
            edges += [start, *(start + width * hours[own].cumsum() / hours[own].sum())]
            order += [*own, -1]
            self._spans.append((start, start + width))
            start += width + GAP
        self.edges, self._order = np.array(edges), np.array(order[:-1])
        self._names = [canvas.name(day.name, LONGEST_NAME) for day in case.days]
        room = [LINE_CHARACTERS * (right - left + GAP) / start for left, right in self._spans]
        self._upright = {name for name, most in zip(self._names, room, strict=False) if max(len(name), 8) > most}

    @property
    def label_inches(self) -> float:
        """The height that the days' names need, beyond that of one line."""
        return 0.065 * max(map(len, self._upright), default=0) if len(self._names) <= MOST_NAMED else 0.0

    def arranged(self, values: Array) -> Array:
        """One value between each two `edges`, with NaN between days. Any beyond the case's periods are left out."""
        return np.append(values, np.nan).take(self._order)

    def line(self, axes: Axes, values: Array, **style: Any) -> None:
        axes.stairs(self.arranged(values), self.edges, baseline=None, **style)

    def area(self, axes: Axes, base: Array, values: Array, **style: Any) -> None:
        axes.stairs(
            self.arranged(values), self.edges, baseline=self.arranged(base), fill=True, ec="white", lw=0, **style
        )

    def label(self, axes: Axes, *, named: bool = True, **labels: str) -> None:
        """Marks the hours of a single day. With several, shades the stress cases, and names each day if `named`."""
        axes.set(xlim=(0, self.edges[-1]), **labels)
        if not self._days:
            axes.set(xticks=range(0, 25, 6), xlabel="time of day (h)" * named)
            return
        for day, span in zip(self._days, self._spans, strict=True):
            if not day.days_per_year:
                axes.axvspan(*span, color=STRESS, lw=0, zorder=0, label="stress case")
        axes.set_xticks([])
        if named and len(self._days) <= MOST_NAMED:
            counts = (day.days_per_year for day in self._days)
            weights = (f"\n{count:.4g} day{'s' * (count != 1)}" * bool(count) for count in counts)
            texts = [name + weight for name, weight in zip(self._names, weights, strict=True)]
            axes.set_xticks(np.mean(self._spans, axis=1), texts, fontsize=8)
            for name, text in zip(self._names, axes.get_xticklabels(), strict=True):
                text.set_rotation(90 * (name in self._upright))
        axes.tick_params(axis="x", length=0)
        axes.grid(False, axis="x")
