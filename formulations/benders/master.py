"""`benders`: the stages and networks are solved apart, and a master search makes them agree.

Each stage pays rent on what stands in it, so the stages' optima sum to a lower bound. Without generators, so do
the two networks'. The master first splits by the stage in which the first generator is built. Then, wherever a
stage builds what the next one does not keep, it branches on that candidate, and asks the subproblems again.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial

from hubplan.cases.problem import Problem, electricity_alone, gas_alone, stage_alone
from hubplan.formulations.benders.blocks import WholeBlock
from hubplan.formulations.benders.lean import LeanBlock
from hubplan.formulations.benders.leaves import Leaf
from hubplan.formulations.benders.plans import Judge, dive
from hubplan.formulations.benders.trees import Fixings, Tree
from hubplan.formulations.benders.workers import Task
from hubplan.formulations.methods.ledger import Ledger
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.result import ModelSize
from hubplan.formulations.solvers.budget import Budget

import os
ROUND_EFFORT = 3.0
"""A worker's share of a round, about a quarter of a second. Rounds count effort, not time, so a run repeats."""
LEAVES_A_TASK = 12
DIVING_SHARE = 0.2
CURVE_SHARE = 0.2
"""Of the gap, the share by which a whole solution may leave its curves."""


def benders(blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
    with ledger.stopwatch.phase("build"):
        master = Master(blueprint, options, ledger, budget)
    with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-subproblem") as pool:
        master.run(pool)


@dataclass(frozen=True, eq=False)
class Branch:
    trees: tuple[Tree, ...]
    fixings: Fixings

    def bound(self) -> float:
        return sum(tree.bound(self.fixings) for tree in self.trees)


class Master:
    def __init__(self, blueprint: Blueprint, options: Options, ledger: Ledger, budget: Budget) -> None:
        self._options, self._ledger, self._budget = options, ledger, budget
        self._judge = Judge(blueprint, options, ledger, budget)
        self._roots = _decompose(blueprint, options.threads, budget)
        self._trees = list(dict.fromkeys(t for root in self._roots for tree in root for t in (tree, tree.gas) if t))
        self._order = itertools.count()
        self._queue = [(0.0, next(self._order), Branch(root, {})) for root in self._roots]
        self._tolerance = max(CURVE_SHARE * options.gap, 1e-6)
        self._dived = 0.0
        sizes = [vars(tree.block.model.size) for tree in self._trees]
        ledger.size = ModelSize(**{name: sum(size[name] for size in sizes) for name in sizes[0]})

    def run(self, pool: ThreadPoolExecutor) -> None:
        ledger, queue = self._ledger, self._queue
        while queue:
            self._budget.check()
            self._report(queue[0][0])
            branch = heapq.heappop(queue)[2]
            bound = branch.bound()
            if bound < self._judge.cutoff:
                overtaken = queue and bound > queue[0][0]
                for child in [branch] if overtaken else self._advance(branch, bound, pool):
                    heapq.heappush(queue, (bound, -next(self._order), child))
        self._report(math.inf)
        if math.isinf(self._judge.cutoff) and math.isinf(self._judge.ceiling):
            ledger.ending = "infeasible"
        else:
            ledger.ending = "optimal" if self._judge.ceiling >= self._judge.cutoff else "stalled"

    def _report(self, bound: float) -> None:
        """All that was pruned costs at least the cutoff."""
        self._ledger.cuts = sum(worker.cuts for tree in self._trees for worker in tree.workers)
        if math.isfinite(least := min(bound, self._judge.cutoff, self._judge.ceiling)):
            self._ledger.raise_bound(least)

    def _advance(self, branch: Branch, bound: float, pool: ThreadPoolExecutor) -> list[Branch]:
        fixings = branch.fixings
        self._ledger.rounds += 1
        unanswered = [tree for tree in branch.trees if not tree.answered(fixings)]
        if self._wants_a_plan():
            self._dive(branch)
        elif unanswered:
            floors = [tree.gas for tree in unanswered if tree.gas and not tree.gas.answered(fixings)]
            self._refine(unanswered + floors, fixings, self._judge.cutoff - bound, pool)
        else:
            answers = {tree: tree.best(fixings)[0] for tree in branch.trees}
            if halves := _split(branch, answers):
                return halves
            self._judge.settle(answers, bound)
        return [branch]

    def _wants_a_plan(self) -> bool:
        """Best first finds plans only at the very end. Without a start, some effort goes to diving for them."""
        best, effort = self._ledger.best, sum(tree.effort for tree in self._trees)
        return not (best and best.found_by == "start") and self._dived + ROUND_EFFORT < DIVING_SHARE * effort

    def _dive(self, branch: Branch) -> None:
        before, cutoffs = sum(tree.effort for tree in self._trees), self._cutoffs()
        tasks = {tree: self._task(tree, [], branch.fixings, math.inf, cutoffs[tree]) for tree in branch.trees}
        if answers := dive(tasks, branch.fixings, max(10 * before, 30 * ROUND_EFFORT)):
            self._judge.offer(answers)
        self._dived += max(sum(tree.effort for tree in self._trees) - before, ROUND_EFFORT)

    def _refine(self, trees: list[Tree], fixings: Fixings, room: float, pool: ThreadPoolExecutor) -> None:
        """One round: each thread takes some of the best leaves of the most promising tree that has any to spare."""
        bounds, cutoffs = {tree: tree.bound(fixings) for tree in trees}, self._cutoffs()
        jobs: list[tuple[Tree, Task]] = []
        for tree in sorted(trees, key=lambda tree: -tree.promise(bounds[tree])):
            free, floor, query = self._options.threads - len(jobs), tree.gas_floor(fixings), tree.query(fixings)
            target, leaves = bounds[tree] + room, []
            for leaf in tree.best(fixings, free * LEAVES_A_TASK) if free else []:
                if leaves and (leaf.answers(query) or leaf.worth(floor) >= target):
                    target = min(target, leaf.worth(floor))
                    break
                leaves.append(leaf)
            tree.leaves.remove(leaves)
            shares = [leaves[first::free] for first in range(min(free, len(leaves)))]
            jobs += [(tree, self._task(tree, share, fixings, target, cutoffs[tree])) for share in shares]
        busy = dict.fromkeys((tree for tree, _ in jobs), 0)
        calls: list[Callable[[], list[Leaf]]] = []
        for tree, task in jobs:
            calls.append(partial(tree.workers[busy[tree]].run, task))
            busy[tree] += 1
        for (tree, _), leaves in zip(jobs, _in_parallel(pool, calls), strict=True):
            tree.leaves.add(leaves)
        for tree in busy:
            tree.review(min(tree.bound(fixings) - bounds[tree], room, bounds[tree]))

    def _task(self, tree: Tree, leaves: list[Leaf], fixings: Fixings, target: float, cutoff: float) -> Task:
        floors = tree.gas_floor(fixings), tree.gas_floor({})
        return Task(leaves, tree.query(fixings), *floors, target, cutoff, self._tolerance, ROUND_EFFORT)

    def _cutoffs(self) -> dict[Tree, float]:
        """For each tree, the cost from which its part is too dear, even with the least for all the other parts."""
        least, cutoffs = {tree: tree.bound({}) for tree in self._trees}, dict.fromkeys(self._trees, -math.inf)
        for root in self._roots:
            if (total := sum(least[tree] for tree in root)) < self._judge.cutoff:
                for tree in root:
                    own = self._judge.cutoff - (total - least[tree])
                    cutoffs[tree] = max(cutoffs[tree], own)
                    if tree.gas:
                        cutoffs[tree.gas] = max(cutoffs[tree.gas], own - tree.leaves.least_gasless)
        return cutoffs


def _in_parallel(pool: ThreadPoolExecutor, calls: Sequence[Callable[[], list[Leaf]]]) -> list[list[Leaf]]:
    return [calls[0]()] if len(calls) == 1 else [future.result() for future in [pool.submit(call) for call in calls]]


def _decompose(blueprint: Blueprint, threads: int, budget: Budget) -> list[tuple[Tree, ...]]:
    """For each stage in which the first generator may stand, and for there being none: the trees that sum to it."""
    problem, lean = blueprint.problem, blueprint.formulation.nature != "approximation"

    @cache
    def tree(stage: int, part: Callable[[Problem], Problem] | None) -> Tree:
        alone = stage_alone(problem, stage)
        own = blueprint.part(part(alone) if part else alone)
        block = LeanBlock(own, budget) if lean else WholeBlock(own, budget)
        return Tree(block, stage, tree(stage, gas_alone) if block.gasless else None, threads, budget)

    parts = [electricity_alone, *([gas_alone] if problem.assets.gas.nodes else [])]
    generators = [site for site in problem.assets.generators if site.options]
    firsts = range(len(problem.stages) + 1) if generators else [len(problem.stages)]
    return [
        tuple(tree(stage, part) for stage in problem.stages for part in (parts if stage < first else [None]))
        for first in ([0] if any(site.existing for site in generators) else firsts)
    ]


def _split(branch: Branch, answers: dict[Tree, Leaf]) -> list[Branch]:
    """Branch on the dearest candidate that stands in one stage and not in the next. Nothing if there is none."""
    stands = {
        (option, tree.stage): leaf.point[place] > 0.5
        for tree, leaf in answers.items()
        for option, place in tree.block.built.items()
        if leaf.point is not None
    }
    dropped = [(option, stage) for (option, stage), now in stands.items() if now and not stands.get((option, stage + 1), True)]
    if not dropped:
        return []
    option, stage = max(dropped, key=lambda item: item[0].cost)
    last = max(tree.stage for tree in answers)
    halves = ({(option, t): 0 for t in range(stage + 1)}, {(option, t): 1 for t in range(stage, last + 1)})
    return [Branch(branch.trees, branch.fixings | half) for half in halves]
