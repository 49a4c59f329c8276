"""Iterated local search on an elite set of plans, no two of which have the same supply assets.

An offspring is a copy of one plan, perturbed and then annealed within one region. If it improves on its parent, its
region is also crossed over into the best plan, so that improvements in different regions add up.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import Any

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.search.arrays import Loads, PlanArrays
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.kernels import ScoredPlan, annealed
from hubplan.formulations.methods.search.perturbation import Offspring, Perturbation
from hubplan.formulations.methods.search.regions import crossover

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or a thread pool's."""

MIN_OFFSPRING, MAX_OFFSPRING, ELITE_SIZE = 8, 24, 24
"""For a case that one region covers. A larger case has more offspring in a generation, and a smaller elite set."""
VIOLATION_OFFSET = 0.003
"""Infeasible plans are ranked by (violation + this) / saving."""
CROWDING_PENALTY = 0.003
"""A plan is ranked as more expensive by this share for each better one with the same sources."""


class EliteSet:
    """`feasible` is ranked best first. `infeasible` is the infeasible elite: cheaper plans with small violations."""

    def __init__(self, encoding: PlanEncoding, loads: Loads, plans: Sequence[PlanArrays], seed: int) -> None:
        self._graph, self.perturbation, self._rng = encoding.graph, Perturbation(encoding), Random(seed)
        loops, regions = self.perturbation.loops, self.perturbation.region_count
        self._offspring = round(min(max(loops, MIN_OFFSPRING), MAX_OFFSPRING) * regions**0.3)
        self._size = max(round(ELITE_SIZE / regions**2), 1)
        self._supply_sites = self.perturbation.supply.sites
        self._sources = self._supply_sites[self._supply_sites >= len(encoding.generators)]
        self.restart(loads, plans)

    def restart(self, loads: Loads, plans: Sequence[PlanArrays]) -> None:
        """Keep only these plans, and evaluate at these loads from now on."""
        self._loads = loads
        self.feasible: list[ScoredPlan] = []
        self.infeasible: list[ScoredPlan] = []
        self.admit(plans)

    def admit(self, plans: Sequence[PlanArrays]) -> None:
        self._select([annealed(self._graph, self._loads, plan) for plan in plans])

    @property
    def best(self) -> ScoredPlan:
        return (self.feasible or self.infeasible)[0]

    def advance(self, mapper: Mapper, budget: Budget, immigrants: Sequence[Offspring]) -> int:
        """One generation, which is the same on any number of threads. Returns how many plans it evaluated."""

        def improve(task: Offspring | int) -> tuple[Offspring, ScoredPlan] | None:
            if not budget.left:
                return None
            draw = self.perturbation.offspring
            child = draw(self.feasible, self.infeasible, Random(task)) if isinstance(task, int) else task
            return child, annealed(self._graph, self._loads, child.arrays, child.run)

        seeds = [self._rng.getrandbits(63) for _ in range(self._offspring)]
        results = [pair for pair in mapper(improve, [*immigrants, *seeds]) if pair]
        self.perturbation.supply.frequency.update(c.change_key for c, _ in results if c.change_key is not None)
        best, new = self.best, [plan for _, plan in results]
        for child, plan in sorted(results, key=lambda pair: pair[1].cost - pair[0].parent.cost):
            if _fitness(plan) < _fitness(child.parent):
                if child.parent is not best and (crossed := crossover(best.arrays, plan.arrays, child.region)):
                    new.append(plan := annealed(self._graph, self._loads, crossed))
                best = min(best, plan, key=_fitness)
        self._select(new)
        return sum(plan.evaluations for plan in new)

    def _select(self, new: list[ScoredPlan]) -> None:
        distinct: dict[tuple[bytes, bool], ScoredPlan] = {}
        for plan in sorted(self.feasible + self.infeasible + new, key=_fitness):
            distinct.setdefault((plan.arrays.investments[self._supply_sites].tobytes(), plan.violation > 0), plan)
        ranks, crowding = {}, Counter[bytes]()
        for plan in (plan for plan in distinct.values() if not plan.violation):
            sources = plan.arrays.investments[self._sources].tobytes()
            ranks[plan] = plan.cost + CROWDING_PENALTY * abs(plan.cost) * crowding[sources]
            crowding[sources] += 1
        self.feasible = sorted(ranks, key=ranks.__getitem__)[: self._size]
        best_cost = self.feasible[0].cost if self.feasible else math.inf
        cheaper = [plan for plan in distinct.values() if plan.violation and plan.cost < best_cost]
        if self.feasible:
            cheaper.sort(key=lambda plan: (plan.violation + VIOLATION_OFFSET) / (best_cost - plan.cost))
        self.infeasible = cheaper[: self._size]


def _fitness(plan: ScoredPlan) -> tuple[float, float]:
    """Lower is better."""
    return plan.violation, plan.cost
