"""Simulated annealing of one network's layouts and link types, with the plant and the loads given."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from hubplan.formulations.search.grids import Batch, Batches
from hubplan.formulations.search.sweeps import Duty, Priced, Sweep
from hubplan.formulations.solvers.budget import Budget

HOTTEST = (0.01, 0.5)
"""A plan's first temperature is from this range, in units of a link's mean cost."""
COOLING = 0.02
PENALTY = (0.1, 3.0)
"""A unit of excess costs from the first to the second share of the plan's total, as it cools."""
STRICTEST = 30
"""Half of the plans have a penalty of up to so many times that. Some limits are dear to keep."""
ZEAL = (0.01, 30.0)
REJECTION = 0.005
"""In ranking, any excess at all costs this share of the total too."""
MOVES = {
    "exchange": [(0.0, 0.6)],
    "zeal": [(0.5, 0.7)],
    "raise": [(0.0, 0.05), (0.8, 0.95)],
    "raise if infeasible": [(0.95, 1.0)],
    "lower": [(0.05, 0.15), (0.7, 0.8), (0.85, 1.0)],
}
"""Each step draws a number from 0 to 1, and makes together the moves whose ranges hold it."""


@dataclass(frozen=True, eq=False)
class Layouts(Batches):
    trees: Batch
    floors: Batch
    """The least grade of each link, if it is used. A higher one buys voltage or pressure."""
    zeal: Batch


def merit(cost: Batch, excess: Batch, total: Batch) -> Batch:
    return np.asarray(cost + total * (PENALTY[1] * excess + REJECTION * (excess > 0)))


def _makes(kind: Batch, move: str) -> Batch:
    return np.asarray(np.logical_or.reduce([(low <= kind) & (kind < high) for low, high in MOVES[move]]))


class Annealing:
    def __init__(self, sweep: Sweep, duty: Duty, layouts: Layouts, rng: np.random.Generator) -> None:
        self._sweep, self._duty, self._rng, self._grid = sweep, duty, rng, sweep.grid
        self._layouts = deepcopy(layouts)
        self._trees, self._floors, self._zeal = self._layouts.trees, self._layouts.floors, self._layouts.zeal
        self._paths = self._grid.paths(self._trees)
        self._now = sweep(duty, self._paths, self._floors, self._zeal)
        self._plans, self._stages = np.arange(len(self._trees)), np.arange(self._trees.shape[1])
        self._top = self._grid.grade.max(axis=(0, 1))

    @property
    def cost(self) -> Batch:
        return self._now.cost

    def run(self, steps: int, total: Batch, budget: Budget) -> tuple[Layouts, Priced]:
        """The best that each plan passed through. `total` is what each costs with its other network."""
        now, rng, grid = self._now, self._rng, self._grid
        plant = grid.cost[self._duty.sources, np.flatnonzero(~grid.is_link)].sum(axis=1)
        link_cost = (now.cost - plant + 1e-3 * total) / max(len(grid.links), 1)
        heat = link_cost * np.exp(rng.uniform(np.log(HOTTEST[0]), np.log(HOTTEST[1]), len(total)))
        total = total * STRICTEST ** np.maximum(rng.uniform(-1, 1, len(total)), 0)
        best, record = deepcopy(self._layouts), merit(now.cost, now.excess, total)
        for progress in np.linspace(0, 1, steps if grid.links else 0):
            if not budget.left:
                break
            weight = total * PENALTY[0] * (PENALTY[1] / PENALTY[0]) ** progress
            self._step(weight, heat * COOLING**progress * rng.exponential(size=len(total)))
            better = (reached := merit(now.cost, now.excess, total)) < record
            record[better] = reached[better]
            best.take(self._layouts, better)
        return best, self._sweep(self._duty, grid.paths(best.trees), best.floors, best.zeal)

    def _step(self, weight: Batch, allowed: Batch) -> None:
        """Each plan tries one move, and keeps it if that costs no more than `allowed`."""
        now, (kind, spread) = self._now, self._rng.random((2, len(self._plans)))
        stage = self._draw(now.drop.sum(axis=2) + 1e-9)
        entering, leaving, loops = self._exchanges(stage)
        loops *= (_makes(kind, "exchange")[:, None] & ((spread < 0.5)[:, None] | (self._stages == stage[:, None])))[
            ..., None
        ]
        plans, stages, edges = np.nonzero(loops)
        change = loops[plans, stages, edges, None] * self._paths[plans, stages, leaving[plans]]
        self._paths[plans, stages, edges] -= change
        floors, zeal = self._regraded(stage, kind), self._zeal.copy()
        shift = (self._rng.normal(size=len(kind)) + np.where(now.excess > 0, 0.7, -0.3)) * _makes(kind, "zeal")
        zeal[self._plans, stage] = np.clip(zeal[self._plans, stage] * np.exp(shift), *ZEAL)

        tried = self._sweep(self._duty, self._paths, floors, zeal, now.levels)
        kept = tried.cost - now.cost + weight * (tried.excess - now.excess) <= allowed
        now.take(tried, kept)
        self._floors[kept], self._zeal[kept] = floors[kept], zeal[kept]
        undone = ~kept[plans]
        self._paths[plans[undone], stages[undone], edges[undone]] += change[undone]
        plans, stages = plans[~undone], stages[~undone]
        self._trees[plans, stages, entering[plans]], self._trees[plans, stages, leaving[plans]] = True, False

    def _exchanges(self, stage: Batch) -> tuple[Batch, Batch, Batch]:
        """An edge to close, one on its loop to open, and the loop in each stage where the two can be exchanged.

        The edge that opens is likely to feed few nodes, as such small shifts are the ones that pay.
        """
        plans, standing = self._plans, self._duty.standing
        entering = self._draw(~self._trees[plans, stage] & standing[plans, stage])
        loops = -(self._paths @ self._grid.incidence[entering][:, None, :, None])[..., 0]
        loops[plans, :, entering] += 1
        nearness = 1 / (1 + self._now.behind[plans, stage]) ** 2
        leaving = self._draw(np.abs(loops[plans, stage]) * self._trees[plans, stage] * nearness)
        possible = standing[plans, :, entering] & (entering != leaving)[:, None]
        return entering, leaving, loops * (loops[plans, :, leaving] * possible)[..., None]

    def _regraded(self, stage: Batch, kind: Batch) -> Batch:
        """Raise a link's floor from a stage on, lower another's up to a stage, or both."""
        plans, now, floors = self._plans, self._now, self._floors.copy()
        grade = self._grid.grade[now.choice, stage[:, None], np.arange(len(self._top))]
        raised = self._draw(now.drop[plans, stage] * (grade < self._top))
        lowered = self._draw((floors[plans, stage] > 0) * (0.05 + (now.behind[plans, stage] > 0)))
        raising = _makes(kind, "raise") | (_makes(kind, "raise if infeasible") & (now.excess > 0))
        lowering = _makes(kind, "lower")
        higher = np.minimum(grade[plans, raised] + 1, self._top[raised])[:, None]
        later = raising[:, None] & (self._stages >= stage[:, None])
        floors[plans, :, raised] = np.maximum(floors[plans, :, raised], higher * later)
        lower = np.maximum(floors[plans, stage, lowered] - 1, 0)[:, None]
        earlier = lowering[:, None] & (self._stages <= stage[:, None])
        floors[plans, :, lowered] = np.minimum(floors[plans, :, lowered], np.where(earlier, lower, self._top.max()))
        return np.asarray(floors)

    def _draw(self, weights: Batch) -> Batch:
        """An index in each line, by its weight. It is 0 if all the weights are."""
        totals = np.cumsum(weights, axis=1, dtype=np.float32)
        return np.asarray((totals > self._rng.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1))
