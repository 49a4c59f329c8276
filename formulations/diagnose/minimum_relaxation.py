"""The least violation that would give an infeasible case a plan.

All limits are eased by one factor, which is searched for. Then each kind of limit is put back if it can be.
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

Attempt = Callable[[Case], Evaluation | None]
"""Any feasible plan, or None if there is proved to be none. It raises `OutOfTime` if it shows neither."""

RATINGS = {
    "feeder_loading": ("feeder_types", "rating_mva"),
    "substation_loading": ("substation_types", "rating_mva"),
    "pipe_loading": ("pipe_types", "rating_m3h"),
    "city_gate_loading": ("city_gate_types", "rating_m3h"),
}
LEVELS = {
    "lowest_voltage": ("electricity", "v_min_pu"),
    "highest_voltage": ("electricity", "v_max_pu"),
    "lowest_pressure": ("gas", "p_min_bar_abs"),
}
FIRST_FACTORS = (1.03, 1.25, 2.0, 10.0)
RESOLUTION = 1.001
VOLTAGES = (0.5, 1.5)
"""Beyond these, the models' ranges are too wide to be of use, and the load flow has no solution to speak of."""


@dataclass(frozen=True)
class Breach:
    """`factor` is how far the limit must be eased."""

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
    """`breaches` are those of the best plan so far, by kind of limit. No plan has them all under `ruled_out`."""

    def __init__(self, case: Case, attempt: Attempt) -> None:
        self._case, self._attempt = case, attempt
        self.breaches: dict[str, Breach] = {}
        self.ruled_out = 1.0

    @property
    def worst(self) -> float:
        return max((breach.factor for breach in self.breaches.values()), default=math.inf)

    def run(self) -> None:
        """Just under the best plan is often infeasible, so that is tried in turn with halving."""
        kinds = [*RATINGS, *LEVELS]
        if not any(self._narrows(factor, kinds) for factor in FIRST_FACTORS):
            return
        halving = False
        while self.breaches and self.worst > self.ruled_out * RESOLUTION * (1 + TOLERANCE):
            self._narrows(math.sqrt(self.worst * self.ruled_out) if halving else self.worst / RESOLUTION, kinds)
            halving = not halving
        for kind in sorted(self.breaches, key=lambda kind: self.breaches[kind].factor):
            if kind in self.breaches and len(self.breaches) > 1:
                self._finds(self.worst * (1 + TOLERANCE), self.breaches.keys() - {kind})

    def explanation(self, reach: str) -> list[str]:
        found = "; ".join(map(str, sorted(self.breaches.values(), key=lambda breach: -breach.factor)))
        none = f"No plan comes within {100 * (self.ruled_out - 1):.3g}% of the limits, {reach}."
        if self.ruled_out == FIRST_FACTORS[-1]:
            voltages = "voltages from {:g} to {:g} pu".format(*VOLTAGES)
            advice = "Look for a pipe or feeder that is far too small, or a load in the wrong unit."
            return [f"There is no plan even with {self.ruled_out:g} times the ratings, and {voltages}. {advice}"]
        if not found:
            return [none] * (self.ruled_out > 1)
        if self.worst <= self.ruled_out * RESOLUTION * (1 + TOLERANCE):
            return [f"The least violation that would make a plan, {reach}: {found}."]
        return [f"The least violation that was found in the time: {found}.", *[none] * (self.ruled_out > 1)]

    def _narrows(self, factor: float, kinds: Collection[str]) -> bool:
        if not (found := self._finds(factor, kinds)):
            self.ruled_out = factor
        return found

    def _finds(self, factor: float, kinds: Collection[str]) -> bool:
        if (evaluation := self._attempt(_eased(self._case, factor, kinds))) is None:
            return False
        extremes = [e for stage in evaluation.stages for e in stage.checks.extremes if e.quantity in kinds]
        breaches = sorted((self._breach(extreme, factor) for extreme in extremes), key=lambda breach: breach.factor)
        if not (found := {breach.extreme.quantity: breach for breach in breaches if breach.factor > 1}):
            raise OutOfTime  # It keeps the true limits to within the solvers' noise, so there is nothing to tell.
        self.breaches = found
        return True

    def _breach(self, extreme: Extreme, factor: float) -> Breach:
        if extreme.quantity in RATINGS:
            return Breach(extreme, factor * extreme.value / 100, 100)
        section, key = LEVELS[extreme.quantity]
        limit = getattr(getattr(self._case, section), key)
        return Breach(extreme, limit / extreme.value if "min" in key else extreme.value / limit, limit)


def _eased(case: Case, factor: float, kinds: Collection[str]) -> Case:
    changes: dict[str, Any] = {}
    for kind in kinds:
        name, key = (RATINGS | LEVELS)[kind]
        if kind in RATINGS:
            changes[name] = tuple(
                row.model_copy(update={key: factor * getattr(row, key)}) for row in getattr(case, name)
            )
        elif section := changes.get(name) or getattr(case, name):
            level = getattr(section, key) * (1 / factor if "min" in key else factor)
            level = min(max(level, VOLTAGES[0]), VOLTAGES[1]) if name == "electricity" else level
            changes[name] = section.model_copy(update={key: level})
    return case.model_copy(update=changes)
