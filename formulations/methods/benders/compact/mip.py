"""One stage's investments and topology, with the compact relaxation of its physics in clusters of periods."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Option
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, SetPoints
from hubplan.formulations.methods.benders.compact.downstream import DownstreamSets, SwitchingGraph
from hubplan.formulations.methods.benders.compact.feeders import CompactFeeders
from hubplan.formulations.methods.benders.compact.pipes import CompactPipes
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation
from hubplan.formulations.methods.branch_and_cut.nodes import IntegerValues
from hubplan.formulations.methods.branch_and_cut.reference import Reference
from hubplan.formulations.model.constraints.investments import SUPPLY_PRIORITY
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.parameters.snapshots import (
    PeriodCluster,
    Snapshot,
    every_snapshot,
    gas_peaks,
    initial_clusters,
)
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram

CLUSTER_FACTOR = 3
"""The levels have 3, 9, 27, … period clusters. The first to come within a third of the periods has them all."""
MAX_STEPS = 20
"""Branching on the total generation does not help if one generator is more steps than this."""


@dataclass(frozen=True)
class GenerationRange:
    """The `levels` of the candidate generators that are installed sum to no less than `low`, and at most `high`."""

    levels: Mapping[Option[Any], int] = field(compare=False)
    low: int
    high: int

    def has(self, plan: Plan) -> bool:
        return self.low <= sum(self.levels.get(made.option, 0) for made in plan.investments.values()) <= self.high


class CompactStageMip(StageMip):
    """`spec` has one stage. If it has generator sites, only plans that have a generator are feasible here."""

    def __init__(self, spec: ModelSpec, budget: Budget, generation: GenerationRange | None = None) -> None:
        defined = define_problem(spec, budget, snapshots=[])
        self._step_mva, total = _define_total_generation(defined, generation)
        super().__init__(defined, *total)
        self._without_physics, self._topology = LinearProgram.of(self.model), self.decisions.topologies[0]
        self._generation = generation
        self._clusters: dict[int, list[PeriodCluster]] = {}
        self._feeders: dict[int, CompactFeeders] = {}
        self._pipes: dict[int, CompactPipes] = {}
        switchings = self._topology.electricity, self._topology.gas
        self._graphs = [SwitchingGraph(switching) if switching.fed else None for switching in switchings]
        self._switches = [
            np.array([self._index[self.model.column(x)] for x in (*s.fed.values(), *s.serving.values())], dtype=np.intp)
            for s in switchings
        ]
        self._cached_local_cuts = lru_cache(maxsize=32)(self._local_cuts)

        periods, count, self._cluster_counts = len(spec.problem.periods), CLUSTER_FACTOR, []
        while spec.problem.assets.electricity.nodes and 1.5 * count <= periods:
            self._cluster_counts.append(count)
            count *= CLUSTER_FACTOR
        self._cluster_counts.append(periods)
        self.finest_level = len(self._cluster_counts) - 1
        self.evaluation_level = min(self.finest_level, 1)

    def read_plan(self, level: int, values: Array) -> Plan:
        """Each period takes its cluster's set points, scaled back into the generator's rating."""
        plan = self.decisions.read(self.model.reader(values))
        if (feeders := self._feeders.get(level)) is None:
            return plan
        day: dict[Generator, SetPoints] = {}
        outputs = (values[feeders.output[0]].clip(0) + 1j * values[feeders.output[1]]) * self.spec.units.mva
        for (snapshot, site), on, output in zip(feeders.generators.rows, feeders.generators.on, outputs, strict=True):
            option, periods = plan.installed(site, 0), list(snapshot.periods)
            if option and values[on].sum() > 1e-4:
                points = day.setdefault(site, SetPoints(*np.zeros((2, len(self.spec.problem.periods)))))
                within = output / max(abs(output) / option.rating, 1)
                points.p_mw[periods], points.q_mvar[periods] = within.real, within.imag
        return replace(plan, set_points=(day,))

    def covers(self, plan: Plan) -> bool:
        sites = [site for site in self.spec.problem.assets.generators if site.options]
        generates = any(plan.installed(site, 0) for site in sites)
        return (generates or not sites) and (not self._generation or self._generation.has(plan))

    def isolates(self, level: int, periods: Collection[int]) -> bool:
        return any((period,) in self._clusters[level] for period in periods)

    def reference_for(self, plan: Plan) -> Reference:
        reference = super().reference_for(plan)
        if self._step_mva:
            new_mva = sum(made.option.rating for site, made in plan.investments.items() if site.kind == "generator")
            reference.low[-1] = reference.high[-1] = round(new_mva / self._step_mva)
        return reference

    def node_relaxation(self, level: int, low: IntegerValues, high: IntegerValues) -> LpRelaxation:
        relaxation, generators = super().node_relaxation(level, low, high), self.spec.problem.assets.generators
        switches = tuple(np.append(high[own] > 0, low[own] > 0).tobytes() for own in self._switches)
        options = tuple(o for site in generators for o in site.options if o is site.existing or high[self.installed[o]])
        new_mva = self._step_mva * high[-1] if self._step_mva else math.inf
        separators, excluded = self._cached_local_cuts(level, switches, options, new_mva)
        relaxation.separators.extend(separators)
        relaxation.program.high[excluded] = relaxation.program.low[excluded]
        return relaxation

    def _local_cuts(
        self, level: int, switches: tuple[bytes, ...], options: tuple[Option[Any], ...], new_mva: float
    ) -> tuple[list[Separator], Indices]:
        """For each network's allowed and required switches, the allowed generators, and the most new generation."""
        separators: list[Separator] = []
        excluded = [np.zeros(0, dtype=np.intp)]
        networks = self._feeders.get(level), self._pipes.get(level)
        for network, graph, bounds, fuel in zip(networks, self._graphs, switches, (False, True), strict=True):
            if network and graph:
                sets = graph.downstream(*np.frombuffer(bounds, dtype=bool).reshape(2, -1))
                cuts, columns = network.local_cuts(sets, self._generators_downstream(sets, options, new_mva, fuel))
                separators += cuts
                excluded.append(columns)
        return separators, np.concatenate(excluded)

    def _generators_downstream(
        self, sets: DownstreamSets, options: Sequence[Option[Any]], new_mva: float, fuel: bool
    ) -> Array:
        """The most power that the generators downstream of each directed link give, or the most fuel that they burn."""
        if not options:
            return np.zeros(len(sets.possibly))
        units, generators = self.spec.units, self.spec.problem.assets.generators
        size, at_nodes = units.most_fuel if fuel else units.power_rating, np.zeros(sets.possibly.shape[1])
        for site in generators:
            allowed = [size(option) for option in site.options if option in options]
            at_nodes[site.gas_node if fuel else site.bus] += max(allowed, default=0)
        total_rating = (new_mva + sum(site.existing.rating for site in generators if site.existing)) / units.mva
        per_rating = max(size(option) / units.power_rating(option) for option in options)
        return np.asarray(np.minimum(sets.possibly @ at_nodes, per_rating * total_rating if per_rating else 0))

    def _build(self, level: int) -> LpRelaxation:
        program, demand, layout = self._without_physics.copy(), self.spec.problem.demands[0], self._topology.layout
        self._clusters[level] = initial_clusters(demand, self._cluster_counts[level])
        snapshots = [Snapshot(0, cluster, demand) for cluster in self._clusters[level]]
        separators = []
        if layout.electricity.live:
            self._feeders[level] = CompactFeeders(program, self, snapshots)
            separators += self._feeders[level].separators
        if layout.gas.live:  # The gas network has no operating cost, so it matters only near its peaks.
            if not layout.units:
                snapshots = gas_peaks(every_snapshot(self.spec.problem))
            elif level < self.evaluation_level:
                snapshots = [snapshot for snapshot in snapshots if len(snapshot.periods) == 1]
            self._pipes[level] = CompactPipes(program, self, snapshots, self._feeders.get(level))
            separators += self._pipes[level].separators
        return LpRelaxation.of(program, *separators)


def _define_total_generation(defined: NetworkModel, generation: GenerationRange | None) -> tuple[float, list[int]]:
    """An integer variable for the total new generation, in steps of the ratings' greatest common divisor.

    The LP spreads generation over all sites, so branching on the total raises its bound far more than branching on one
    site. Returns the step in MVA and the column, or 0 and none.
    """
    model, generators = defined.model, defined.spec.problem.assets.generators
    installed = {o: defined.decisions.investments.installed(site, o, 0) for site in generators for o in site.candidates}
    if installed and not any(site.existing for site in generators):
        model.require("some_generator", sum(installed.values()) >= 1)
    most_mva = sum(option.rating for option in installed)
    if generation:
        levels = sum(generation.levels[option] * x for option, x in installed.items())
        model.require("least_generation", levels >= generation.low)
        model.require("most_generation", levels <= generation.high)
        most_mva = min(most_mva, generation.high * max(o.rating / generation.levels[o] for o in installed))
    kva = {option: round(1000 * option.rating) for option in installed}
    step = math.gcd(*kva.values())
    rounded = any(not math.isclose(1000 * option.rating, rating) for option, rating in kva.items())
    if len(generators) < 2 or not step or rounded or max(kva.values()) > MAX_STEPS * step:
        return 0.0, []
    total = model.variable("total_generation", 0, round(1000 * most_mva) // step)
    model.require("total_generation", total == sum(kva[option] // step * x for option, x in installed.items()))
    model.priorities[model.column(total)] = SUPPLY_PRIORITY + 1
    return step / 1000, [model.column(total)]
