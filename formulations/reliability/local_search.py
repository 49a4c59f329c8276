"""Iterated local search for the cheapest plan that meets reliability criteria, from a feasible one that does not.

Greedy repair makes the moves that remove most of the shortfall for their cost. Descent then makes any move that saves
money and adds no shortfall. A perturbation changes some investments or open points, and both are repeated.
The gas network, the generators and their set points stay as they are. It proves nothing.
"""

import heapq
import math
import random
from collections.abc import Callable, Iterable
from itertools import chain

from hubplan.formulations.core.plan import Plan
from hubplan.formulations.reliability.moves import Move, Moves
from hubplan.formulations.reliability.scoring import INFEASIBLE, Score, Scorer

PATIENCE = 40
"""The search ends after so many perturbations in succession that bring no better plan."""
MOST_CHANGES = 3
WORSE_ACCEPTED = 0.01
"""The next perturbation starts from a plan that costs up to this share more than the best."""
NOISE = 1e-9


class ReliabilitySearch:
    """`on_better` gets each plan that beats all before it, and says whether it stands. `run` may raise `OutOfTime`."""

    def __init__(self, scorer: Scorer, seed: int, on_better: Callable[[Plan, Score], bool]) -> None:
        self._scorer, self._moves, self._rng, self._on_better = scorer, Moves(scorer), random.Random(seed), on_better
        self._best = INFEASIBLE

    def run(self, plan: Plan) -> None:
        plan, stalled = self._improved(plan, self._offered(plan, self._scorer.score(plan)))[0], 0
        while stalled < PATIENCE:
            before = self._best
            found, score = self._improved(*self._perturbed(plan))
            if self._is_near_best(score):
                plan = found
            stalled = 0 if self._best < before else stalled + 1

    def _is_near_best(self, score: Score) -> bool:
        return score <= (self._best.shortfall, self._best.cost * (1 + WORSE_ACCEPTED))

    def _improved(self, plan: Plan, score: Score) -> tuple[Plan, Score]:
        """Exchanges are many, so they are tried only where ties do not suffice, and on a plan that is near the best."""
        moves = self._moves
        while score.shortfall:
            before = score
            plan, score = self._greedy(plan, score, chain(moves.ties(plan), moves.replacements(plan)))
            if score == before:
                plan, score = self._greedy(plan, score, moves.exchanges(plan))
            if score == before:
                break
        plan, score = self._descend(plan, score, moves.savings(plan))
        while self._is_near_best(score):
            before = score
            plan, score = self._descend(plan, score, moves.exchanges(plan))
            plan, score = self._descend(plan, score, moves.savings(plan))
            if score == before:
                break
        return plan, score

    def _greedy(self, plan: Plan, score: Score, moves: Iterable[Move]) -> tuple[Plan, Score]:
        """Lazy evaluation: once a move is made, another is scored again only when it comes first by its old score."""
        queue = [(-math.inf, order, -1, move) for order, move in enumerate(moves)]
        made = 0
        while queue and score.shortfall:
            _, order, scored_at, move = heapq.heappop(queue)
            found = self._scorer.score(moved := move(plan))
            if moved is None or not found.shortfall < score.shortfall * (1 - NOISE):
                continue
            if scored_at == made:
                plan, score, made = moved, self._offered(moved, found), made + 1
            else:
                price = (found.cost - score.cost) / (score.shortfall - found.shortfall)
                heapq.heappush(queue, (price, order, made, move))
        return plan, score

    def _descend(self, plan: Plan, score: Score, moves: Iterable[Move]) -> tuple[Plan, Score]:
        """One pass, which takes each move that improves."""
        for move in moves:
            found = self._scorer.score(moved := move(plan), below=score.cost * (1 - NOISE))
            if moved and found.shortfall <= score.shortfall:
                plan, score = moved, self._offered(moved, found)
        return plan, score

    def _perturbed(self, plan: Plan) -> tuple[Plan, Score]:
        """Some random moves that leave the plan feasible."""
        score, kinds = self._scorer.score(plan), (self._moves.savings, self._moves.exchanges, self._moves.ties)
        for _ in range(self._rng.randint(1, MOST_CHANGES)):
            moves = list(self._rng.choice(kinds[: 2 + bool(score.shortfall)])(plan))
            self._rng.shuffle(moves)
            for move in moves:
                if (moved := move(plan)) and math.isfinite((found := self._scorer.score(moved)).cost):
                    plan, score = moved, found
                    break
        return plan, self._offered(plan, score)

    def _offered(self, plan: Plan, score: Score) -> Score:
        better = score.shortfall < self._best.shortfall * (1 - NOISE) or (
            score.shortfall <= self._best.shortfall and score.cost < self._best.cost * (1 - NOISE)
        )
        if better and self._on_better(plan, score):
            self._best = score
        return score
