"""One network over all stages: a shortest path through the sets of sources that may stand in each.

A stage on its own would buy a small substation that the next stage has no use for. Here each stage has a search tree
for each set of sources, the path keeps what it has built, and only the trees on the shortest path are worked on.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Option, Site, Source
from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.early import simple_bound
from hubplan.formulations.methods.bounds.flows import FlowRelaxation
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf
from hubplan.formulations.methods.branch_and_cut.worker import Task, Worker

MOST_PLANTS = 100
STEP_EFFORT, CURVE_TOLERANCE = 4.0, 1e-3
KEPT_STARTS = 40
"""So many of a tree's best leaves keep their own LP basis."""

Plant = dict[Source, Option[Any] | None]
"""What stands at some sources. The others are left to each stage."""


def has_few_plants(parts: Sequence[Subproblem]) -> bool:
    return math.prod(1 + len(source.candidates) for source in parts[-1].sources) <= MOST_PLANTS


@dataclass(eq=False)
class SearchTree:
    leaves: list[Leaf]
    effort: float = 0.0
    gain: float = 0.0
    """What the bound has risen by, with earlier work counting ever less."""

    @property
    def bound(self) -> float:
        return self.leaves[0].bound if self.leaves else math.inf

    @property
    def solved(self) -> bool:
        return not self.leaves or self.leaves[0].solution is not None

    @property
    def promise(self) -> float:
        return (self.gain + 0.003 * self.bound + 1) / (self.effort + 1e-9)

    def grow(self, worker: Worker) -> None:
        """The root is solved on its own, as that is often enough to turn the path elsewhere."""
        before, started, is_root = self.bound, worker.effort, not self.effort
        task = Task(self.leaves, {}, math.inf, math.inf, CURVE_TOLERANCE, 1e-9 if is_root else STEP_EFFORT)
        self.leaves = sorted(worker.run(task), key=lambda leaf: leaf.bound)
        for leaf in self.leaves[KEPT_STARTS:]:
            leaf.start = leaf.spare
        effort = self.effort + worker.effort - started
        self.gain = self.gain * self.effort / effort + min(self.bound - before, 0.05 * before)
        self.effort = effort


class PlantPaths:
    def __init__(self, parts: Sequence[Subproblem], budget: Budget) -> None:
        self._budget = budget
        free = parts[0].problem.held is None and has_few_plants(parts)
        sources = [source for source in parts[-1].sources if source.candidates and free]
        ways = itertools.product(*((source.existing, *source.candidates) for source in sources))
        self._plants = plants = [dict(zip(sources, way, strict=True)) for way in ways]
        self._parts = [_unpriced(part, sources) for part in parts]
        self._costs = np.array([[_cost(part, plant) for plant in plants] for part in parts])
        self._follows = np.array([[_follows(later, plant) for plant in plants] for later in plants])
        ratings = np.array([[option.rating if option else 0.0 for option in plant.values()] for plant in plants])
        self._covers = np.asarray((ratings[:, None] >= ratings[None]).all(axis=2))
        self._bounds = np.array([[simple_bound(part)] * len(plants) for part in self._parts])
        """Stage × plant, without what the plant costs."""
        self._workers: dict[int, tuple[FlowRelaxation, Worker]] = {}
        self._trees: dict[tuple[int, int], SearchTree] = {}
        self.bound, self._path = self._shortest()

    @property
    def promise(self) -> float:
        """What a unit of effort may add to the bound. It is 0 once the relaxation is solved."""
        return max(map(self._promise, enumerate(self._path))) if math.isfinite(self.bound) else 0.0

    def improve(self) -> tuple[int, list[tuple[Site[Any], Choice, float]]]:
        """Work on one tree. Returns its stage, and its best LP solution as shares of choices."""
        stage, plant = max(enumerate(self._path), key=self._promise)
        if (stage, largest := int(self._covers.sum(axis=1).argmax())) not in self._trees:
            plant = largest  # Its bound holds for all the others.
        if stage not in self._workers:
            relaxation = FlowRelaxation(self._parts[stage], self._budget)
            self._workers[stage] = relaxation, Worker(relaxation, self._budget)
        relaxation, worker = self._workers[stage]
        if (stage, plant) not in self._trees:
            self._trees[stage, plant] = SearchTree([self._root(stage, plant)])
        tree = self._trees[stage, plant]
        tree.grow(worker)
        self._bounds[stage] = np.maximum(self._bounds[stage], np.where(self._covers[plant], tree.bound, 0))
        self.bound, self._path = self._shortest()
        point = tree.leaves[0].point if tree.leaves and self._path[stage] == plant else None
        shares = zip(relaxation.states, () if point is None else point.tolist(), strict=False)
        return stage, [(site, choice, share) for (site, choice), share in shares]

    def roots(self) -> list[tuple[FlowRelaxation, Leaf]]:
        """Those of the trees on the shortest path. There are none until all of them are solved."""
        if math.isinf(self.bound) or any(key not in self._trees for key in enumerate(self._path)):
            return []
        return [(self._workers[stage][0], self._root(stage, plant)) for stage, plant in enumerate(self._path)]

    def _promise(self, key: tuple[int, int]) -> float:
        tree = self._trees.get(key)
        return math.inf if tree is None else 0.0 if tree.solved else tree.promise

    def _root(self, stage: int, plant: int) -> Leaf:
        """It starts from the basis of an earlier root of the stage."""
        relaxation = self._workers[stage][0]
        high, installed = relaxation.high.copy(), self._plants[plant]
        for place, (site, choice) in enumerate(relaxation.states):
            if isinstance(site, Source) and installed.get(site, choice.option) is not choice.option:
                high[place] = 0
        starts = (leaf.spare for (t, _), tree in self._trees.items() if t == stage for leaf in tree.leaves[:1])
        return Leaf(relaxation.low, high, bound=self._bounds[stage, plant], start=next(starts, None))

    def _shortest(self) -> tuple[float, list[int]]:
        totals, previous = np.zeros(len(self._plants)), []
        for own in self._costs + self._bounds:
            reached: Array = np.where(self._follows, totals, math.inf)
            previous.append(reached.argmin(axis=1))
            totals = own + reached.min(axis=1)
        path = [int(totals.argmin())]
        for best in previous[:0:-1]:
            path.append(int(best[path[-1]]))
        return float(totals.min()), path[::-1]


def _unpriced(part: Subproblem, sources: Sequence[Source]) -> Subproblem:
    free = {source: [replace(choice, cost=0.0) for choice in part.sources[source]] for source in sources}
    return replace(part, sources={**part.sources, **free})


def _cost(part: Subproblem, plant: Plant) -> float:
    return sum(c.cost for source, option in plant.items() for c in part.sources[source] if c.option is option)


def _follows(later: Plant, earlier: Plant) -> bool:
    return all(option is source.existing or option is later[source] for source, option in earlier.items())
