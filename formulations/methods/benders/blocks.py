"""A block is one stage of the problem, or of one of its networks, as a linear program at some levels of detail."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hubplan.cases.assets import Option
from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.branch_and_cut.nodes import Wholes
from hubplan.formulations.methods.branch_and_cut.relaxation import Level, Scope
from hubplan.formulations.model.decisions import Decisions
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import Listed, Separator
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram, Rows
from hubplan.formulations.solvers.model import Model


class Block(ABC):
    """Every level has the model's columns first, and none overstates what a plan costs."""

    levels = 1
    usual = 0
    """The first level at which a whole solution is worth pricing."""

    def __init__(self, spec: ModelSpec, model: Model, decisions: Decisions, counts: list[int]) -> None:
        """`counts` are columns that must be whole although the model does not say so."""
        self.spec, self.model, self.decisions = spec, model, decisions
        whole = [column for column, variable in enumerate(model.variables) if variable.is_binary()] + counts
        self.integers: Indices = np.array(whole, dtype=np.intp)
        self.priorities = np.array([model.priorities.get(column, 0) for column in whole])
        self.low, self.high = np.array([model.variables[c].bounds for c in whole], dtype=np.int16).reshape(-1, 2).T
        self._place = place = {column: index for index, column in enumerate(whole)}
        self.built: dict[Option[Any], int] = {
            option: place[model.column(decisions.investments.installed(site, option, 0))]
            for site in spec.problem.assets.sites
            for option in site.candidates
        }
        """Where among the integers each candidate's binary is. These are all that stages share."""
        self.surcharges = np.zeros(len(whole))
        self._levels: dict[int, Level] = {}
        self._proofs: list[Separator] = []
        self._building = threading.Lock()

    def level(self, index: int) -> Level:
        with self._building:
            if index not in self._levels:
                self._levels[index] = self._build(index)
                self._levels[index].program.costs[self.integers] += self.surcharges
        return self._levels[index]

    def charge(self, surcharges: Mapping[Option[Any], float]) -> None:
        """Add to what some candidates cost here. Call it before any leaf is solved."""
        before = self.surcharges.copy()
        self.surcharges[list(self.built.values())] = [surcharges.get(option, 0.0) for option in self.built]
        for level in self._levels.values():
            level.program.costs[self.integers] += self.surcharges - before

    def scope(self, index: int, low: Wholes, high: Wholes) -> Scope:
        level = self.level(index)
        scope = Scope(level.program.low.copy(), level.program.high.copy(), [*level.separators])
        scope.low[self.integers], scope.high[self.integers] = low, high
        return scope

    def impose(self, plan: Plan, least_cost: float) -> None:
        """At the last level, the block costs at least this while it is run as in `plan`. Infinity bars that."""
        level = self.level(self.levels - 1)
        program, distance = level.program, self.model.affine([self.decisions.distance_from(plan, 0)])
        row, upper = np.zeros(len(program.costs)), float(distance.constant[0]) - 1
        row[: distance.matrix.shape[1]] = -distance.matrix.toarray()[0]
        if math.isfinite(least_cost):
            losses = np.where(np.arange(len(row)) < len(self.model.variables), 0, program.costs)
            row -= losses / least_cost
        self._proofs.append(Listed(Rows.of((np.arange(len(row))[None], row), upper=upper), len(row)))
        level.separators.append(self._proofs[-1])

    def disproves(self, values: Array) -> bool:
        """Whether a solution at the last level breaks what has been imposed since."""
        return any(len(proof(values, 0.0)) for proof in self._proofs)

    @abstractmethod
    def read_plan(self, level: int, values: Array) -> Plan: ...

    @abstractmethod
    def _build(self, index: int) -> Level: ...

    def _listing(self, program: LinearProgram) -> Separator:
        return Listed(program.inequalities(), len(program.costs))


class WholeBlock(Block):
    """A linear formulation's own model, as it stands."""

    def __init__(self, spec: ModelSpec, budget: Budget) -> None:
        self._planning = define_problem(spec, budget)
        super().__init__(spec, self._planning.model, self._planning.decisions, [])

    def read_plan(self, level: int, values: Array) -> Plan:
        return self._planning.read_plan(values)

    def _build(self, index: int) -> Level:
        program = LinearProgram.of(self.model)
        return Level(program, [self._listing(program)])
