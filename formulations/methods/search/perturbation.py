"""How an offspring is drawn: its parent, its region, any change to its plant, and its annealing schedule."""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, Schedule, State
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.kernels import Design, Indices, copied
from hubplan.formulations.methods.search.plant import Plant
from hubplan.formulations.methods.search.regions import Region, Regions, joined, transplanted

REGION_LOOPS = (6, 12, 24)
CROSSOVERS, BOTH_NETWORKS = 0.2, 0.35
"""Shares of the offspring."""
REPAIRS = 0.15, 0.5
"""The least and the greatest share of offspring whose parent is infeasible."""
PLANT_CHANGES = 0.7, 0.3
"""The share of offspring that change the plant: as a rule, and where the parent is cheap but infeasible."""
STEPS_A_LOOP, STEPS_AN_EDGE, LEAST_STEPS, STEPS_A_GENERATOR = 15, 1, 80, 40
EFFORT, REPAIR_EFFORT = (1.0, 3.0), 2.0
"""An offspring's steps are multiplied by a factor from this range, and by the second if its parent is infeasible."""
HOT, COOLING = (0.1, 2.0), (0.01, 0.5)
FIRST_PENALTY, TIGHTENING = (4.0, 120.0), (1.5, 10.0)
"""Each offspring draws its first temperature and penalty from these ranges, and the factors by which they change.

The unit is the mean cost of a node's link and its losses.
"""
REPAIR_HOT, REPAIR_PENALTY = (0.4, 2.0), (8.0, 40.0)
"""For an infeasible parent: its temperature, and the penalty over that. These let it leave a local minimum."""
LEAST_INVESTED = 0.2
"""That mean is at least this share of what the links' cheapest candidates cost."""


@dataclass(frozen=True, eq=False)
class Offspring:
    parent: Design
    state: State
    region: Region
    generators: Indices
    schedule: Schedule
    plant_key: int | None = None


class Perturbation:
    """Drawing changes nothing here, so any thread may do it."""

    def __init__(self, encoding: Encoding) -> None:
        self._graph, self._regions = encoding.graph, Regions(encoding.graph)
        self.plant, self._trades = Plant(encoding), encoding.problem.buys_energy
        self._is_gas = encoding.graph.nodes["gas"].tolist()
        self._ends = encoding.graph.sites[["start", "end"]].tolist()
        self.loops = len(encoding.sites) - len(encoding.generators) - len(self._regions.centres)
        self.parts = max(self.loops / (1.5 * max(REGION_LOOPS)), len(self._regions.centres) / 400, 1.0)
        """About how many regions of both networks it takes to cover the case."""

    def region(self, centre: int, rng: Random) -> Region:
        return self._regions.around(centre, rng.choice(REGION_LOOPS))

    def offspring_of(self, parent: Design, state: State, region: Region, rng: Random) -> Offspring:
        """`state` with a random schedule for annealing the region."""
        sites = self._graph.sites[region.edges]
        offered = self._graph.options["cost"][sites["first_candidate"][sites["sized"]]].sum()
        costs = max(self._link_costs(parent, region), LEAST_INVESTED * offered, 1e-6 * abs(parent.cost), 1e-9)
        scale = float(costs / len(region.nodes))
        generators = self._installed(state, region)
        steps = max(STEPS_A_LOOP * region.loops + STEPS_AN_EDGE * len(region.edges), LEAST_STEPS)
        effort = math.sqrt(len(state.feeds)) * _log_uniform(rng, *EFFORT) * (REPAIR_EFFORT if parent.excess else 1)
        steps = round(effort * (steps + STEPS_A_GENERATOR * len(generators)))
        hot, penalty = scale * _log_uniform(rng, *HOT), scale * _log_uniform(rng, *FIRST_PENALTY)
        if parent.excess:
            hot = scale * _log_uniform(rng, *REPAIR_HOT)
            penalty = hot * _log_uniform(rng, *REPAIR_PENALTY)
        cold, last_penalty = hot * _log_uniform(rng, *COOLING), penalty * _log_uniform(rng, *TIGHTENING)
        schedule = Schedule(steps, hot, cold, penalty, last_penalty, rng.getrandbits(31))
        return Offspring(parent, state, region, generators, schedule)

    def offspring(self, feasible: list[Design], infeasible: list[Design], rng: Random) -> Offspring:
        """Of a parent from these ranked lists, of which one may be empty."""
        usual, plant_key = feasible or infeasible, None
        repairs = infeasible and rng.random() < _repair_share(usual[0], infeasible[0]) / self.parts
        parent = _drawn(infeasible if repairs else usual, rng)
        region = self.region(self._centre(parent, rng), rng)
        state, gas = copied(parent.state), self._is_gas[region.nodes[0]]
        if self.parts == 1 and rng.random() < CROSSOVERS:
            donated = self.region(rng.choice(self._regions.centres), rng)
            state = transplanted(state, _drawn(usual, rng).state, donated) or state
        if rng.random() < PLANT_CHANGES[bool(parent.excess and feasible)]:
            # A dearer plant must be paid for by the links, unless it makes the plan feasible or saves on energy.
            room = max(usual[0].cost - parent.cost, 0) if feasible and not self._trades else self._graph.breach_cost
            links = self._link_costs(parent, region)
            limits = room + links * rng.random() ** 2 / 2, room + links
            plant_key = self.plant.change(state, self.plant.within(region, gas=gas), limits, rng)
        units = self._installed(state, region).tolist()
        if units and rng.random() < BOTH_NETWORKS:
            region = joined(region, self.region(self._ends[rng.choice(units)][gas], rng))
        return replace(self.offspring_of(parent, state, region, rng), plant_key=plant_key)

    def _centre(self, parent: Design, rng: Random) -> int:
        """A node that breaks a limit, if there is one. Otherwise any node, but less often one of the gas network."""
        if parent.excess:
            return int(rng.choice(np.flatnonzero(parent.state.feeds["excess"].any(axis=0))))
        centre = rng.choice(self._regions.centres)
        return rng.choice(self._regions.centres) if self._is_gas[centre] else centre

    def _installed(self, state: State, region: Region) -> Indices:
        """The region's generators that stand in some stage."""
        units = region.generators
        built = np.maximum(state.investments["option"][units], self._graph.sites["existing"][units]) != NONE
        return np.asarray(units[built])

    def _link_costs(self, design: Design, region: Region) -> float:
        """Of the investments in the region's links, and of their losses."""
        graph, feeds = self._graph, design.state.feeds[:, region.nodes]
        made = design.state.investments[region.edges[graph.sites["start"][region.edges] != NONE]]
        invested = (made["option"] != NONE) * graph.discount[made["stage"]] * graph.options["cost"][made["option"]]
        return float(invested.sum() + (feeds["loss_weight"] * graph.options["r"][feeds["option"]]).sum())


def _drawn(ranked: list[Design], rng: Random) -> Design:
    return ranked[int(len(ranked) * rng.random() ** 3)]


def _repair_share(best: Design, infeasible: Design) -> float:
    """The more that an infeasible design would save for its excess, the more offspring it gets."""
    saving = (best.cost - infeasible.cost) / (abs(best.cost) + 1e-9)
    return min(REPAIRS[0] * (1 + saving / infeasible.excess / 5), REPAIRS[1])


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
