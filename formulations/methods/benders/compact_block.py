"""A block of the exact problem, relaxed: the plan's decisions, with lean physics in some pools of periods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Option
from hubplan.cases.demands import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, SetPoints
from hubplan.formulations.methods.benders.blocks import Block
from hubplan.formulations.methods.benders.compact.downstream import Behind, Feeds
from hubplan.formulations.methods.benders.compact.elements import View
from hubplan.formulations.methods.benders.compact.feeders import Feeders
from hubplan.formulations.methods.benders.compact.pipes import Pipes
from hubplan.formulations.methods.branch_and_cut.nodes import Wholes
from hubplan.formulations.methods.branch_and_cut.relaxation import Level, Scope
from hubplan.formulations.model.constraints.investments import PLANT_FIRST
from hubplan.formulations.model.decisions import Decisions
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.snapshots import (
    PeriodCluster,
    Snapshot,
    every_period,
    gas_peaks,
    initial_clusters,
)
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram
from hubplan.formulations.solvers.model import Model

FIRST_POOLS, MORE_POOLS = 3, 3
"""The coarsest level's pools, and how many times as many each further level has."""
MOST_STEPS = 20
"""A count of the fleet is no help if one generator is more steps than this."""


class LeanBlock(Block):
    """The blueprint has one stage. If it has generator sites, the block holds only plans in which one stands."""

    def __init__(self, spec: ModelSpec, budget: Budget) -> None:
        built = define_problem(spec, budget, snapshots=[])
        problem, model, decisions = spec.problem, built.model, built.decisions
        self._step, total = _fleet_total(model, problem, decisions)
        super().__init__(spec, model, decisions, total)
        self._bare, self._layout, self._demand = (
            LinearProgram.of(model),
            decisions.topologies[0].layout,
            problem.demands[0],
        )
        self._feeders: dict[int, Feeders] = {}
        self._pipes: dict[int, Pipes] = {}
        self._radials = decisions.topologies[0].electricity, decisions.topologies[0].gas
        self._feeds = [
            Feeds(len(r.layout.network.nodes), list(r.fed), [source.node for source in r.serving])
            for r in self._radials
        ]
        self._switches = [
            np.array([self._place[model.column(x)] for x in (*r.fed.values(), *r.serving.values())], dtype=np.intp)
            for r in self._radials
        ]
        self._local = lru_cache(maxsize=32)(self._find_local)

        periods = len(problem.periods)
        self._counts = [min(FIRST_POOLS, periods)] if periods >= 1.5 * FIRST_POOLS else [periods]
        while self._counts[-1] < periods:
            finer = MORE_POOLS * self._counts[-1]
            self._counts.append(finer if 1.5 * finer <= periods else periods)
        if not problem.assets.electricity.nodes:
            self._counts = [periods]
        self.usual, self.levels = min(len(self._counts), 2) - 1, len(self._counts)

    def read_plan(self, level: int, values: Array) -> Plan:
        """Each period takes its pool's set points, drawn into the MVA circle."""
        plan = self.decisions.read(self.model.reader(values))
        day: dict[Generator, SetPoints] = {}
        if (feeders := self._feeders.get(level)) is None:
            return plan
        outputs = (values[feeders.output[0]].clip(0) + 1j * values[feeders.output[1]]) * self.spec.units.mva
        for ((view, site), units), output in zip(feeders.generators.lines.items(), outputs, strict=True):
            option, periods = plan.installed(site, 0), list(view.snapshot.periods)
            if option and sum(values[self.model.column(unit.on)] for unit in units) > 1e-4:
                points = day.setdefault(site, SetPoints(*np.zeros((2, len(self.spec.problem.periods)))))
                within = output / max(abs(output) / option.rating, 1)
                points.p_mw[periods], points.q_mvar[periods] = within.real, within.imag
        return replace(plan, set_points=(day,))

    def scope(self, index: int, low: Wholes, high: Wholes) -> Scope:
        scope, generators = super().scope(index, low, high), self.spec.problem.assets.generators
        layouts = tuple(np.append(high[places] > 0, low[places] > 0).tobytes() for places in self._switches)
        options = tuple(o for site in generators for o in site.options if o is site.existing or high[self.built[o]])
        separators, barred = self._local(index, layouts, options, self._step * high[-1] if self._step else math.inf)
        scope.separators.extend(separators)
        scope.high[barred] = scope.low[barred]
        return scope

    def _find_local(
        self, index: int, layouts: tuple[bytes, ...], options: tuple[Option[Any], ...], new_mva: float
    ) -> tuple[list[Separator], Indices]:
        """With these feeds allowed and required, and these generators allowed, of which no more than so much is new."""
        separators: list[Separator] = []
        barred = [np.zeros(0, dtype=np.intp)]
        for n, physics in enumerate((self._feeders.get(index), self._pipes.get(index))):
            if physics and self._radials[n].fed:
                behind = self._feeds[n].behind(*np.frombuffer(layouts[n], dtype=bool).reshape(2, -1))
                found, states = physics.within(behind, self._most_behind(behind, options, new_mva, fuel=bool(n)))
                separators += found
                barred.append(states)
        return separators, np.concatenate(barred)

    def _most_behind(self, behind: Behind, options: Sequence[Option[Any]], new_mva: float, *, fuel: bool) -> Array:
        """The most power that the generators behind each route can give, or the most fuel that they can burn."""
        if not options:
            return np.zeros(len(behind.maybe))
        units, generators = self.spec.units, self.spec.problem.assets.generators
        size, at_nodes = units.most_fuel if fuel else units.power_rating, np.zeros(behind.maybe.shape[1])
        for site in generators:
            allowed = [size(option) for option in site.options if option in options]
            at_nodes[site.gas_node if fuel else site.bus] += max(allowed, default=0)
        fleet = (new_mva + sum(site.existing.rating for site in generators if site.existing)) / units.mva
        for_each = max(size(option) / units.power_rating(option) for option in options)
        return np.asarray(np.minimum(behind.maybe @ at_nodes, for_each * fleet if for_each else 0))

    def _build(self, index: int) -> Level:
        program, units, (electricity, gas) = self._bare.copy(), self.spec.units, self._radials
        electric, separators = self._views(initial_clusters(self._demand, self._counts[index])), []
        if electricity.layout.live:
            self._feeders[index] = Feeders(program, self.model, units, electric, list(electricity.fed))
            if self.spec.problem.buys_energy:
                self._feeders[index].buy_energy()
            separators += self._feeders[index].separators
        if gas.layout.live:
            self._pipes[index] = pipes = Pipes(program, self.model, units, self._gassed(index, electric), list(gas.fed))
            if self._layout.units:
                pipes.burn(self._feeders[index].generators, self._feeders[index].output[0])
            pipes.balance()
            separators += pipes.separators
        return Level(program, [self._listing(program), *separators])

    def _gassed(self, index: int, electric: list[View]) -> list[View]:
        """Gas costs nothing to run, so it matters only near its peaks."""
        if not self._layout.units:
            days = [Snapshot(0, pool, self._demand) for pool in every_period(self._demand)]
            return self._views([snapshot.periods for snapshot in gas_peaks(days)])
        return [view for view in electric if index >= self.usual or len(view.snapshot.periods) == 1]

    def _views(self, pools: Sequence[PeriodCluster]) -> list[View]:
        snapshots, spec = (Snapshot(0, pool, self._demand) for pool in pools), self.spec
        return [View(s, self._layout, Ranges(spec.problem, s, spec.units)) for s in snapshots]


def _fleet_total(model: Model, problem: Problem, decisions: Decisions) -> tuple[float, list[int]]:
    """A step in MVA, and a column that counts the new generation in steps of the ratings' common divisor.

    The LP spreads generation over all the sites, so barring one site moves its bound little. The total does.
    """
    generators = problem.assets.generators
    built = {o: decisions.investments.installed(site, o, 0) for site in generators for o in site.candidates}
    if built and not any(site.existing for site in generators):
        model.require("some_generator", sum(built.values()) >= 1)
    kva = {option: round(1000 * option.rating) for option in built}
    step = math.gcd(*kva.values())
    rounded = any(not math.isclose(1000 * option.rating, whole) for option, whole in kva.items())
    if len(generators) < 2 or not step or rounded or max(kva.values()) > MOST_STEPS * step:
        return 0.0, []
    total = model.variable("fleet", 0, sum(kva.values()) // step)
    model.require("fleet", total == sum(kva[option] // step * stands for option, stands in built.items()))
    model.priorities[model.column(total)] = PLANT_FIRST + 1
    return step / 1000, [model.column(total)]
