"""Iterated local search on a population of designs, of which no two have the same plant.

An offspring is a copy of one design, perturbed and then annealed within one region. If it improves on its parent, its
region is also tried in the best design, so that improvements in different regions add up.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import Any

from hubplan.formulations.methods.search.arrays import Loads, State
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.kernels import Design, annealed
from hubplan.formulations.methods.search.perturbation import Offspring, Perturbation
from hubplan.formulations.methods.search.regions import transplanted

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or a thread pool's."""

OFFSPRING, MOST_DESIGNS = (8, 24), 24
"""Of a generation and of the population, where one region covers the case. A larger has more offspring of fewer."""
NEAR_MISS = 0.003
"""Infeasible designs rank by their excess over what they would save. This is added to the excess."""
CROWDING = 0.003
"""A design ranks as this much dearer for each better one with the same sources."""


class Population:
    """`feasible` is best first. `infeasible` holds those that are cheaper than its best, and nearly feasible."""

    def __init__(self, encoding: Encoding, loads: Loads, founders: Sequence[State], seed: int) -> None:
        self._graph, self.perturbation = encoding.graph, Perturbation(encoding)
        self._rng, loops = Random(seed), self.perturbation.loops
        self._offspring = round(min(max(loops, OFFSPRING[0]), OFFSPRING[1]) * self.perturbation.parts**0.3)
        self._plant = self.perturbation.plant.sites
        self._sources = self._plant[self._plant >= len(encoding.generators)]
        self.plans_priced = 0
        self.restart(loads, founders)

    def restart(self, loads: Loads, states: Sequence[State]) -> None:
        """Keep just these, priced at these loads."""
        self._loads = loads
        self.feasible: list[Design] = []
        self.infeasible: list[Design] = []
        self.admit(states)

    def admit(self, states: Sequence[State]) -> None:
        self._select([*self.feasible, *self.infeasible, *(annealed(self._graph, self._loads, s) for s in states)])

    @property
    def best(self) -> Design:
        return (self.feasible or self.infeasible)[0]

    def advance(self, each: Mapper, going_on: Callable[[], bool], immigrants: Sequence[Offspring] = ()) -> None:
        """One generation. It depends on the seed alone, however `each` shares it among threads."""

        def annealed_offspring(task: Offspring | int) -> tuple[Offspring, Design] | None:
            if not going_on():
                return None
            draw = self.perturbation.offspring
            child = draw(self.feasible, self.infeasible, Random(task)) if isinstance(task, int) else task
            moves = child.region.edges, child.generators, child.schedule
            return child, annealed(self._graph, self._loads, child.state, *moves)

        seeds = [self._rng.getrandbits(63) for _ in range(self._offspring)]
        results = [pair for pair in each(annealed_offspring, [*immigrants, *seeds]) if pair]
        self.perturbation.plant.tried.update(child.plant_key for child, _ in results if child.plant_key is not None)
        best, merged = self.best, []
        for child, design in sorted(results, key=lambda pair: pair[1].cost - pair[0].parent.cost):
            if _merit(design) < _merit(child.parent):
                if child.parent is not best and (state := transplanted(best.state, design.state, child.region)):
                    merged.append(design := annealed(self._graph, self._loads, state))
                best = min(best, design, key=_merit)
        designs = [design for _, design in results] + merged
        self.plans_priced += sum(design.plans_priced for design in designs)
        self._select(self.feasible + self.infeasible + designs)

    def _select(self, designs: list[Design]) -> None:
        size, kept = max(round(MOST_DESIGNS / self.perturbation.parts**2), 1), dict[tuple[bytes, bool], Design]()
        for design in sorted(designs, key=_merit):
            kept.setdefault((design.state.investments[self._plant].tobytes(), design.excess > 0), design)
        ranks, crowds = {}, dict[bytes, int]()
        for design in (design for design in kept.values() if not design.excess):
            family = design.state.investments[self._sources].tobytes()
            crowds[family] = crowds.get(family, -1) + 1
            ranks[design] = design.cost + CROWDING * abs(design.cost) * crowds[family]
        self.feasible = sorted(ranks, key=ranks.__getitem__)[:size]
        record = self.feasible[0].cost if self.feasible else math.inf
        cheaper = [design for design in kept.values() if design.excess and design.cost < record]
        if self.feasible:
            cheaper.sort(key=lambda design: (design.excess + NEAR_MISS) / (record - design.cost))
        self.infeasible = cheaper[:size]


def _merit(design: Design) -> tuple[float, float]:
    return design.excess, design.cost
