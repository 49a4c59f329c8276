"""Iterated local search on a population of designs, of which no two have the same plant.

An offspring is a copy of one design, perturbed and then annealed within one region. If it improves on its parent, its
region is also tried in the best design, so that improvements in different regions add up.
"""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, Loads, Schedule, State
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.kernels import Design, annealed, copied
from hubplan.formulations.methods.search.plant import Plant
from hubplan.formulations.methods.search.regions import Region, Regions, joined, transplanted

Mapper = Callable[[Callable[["Offspring"], Design | None], Iterable["Offspring"]], Iterable[Design | None]]

OFFSPRING, MOST_DESIGNS = 8, 24
"""Of a generation, for each region that the networks could be divided into; and of the population, divided by that."""
REGION_LOOPS = (8, 16, 24)
CROSSOVERS, BOTH_NETWORKS, INFEASIBLE_PARENTS = 0.2, 0.35, 0.25
"""Shares of the offspring."""
PLANT_CHANGES = 0.7, 0.3
"""The share of offspring that change the plant: as a rule, and where the parent is cheap but infeasible."""
STEPS_A_LOOP, STEPS_AN_EDGE, LEAST_STEPS, STEPS_A_GENERATOR = 15, 1, 80, 40
EFFORT, REPAIR_EFFORT = (0.5, 4.0), 2.5
"""An offspring's steps are multiplied by a factor from this range, and by the second if its parent is infeasible."""
HOT, COOLING = (0.1, 2.0), (0.01, 0.5)
FIRST_PENALTY, TIGHTENING = (4.0, 60.0), (1.5, 10.0)
"""Each offspring draws its first temperature and penalty from these ranges, and the factors by which they change.

The unit is the mean cost of a node's link and its losses.
"""
LEAST_INVESTED = 0.2
"""That mean is at least this share of what the links' cheapest candidates cost."""
MOST_SAVED = 1.5
"""A dearer plant is tried only if a share of the region's other costs could pay for it: this times a random square."""
NEAR_MISS = 0.003
"""Infeasible designs rank by their excess over what they would save. This is added to the excess."""
CROWDING = 0.003
"""A design ranks as this much dearer for each better one with the same sources."""


@dataclass(frozen=True, eq=False)
class Offspring:
    parent: Design
    state: State
    region: Region
    schedule: Schedule


class Population:
    """`feasible` is best first. `infeasible` holds those that are cheaper than its best, and nearly feasible."""

    def __init__(self, encoding: Encoding, loads: Loads, founders: Sequence[State], seed: int) -> None:
        self._graph, self._rng, self._regions = encoding.graph, random.Random(seed), Regions(encoding.graph)
        self.plant, self._trades = Plant(encoding, self._rng), encoding.problem.buys_energy
        self._sources = self.plant.sites[self.plant.sites >= len(encoding.generators)]
        self._is_gas = encoding.graph.nodes["gas"].tolist()
        self._ends = encoding.graph.sites[["start", "end"]].tolist()
        self.loops = len(encoding.sites) - len(encoding.generators) - len(self._regions.centres)
        self.parts = max(self.loops / (2 * REGION_LOOPS[1]), len(self._regions.centres) / 400, 1.0)
        """About how many regions of both networks it takes to cover the case."""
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

        def anneal(child: Offspring) -> Design | None:
            moves = child.region.edges, child.region.generators[self._stands(child.state, child.region)]
            return annealed(self._graph, self._loads, child.state, *moves, child.schedule) if going_on() else None

        children = [*immigrants, *(self._offspring() for _ in range(round(OFFSPRING * math.sqrt(self.parts))))]
        results = [(child, design) for child, design in zip(children, each(anneal, children), strict=True) if design]
        best, merged = self.best, []
        for child, design in sorted(results, key=lambda pair: pair[1].cost - pair[0].parent.cost):
            if _merit(design) < _merit(child.parent):
                if child.parent is not best and (state := transplanted(best.state, design.state, child.region)):
                    merged.append(design := annealed(self._graph, self._loads, state))
                best = min(best, design, key=_merit)
        designs = [design for _, design in results] + merged
        self.plans_priced += sum(design.plans_priced for design in designs)
        self._select(self.feasible + self.infeasible + designs)

    def region(self, centre: int) -> Region:
        return self._regions.around(centre, self._rng.choice(REGION_LOOPS))

    def offspring_of(self, parent: Design, state: State, region: Region) -> Offspring:
        rng, sites = self._rng, self._graph.sites[region.edges]
        offered = self._graph.options["cost"][sites["first_candidate"][sites["sized"]]].sum()
        costs = max(self._link_costs(parent, region), LEAST_INVESTED * offered, 1e-6 * abs(parent.cost), 1e-9)
        scale = float(costs / len(region.nodes))
        running = int(self._stands(state, region).sum())
        steps = max(STEPS_A_LOOP * region.loops + STEPS_AN_EDGE * len(region.edges), LEAST_STEPS)
        steps += STEPS_A_GENERATOR * running
        steps = round(
            steps * math.sqrt(len(state.feeds)) * _log_uniform(rng, *EFFORT) * (REPAIR_EFFORT if parent.excess else 1)
        )
        hot, penalty = scale * _log_uniform(rng, *HOT), scale * _log_uniform(rng, *FIRST_PENALTY)
        cold, last_penalty = hot * _log_uniform(rng, *COOLING), penalty * _log_uniform(rng, *TIGHTENING)
        schedule = Schedule(steps, hot, cold, penalty, last_penalty, rng.getrandbits(31))
        return Offspring(parent, state, region, schedule)

    def _offspring(self) -> Offspring:
        rng = self._rng
        parent = self._drawn(self.infeasible if rng.random() < INFEASIBLE_PARENTS / self.parts else self.feasible)
        region = self.region(self._centre(parent))
        state, gas = copied(parent.state), self._is_gas[region.nodes[0]]
        if self.parts == 1 and rng.random() < CROSSOVERS:
            donated = self.region(rng.choice(self._regions.centres))
            state = transplanted(state, self._drawn(self.feasible).state, donated) or state
        if rng.random() < PLANT_CHANGES[bool(parent.excess and self.feasible)]:
            saved = min(MOST_SAVED * rng.random() ** 2, 1) * self._link_costs(parent, region)
            most_added = (
                max(self.best.cost - parent.cost, 0) + saved if self.feasible and not self._trades else math.inf
            )
            self.plant.change(state, self.plant.within(region, gas=gas), most_added)
        units = region.generators[self._stands(state, region)].tolist()
        if units and rng.random() < BOTH_NETWORKS:
            region = joined(region, self.region(self._ends[rng.choice(units)][gas]))
        return self.offspring_of(parent, state, region)

    def _centre(self, parent: Design) -> int:
        """A node that breaks a limit, if there is one. Otherwise any node, but less often one of the gas network."""
        if parent.excess:
            return int(self._rng.choice(np.flatnonzero(parent.state.feeds["excess"].any(axis=0))))
        centre = self._rng.choice(self._regions.centres)
        return self._rng.choice(self._regions.centres) if self._is_gas[centre] else centre

    def _drawn(self, ranked: list[Design]) -> Design:
        ranked = ranked or self.feasible or self.infeasible
        return ranked[int(len(ranked) * self._rng.random() ** 3)]

    def _stands(self, state: State, region: Region) -> np.typing.NDArray[np.bool_]:
        """For each of the region's generators, whether it ever stands."""
        units = region.generators
        return np.asarray((state.investments["option"][units] != NONE) | (self._graph.sites["existing"][units] != NONE))

    def _link_costs(self, design: Design, region: Region) -> float:
        """Of the investments in the region's links, and of their losses."""
        graph, feeds = self._graph, design.state.feeds[:, region.nodes]
        made = design.state.investments[region.edges[graph.sites["start"][region.edges] != NONE]]
        invested = (made["option"] != NONE) * graph.discount[made["stage"]] * graph.options["cost"][made["option"]]
        return float(invested.sum() + (feeds["loss_weight"] * graph.options["r"][feeds["option"]]).sum())

    def _select(self, designs: list[Design]) -> None:
        size, kept = max(round(MOST_DESIGNS / self.parts**2), 1), dict[tuple[bytes, bool], Design]()
        for design in sorted(designs, key=_merit):
            kept.setdefault((design.state.investments[self.plant.sites].tobytes(), design.excess > 0), design)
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


def _log_uniform(rng: random.Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
