"""How an offspring is drawn: its parent, its region, any change to its supply assets, and its cooling schedule."""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, AnnealingRun, Indices, PlanArrays
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.kernels import ScoredPlan
from hubplan.formulations.methods.search.regions import RegionFinder, SearchRegion, crossover, joined
from hubplan.formulations.methods.search.supply_assets import SupplyAssets

REGION_LOOPS = (6, 12, 24)
CROSSOVERS, BOTH_NETWORKS = 0.2, 0.35
"""Shares of the offspring."""
MIN_REPAIRS, MAX_REPAIRS = 0.15, 0.5
"""Limits on the share of offspring that are repairs, which means that their parent is infeasible."""
SUPPLY_CHANGES, REPAIR_SUPPLY_CHANGES = 0.7, 0.3
"""The share of offspring that change supply assets. The second is for repairs once a feasible plan is known."""
STEPS_PER_LOOP, STEPS_PER_EDGE, STEPS_PER_GENERATOR, MIN_STEPS = 15, 1, 40, 80
EFFORT, REPAIR_EFFORT = (1.0, 3.0), 2.0
"""An offspring's steps are multiplied by a factor from this range, and a repair's also by the second."""
TEMPERATURE, COOLING = (0.1, 2.0), (0.01, 0.5)
PENALTY, PENALTY_GROWTH = (4.0, 120.0), (1.5, 10.0)
"""Ranges of the first temperature and penalty weight, and of the factors by which they change over a run.

Their unit is the region's cost of links and losses per node.
"""
REPAIR_TEMPERATURE, REPAIR_PENALTY = (0.4, 2.0), (8.0, 40.0)
"""A repair's first temperature, and its penalty weight as a multiple of that. These let it leave a local minimum."""
MIN_LINK_COSTS = 0.2
"""In that unit, links count as at least this share of the cost of their cheapest candidates."""


@dataclass(frozen=True, eq=False)
class Offspring:
    parent: ScoredPlan
    arrays: PlanArrays
    region: SearchRegion
    run: AnnealingRun
    change_key: int | None = None
    """Its change's key in `SupplyAssets.frequency`."""


class Perturbation:
    """Drawing does not modify this object, so any thread may draw."""

    def __init__(self, encoding: PlanEncoding) -> None:
        self._graph, self._regions = encoding.graph, RegionFinder(encoding.graph)
        self.supply, self._buys_energy = SupplyAssets(encoding), encoding.problem.buys_energy
        self._is_gas = encoding.graph.nodes["gas"].tolist()
        self.loops = len(encoding.sites) - len(encoding.generators) - len(self._regions.centres)
        self.region_count = max(self.loops / (1.5 * max(REGION_LOOPS)), len(self._regions.centres) / 400, 1.0)
        """About how many regions of both networks it takes to cover the case."""

    def region(self, centre: int, rng: Random) -> SearchRegion:
        return self._regions.around(centre, rng.choice(REGION_LOOPS))

    def offspring_of(self, parent: ScoredPlan, plan: PlanArrays, region: SearchRegion, rng: Random) -> Offspring:
        """`plan`, with a random cooling schedule for the region."""
        sites = self._graph.sites[region.edges]
        cheapest = self._graph.options["cost"][sites["first_candidate"][sites["sized"]]].sum()
        costs = max(self._link_costs(parent, region), MIN_LINK_COSTS * cheapest, 1e-6 * abs(parent.cost), 1e-9)
        scale, generators = float(costs / len(region.nodes)), self._installed_generators(plan, region)
        steps = max(STEPS_PER_LOOP * region.loops + STEPS_PER_EDGE * len(region.edges), MIN_STEPS)
        effort = math.sqrt(len(plan.branches)) * _log_uniform(rng, *EFFORT) * (REPAIR_EFFORT if parent.violation else 1)
        steps = round(effort * (steps + STEPS_PER_GENERATOR * len(generators)))
        temperature, penalty = scale * _log_uniform(rng, *TEMPERATURE), scale * _log_uniform(rng, *PENALTY)
        if parent.violation:
            temperature = scale * _log_uniform(rng, *REPAIR_TEMPERATURE)
            penalty = temperature * _log_uniform(rng, *REPAIR_PENALTY)
        temperatures = temperature, temperature * _log_uniform(rng, *COOLING)
        penalties = penalty, penalty * _log_uniform(rng, *PENALTY_GROWTH)
        run = AnnealingRun(region.edges, generators, steps, temperatures, penalties, rng.getrandbits(31))
        return Offspring(parent, plan, region, run)

    def offspring(self, feasible: list[ScoredPlan], infeasible: list[ScoredPlan], rng: Random) -> Offspring:
        """The parent comes from these ranked lists, of which one may be empty."""
        elite, change_key = feasible or infeasible, None
        repairs = infeasible and rng.random() < _repair_share(elite[0], infeasible[0]) / self.region_count
        parent = _select_by_rank(infeasible if repairs else elite, rng)
        region = self.region(self._centre(parent, rng), rng)
        plan, gas = parent.arrays.copy(), self._is_gas[region.nodes[0]]
        if self.region_count == 1 and rng.random() < CROSSOVERS:
            donated = self.region(rng.choice(self._regions.centres), rng)
            plan = crossover(plan, _select_by_rank(elite, rng).arrays, donated) or plan
        if rng.random() < (REPAIR_SUPPLY_CHANGES if parent.violation and feasible else SUPPLY_CHANGES):
            # More expensive supply must be offset by cheaper links, unless it restores feasibility or saves on energy.
            slack = max(elite[0].cost - parent.cost, 0) if feasible and not self._buys_energy else self._graph.big_m
            links = self._link_costs(parent, region)
            cost_limits = slack + links * rng.random() ** 2 / 2, slack + links
            change_key = self.supply.perturb(plan, self.supply.within(region, gas=gas), cost_limits, rng)
        units = self._installed_generators(plan, region).tolist()
        if units and rng.random() < BOTH_NETWORKS:
            gas_node, bus = self._regions.ends[rng.choice(units)]
            region = joined(region, self.region(bus if gas else gas_node, rng))
        return replace(self.offspring_of(parent, plan, region, rng), change_key=change_key)

    def with_source(self, parent: ScoredPlan, site: int, made: tuple[int, int], rng: Random) -> Offspring | None:
        """With a new source. None if it is built by then, or costs more than all the links and losses around it."""
        option, stage = parent.arrays.investments[site].tolist()
        region = self._regions.around(self._regions.ends[site][1], max(REGION_LOOPS))
        if option != NONE:
            if stage <= made[1]:
                return None
            made = option, made[1]
        elif not parent.violation and self._graph.net_cost[made] > self._link_costs(parent, region):
            return None
        plan = parent.arrays.copy()
        self.supply.invest(plan, site, made)
        return self.offspring_of(parent, plan, region, rng)

    def _centre(self, parent: ScoredPlan, rng: Random) -> int:
        """A node with a violation, or else with an investment if a budget is passed.

        For a feasible plan it is any node, but less often a gas node.
        """
        if parent.violation:
            failing = np.flatnonzero(parent.arrays.branches["violation"].any(axis=0))
            invested = self._graph.sites["end"][parent.arrays.investments["option"] != NONE]
            return int(rng.choice(failing if len(failing) else invested))
        centre = rng.choice(self._regions.centres)
        return rng.choice(self._regions.centres) if self._is_gas[centre] else centre

    def _installed_generators(self, plan: PlanArrays, region: SearchRegion) -> Indices:
        """In any stage."""
        units = region.generators
        built = np.maximum(plan.investments["option"][units], self._graph.sites["existing"][units]) != NONE
        return np.asarray(units[built])

    def _link_costs(self, plan: ScoredPlan, region: SearchRegion) -> float:
        """The investments in the region's links, and their losses."""
        graph, branches = self._graph, plan.arrays.branches[:, region.nodes]
        made = plan.arrays.investments[region.edges[graph.sites["start"][region.edges] != NONE]]
        invested = (made["option"] != NONE) * graph.net_cost[made["option"], made["stage"]]
        return float(invested.sum() + (branches["loss_weight"] * graph.options["r"][branches["option"]]).sum())


def _select_by_rank(ranked: list[ScoredPlan], rng: Random) -> ScoredPlan:
    return ranked[int(len(ranked) * rng.random() ** 3)]


def _repair_share(best: ScoredPlan, infeasible: ScoredPlan) -> float:
    """The more that an infeasible plan would save per unit of violation, the more offspring it gets."""
    saving = (best.cost - infeasible.cost) / (abs(best.cost) + 1e-9)
    return min(MIN_REPAIRS * (1 + saving / infeasible.violation / 5), MAX_REPAIRS)


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
