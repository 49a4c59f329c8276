"""Branch and cut on some open nodes of one MIP. Each thread has a worker, whose LPs persist from task to task."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation, Mip
from hubplan.formulations.methods.branch_and_cut.nodes import INTEGRALITY_TOLERANCE, Assignment, OpenNode
from hubplan.formulations.solvers.lazy import LazyProgram, LpResult, Separator, WarmStart
from hubplan.formulations.solvers.linear_program import Indices

FRACTIONAL_TOLERANCE = 0.01
"""The relative violation of a nonlinear constraint that a fractional solution is allowed."""
TAILING_OFF = 6e-4
"""Cutting a fractional solution stops when a round raises its bound by less than this share."""
STRONG_CANDIDATES, STRONG_ITERATIONS = 6, 20
"""Strong branching tries so many variables that have no pseudocost yet, for so many simplex iterations."""


@dataclass(frozen=True, eq=False)
class Task:
    """Raise the conditional bounds of `nodes` to `target`, or find the best integral solution below it.

    Nodes are pruned at `cutoff`. `tolerance` is the relative violation allowed in an integral solution. `effort` limits
    the work, as `LazyProgram` counts it. With `diving`, the search is depth first and stops at any integral solution.
    """

    nodes: list[OpenNode]
    assignment: Assignment
    target: float
    cutoff: float
    tolerance: float
    effort: float
    diving: bool = False


class Pseudocosts:
    """The gain in the bound for a unit change of each integer variable, down and up."""

    def __init__(self, mip: Mip) -> None:
        self._totals = np.zeros((2, 2, len(mip.integers)))
        self.gains, self.counts = self._totals

    def synchronise(self, copies: list["Pseudocosts"]) -> None:
        """Add what each copy has observed since the last call, and make them all equal to this again."""
        self._totals += sum(copy._totals - self._totals for copy in copies)
        for copy in copies:
            copy._totals[:] = self._totals

    def means(self) -> Array:
        """A variable without observations gets the mean of the others."""
        known = self.counts > 0
        means = self.gains / np.maximum(self.counts, 1)
        return np.where(known, means, means[known].mean() if known.any() else 1.0)


class Worker:
    def __init__(self, mip: Mip, budget: Budget) -> None:
        self._mip, self._budget, self.pseudocosts = mip, budget, Pseudocosts(mip)
        self._programs: dict[int, LazyProgram] = {}
        self._global_starts: dict[int, WarmStart] = {}
        """For each level, a warm start whose cuts are valid at every node."""
        self.root_bound = math.inf
        """That of the tree's root, or its cutoff if that is less, once this worker has solved it."""

    @property
    def effort(self) -> float:
        return sum(program.effort for program in self._programs.values())

    @property
    def cuts(self) -> int:
        return sum(program.cuts for program in self._programs.values())

    def run(self, task: Task) -> list[OpenNode]:
        """Returns open nodes that cover all solutions of the task's nodes below the cutoff, whatever the assignment."""
        self._task, limit, order = task, self.effort + task.effort, itertools.count()
        queue, deferred = [(0, node.conditional_bound(task.assignment), next(order), node) for node in task.nodes], []
        heapq.heapify(queue)
        while queue and self.effort < limit and queue[0][1] < task.target and not queue[0][3].solves(task.assignment):
            depth, _, _, node = heapq.heappop(queue)
            for child in self._process(node) if node.bound < task.cutoff else ():
                if (bound := child.conditional_bound(task.assignment)) < task.cutoff:
                    heapq.heappush(queue, (depth - task.diving, bound, next(order), child))
                elif child.bound < task.cutoff:
                    deferred.append(child)
        return deferred + [entry[3] for entry in queue]

    def _process(self, node: OpenNode) -> list[OpenNode]:
        """Solve a node's LP, or else branch: on a binary that differs from the assignment, or on a fractional one."""
        assignment = self._task.assignment
        if node.point is None:
            solved = self._solve(node)
            if node.low is self._mip.low and node.high is self._mip.high:
                self.root_bound = min(self.root_bound, solved.bound, self._task.cutoff)
            return [solved]
        if mismatches := node.mismatches(assignment):
            index = max(mismatches, key=lambda index: self._mip.priorities[index])
            other, assigned = node.children(index, 0)[:: 1 if assignment[index] else -1]
            in_other = abs(node.point[index] - assignment[index]) > 1 - INTEGRALITY_TOLERANCE
            return [other if in_other else other.unsolved(), self._solve(assigned)]
        index = self._branching_variable(node, node.point)
        children = [self._solve(child) for child in node.children(index, math.floor(node.point[index]))]
        for side, child in enumerate(children):
            self._update_pseudocost(node, node.point, index, side, child.bound)
        return children

    def _load(self, level: int, relaxation: LpRelaxation, start: WarmStart | None) -> LazyProgram:
        if level not in self._programs:
            self._programs[level] = LazyProgram(self._mip.relaxation(level).program)
        program = self._programs[level]
        program.restrict(relaxation.program.low, relaxation.program.high)
        program.restore(start)
        return program

    def _solve(self, node: OpenNode) -> OpenNode:
        """A node that has just moved to a finer level has no warm start there, and begins with the global cuts."""
        mip, task, level = self._mip, self._task, node.level
        relaxation, is_new = mip.node_relaxation(level, node.low, node.high), node.start is None and level > 0
        program = self._load(level, relaxation, self._global_starts.get(level) if is_new else node.start)
        if is_new:
            global_cuts = mip.node_relaxation(level, mip.low, mip.high).separators
            if self._cut(node, program, global_cuts, FRACTIONAL_TOLERANCE).values is None:
                return replace(node.unsolved(), bound=math.inf)
            self._global_starts[level] = program.save()
        tolerance = task.tolerance if level >= mip.evaluation_level or task.diving else FRACTIONAL_TOLERANCE
        relaxed = self._cut(node, program, relaxation.separators, tolerance)
        if relaxed.values is None:
            return replace(node.unsolved(), bound=math.inf)
        point = relaxed.values[mip.integers].astype(np.float32)
        # Reduced-cost fixing.
        costs, gap = program.reduced_costs()[mip.integers], task.cutoff - relaxed.bound
        high = np.where((costs > gap) & (point < node.low + INTEGRALITY_TOLERANCE), node.low, node.high)
        low = np.where((-costs > gap) & (point > node.high - INTEGRALITY_TOLERANCE), node.high, node.low)
        bound, solution = max(relaxed.bound, node.bound), None if len(_fractional(point)) else relaxed.values
        # Reduced costs count from the LP's value, which may be below the bound that the node inherited.
        at_bound = np.where(costs > 0, point == 0, point == 1)
        slopes = (np.sign(costs) * np.maximum(np.abs(costs) - (bound - relaxed.bound), 0) * at_bound).astype(np.float32)
        start = program.save()
        return OpenNode(
            low, high, level, bound, point, solution, slopes, start, tolerance, node.fallback_start or start
        )

    def _cut(self, node: OpenNode, program: LazyProgram, separators: list[Separator], tolerance: float) -> LpResult:
        """Add cuts until an integral solution is within `tolerance`, or a fractional one's bound tails off."""
        before = -math.inf
        while (relaxed := program.solve(self._budget, self._task.cutoff)).values is not None:
            fractional = len(_fractional(relaxed.values[self._mip.integers].astype(np.float32))) > 0
            tailing_off = relaxed.bound >= node.bound and relaxed.bound - before < TAILING_OFF * abs(relaxed.bound)
            allowed = FRACTIONAL_TOLERANCE if fractional else tolerance
            if (fractional and tailing_off) or not program.tighten(separators, relaxed.values, allowed):
                break
            before = relaxed.bound
        for reference in self._mip.references:
            if reference.lies_in(node):
                bound, integers = relaxed.bound, self._mip.integers
                if relaxed.values is not None:
                    bound += reference.rise(program.reduced_costs()[integers], relaxed.values[integers])
                reference.record(node.level, bound, program.held)
        return relaxed

    def _branching_variable(self, node: OpenNode, point: NDArray[Any]) -> int:
        """Pseudocost branching by the product rule, within the highest priority, initialised by strong branching."""
        fractional, pseudocosts = _fractional(point), self.pseudocosts
        priorities = self._mip.priorities[fractional]
        candidates = fractional[priorities == priorities.max()]
        distances, floor = np.stack([point[candidates] % 1, 1 - point[candidates] % 1]), 1e-6 * node.bound + 1e-9

        def scores() -> Array:
            return np.asarray(np.maximum(pseudocosts.means()[:, candidates] * distances, floor).prod(axis=0))

        ranked = candidates[np.argsort(-scores(), kind="stable")]
        unknown = ranked[pseudocosts.counts[:, ranked].min(axis=0) == 0]
        for index in unknown[:STRONG_CANDIDATES].tolist() if node.start and len(candidates) > 1 else ():
            for side, child in enumerate(node.children(index, math.floor(point[index]))):
                program = self._load(
                    node.level, self._mip.node_relaxation(node.level, child.low, child.high), node.start
                )
                estimate = program.estimate(self._budget, self._task.cutoff, STRONG_ITERATIONS)
                self._update_pseudocost(node, point, index, side, estimate)
        return int(candidates[scores().argmax()])

    def _update_pseudocost(self, node: OpenNode, point: NDArray[Any], index: int, side: int, bound: float) -> None:
        gain = max(min(bound, self._task.cutoff, 1.1 * node.bound + 1) - node.bound, 0)
        self.pseudocosts.gains[side, index] += gain / max(abs(side - point[index] % 1), 0.05)
        self.pseudocosts.counts[side, index] += 1


def _fractional(point: NDArray[Any]) -> Indices:
    return np.flatnonzero(np.abs(point - point.round()) > INTEGRALITY_TOLERANCE)
