"""Branch and cut on some leaves of one block. Each thread has a worker, whose LPs persist from task to task."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_cut.nodes import WHOLE, Leaf, Query
from hubplan.formulations.methods.branch_and_cut.relaxation import Relaxation, Scope
from hubplan.formulations.solvers.lazy import LazyProgram, Relaxed, Separator, WarmStart
from hubplan.formulations.solvers.linear_program import Indices

LOOSE = 0.01
"""The share by which a fractional solution may leave a curve."""
TAILING = 6e-4
"""Cutting a fractional solution stops when a round raises its bound by less than this share."""
PROBES, PROBE_ITERATIONS = 6, 20
"""Of the integers that have never been branched on, so many are tried at a leaf, for so many iterations."""


@dataclass(frozen=True, eq=False)
class Task:
    """Raise the bounds of `leaves` under `query` to `target`, or find the whole solution that stops that.

    Plans that cost `cutoff` or more are of no use to anyone. `tolerance` is for the curves of whole solutions.
    With `diving`, it goes depth first, to any whole solution.
    """

    leaves: list[Leaf]
    query: Query
    target: float
    cutoff: float
    tolerance: float
    effort: float
    diving: bool = False


class Experience:
    """What moving each integer down or up has added to the bound, a unit."""

    def __init__(self, block: Relaxation) -> None:
        self.gains, self.counts = np.zeros((2, 2, len(block.integers)))

    def absorb(self, others: list["Experience"]) -> None:
        """Take in what the others have learnt since they were last made equal to this, and make them so again."""
        for name, own in vars(self).items():
            own += sum(getattr(other, name) - own for other in others)
            for other in others:
                getattr(other, name)[:] = own

    def expected(self) -> Array:
        known = self.counts > 0
        means = self.gains / np.maximum(self.counts, 1)
        return np.where(known, means, means[known].mean() if known.any() else 1.0)


class Worker:
    def __init__(self, block: Relaxation, budget: Budget) -> None:
        self._block, self._budget, self.experience = block, budget, Experience(block)
        self._programs: dict[int, LazyProgram] = {}
        self._common: dict[int, WarmStart] = {}

    @property
    def effort(self) -> float:
        return sum(program.effort for program in self._programs.values())

    @property
    def cuts(self) -> int:
        return sum(program.cuts for program in self._programs.values())

    def run(self, task: Task) -> list[Leaf]:
        """Returns leaves that cover all of the task's plans below its cutoff."""
        self._task, limit, order = task, self.effort + task.effort, itertools.count()
        queue, aside = [(0, leaf.worth(task.query), next(order), leaf) for leaf in task.leaves], []
        heapq.heapify(queue)
        while queue and self.effort < limit and queue[0][1] < task.target and not queue[0][3].answers(task.query):
            depth, _, _, leaf = heapq.heappop(queue)
            for child in self._advanced(leaf) if leaf.bound < task.cutoff else ():
                if (worth := child.worth(task.query)) < task.cutoff:
                    heapq.heappush(queue, (depth - task.diving, worth, next(order), child))
                elif child.bound < task.cutoff:
                    aside.append(child)
        return aside + [entry[3] for entry in queue]

    def _advanced(self, leaf: Leaf) -> list[Leaf]:
        """Solve a leaf, or split it."""
        task = self._task
        if leaf.point is None:
            return [self._solved(leaf)]
        if strays := leaf.strays(task.query):
            place = max(strays, key=lambda place: self._block.priorities[place])
            other, asked = leaf.halves(place, 0)[:: 1 if task.query[place] else -1]
            wholly_other = abs(leaf.point[place] - task.query[place]) > 1 - WHOLE
            return [other if wholly_other else other.unsolved(), self._solved(asked)]
        place = self._chosen(leaf, leaf.point, _fractional(leaf.point))
        children = [self._solved(half) for half in leaf.halves(place, math.floor(leaf.point[place]))]
        for side, child in enumerate(children):
            self._learn(leaf, leaf.point, place, side, child.bound)
        return children

    def _loaded(self, leaf: Leaf, scope: Scope) -> LazyProgram:
        if leaf.level not in self._programs:
            self._programs[leaf.level] = LazyProgram(self._block.level(leaf.level).program)
        program = self._programs[leaf.level]
        program.restrict(scope.low, scope.high)
        program.restore(leaf.start)
        return program

    def _solved(self, leaf: Leaf) -> Leaf:
        """A leaf that is new to its level starts from the last such leaf, with only the cuts that hold for both."""
        block, task = self._block, self._task
        scope = block.scope(leaf.level, leaf.low, leaf.high)
        if leaf.start is None and leaf.level:
            program = self._loaded(replace(leaf, start=self._common.get(leaf.level)), scope)
            common = block.scope(leaf.level, block.low, block.high).separators
            if self._cut(leaf, program, common, LOOSE).values is None:
                return replace(leaf.unsolved(), bound=math.inf)
            self._common[leaf.level] = program.save()
        else:
            program = self._loaded(leaf, scope)
        tolerance = task.tolerance if leaf.level >= block.usual or task.diving else LOOSE
        relaxed = self._cut(leaf, program, scope.separators, tolerance)
        if relaxed.values is None:
            return replace(leaf.unsolved(), bound=math.inf)
        point = relaxed.values[block.integers].astype(np.float32)
        # An integer whose reduced cost alone would pass the cutoff stays where it is.
        costs, room = program.reduced_costs()[block.integers], task.cutoff - relaxed.bound
        high = np.where((costs > room) & (point < leaf.low + WHOLE), leaf.low, leaf.high)
        low = np.where((-costs > room) & (point > leaf.high - WHOLE), leaf.high, leaf.low)
        bound, solution = max(relaxed.bound, leaf.bound), None if len(_fractional(point)) else relaxed.values
        # The slopes count from the LP's own value, which may be below the bound that the leaf already had.
        at_end = np.where(costs > 0, point == 0, point == 1)
        slopes = (np.sign(costs) * np.maximum(np.abs(costs) - (bound - relaxed.bound), 0) * at_end).astype(np.float32)
        start = program.save()
        return Leaf(low, high, leaf.level, bound, point, solution, slopes, start, tolerance, leaf.spare or start)

    def _cut(self, leaf: Leaf, program: LazyProgram, separators: list[Separator], tolerance: float) -> Relaxed:
        """A whole solution is cut until it is within `tolerance`, and a fractional one while that pays."""
        before = -math.inf
        while True:
            relaxed = program.solve(self._budget, self._task.cutoff)
            if relaxed.values is None:
                return relaxed
            whole = not len(_fractional(relaxed.values[self._block.integers].astype(np.float32)))
            tailing = relaxed.bound >= leaf.bound and relaxed.bound - before <= TAILING * abs(relaxed.bound)
            within = tolerance if whole else LOOSE
            if (tailing and not whole) or not program.tighten(separators, relaxed.values, within):
                return relaxed
            before = relaxed.bound

    def _chosen(self, leaf: Leaf, point: NDArray[Any], fractional: Indices) -> int:
        """The integer whose two halves are expected to gain most. Those not yet known are tried first."""
        priorities, experience = self._block.priorities[fractional], self.experience
        places = fractional[priorities == priorities.max()]
        shares, least = np.stack([point[places] % 1, 1 - point[places] % 1]), 1e-6 * leaf.bound + 1e-9

        def scores() -> Array:
            return np.asarray(np.maximum(experience.expected()[:, places] * shares, least).prod(axis=0))

        ranked = places[np.argsort(-scores(), kind="stable")]
        unknown = ranked[experience.counts[:, ranked].min(axis=0) == 0]
        for place in unknown[:PROBES].tolist() if leaf.start and len(places) > 1 else ():
            for side, half in enumerate(leaf.halves(place, math.floor(point[place]))):
                program = self._loaded(half, self._block.scope(half.level, half.low, half.high))
                estimate = program.estimate(self._budget, self._task.cutoff, PROBE_ITERATIONS)
                self._learn(leaf, point, place, side, estimate)
        return int(places[scores().argmax()])

    def _learn(self, leaf: Leaf, point: NDArray[Any], place: int, side: int, reached: float) -> None:
        gain = max(min(reached, self._task.cutoff, 1.1 * leaf.bound + 1) - leaf.bound, 0)
        self.experience.gains[side, place] += gain / max(abs(side - point[place] % 1), 0.05)
        self.experience.counts[side, place] += 1


def _fractional(point: NDArray[Any]) -> Indices:
    return np.flatnonzero(np.abs(point - point.round()) > WHOLE)
