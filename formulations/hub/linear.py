"""The `linear` hub model: branch and bound on intervals of ν, with an LP in HiGHS at each node.

Letting the CHP's share vary by period within an interval is linear, and bounds the bill of every ν in it.
So no interval is pruned unless it cannot do better, however narrow the range of feasible ν may be.
"""

import heapq
import math

import numpy as np

from hubplan.cases.demands import HubDay
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import HubOperation
from hubplan.formulations.hub.model import SAME_BILL, HubModel, optimum, too_small
from hubplan.formulations.hub.tie_break import break_ties
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.model import Expr
from hubplan.formulations.solvers.outcome import Solution

BILL_GAP = 1e-5
"""The bill is proved to within this share of the least."""
NARROWEST = 2.0**-34
SEGMENTS = 128


def solve_linear(day: HubDay, budget: Budget) -> HubOperation:
    hub = HubModel(day, budget)
    if day.hourly:
        if math.isinf(least := _Bills(hub)(0.0, 1.0)):
            raise too_small()
        return break_ties(hub, None, least, _flatten)
    return break_ties(hub, *cheapest_by_intervals(hub, BILL_GAP), _flatten)


def cheapest_by_intervals(hub: HubModel, gap: float) -> tuple[float, float]:
    """The smallest optimal ν, and a bill that is proved to be within the share `gap` of the least."""
    bills = _Bills(hub)
    factor, bill = _cheapest(bills, gap)
    return _smallest(bills, factor, bill * (1 + SAME_BILL), gap), bill


class _Bills:
    """The least bill for a range of ν, or infinity."""

    def __init__(self, hub: HubModel) -> None:
        hub.model.minimise(hub.bill)
        self.hub, self.highs = hub, Highs(hub.model)

    def __call__(self, low: float, high: float) -> float:
        first = self.highs.rows
        self.highs.add_rows(self.hub.model.affine(self.hub.dispatch_between(low, high)))
        outcome = self.hub.solve_with(self.highs)
        self.highs.drop_rows(np.arange(first, self.highs.rows))
        return math.inf if outcome.status == "infeasible" else optimum(outcome).objective


def _cheapest(bills: _Bills, gap: float) -> tuple[float, float]:
    """Halve the interval with the least bound, until none can beat the best point by `gap`."""
    bill, factor = min((bills(end, end), end) for end in (0.0, 1.0))
    intervals = [(bills(0.0, 1.0), 0.0, 1.0)]
    while intervals and intervals[0][0] < bill * (1 - gap):
        _, low, high = heapq.heappop(intervals)
        middle = (low + high) / 2
        bill, factor = min((bill, factor), (bills(middle, middle), middle))
        if high - low > NARROWEST:
            heapq.heappush(intervals, (bills(low, middle), low, middle))
            heapq.heappush(intervals, (bills(middle, high), middle, high))
    if math.isinf(bill):
        raise too_small()
    return factor, bill


def _smallest(bills: _Bills, factor: float, cap: float, width: float) -> float:
    """The first point of the grid, from the left, whose bill is within the cap; `factor` is one such."""
    intervals = [(0.0, factor)]
    while intervals:
        low, high = intervals.pop()
        if bills(low, high) > cap:
            continue
        if bills(low, low) <= cap:
            return low
        if high - low > width:
            intervals += [((low + high) / 2, high), (low, (low + high) / 2)]
    return factor


def _flatten(hub: HubModel, imports: list[Expr]) -> Solution:
    """The least Σ hours · import², by chords. They are convex and minimised, so they fill in order."""
    total: Expr = 0.0
    top = max(x.ub for x in imports)
    chords = piecewise_square(0, top, SEGMENTS)
    for hours, x in zip(hub.day.hours.tolist(), imports, strict=True):
        parts = [hub.model.variable("segment", 0, chords.width) for _ in chords.slopes]
        hub.model.require("segments", x == sum(parts))
        total += sum(hours * slope * part for slope, part in zip(chords.slopes, parts, strict=True))
    hub.model.minimise(total)
    return optimum(hub.solve_with(Highs(hub.model)))
