"""Chooses the decision to branch on, by strong branching on the columns at hand."""

import math
from collections.abc import Iterator, Mapping

from hubplan.cases.grouping import grouped
from hubplan.formulations.methods.branch_and_price.branching import Branchings, Decision
from hubplan.formulations.methods.branch_and_price.column_generation import NodeRelaxation

TRIED_BEFORE, UNTRIED = 4, 4
"""The most candidates of each sort at one node."""


def sides(decision: Decision, value: float, branchings: Branchings) -> Iterator[tuple[float, float]]:
    low, high = branchings.get(decision, (0.0, math.inf))
    yield low, math.floor(value)
    yield math.ceil(value), high


class StrongBranching:
    """Pricing would take back some of a trial's gain. So it is scaled by what that kind of decision has kept so far."""

    def __init__(self) -> None:
        self._scores: dict[Decision, float] = {}
        self._gains: dict[object, tuple[float, float]] = {}
        """By kind, the sums of the true gains and of the trials' gains."""

    def choose(
        self, fractional: Mapping[Decision, float], branchings: Branchings, relaxation: NodeRelaxation, cutoff: float
    ) -> tuple[Decision, list[float]]:
        """Returns the trials' gains too, down and up."""
        if len(fractional) == 1:
            return next(iter(fractional)), [0.0, 0.0]
        known = sorted(filter(self._scores.__contains__, fractional), key=self._scores.__getitem__, reverse=True)
        untried = sorted((d for d in fractional if d not in self._scores), key=lambda d: abs(fractional[d] % 1 - 0.5))
        # The kinds take turns, those that have kept most of their gains most often.
        kinds = grouped(untried, lambda decision: decision.kind).values()
        turns = {decision: turn / self._kept(decision) for kind in kinds for turn, decision in enumerate(kind, 1)}
        new, gap = sorted(turns, key=turns.__getitem__), max(cutoff - relaxation.objective, 0.0)
        gains: dict[Decision, list[float]] = {}
        for decision in [*known[:TRIED_BEFORE], *new[: UNTRIED + max(TRIED_BEFORE - len(known), 0)]]:
            trials = (relaxation.trial(decision, *side) for side in sides(decision, fractional[decision], branchings))
            gains[decision] = [min(max(trial - relaxation.objective, 0.0), gap) for trial in trials]
            self._scores[decision] = math.prod(self._kept(decision) * gain + 1e-3 * gap for gain in gains[decision])
        best = max(gains, key=self._scores.__getitem__)
        return best, gains[best]

    def record(self, decision: Decision, gain: float, trial: float) -> None:
        gains, trials = self._gains.get(decision.kind, (0.0, 0.0))
        self._gains[decision.kind] = gains + min(max(gain, 0.0), trial), trials + trial

    def _kept(self, decision: Decision) -> float:
        gains, trials = self._gains.get(decision.kind, (0.0, 0.0))
        return max(gains / trials, 0.02) if trials else 1.0
