"""The master problem: best-first branch and bound on the constraints that couple the stages.

Each stage pays its cost share of what is installed in it, so the subproblems' optima sum to a lower bound. They form a
plan if installed[a, t] ≤ installed[a, t + 1] for every candidate a. Where that fails, the master branches on a.
A subproblem keeps only to the sum of the budgets so far, so the master also branches where a stage passes its own.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hubplan.cases.assets import Option
from hubplan.formulations.methods.benders.multipliers import Multipliers
from hubplan.formulations.methods.benders.subproblem import Fixings, StageSubproblem
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode

Solutions = dict[StageSubproblem, OpenNode]
"""A node with an integral solution for each of some subproblems, in the order of their stages."""


def exceeds(spent: float, budget: float) -> bool:
    """By more than the rounding of a sum."""
    return spent > budget * (1 + 1e-9)


@dataclass(frozen=True, eq=False)
class MasterNode:
    subproblems: tuple[StageSubproblem, ...]
    fixings: Fixings
    multipliers: Multipliers
    budgets: tuple[float, ...] | None = None

    def bound(self) -> float:
        """An asset that is fixed as built in t + 1 is credited λ there and not charged in t, so λ is added back."""
        for stage, budget in enumerate(self.budgets or ()):
            fixed = (option for option, t in self.fixings if t == stage and self._built_in_next(option, stage - 1))
            if exceeds(sum(option.cost for option in fixed), budget):
                return math.inf
        credited = sum(self.multipliers.get(key, 0.0) for key in self.fixings if self._built_in_next(*key))
        return credited + sum(sub.bound(self.fixings) for sub in self.subproblems)

    def unsolved(self) -> list[StageSubproblem]:
        """The subproblems without an optimal solution under the fixings, highest gain rate first."""
        unsolved = (sub for sub in self.subproblems if not sub.is_solved(self.fixings))
        return sorted(unsolved, key=lambda sub: -sub.gain_rate(self.fixings))

    def solutions(self) -> Solutions:
        return {sub: sub.best(self.fixings)[0] for sub in self.subproblems}

    def children(self) -> list["MasterNode"]:
        """There are none if the solutions form a plan whose cost the multipliers do not distort.

        Branch on an asset that is installed in stage t but not in t + 1, or whose multiplier is credited to t + 1
        without being charged to t. It is built by t, or it is not. With a multiplier, the second case is split again:
        not by t + 1 either, or exactly in t + 1. So it is for an asset that takes stage t + 1 over its budget.
        """
        installed = {
            (option, sub.stage): node.point[index] > 0.5
            for sub, node in self.solutions().items()
            for option, index in sub.mip.installed.items()
            if node.point is not None
        }
        scores: dict[tuple[Option[Any], int], float] = {}
        for (option, stage), now in installed.items():
            later = installed.get((option, stage + 1), now)
            if now and not later:
                scores[option, stage] = option.cost
            elif later and not now and (option, stage) in self.multipliers and not self._built_in_next(option, stage):
                scores[option, stage] = self.multipliers[option, stage]
        over_budget = not scores
        if not (scores := scores or self._over_budget(installed)):
            return []
        option, stage = max(scores, key=scores.__getitem__)
        stages = range(self.subproblems[-1].stage + 1)
        by_then, not_by_then = (
            {(option, t): 1 for t in stages if t >= stage},
            {(option, t): 0 for t in stages[: stage + 1]},
        )
        branches = [by_then, not_by_then]
        if over_budget or (option, stage) in self.multipliers:
            in_next = not_by_then | {(option, t): 1 for t in stages[stage + 1 :]}
            branches[1:] = [not_by_then | {(option, stage + 1): 0}, in_next]
        if (option, stage) not in installed:  # It is before the first stage, or before the root's first generator.
            del branches[0]
        return [
            replace(self, fixings={**self.fixings, **branch})
            for branch in branches
            if all(self.fixings.get(key, value) == value for key, value in branch.items())
        ]

    def _over_budget(self, installed: Mapping[tuple[Option[Any], int], bool]) -> dict[tuple[Option[Any], int], float]:
        """The cost of each asset that a stage over its budget builds and need not, by asset and the stage before."""
        found: dict[tuple[Option[Any], int], float] = {}
        for stage, budget in enumerate(self.budgets or ()):
            new = [o for (o, t), now in installed.items() if t == stage and now and not installed.get((o, t - 1))]
            if exceeds(sum(option.cost for option in new), budget):
                found |= {(o, stage - 1): o.cost for o in new if not self._built_in_next(o, stage - 1)}
        return found

    def _built_in_next(self, option: Option[Any], stage: int) -> bool:
        return (stage < 0 or self.fixings.get((option, stage)) == 0) and self.fixings.get((option, stage + 1)) == 1


class Master:
    """It minimises the total cost, or one network's. Each root sums some subproblems, and the roots cover all plans."""

    def __init__(
        self,
        roots: Iterable[tuple[StageSubproblem, ...]],
        multipliers: Multipliers,
        budgets: tuple[float, ...] | None = None,
    ) -> None:
        self.roots = list(roots)
        self._order = itertools.count()
        self._queue = [(0.0, next(self._order), MasterNode(root, {}, multipliers, budgets)) for root in self.roots]

    @property
    def bound(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    @property
    def root_bound(self) -> float:
        """The least sum of the subproblems' root LPs, over the roots that have solved most. Any other counts as 0."""
        solved = [[sub.root_bound for sub in root if math.isfinite(sub.root_bound)] for root in self.roots]
        return min((len(root) - len(own), sum(own)) for root, own in zip(self.roots, solved, strict=True))[1]

    @property
    def best(self) -> MasterNode:
        return self._queue[0][2]

    def update(self, cutoff: float) -> None:
        """Prune and branch until the best node has an unsolved subproblem or gives a plan, or no node is left."""
        queue = self._queue
        while queue:
            queued, order, best = queue[0]
            if (bound := max(best.bound(), queued)) >= cutoff:
                heapq.heappop(queue)
            elif bound > queued:
                heapq.heapreplace(queue, (bound, order, best))
            elif best.unsolved():
                return
            elif children := best.children():
                heapq.heappop(queue)
                for child in children:
                    heapq.heappush(queue, (bound, -next(self._order), child))
            elif coarse := [(sub, n) for sub, n in best.solutions().items() if n.level < sub.mip.evaluation_level]:
                for sub, node in coarse:  # Accurate enough to branch on, but not to evaluate.
                    sub.reopen(node, node.level + 1)
            else:
                return

    def cutoffs(self, cutoff: float) -> dict[StageSubproblem, float]:
        """Each subproblem's cutoff: the master's less the other subproblems' bounds, in the root where that is most."""
        least = {sub: sub.bound({}) for root in self.roots for sub in root}
        cutoffs = dict.fromkeys(least, -math.inf)
        for root in self.roots:
            if (total := sum(least[sub] for sub in root)) < cutoff:
                cutoffs |= {sub: max(cutoffs[sub], cutoff - (total - least[sub])) for sub in root}
        return cutoffs
