"""Minimum constraint relaxation: the least violation of the limits that gives an infeasible case a plan.

All limits are relaxed by one factor, found by bisection. Then each kind of limit is restored if a plan remains.
Only the largest violation is proved minimal.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import OutOfTime
from hubplan.formulations.core.result import Extreme
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.powerflow.limits import TOLERANCE

FindPlan = Callable[[Case], Evaluation | None]
"""Any feasible plan, or None if there is proved to be none. It raises `OutOfTime` if it shows neither."""

RATINGS = {
    "feeder_loading": ("feeder_types", "rating_mva"),
    "substation_loading": ("substation_types", "rating_mva"),
    "pipe_loading": ("pipe_types", "rating_m3h"),
    "city_gate_loading": ("city_gate_types", "rating_m3h"),
}
NODE_LIMITS = {
    "lowest_voltage": ("electricity", "v_min_pu"),
    "highest_voltage": ("electricity", "v_max_pu"),
    "lowest_pressure": ("gas", "p_min_bar_abs"),
}
FIRST_FACTORS = (1.03, 1.25, 2.0, 10.0)
RESOLUTION = 1.001
VOLTAGES = (0.5, 1.5)
"""Beyond these, the models' ranges are too wide to be of use, and the load flow seldom converges."""


@dataclass(frozen=True)
class LimitExcess:
    """`factor` is how far the limit must be relaxed."""

    extreme: Extreme
    factor: float
    limit: float

    def __str__(self) -> str:
        at = self.extreme
        if at.quantity in RATINGS:
            what = f"carries {100 * self.factor:.1f}% of its rating"
        else:
            way = "falls" if at.quantity.startswith("lowest") else "rises"
            what = f"{way} to {at.value:.4g} {at.unit}, against a limit of {self.limit:g}"
        return f"stage {at.stage}, period {at.period}: {at.element.replace('_', ' ')} {at.name} {what}"


class MinimumRelaxation:
    """`excesses` are those of the best plan so far, by kind of limit. The factor `ruled_out` is proved too small."""

    def __init__(self, case: Case, find_plan: FindPlan) -> None:
        self._case, self._find_plan = case, find_plan
        self.excesses: dict[str, LimitExcess] = {}
        self.ruled_out = 1.0

    @property
    def worst(self) -> float:
        return max((excess.factor for excess in self.excesses.values()), default=math.inf)

    def run(self) -> None:
        """Bisection alternates with a test just below the best plan's factor, which often ends the search."""
        kinds = [*RATINGS, *NODE_LIMITS]
        if not any(self._test_factor(factor, kinds) for factor in FIRST_FACTORS):
            return
        bisecting = False
        while self.excesses and self.worst > self.ruled_out * RESOLUTION * (1 + TOLERANCE):
            self._test_factor(math.sqrt(self.worst * self.ruled_out) if bisecting else self.worst / RESOLUTION, kinds)
            bisecting = not bisecting
        for kind in sorted(self.excesses, key=lambda kind: self.excesses[kind].factor):
            if kind in self.excesses and len(self.excesses) > 1:
                self._has_plan(self.worst * (1 + TOLERANCE), self.excesses.keys() - {kind})

    def explanation(self, allowed: str) -> list[str]:
        found = "; ".join(map(str, sorted(self.excesses.values(), key=lambda excess: -excess.factor)))
        none = f"No plan comes within {100 * (self.ruled_out - 1):.3g}% of the limits, {allowed}."
        if self.ruled_out == FIRST_FACTORS[-1]:
            voltages = "voltages from {:g} to {:g} pu".format(*VOLTAGES)
            advice = "Look for a pipe or feeder that is far too small, or a load in the wrong unit."
            return [f"There is no plan even with {self.ruled_out:g} times the ratings, and {voltages}. {advice}"]
        if not found:
            return [none] * (self.ruled_out > 1)
        if self.worst <= self.ruled_out * RESOLUTION * (1 + TOLERANCE):
            return [f"The least violation that would make a plan, {allowed}: {found}."]
        return [f"The least violation that was found in the time: {found}.", *[none] * (self.ruled_out > 1)]

    def _test_factor(self, factor: float, kinds: Collection[str]) -> bool:
        if not (found := self._has_plan(factor, kinds)):
            self.ruled_out = factor
        return found

    def _has_plan(self, factor: float, kinds: Collection[str]) -> bool:
        if (evaluation := self._find_plan(_relaxed(self._case, factor, kinds))) is None:
            return False
        extremes = [e for stage in evaluation.stages for e in stage.checks.extremes if e.quantity in kinds]
        excesses = sorted((self._excess(extreme, factor) for extreme in extremes), key=lambda excess: excess.factor)
        if not (found := {excess.extreme.quantity: excess for excess in excesses if excess.factor > 1}):
            raise OutOfTime  # It keeps the true limits to within the solvers' noise, so there is nothing to tell.
        self.excesses = found
        return True

    def _excess(self, extreme: Extreme, factor: float) -> LimitExcess:
        if extreme.quantity in RATINGS:
            return LimitExcess(extreme, factor * extreme.value / 100, 100)
        section, key = NODE_LIMITS[extreme.quantity]
        limit = getattr(getattr(self._case, section), key)
        return LimitExcess(extreme, limit / extreme.value if "min" in key else extreme.value / limit, limit)


def _relaxed(case: Case, factor: float, kinds: Collection[str]) -> Case:
    changes: dict[str, Any] = {}
    for kind in kinds:
        name, key = (RATINGS | NODE_LIMITS)[kind]
        if kind in RATINGS:
            changes[name] = tuple(
                row.model_copy(update={key: factor * getattr(row, key)}) for row in getattr(case, name)
            )
        elif section := changes.get(name) or getattr(case, name):
            limit = getattr(section, key) * (1 / factor if "min" in key else factor)
            limit = min(max(limit, VOLTAGES[0]), VOLTAGES[1]) if name == "electricity" else limit
            changes[name] = section.model_copy(update={key: limit})
    return case.model_copy(update=changes)
