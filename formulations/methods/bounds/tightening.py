"""Raises the bound of a large problem with relaxations that are far quicker to solve than its own subproblems."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from hubplan.cases.assets import Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.bounds.early import simple_bound
from hubplan.formulations.methods.bounds.elimination import TooLarge
from hubplan.formulations.methods.bounds.plant import PlantPaths, has_few_plants
from hubplan.formulations.methods.bounds.reduction import reduced
from hubplan.formulations.methods.bounds.spatial import SpatialRelaxation
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem, subproblems_of
from hubplan.formulations.methods.ledger import Hint, Ledger
from hubplan.formulations.solvers.budget import Budget, OutOfTime

LARGE, MANY_SOURCES = 140, 3
"""A network is large from so many links in all its stages. One with so many sources is split into areas at any size."""
SHARE_WITH_A_PLAN, SHARE_WITHOUT = 0.9, 0.3
"""Of the time left. The decomposition gets the rest, as only it can close every gap, or find a plan."""
SECONDS_BETWEEN_HINTS = 0.5


def tighten_bound(problem: Problem, ledger: Ledger, budget: Budget, gap: float) -> None:
    """The networks must be radial. A small problem is left alone."""
    large = any(len(network.links) * len(problem.stages) >= LARGE for network in problem.assets.networks)
    if large or len(problem.assets.electricity.sources) >= MANY_SOURCES:
        share = budget.within(budget.left * (SHARE_WITH_A_PLAN if math.isfinite(ledger.cost) else SHARE_WITHOUT))
        tightening = Tightening(problem, ledger, gap)
        with suppress(OutOfTime):
            tightening.by_areas(share)
            if large:
                tightening.by_flows(share)


class Tightening:
    def __init__(self, problem: Problem, ledger: Ledger, gap: float) -> None:
        self._problem, self._ledger, self._gap = problem, ledger, gap
        self._bounds = {part: simple_bound(part) for part in map(reduced, subproblems_of(problem))}
        self._networks = [
            parts for network in problem.assets.networks if (parts := [p for p in self._bounds if p.network is network])
        ]
        self._by_areas: set[Subproblem] = set()
        self._paths: dict[Subproblem, PlantPaths] = {}
        """By the network's last subproblem."""
        self._hinted = -math.inf
        self._report()

    @property
    def bound(self) -> float:
        """It is infinite if a relaxation has no solution."""
        return sum(
            self._paths[parts[-1]].bound if parts[-1] in self._paths else sum(self._bounds[part] for part in parts)
            for parts in self._networks
        )

    def by_areas(self, budget: Budget) -> None:
        """Each subproblem's grids are refined in turn, the dearest first."""
        waiting: dict[Subproblem, SpatialRelaxation | None] = dict.fromkeys(
            sorted(self._bounds, key=lambda part: part.constant - self._bounds[part])
        )
        gains = dict.fromkeys(waiting, math.inf)
        while waiting and self._is_open():
            part = max(waiting, key=lambda part: min(gains[part], self._bounds[part] + 1))
            relaxation = waiting.pop(part)
            with suppress(TooLarge):
                relaxation = relaxation or SpatialRelaxation(part, budget)
                before, bound = relaxation.bound, relaxation.improve()
                gains[part], self._bounds[part] = bound - before, max(bound, self._bounds[part])
                self._by_areas.add(part)
                self._report()
                if relaxation.finished:
                    self._hint(part, ((site, choice, 1.0) for site, choice in relaxation.used.items()))
                else:
                    waiting[part] = relaxation

    def by_flows(self, budget: Budget) -> None:
        """Branch and cut does not get through many sources, so there it is used only for want of areas."""
        for parts in self._networks:
            if self._is_open() and (has_few_plants(parts) or not self._by_areas.issuperset(parts)):
                self._paths[parts[-1]] = PlantPaths(parts, [self._bounds[part] for part in parts], budget)
        while self._is_open() and any(paths.promise for paths in self._paths.values()):
            parts = max((p for p in self._networks if p[-1] in self._paths), key=lambda p: self._paths[p[-1]].promise)
            stage, shares = self._paths[parts[-1]].improve()
            self._report()
            if shares and time.monotonic() - self._hinted >= SECONDS_BETWEEN_HINTS:
                self._hint(parts[stage], shares)

    def _is_open(self) -> bool:
        return math.isfinite(self.bound) and not self._ledger.certified(self._gap)

    def _report(self) -> None:
        if 0 < (bound := self.bound) < math.inf:
            self._ledger.raise_bound(bound)

    def _hint(self, part: Subproblem, shares: Iterable[tuple[Site[Any], Choice, float]]) -> None:
        in_service: dict[Site[Any], float] = dict.fromkeys((*part.network.links, *part.network.sources), 0.0)
        standing: dict[Option[Any], float] = {
            o: 0.0 for site in (*in_service, *part.generators) for o in site.candidates
        }
        for site, choice, share in shares:
            if site in in_service:
                in_service[site] = min(in_service[site] + max(share, 0.0), 1.0)
            if choice.option in standing:
                standing[choice.option] = min(standing[choice.option] + max(share, 0.0), 1.0)
        self._ledger.hints.append(Hint(part.stage, in_service, standing))
        self._hinted = time.monotonic()
