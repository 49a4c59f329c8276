"""The mixed-integer program of one stage, for one network or for both."""

import math
import threading
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hubplan.cases.assets import Option
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.forest import Circuit
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation, Mip
from hubplan.formulations.methods.branch_and_cut.reference import Reference
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import RowPool
from hubplan.formulations.solvers.linear_program import NO_ROWS, LinearProgram, Rows


class StageMip(Mip):
    """At every level, the LP starts with the model's columns, and never overestimates what a plan costs."""

    finest_level = 0

    def __init__(self, defined: NetworkModel, *general_integers: int) -> None:
        """`general_integers` are columns that must be integral although the model has them as continuous."""
        self.spec, self.model, self.decisions = defined.spec, defined.model, defined.decisions
        model = self.model
        columns = [c for c, variable in enumerate(model.variables) if variable.is_binary()] + [*general_integers]
        self.integers = np.array(columns, dtype=np.intp)
        self.priorities = np.array([model.priorities.get(column, 0) for column in columns])
        self.low, self.high = np.array([model.variables[c].bounds for c in columns], dtype=np.int16).reshape(-1, 2).T
        self._index = {column: index for index, column in enumerate(columns)}
        self.installed: dict[Option[Any], int] = {
            option: self._index[model.column(self.decisions.investments.installed(site, option, 0))]
            for site in self.spec.problem.assets.sites
            for option in site.candidates
        }
        """The index of each candidate's binary among the integers. These are the only variables that couple stages."""
        self._adjustments = np.zeros(len(columns))
        self._relaxations: dict[int, LpRelaxation] = {}
        self._integer_cuts: list[RowPool] = []
        self._circuit_cuts, self._circuit_pool = NO_ROWS, RowPool(NO_ROWS, len(model.variables))
        self._building = threading.Lock()

    def relaxation(self, level: int) -> LpRelaxation:
        with self._building:
            if level not in self._relaxations:
                self._relaxations[level] = self._build(level)
                self._relaxations[level].program.costs[self.integers] += self._adjustments
                self._relaxations[level].separators.append(self._violated_circuit_cuts)
        return self._relaxations[level]

    def adjust_costs(self, adjustments: Mapping[Option[Any], float]) -> None:
        """Set what is added to each candidate's cost share. Call it before any node is solved."""
        before = self._adjustments.copy()
        self._adjustments[list(self.installed.values())] = [adjustments[option] for option in self.installed]
        for relaxation in self._relaxations.values():
            relaxation.program.costs[self.integers] += self._adjustments - before

    def add_integer_cut(self, plan: Plan, least_cost: float) -> None:
        """operating cost ≥ least_cost · (1 − Hamming distance from the plan), at the finest level.

        An infinite `least_cost` gives the no-good cut, distance ≥ 1.
        """
        relaxation = self.relaxation(self.finest_level)
        costs, distance = relaxation.program.costs, self.model.affine([self.decisions.distance_from(plan, 0)])
        row, upper = np.zeros(len(costs)), float(distance.constant[0]) - 1
        row[: distance.matrix.shape[1]] = -distance.matrix.toarray()[0]
        if math.isfinite(least_cost):
            row -= np.where(np.arange(len(row)) < len(self.model.variables), 0, costs) / least_cost
        self._integer_cuts.append(RowPool(Rows.of((np.arange(len(row))[None], row), upper=upper), len(row)))
        relaxation.separators.append(self._integer_cuts[-1])

    def exclude_circuit(self, plan: Plan, circuit: Circuit) -> None:
        """The no-good cut, distance from the circuit ≥ 1, at every level."""
        distance = self.model.affine([self.decisions.distance_from_circuit(plan, 0, circuit)])
        cut = Rows.from_matrix(sparse.csr_array(-distance.matrix), distance.constant - 1)
        self._circuit_cuts = Rows.joined([self._circuit_cuts, cut])
        self._circuit_pool = RowPool(self._circuit_cuts, len(self.model.variables))

    def _violated_circuit_cuts(self, values: Array, tolerance: float) -> Rows:
        return (
            self._circuit_pool(values[: len(self.model.variables)], tolerance) if len(self._circuit_cuts) else NO_ROWS
        )

    def covers(self, plan: Plan) -> bool:
        """False for a plan of one stage whose generators leave it to another subproblem."""
        return True

    def isolates(self, level: int, periods: Collection[int]) -> bool:
        """Whether a level models some of these periods on its own, and not in a cluster."""
        return bool(periods)

    @property
    def levels(self) -> list[int]:
        """Those that have been built."""
        return list(self._relaxations)

    def adjustment(self, option: Option[Any]) -> float:
        return float(self._adjustments[self.installed[option]])

    def reference_for(self, plan: Plan) -> Reference:
        """`plan` has one stage."""
        low, high = self.low.copy(), self.high.copy()
        for column, value in self.decisions.binaries_of(plan).items():
            low[self._index[column]] = high[self._index[column]] = value
        return Reference(low, high)

    def violates_integer_cut(self, values: Array) -> bool:
        return any(len(cut(values, 0.0)) for cut in self._integer_cuts)

    @abstractmethod
    def read_plan(self, level: int, values: Array) -> Plan: ...

    @abstractmethod
    def _build(self, level: int) -> LpRelaxation: ...


class FullStageMip(StageMip):
    """A linear formulation's own model, unchanged. It has one level."""

    def __init__(self, spec: ModelSpec, budget: Budget) -> None:
        self._defined = define_problem(spec, budget)
        super().__init__(self._defined)

    def read_plan(self, level: int, values: Array) -> Plan:
        return self._defined.read_plan(values)

    def _build(self, level: int) -> LpRelaxation:
        return LpRelaxation.of(LinearProgram.of(self.model))
