"""Branch and cut on some leaves of one block. Each thread has a worker, whose LPs persist from task to task."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.demands import Array
from hubplan.formulations.benders.blocks import Block
from hubplan.formulations.benders.leaves import WHOLE, Leaf, Query
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.lazy import LazyProgram

import os
def env(n,d): return type(d)(os.environ.get(n,d))
LOOSE = env("TOL",0.01)
"""The share by which a fractional solution may leave a curve."""
TAILING = env("TAIL",3e-4)
"""Cutting a fractional solution stops when a round raises its bound by less than this share."""
MOST_ROUNDS = 200
RELIABLE, PROBES, PROBE_ITERATIONS = env("REL",1), env("SBN",6), env("SBI",40)
LIFT=env("LIFT",0.8)


@dataclass(frozen=True, eq=False)
class Task:
    """Raise the bounds of `leaves` under `query` to `target`, or find the plan that stops that.

    Plans that cost `cutoff` or more are of no use to anyone. `tolerance` is for the curves of whole solutions.
    With `diving`, it goes depth first, to any plan.
    """

    leaves: list[Leaf]
    query: Query
    gas_floor: float
    least_gas_floor: float
    target: float
    cutoff: float
    tolerance: float
    effort: float
    diving: bool = False


class Experience:
    """What moving each integer down or up has added to the bound, a unit; and what each further level has added."""

    def __init__(self, block: Block) -> None:
        self.gains, self.counts = np.zeros((2, 2, len(block.integers)))
        self.lifts, self.lifted = np.zeros((2, block.levels))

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
    def __init__(self, block: Block, budget: Budget) -> None:
        self._block, self._budget, self.experience = block, budget, Experience(block)
        self._programs: dict[int, LazyProgram] = {}
        self.nodes = 0
        self.bylevel = [0]*block.levels

    @property
    def effort(self) -> float:
        return sum(program.effort for program in self._programs.values())

    @property
    def cuts(self) -> int:
        return sum(program.cuts for program in self._programs.values())

    def run(self, task: Task) -> list[Leaf]:
        """Returns leaves that cover all of the task's plans below its cutoff."""
        self._task, limit, order = task, self.effort + task.effort, itertools.count()
        queue, aside = [(0.0, leaf.worth(task.gas_floor), next(order), leaf) for leaf in task.leaves], []
        heapq.heapify(queue)
        while queue and self.effort < limit and queue[0][1] < task.target and not queue[0][3].answers(task.query):
            depth, _, _, leaf = heapq.heappop(queue)
            for child in self._advanced(leaf):
                if child.worth(task.least_gas_floor) >= task.cutoff:
                    continue
                if child.allows(task.query):
                    heapq.heappush(queue, (depth - task.diving, child.worth(task.gas_floor), next(order), child))
                else:
                    aside.append(child)
        return aside + [entry[3] for entry in queue]

    def _advanced(self, leaf: Leaf) -> list[Leaf]:
        """Solve a leaf, or split it, or take it to the next level."""
        task, experience = self._task, self.experience
        if leaf.point is None:
            return [self._solved(leaf)]
        if strays := leaf.strays(task.query):
            place = max(strays, key=lambda place: self._block.priorities[place])
            asked = int(task.query[place])
            others, child = self._halves(leaf, place, 0)[:: 1 if asked else -1]
            # A solution that lies in the other half is still that half's.
            return [others if abs(leaf.point[place] - asked) > 1 - WHOLE else _unsolved(others), self._solved(child)]
        fractional = self._fractional(leaf.level, leaf.point)
        lift = experience.lifts[leaf.level] / max(experience.lifted[leaf.level], 1)
        if not len(fractional) or leaf.worth(task.gas_floor) * (1 + LIFT * lift) >= task.target:
            finer = self._solved(replace(leaf, level=leaf.level + 1, start=None))
            if finer.point is not None:
                experience.lifts[leaf.level] += finer.worth(task.gas_floor) / max(leaf.worth(task.gas_floor), 1) - 1
                experience.lifted[leaf.level] += 1
            return [finer]
        place = self._chosen(leaf, fractional)
        value = float(leaf.point[place])
        children = [self._solved(half) for half in self._halves(leaf, place, math.floor(value))]
        for side, child in enumerate(children):
            self._learn(leaf, place, side, self._own(child))
        return children

    def _own(self, leaf: Leaf) -> float:
        return leaf.gasless if leaf.level < self._block.gasless else leaf.bound

    def _cutoff(self, level: int) -> float:
        return self._task.cutoff - (self._task.least_gas_floor if level < self._block.gasless else 0)

    def _halves(self, leaf: Leaf, place: int, most: int) -> list[Leaf]:
        high, low = leaf.high.copy(), leaf.low.copy()
        high[place], low[place] = most, most + 1
        return [replace(leaf, high=high), replace(leaf, low=low)]

    def _fractional(self, level: int, point: Array) -> Array:
        return np.flatnonzero((np.abs(point - point.round()) > WHOLE) & self._block.level(level).decided)

    def _loaded(self, leaf: Leaf) -> LazyProgram:
        if leaf.level not in self._programs:
            level = self._block.level(leaf.level)
            self._programs[leaf.level] = LazyProgram(level.program, level.separators)
        program = self._programs[leaf.level]
        program.restrict(self._block.integers, leaf.low.astype(float), leaf.high.astype(float))
        if leaf.start:
            program.restore(leaf.start)
        return program

    def _solved(self, leaf: Leaf) -> Leaf:
        block, program, cutoff = self._block, self._loaded(leaf), self._cutoff(leaf.level)
        name, before, final = "gasless" if leaf.level < block.gasless else "bound", -math.inf, False
        self.nodes += 1; self.bylevel[leaf.level]+=1
        for rounds in itertools.count():
            relaxed = program.solve(self._budget, cutoff)
            if relaxed.values is None:
                return replace(_unsolved(leaf), bound=math.inf, **({} if name == "bound" else {name: cutoff}))
            point = relaxed.values[block.integers]
            whole = not len(self._fractional(leaf.level, point))
            final = whole and leaf.level >= block.usual
            tailing = relaxed.bound >= self._own(leaf) and relaxed.bound - before <= TAILING * abs(relaxed.bound)
            if not whole and (tailing or rounds > MOST_ROUNDS):
                break
            if not program.tighten(relaxed.values, self._task.tolerance if final else LOOSE):
                break
            before = relaxed.bound
        # An integer whose reduced cost alone would pass the cutoff stays where it is.
        costs, room = program.reduced_costs()[block.integers], cutoff - relaxed.bound
        high = np.where((costs > room) & (point < leaf.low + WHOLE), leaf.low, leaf.high)
        low = np.where((-costs > room) & (point > leaf.high - WHOLE), leaf.high, leaf.low)
        found = replace(leaf, low=low, high=high, point=point.astype(np.float32), start=program.save())
        found.solution = relaxed.values if final else None
        setattr(found, name, max(relaxed.bound, self._own(leaf)))
        return found

    def _chosen(self, leaf: Leaf, fractional: Array) -> int:
        """The integer whose two halves are expected to gain most. Those not yet known are tried first."""
        assert leaf.point is not None
        priorities, experience = self._block.priorities[fractional], self.experience
        places = fractional[priorities == priorities.max()]
        shares = np.stack([leaf.point[places] % 1, 1 - leaf.point[places] % 1])

        def scores() -> Array:
            return np.maximum(experience.expected()[:, places] * shares, 1e-6 * abs(self._own(leaf)) + 1e-9).prod(axis=0)

        ranked = places[np.argsort(-scores(), kind="stable")]
        unknown = ranked[experience.counts[:, ranked].min(axis=0) < RELIABLE] if len(places) > 1 else ranked[:0]
        for place in unknown[:PROBES].tolist() if leaf.start else ():
            for side, half in enumerate(self._halves(leaf, place, math.floor(leaf.point[place]))):
                estimate = self._loaded(half).estimate(self._budget, self._cutoff(leaf.level), PROBE_ITERATIONS)
                self._learn(leaf, place, side, estimate)
        return int(places[scores().argmax()])

    def _learn(self, leaf: Leaf, place: int, side: int, reached: float) -> None:
        assert leaf.point is not None
        own, moved = self._own(leaf), abs(side - leaf.point[place] % 1)
        gain = max(min(reached, self._cutoff(leaf.level), 1.1 * abs(own) + 1) - own, 0)
        self.experience.gains[side, place] += gain / max(moved, 0.05)
        self.experience.counts[side, place] += 1


def _unsolved(leaf: Leaf) -> Leaf:
    return replace(leaf, point=None, solution=None)
