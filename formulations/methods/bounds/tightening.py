"""Raises the bound of a large problem with relaxations that are far quicker than the subproblems of `benders`."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from hubplan.cases.assets import Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.choices import FLOW_RELAXATIONS
from hubplan.formulations.methods.bounds.cost_shares import with_better_shares
from hubplan.formulations.methods.bounds.early import has_inner_nodes, simple_bound
from hubplan.formulations.methods.bounds.elimination import TooLarge
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage, network_stages
from hubplan.formulations.methods.bounds.nodal_prices import nodal_price_bound
from hubplan.formulations.methods.bounds.reduction import reduced
from hubplan.formulations.methods.bounds.rounding import repaired_plan, solution_with_margin
from hubplan.formulations.methods.bounds.source_paths import SourcePaths, has_few_source_sets
from hubplan.formulations.methods.bounds.spatial import AreaTables, SpatialRelaxation
from hubplan.formulations.methods.state import CostCheck, Hint, Incumbent, SolveState
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.outcome import SolverError

LARGE, MANY_SOURCES = 140, 3
"""A network is large from so many links in all its stages. One with so many sources is split into areas at any size."""
NARROW_GAP = 0.01
"""Within this gap, the areas are not solved again for a better plan."""
SECONDS_BETWEEN_HINTS = 0.5


def tighten_bound(problem: Problem, state: SolveState, budget: Budget, gap: float) -> None:
    """The networks must be radial. A small problem is left alone. If a solver fails, the bound so far is kept."""
    large = any(len(network.links) * len(problem.stages) >= LARGE for network in problem.assets.networks)
    if large or len(problem.assets.electricity.sources) >= MANY_SOURCES:
        tightening = Tightening(problem, state, gap)
        with suppress(OutOfTime, SolverError):
            tightening.by_nodal_prices(budget)
            tightening.by_areas(budget)
            if large:
                tightening.by_flows(budget)


@dataclass(eq=False)
class _NetworkBound:
    """`stages` has the best bound on each stage alone, and `joint` the best on all stages together."""

    stages: dict[NetworkStage, float]
    joint: float = 0.0
    joint_from: SourcePaths | None = None
    tables: dict[NetworkStage, AreaTables] = field(default_factory=dict)
    has_areas: bool = True
    paths: SourcePaths | None = None
    shares_final: bool = False


class Tightening:
    def __init__(self, problem: Problem, state: SolveState, gap: float) -> None:
        self._problem, self._state, self._gap = problem, state, gap
        self._unreduced = parts = {reduced(part): part for part in network_stages(problem)}
        self._networks = {
            network: _NetworkBound({part: simple_bound(part) for part in parts if part.network is network})
            for network in problem.assets.networks
            if network.nodes
        }
        self._hinted = -math.inf
        self._report()

    @property
    def bound(self) -> float:
        """It is infinite if a relaxation has no solution."""
        return sum(max(own.joint, sum(own.stages.values())) for own in self._networks.values())

    def by_nodal_prices(self, budget: Budget) -> None:
        """For feeders with in-feed or charging, whose losses the other bounds see only in part.

        It takes every type and dead end, as more reactance or charging can lower the losses.
        """
        bounds = self._networks[self._problem.assets.electricity].stages
        for part, bound in bounds.items():
            if not part.passive and not part.generators and has_inner_nodes(part):
                bounds[part] = max(bound, nodal_price_bound(self._unreduced[part], budget))
                self._report()

    def by_areas(self, budget: Budget) -> None:
        """Refine the network and stage whose last step gained most. Before its first, its simple bound counts as that.

        If all of them have a solution in the end, those are repaired into a plan.
        """
        gains = {part: bound - part.constant for own in self._networks.values() for part, bound in own.stages.items()}
        relaxations: dict[NetworkStage, SpatialRelaxation] = {}
        used: dict[NetworkStage, dict[Site[Any], Choice]] = {}
        count = len(gains)
        while gains and self._has_gap():
            part = max(gains, key=gains.__getitem__)
            own, relaxation = self._networks[part.network], relaxations.pop(part, None)
            del gains[part]
            try:
                relaxation = relaxation or SpatialRelaxation(part, budget)
                before, bound = relaxation.bound, relaxation.improve()
            except TooLarge:
                own.has_areas &= bool(relaxation and relaxation.bound)
                continue
            own.stages[part], used[part] = max(bound, own.stages[part]), relaxation.used
            own.tables = own.tables | {part: relaxation.solved}
            self._report()
            if relaxation.finished or self._hint_is_due():
                self._hint(part, ((site, choice, 1.0) for site, choice in relaxation.used.items()))
            if not relaxation.finished:
                gains[part], relaxations[part] = bound - before, relaxation
        if len(used) == count and self._has_gap():
            self._offer(used, budget)
            if not self._state.certified(max(self._gap, NARROW_GAP)):
                with suppress(TooLarge):
                    feeders = (part for part in used if part.network is self._problem.assets.electricity)
                    self._offer(used | {part: solution_with_margin(part, budget) for part in feeders}, budget)

    def by_flows(self, budget: Budget) -> None:
        """Branch and cut is slow with many sources, so there it is used only if the areas were too large."""
        for own in self._networks.values():
            suits = has_few_source_sets([*own.stages]) or not own.has_areas
            if suits and self._has_gap() and all(part.sources for part in own.stages):
                own.paths = SourcePaths([*own.stages], budget)
                own.shares_final = len(own.stages) == 1 or self._problem.first_free_stage > 0
        while self._has_gap():
            own = max(self._networks.values(), key=lambda own: own.paths.gain_rate if own.paths else 0.0)
            if not own.paths or not own.paths.gain_rate:
                return
            stage, solution = own.paths.improve()
            if own.paths.bound > own.joint:
                own.joint, own.joint_from = own.paths.bound, own.paths
            self._report()
            if solution and self._hint_is_due():
                self._hint([*own.stages][stage], solution)
            if not own.shares_final and (roots := own.paths.roots()):
                own.paths = SourcePaths(with_better_shares([*own.stages], roots, budget), budget)
                own.shares_final = True

    def audit(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        for own in self._networks.values():
            for part, bound in own.stages.items():
                budget.check()
                least = max(bound, own.tables[part].least_cost(evaluation.plan)) if part in own.tables else bound
                yield CostCheck(f"the bound on {part}", least, part.exact_cost(evaluation))
            if own.joint_from:
                yield from own.joint_from.audit(evaluation, budget)

    def _offer(self, used: dict[NetworkStage, dict[Site[Any], Choice]], budget: Budget) -> None:
        if (evaluation := repaired_plan(self._problem, used, budget)).feasible:
            self._state.offer(Incumbent(evaluation, "solver"))

    def _has_gap(self) -> bool:
        return math.isfinite(self.bound) and not self._state.certified(self._gap)

    def _report(self) -> None:
        if 0 < (bound := self.bound) < math.inf:
            self._state.raise_bound(bound, self.audit, FLOW_RELAXATIONS)

    def _hint_is_due(self) -> bool:
        return time.monotonic() - self._hinted >= SECONDS_BETWEEN_HINTS

    def _hint(self, part: NetworkStage, solution: Iterable[tuple[Site[Any], Choice, float]]) -> None:
        in_service: dict[Site[Any], float] = dict.fromkeys((*part.network.links, *part.network.sources), 0.0)
        sites = (*in_service, *part.generators)
        installed: dict[Option[Any], float] = {option: 0.0 for site in sites for option in site.candidates}
        for site, choice, share in solution:
            if site in in_service:
                in_service[site] = min(in_service[site] + max(share, 0.0), 1.0)
            if choice.option in installed:
                installed[choice.option] = min(installed[choice.option] + max(share, 0.0), 1.0)
        self._state.hints.append(Hint(part.stage, in_service, installed))
        self._hinted = time.monotonic()
