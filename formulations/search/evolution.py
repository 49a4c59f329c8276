"""A population of designs. Each generation changes the plant of the better ones, and anneals their networks."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hubplan.cases.problem import Problem
from hubplan.formulations.planning.routes import Route, reached_nodes
from hubplan.formulations.planning.snapshots import first_pools, isolate_failing, split_pools
from hubplan.formulations.search.designs import Design, Side, Workshop
from hubplan.formulations.search.grids import Choices, Grid
from hubplan.formulations.search.plants import Plant
from hubplan.formulations.solvers.budget import Budget

MOST_DESIGNS = 40
MOST_ENTRIES = 4_000_000
"""Of a generation's path matrices together."""
LEAST_STEPS, STEPS_A_LINK = 40, 2
THROTTLES = (1.0, 0.8, 0.7, 0.55, 0.4, 0.0)
POOLS = 3
NEAR_MISS = 0.003
"""Hopefuls rank by their excess for what they would save. This is added, or those that save nothing would lead."""
FOUNDERS, HOPEFULS, CROSSINGS, THROTTLINGS = 0.05, 0.4, 0.3, 0.25
"""The shares of children that start afresh, come from a hopeful, take another's pipes, or throttle a generator."""
PLANT_CHANGES, FURTHER_CHANGES = (0.55, 0.2), 0.3
"""The chance of a change to each network's plant, and of each one after it."""
CROWDING = 0.004
"""A design ranks as this much dearer for each better one with the same substations."""


class Evolution:
    """`elite` holds the best feasible design of each plant, best first. Hopefuls are cheaper, but break a limit."""

    def __init__(self, problem: Problem, routes: list[Route], rng: np.random.Generator, pool: Executor) -> None:
        self.workshop = workshop = Workshop(problem, routes, pool)
        self.elite: list[Design] = []
        self._hopefuls: list[Design] = []
        self._problem, self._rng = problem, rng
        peaks = (
            [float(np.abs((d.p_mw + 1j * d.q_mvar).sum(axis=0)).max()) for d in problem.demands],
            [float(d.gas_m3h.sum(axis=0).max()) for d in problem.demands],
        )
        self._plants = [
            Plant(problem, [*grid.sources, *([] if n else workshop.generators)], peaks[n])
            for n, grid in enumerate(workshop.grids)
        ]
        entries = len(problem.stages) * max(grid.incidence.size for grid in workshop.grids)
        self.links = max(len(grid.links) for grid in workshop.grids)
        self._size = max(min(MOST_ENTRIES // entries, 8 + self.links, MOST_DESIGNS), 2)
        self._pools = [first_pools(demand, POOLS) for demand in problem.demands]
        self._look()

    @staticmethod
    def suits(problem: Problem, routes: list[Route]) -> bool:
        """There is a substation, a source can reach every load, and one design's matrices fit in memory."""
        networks = problem.assets.networks
        for network in networks:
            reached = reached_nodes(network, routes)
            if any(problem.loaded(network, stage) - reached for stage in problem.stages):
                return False
        entries = len(problem.stages) * max(len(n.nodes) * (len(n.links) + len(n.sources)) for n in networks)
        return bool(reached_nodes(networks[0], routes)) and entries <= 5 * MOST_ENTRIES

    def watch(self, periods: Sequence[Collection[int]], budget: Budget) -> bool:
        """Give one of each stage's failing periods a snapshot of its own. False if they all had one."""
        if (finer := isolate_failing(self._pools, periods, 1)) is None:
            return False
        self._pools = finer
        self._look()
        self._keep(self.workshop.improved(self.elite + self._hopefuls, 0, self._rng, budget))
        return True

    def advance(self, budget: Budget) -> None:
        children = [self._child() if self.elite or self._hopefuls else self._founder() for _ in range(self._size)]
        steps = min(LEAST_STEPS, 4 * self.links) + STEPS_A_LINK * self.links
        children = self.workshop.improved(children, steps, self._rng, budget)
        self._keep(self.elite + self._hopefuls + children)

    def _keep(self, designs: list[Design]) -> None:
        best: dict[Hashable, Design] = {}
        for design in sorted(designs + _crossed(designs), key=lambda design: design.merit):
            best.setdefault((*(frozenset(side.plant.items()) for side in design.sides), design.excess > 0), design)
        self.elite = _varied([design for design in best.values() if not design.excess])[: self._size]
        record = self.elite[0].cost if self.elite else math.inf
        hopefuls = (design for design in best.values() if design.excess and design.cost < record)
        ranked = sorted(hopefuls, key=lambda design: (design.excess + NEAR_MISS) / (1 - design.cost / record))
        self._hopefuls = ranked[: self._size]

    def _look(self) -> None:
        """The peak goes first, and every stage gets as many pools."""
        count, days = max(map(len, self._pools)), []
        for demand, pools in zip(self._problem.demands, self._pools, strict=True):
            load = np.hypot(demand.p_mw, demand.q_mvar).sum(axis=0)
            days.append(sorted(split_pools(demand, pools, count), key=lambda pool: -load[list(pool)].min()))
        self.workshop.look_at(days)

    def _founder(self) -> Design:
        sides, stages = [], len(self._problem.stages)
        for grid, plant in zip(self.workshop.grids, self._plants, strict=True):
            existing = np.tile([site.existing is not None for site in grid.sites], (stages, 1))
            bare = Side({}, existing, np.zeros(existing.shape, dtype=np.int8), np.full(stages, 0.1, dtype=np.float32))
            sides.append(self._refitted(grid, bare, plant.random(self._rng)))
        return Design(tuple(sides), np.ones((stages, len(self.workshop.generators)), dtype=np.float32))

    def _parent(self) -> Design:
        ranked = self._hopefuls if self._hopefuls and (self._rng.random() < HOPEFULS or not self.elite) else self.elite
        return ranked[int(len(ranked) * self._rng.random() ** 3)]

    def _child(self) -> Design:
        rng, parent = self._rng, self._parent()
        if rng.random() < FOUNDERS:
            return self._founder()
        sides, throttle = list(parent.sides), parent.throttle.copy()
        if rng.random() < CROSSINGS:
            sides[1:] = self._parent().sides[1:]
        for n, (grid, plant, chance) in enumerate(zip(self.workshop.grids, self._plants, PLANT_CHANGES, strict=False)):
            changed = sides[n].plant
            while rng.random() < (chance if changed is sides[n].plant else FURTHER_CHANGES):
                changed = plant.changed(changed, rng)
            sides[n] = self._refitted(grid, sides[n], changed)
        for unit, site in enumerate(self.workshop.generators):
            if not site.existing and site not in sides[0].plant:
                throttle[:, unit] = 1
            elif rng.random() < THROTTLINGS / (1 + len(sides[0].plant)):
                throttle[rng.integers(len(throttle)), unit] = rng.choice(THROTTLES)
        return Design(tuple(sides), throttle)

    def _refitted(self, grid: Grid, side: Side, plant: Choices) -> Side:
        """Keep of each tree what the new plant allows: its sources come first, and those that do not stand last."""
        standing = grid.standing(plant)
        if side.choice is not None and (standing == grid.standing(side.plant)).all():
            return replace(side, plant=plant)
        priority = np.where(grid.is_link, 2 - side.trees, 3 * ~standing) + self._rng.random(len(grid.sites))
        return Side(plant, np.stack([grid.spanning(order) for order in priority]), side.floors, side.zeal)


def _varied(designs: Sequence[Design]) -> list[Design]:
    """Other substations need other generators and layouts, and so time to catch up. `designs` are best first."""
    seen: Counter[Hashable] = Counter()
    ranks = {}
    for design in designs:
        family = frozenset(item for item in design.sides[0].plant.items() if item[0].kind == "substation")
        ranks[design] = design.cost * (1 + CROWDING * seen[family])
        seen[family] += 1
    return sorted(designs, key=ranks.__getitem__)


def _crossed(designs: Sequence[Design]) -> list[Design]:
    """Designs whose generators are the same can share their pipes, so each fleet's best two sides are joined."""
    fleets: dict[Hashable, list[Design]] = {}
    for design in designs:
        fleet = frozenset(item for item in design.sides[0].plant.items() if item[0].kind == "generator")
        fleets.setdefault((fleet, design.throttle.tobytes()), []).append(design)
    crossed = []
    for kin in fleets.values():
        sound = [design.sides[1] for design in kin if len(design.sides) > 1 and not design.sides[1].excess]
        if pipes := min(sound, key=lambda side: side.cost, default=None):
            crossed += [replace(design, sides=(design.sides[0], pipes)) for design in kin]
    return crossed
