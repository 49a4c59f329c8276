"""Checks values against their limits, and records the violations and the extremes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hubplan.cases.demands import Array
from hubplan.formulations.core.result import Extreme, Violation

TOLERANCE = 1e-5
"""A limit counts as kept within this share of its value. It is for numerical noise only."""

UNITS = {"voltage": "pu", "pressure": "bar"}


@dataclass
class LimitChecks:
    """The checks of one stage. Values are element × period arrays."""

    stage: int
    periods: Sequence[str]
    violations: list[Violation] = field(default_factory=list)
    extremes: list[Extreme] = field(default_factory=list)
    failing_periods: set[int] = field(default_factory=set)

    def rule(self, kind: str, element: str, name: str, text: str, period: int | None = None) -> None:
        """Record a broken rule, such as radiality. It has no value or limit."""
        self._add(kind, element, name, text, period, None, None)

    def limit(
        self,
        kind: str,
        element: str,
        names: Sequence[str],
        values: Array,
        side: Literal["above", "below"],
        limits: Array | float,
        unit: str,
        scale: Array | None = None,
    ) -> None:
        """One violation for each element that passes its limit, in its worst period.

        The tolerance is a share of the limit, or of `scale` (the asset's rating) where the limit is zero.
        """
        limit = np.broadcast_to(limits, len(names))
        beyond = (values - limit[:, None]) * (1 if side == "above" else -1)
        beyond /= (limit if scale is None else scale)[:, None]
        failing = beyond > TOLERANCE
        for row in np.flatnonzero(failing.any(axis=1)).tolist():
            period = int(beyond[row].argmax())
            value, others = float(values[row, period]), int(failing[row].sum()) - 1
            text = f"is at {value:.6g} {unit}, {side} its limit of {limit[row]:g}"
            text += f" (and in {others} more period{'s' * (others > 1)})" if others else ""
            self.failing_periods.update(np.flatnonzero(failing[row]).tolist())
            self._add(kind, element, names[row], text, period, value, float(limit[row]))

    def rating(self, element: str, names: Sequence[str], values: Array, ratings: Array, unit: str) -> None:
        self.limit("rating", element, names, values, "above", ratings, unit)
        self._extreme(f"{element}_loading", element, names, 100 * values / ratings[:, None], "%", highest=True)

    def band(self, kind: str, element: str, names: Sequence[str], values: Array, low: float, high: float) -> None:
        self.limit(kind, element, names, values, "below", low, UNITS[kind])
        self.limit(kind, element, names, values, "above", high, UNITS[kind])
        self._extreme(f"lowest_{kind}", element, names, values, UNITS[kind], highest=False)
        self._extreme(f"highest_{kind}", element, names, values, UNITS[kind], highest=True)

    def _extreme(
        self, quantity: str, element: str, names: Sequence[str], values: Array, unit: str, *, highest: bool
    ) -> None:
        if values.size:
            row, period = divmod(int(values.argmax() if highest else values.argmin()), values.shape[1])
            self.extremes.append(
                Extreme(
                    quantity=quantity,
                    value=float(values[row, period]),
                    unit=unit,
                    element=element,
                    name=names[row],
                    stage=self.stage + 1,
                    period=self.periods[period],
                )
            )

    def _add(
        self,
        kind: str,
        element: str,
        name: str,
        text: str,
        period: int | None,
        value: float | None,
        limit: float | None,
    ) -> None:
        period_name = None if period is None else self.periods[period]
        when = f"stage {self.stage + 1}" + ("" if period is None else f", period {period_name}")
        self.violations.append(
            Violation(
                kind=kind,
                element=element,
                name=name,
                stage=self.stage + 1,
                period=period_name,
                value=value,
                limit=limit,
                message=f"{when}: {element.replace('_', ' ')} {name} {text}",
            )
        )
