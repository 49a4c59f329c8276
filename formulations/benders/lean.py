"""A block of the exact problem, relaxed: the plan's decisions, with lean physics in some pools of periods."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hubplan.cases.demands import Array
from hubplan.cases.problem import Problem, electricity_alone
from hubplan.formulations.benders.blocks import Block, Level
from hubplan.formulations.lean.feeders import Feeders
from hubplan.formulations.lean.pipes import define_pipes
from hubplan.formulations.lean.views import View
from hubplan.formulations.plan import Plan, SetPoints
from hubplan.formulations.planning.decisions import Decisions
from hubplan.formulations.planning.investments import PLANT_FIRST
from hubplan.formulations.planning.models import Blueprint
from hubplan.formulations.planning.ranges import Ranges
from hubplan.formulations.planning.snapshots import Pool, Snapshot, every_period, first_pools, heaviest_gas
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.matrices import Program
from hubplan.formulations.solvers.model import Model

import os
FIRST_POOLS, MORE_POOLS = int(os.environ.get("FP",3)), 3
"""The coarsest level's pools, and how many times as many each further level has."""


class LeanBlock(Block):
    """The blueprint has one stage. With both networks in it, the block is that stage with some generator in it."""

    def __init__(self, blueprint: Blueprint, budget: Budget) -> None:
        problem, model = blueprint.problem, Model(budget)
        decisions = Decisions(model, problem, blueprint.routes, covered=True)
        model.minimise(decisions.investments.cost)
        super().__init__(blueprint, model, decisions, _fleet_total(model, problem, decisions))
        self._bare, self._layout, self._demand = Program(model), decisions.topologies[0].layout, problem.demands[0]
        self._feeders: dict[int, Feeders] = {}

        periods = len(problem.periods)
        self._counts = [min(FIRST_POOLS, periods)] if 1.5 * FIRST_POOLS <= periods else [periods]
        while self._counts[-1] < periods:
            finer = MORE_POOLS * self._counts[-1]
            self._counts.append(finer if 1.5 * finer <= periods else periods)
        if not problem.assets.electricity.nodes:
            self._counts = [periods]
        self.gasless = int(not os.environ.get("NOGL") and all(network.nodes for network in problem.assets.networks))
        self.usual = min(len(self._counts), 2) - 1 + self.gasless
        self._counts[:0] = self._counts[: self.gasless]
        self.levels = len(self._counts)

    def read_plan(self, level: int, values: Array) -> Plan:
        """Each period takes its pool's set points, drawn into the MVA circle."""
        plan, feeders, day = self.decisions.read(self.model.reader(values)), self._feeders[level], {}
        outputs = (values[feeders.output[0]].clip(0) + 1j * values[feeders.output[1]]) * self.blueprint.units.mva
        for ((view, site), units), output in zip(feeders.generators.lines.items(), outputs, strict=True):
            option, periods = plan.standing(site, 0), list(view.snapshot.periods)
            if option and sum(values[self.model.column(unit.on)] for unit in units) > 1e-4:
                points = day.setdefault(site, SetPoints(*np.zeros((2, len(self.blueprint.problem.periods)))))
                within = output / max(abs(output) / option.rating, 1)
                points.p_mw[periods], points.q_mvar[periods] = within.real, within.imag
        return replace(plan, set_points=(day,))

    def _build(self, index: int) -> Level:
        program, units, problem = self._bare.copy(), self.blueprint.units, self.blueprint.problem
        decided, with_gas = np.ones(len(self.integers), dtype=bool), index >= self.gasless
        demand = self._demand if with_gas else electricity_alone(problem).demands[0]
        electric = self._views(first_pools(demand, self._counts[index]) if problem.assets.electricity.nodes else [])
        self._feeders[index] = feeders = Feeders(program, self.model, units, electric)
        separators = feeders.separators
        if not with_gas:
            columns = self.decisions.columns_of(problem.assets.gas)
            program.costs[columns], decided = 0, ~np.isin(self.integers, columns)
        elif problem.assets.gas.nodes:
            separators = separators + define_pipes(program, self.model, units, self._gassed(index, electric), feeders)
        return Level(program, [self._listing(program), *(s for s in separators if len(vars(s)["on"]))], decided)

    def _gassed(self, index: int, electric: list[View]) -> list[View]:
        """Gas costs nothing to run, so it matters only near its peaks."""
        if not self._layout.units:
            days = [Snapshot(0, pool, self._demand) for pool in every_period(self._demand)]
            return self._views([snapshot.periods for snapshot in heaviest_gas(days)])
        return [view for view in electric if index >= self.usual or len(view.snapshot.periods) == 1]

    def _views(self, pools: Sequence[Pool]) -> list[View]:
        snapshots, blueprint = (Snapshot(0, pool, self._demand) for pool in pools), self.blueprint
        return [View(s, self._layout, Ranges(blueprint.problem, s, blueprint.units)) for s in snapshots]


def _fleet_total(model: Model, problem: Problem, decisions: Decisions) -> list[int]:
    """A whole number for the new generation, in steps of the ratings' common divisor.

    The LP spreads generation over all the sites, so barring one site moves its bound little. The total does.
    """
    generators = problem.assets.generators
    built = {o: decisions.investments.standing(site, o, 0) for site in generators for o in site.candidates}
    if built and not any(site.existing for site in generators):
        model.require("some_generator", sum(built.values()) >= 1)
    kva = {option: round(1000 * option.rating) for option in built}
    step = math.gcd(*kva.values())
    if len(generators) < 2 or not step or max(kva.values()) > 20 * step:
        return []
    total = model.variable("fleet", 0, sum(kva.values()) // step)
    model.require("fleet", total == sum(kva[option] // step * stands for option, stands in built.items()))
    model.priorities[model.column(total)] = PLANT_FIRST + 1
    return [model.column(total)]
