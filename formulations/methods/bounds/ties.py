"""A tie line between two areas, and the finite set of states by which the areas agree on its flow."""

from typing import Any

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.demands import Array
from hubplan.formulations.methods.bounds.subproblems import Subproblem
from hubplan.formulations.solvers.linear_program import Indices

OPEN = 0
FIRST_INTERVALS = 6
SAME_FLOW = 1e-3
"""An interval is not split for less than this share of its tie's rating."""
ROUNDING = 1e-9


def off_peak_lines(part: Subproblem) -> list[tuple[float, float]]:
    """Slopes and intercepts. A tie's off-peak flow, against its peak flow, is always above the last of these lines.

    The first holds where only loads are downstream, and the second allows for the largest generator.
    """
    peak, rest = part.peak.load, part.off_peak.load
    ratios = rest[peak > 0] / peak[peak > 0] if (peak > 0).any() else np.ones(1)
    if part.passive:
        return [(float(ratios.min()), 0.0)]
    slope = max(float(np.median(ratios)), 0.0)
    largest = max((choice.rating for choices in part.generators.values() for choice in choices), default=0.0)
    lowered = [(slope, -spill)] if (spill := (part.off_peak.generation - slope) * largest) > 0 else []
    return [(slope, 0.0), *lowered, (0.0, part.least_flow(part.off_peak))]


class Tie:
    """A state is `OPEN`, or the end that is fed, an interval of peak flow, and the first off-peak line that holds.

    The exporting area pays only for the least flows of the state, so any intervals give a relaxation.
    """

    def __init__(self, link: Link[Any], rating: float, flows: tuple[float, float], lines: list[tuple[float, float]]):
        """No peak flow in the network is outside `flows`."""
        self.link, self._rating, self._lines = link, rating, lines
        self._least, most = max(flows[0], -rating), min(flows[1], rating)
        counts = [FIRST_INTERVALS] + [1] * (len(lines) - 1)
        grids = [np.unique([self._least, *np.linspace(0, most, count, endpoint=False)]) for count in counts]
        self._grids = {(end, line): grid for end in link.ends for line, grid in enumerate(grids)}
        """The intervals' lower limits."""
        self._number_states()

    def _number_states(self) -> None:
        lengths = [len(grid) for grid in self._grids.values()]
        self._first = dict(zip(self._grids, 1 + np.cumsum(lengths) - lengths, strict=True))
        ends, lines = np.repeat(list(self._grids), lengths, axis=0).T
        peak, (slopes, intercepts) = np.concatenate([*self._grids.values()]), np.array(self._lines)[lines].T
        self.fed_end, self._line = np.append(-1, ends), np.append(-1, lines)
        self.peak, self.off_peak = np.append(0.0, peak), np.append(0.0, slopes * peak + intercepts)

    def states_of(self, end: int, peak: Array, off_peak: Array) -> Indices:
        peak, states = np.maximum(peak, self._least), np.zeros(peak.shape, dtype=np.intp)
        for line, (slope, intercept) in reversed(list(enumerate(self._lines))):
            kept = (states == OPEN) | (off_peak + ROUNDING >= slope * peak + intercept)
            states[kept] = self._first[end, line] + np.searchsorted(self._grids[end, line], peak[kept], "right") - 1
        return states

    def split(self, state: int, peak: float) -> bool:
        """Split the state's interval at a flow in it, and halfway there. False if the flow is at its lower limit."""
        key, least = (int(self.fed_end[state]), int(self._line[state])), SAME_FLOW * self._rating
        if peak - self.peak[state] <= least:
            return False
        self._grids[key] = np.union1d(self._grids[key], [(self.peak[state] + peak) / 2, peak - least / 100])
        self._number_states()
        return True
