"""A master makes the stages agree. It minimises the whole cost, or one network's part of it.

Each stage pays rent on what stands in it, so the stages' optima sum to a lower bound. Wherever a stage builds what
the next one does not keep, the master branches on that candidate, and asks the same trees again.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from hubplan.cases.assets import Option
from hubplan.formulations.methods.benders.multipliers import Transfers
from hubplan.formulations.methods.benders.subproblem import Fixings, Tree
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf

Answers = dict[Tree, Leaf]
"""A whole solution for each of some trees, in the order of their stages."""


@dataclass(frozen=True, eq=False)
class Branch:
    trees: tuple[Tree, ...]
    fixings: Fixings
    transfers: Transfers

    def bound(self) -> float:
        """A transfer that one stage surely takes, and the one before it does not pay, is added back."""
        refund = sum(self.transfers.get(key, 0.0) for key in self.fixings if self._built_after(*key))
        return refund + sum(tree.bound(self.fixings) for tree in self.trees)

    def unanswered(self) -> list[Tree]:
        return [tree for tree in self.trees if not tree.answered(self.fixings)]

    def answers(self) -> Answers:
        return {tree: tree.best(self.fixings)[0] for tree in self.trees}

    def coarse(self) -> list[tuple[Tree, Leaf]]:
        """Answers that serve to find where the stages differ, but are not worth pricing."""
        return [(tree, leaf) for tree, leaf in self.answers().items() if leaf.level < tree.block.usual]

    def parts(self) -> list["Branch"]:
        """Split on a candidate over which two stages differ. Nothing if the answers are a plan, at its true cost.

        Either it stands in one stage and not in the next, or the next has been paid for it by nobody.
        """
        stands = {
            (option, tree.stage): leaf.point[place] > 0.5
            for tree, leaf in self.answers().items()
            for option, place in tree.block.built.items()
            if leaf.point is not None
        }
        stakes: dict[tuple[Option[Any], int], float] = {}
        for (option, stage), now in stands.items():
            later = stands.get((option, stage + 1), now)
            if now and not later:
                stakes[option, stage] = option.cost
            elif later and not now and (option, stage) in self.transfers and not self._built_after(option, stage):
                stakes[option, stage] = self.transfers[option, stage]
        if not stakes:
            return []
        option, stage = max(stakes, key=stakes.__getitem__)
        stages = range(self.trees[-1].stage + 1)
        by_then, not_by_then = {(option, t): 1 for t in stages[stage:]}, {(option, t): 0 for t in stages[: stage + 1]}
        parts = [by_then, not_by_then]
        if (option, stage) in self.transfers:
            just_after = not_by_then | {(option, t): 1 for t in stages[stage + 1 :]}
            parts[1:] = [not_by_then | {(option, stage + 1): 0}, just_after]
        return [
            replace(self, fixings={**self.fixings, **more})
            for more in parts
            if all(self.fixings.get(key, value) == value for key, value in more.items())
        ]

    def _built_after(self, option: Option[Any], stage: int) -> bool:
        return self.fixings.get((option, stage)) == 0 and self.fixings.get((option, stage + 1)) == 1


class Master:
    """Each root is some trees whose costs sum to the master's. Together the roots cover every plan."""

    def __init__(self, roots: Iterable[tuple[Tree, ...]], transfers: Transfers) -> None:
        self.roots = list(roots)
        self._order = itertools.count()
        self._queue = [(0.0, next(self._order), Branch(root, {}, transfers)) for root in self.roots]

    @property
    def bound(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    @property
    def branch(self) -> Branch:
        return self._queue[0][2]

    def wanting(self) -> list[Tree]:
        """The trees that have yet to answer the best branch, the most promising first."""
        return sorted(self.branch.unanswered(), key=lambda tree: -tree.promise(self.branch.fixings))

    def update(self, cutoff: float) -> None:
        """Go on until the best branch needs more from its trees, or has answers that agree, or none is left."""
        queue = self._queue
        while queue:
            held, order, branch = queue[0]
            if (bound := max(branch.bound(), held)) >= cutoff:
                heapq.heappop(queue)
            elif bound > held:
                heapq.heapreplace(queue, (bound, order, branch))
            elif not branch.unanswered() and (parts := branch.parts()):
                heapq.heappop(queue)
                for part in parts:
                    heapq.heappush(queue, (bound, -next(self._order), part))
            elif not branch.unanswered() and (coarse := branch.coarse()):
                for tree, leaf in coarse:
                    tree.reopen(leaf, leaf.level + 1)
            else:
                return

    def cutoffs(self, cutoff: float) -> dict[Tree, float]:
        """For each tree, the cost from which its part is too dear, even with the least for all the other parts."""
        least = {tree: tree.bound({}) for root in self.roots for tree in root}
        cutoffs = dict.fromkeys(least, -math.inf)
        for root in self.roots:
            if (total := sum(least[tree] for tree in root)) < cutoff:
                cutoffs |= {tree: max(cutoffs[tree], cutoff - (total - least[tree])) for tree in root}
        return cutoffs
