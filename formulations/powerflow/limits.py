"""Checks values against their limits, and records the violations and the extremes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.core.result import Extreme, Violation

TOLERANCE = 1e-5
"""A limit counts as kept within this share of its value. It is for numerical noise only."""

UNITS = {"voltage": "pu", "pressure": "bar"}


@dataclass(frozen=True, eq=False)
class PassedLimit:
    shares: Array
    """By which it is passed, in each period."""
    text: str
    """What its violation says of the worst period."""


@dataclass
class LimitChecks:
    """The checks of one stage. Values are element × period arrays."""

    stage: int
    periods: Sequence[str]
    violations: list[Violation] = field(default_factory=list)
    extremes: list[Extreme] = field(default_factory=list)
    failing_periods: set[int] = field(default_factory=set)
    largest_excess: dict[tuple[str, str], float] = field(default_factory=dict)
    """By kind and side, the greatest share by which a limit is passed, within the tolerance or not."""
    passed: dict[Violation, PassedLimit] = field(default_factory=dict)
    """For each violation of a limit. Those of a rule have none."""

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
        self.largest_excess[kind, side] = float(beyond.max(initial=self.largest_excess.get((kind, side), 0.0)))
        for row in np.flatnonzero(failing.any(axis=1)).tolist():
            period = int(beyond[row].argmax())
            value, others = float(values[row, period]), int(failing[row].sum()) - 1
            text = f"is at {value:.6g} {unit}, {side} its limit of {limit[row]:g}"
            more = f" (and in {others} more period{'s' * (others > 1)})" if others else ""
            self.failing_periods.update(np.flatnonzero(failing[row]).tolist())
            self.violation(kind, element, names[row], text + more, period, value=value, limit=float(limit[row]))
            subject = f"{element.replace('_', ' ')} {names[row]}"
            self.passed[self.violations[-1]] = PassedLimit(beyond[row].copy(), f"{subject} {text}")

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
            value, place = float(values[row, period]), self._place(element, names[row], period)
            self.extremes.append(Extreme(quantity=quantity, value=value, unit=unit, **place))

    def violation(self, kind: str, element: str, name: str, text: str, period: int | None = None, **size: Any) -> None:
        """`size` is the `value` and the `limit`. A broken rule, such as radiality, has neither."""
        when = f"stage {self.stage + 1}" + ("" if period is None else f", period {self.periods[period]}")
        message = f"{when}: {element.replace('_', ' ')} {name} {text}"
        self.violations.append(Violation(kind=kind, message=message, **self._place(element, name, period), **size))

    def _place(self, element: str, name: str, period: int | None) -> dict[str, Any]:
        named = None if period is None else self.periods[period]
        return {"element": element, "name": name, "stage": self.stage + 1, "period": named}
