"""A tie line between two areas, with its flow discretised into states on which the areas must agree."""

from typing import Any

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.periods import Array
from hubplan.formulations.methods.bounds.network_stage import NetworkStage
from hubplan.formulations.solvers.linear_program import Indices

OPEN = 0
FIRST_INTERVALS = 6
SAME_FLOW = 1e-3
"""An interval is not split for less than this share of its tie's rating."""
ROUNDING = 1e-9


def off_peak_bounds(part: NetworkStage) -> list[tuple[float, float]]:
    """Slopes and intercepts of lower bounds, off-peak flow ≥ slope · peak flow + intercept, on a tie line.

    The first is for only loads downstream, the next allows for the largest generator, and the last always holds.
    """
    peak, rest = part.peak.load, part.off_peak.load
    ratios = rest[peak > 0] / peak[peak > 0] if (peak > 0).any() else np.ones(1)
    if part.passive:
        return [(float(ratios.min()), 0.0)]
    slope = max(float(np.median(ratios)), 0.0)
    largest = max((choice.rating for choices in part.generators.values() for choice in choices), default=0.0)
    with_generator = [(slope, -excess)] if (excess := (part.off_peak.generation - slope) * largest) > 0 else []
    return [(slope, 0.0), *with_generator, (0.0, part.least_flow(part.off_peak))]


class TieLine:
    """A state is `OPEN`, or the importing end, an interval of peak flow, and the first off-peak bound that holds.

    The exporting area pays only for the least flows of the state, so any intervals give a relaxation.
    """

    def __init__(self, part: NetworkStage, link: Link[Any], bounds: list[tuple[float, float]]) -> None:
        rating = max(choice.rating for choice in part.links[link])
        self.link, self._rating, self._bounds = link, rating, bounds
        self._least, most = max(part.least_flow(part.peak), -rating), min(part.peak.load.clip(0).sum(), rating)
        counts = [FIRST_INTERVALS] + [1] * (len(bounds) - 1)
        grids = [np.unique([self._least, *np.linspace(0, most, count, endpoint=False)]) for count in counts]
        self._grids = {(end, bound): grid for end in link.ends for bound, grid in enumerate(grids)}
        """The intervals' lower limits."""
        self._number_states()

    def _number_states(self) -> None:
        lengths = [len(grid) for grid in self._grids.values()]
        self._first = dict(zip(self._grids, 1 + np.cumsum(lengths) - lengths, strict=True))
        ends, bounds = np.repeat(list(self._grids), lengths, axis=0).T
        peak, (slopes, intercepts) = np.concatenate([*self._grids.values()]), np.array(self._bounds)[bounds].T
        self.importing_end, self._bound = np.append(-1, ends), np.append(-1, bounds)
        self.peak, self.off_peak = np.append(0.0, peak), np.append(0.0, slopes * peak + intercepts)

    def states_of(self, end: int, peak: Array, off_peak: Array) -> Indices:
        peak, states = np.maximum(peak, self._least), np.zeros(peak.shape, dtype=np.intp)
        for bound, (slope, intercept) in reversed(list(enumerate(self._bounds))):
            holds = (states == OPEN) | (off_peak + ROUNDING >= slope * peak + intercept)
            states[holds] = self._first[end, bound] + np.searchsorted(self._grids[end, bound], peak[holds], "right") - 1
        return states

    def split(self, state: int, peak: float) -> bool:
        """Split the state's interval at a flow in it, and halfway there. False if the flow is at its lower limit."""
        key, least = (int(self.importing_end[state]), int(self._bound[state])), SAME_FLOW * self._rating
        if peak - self.peak[state] <= least:
            return False
        self._grids[key] = np.union1d(self._grids[key], [(self.peak[state] + peak) / 2, peak - least / 100])
        self._number_states()
        return True
