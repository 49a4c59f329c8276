"""A Pyomo model behind typed functions. Variables are numbered, so any solver's solution is one array."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyomo.core as pyomo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import ModelSize

Expr: TypeAlias = Any
"""A Pyomo variable or expression, or a number."""
Reader: TypeAlias = Callable[[Expr], float]
Item = TypeVar("Item")
Label: TypeAlias = tuple[object, ...]
"""A variable's or a row's name, and then what it belongs to. Each part becomes text only for an export."""

sin: Callable[[Expr], Expr] = pyomo.sin
cos: Callable[[Expr], Expr] = pyomo.cos


@dataclass(frozen=True, eq=False)
class Affine:
    """Linear expressions as `matrix @ values + constant`."""

    matrix: sparse.csr_array
    constant: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray(self.matrix @ values + self.constant)

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.matrix + other.matrix, self.constant + other.constant)

    def scaled(self, rows: Any, factors: Array) -> "Affine":
        """The chosen rows, each times its factor."""
        return Affine(sparse.csr_array(self.matrix[rows].multiply(factors[:, None])), self.constant[rows] * factors)


class Model:
    """Building a large model takes a while, so it raises `OutOfTime` once `budget` is spent."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.pyomo = pyomo.ConcreteModel()
        self.variables: list[Expr] = []
        self.constraints: list[Any] = []
        self.objective: Expr = 0.0
        self.coarsest_cost = math.inf
        """The largest unit in which a solver may hold the objective."""
        self.priorities: dict[int, int] = {}
        self.variable_labels: list[Label] = []
        self.row_labels: list[Label] = []
        self._subjects: list[object] = []
        self._columns: dict[int, int] = {}
        self._lists: dict[str, Any] = {}
        # It carries any constant constraint that fails, and keeps a model from being empty, which solvers reject.
        self._zero = self.variable("zero", 0, 0)

    def each(self, items: Iterable[Item], label: Callable[[Item], object] | None = None) -> Iterator[Item]:
        """Loop over `items`, so that the variables and rows of each turn are labelled with its item."""
        for item in items:
            self._subjects.append(label(item) if label else item)
            yield item
            self._subjects.pop()

    def variable(self, name: str, low: float, high: float) -> Expr:
        variable = self._list(name, pyomo.VarList).add()
        variable.bounds = (float(low), float(high))
        self._columns[id(variable)] = len(self.variables)
        self.variables.append(variable)
        self.variable_labels.append((name, *self._subjects))
        return variable

    def binary(self, name: str, priority: int = 0) -> Expr:
        """SCIP and our branch and cut branch first on the highest priority."""
        if priority:
            self.priorities[len(self.variables)] = priority
        variable = self.variable(name, 0, 1)
        variable.domain = pyomo.Binary
        return variable

    def require(self, name: str, *relations: Expr) -> None:
        """Add constraints. One between plain numbers is dropped if it holds, and else makes the model infeasible."""
        self.budget.check()
        for relation in relations:
            if isinstance(relation, bool | np.bool_):
                if relation:
                    continue
                relation = self._zero >= 1
            self.constraints.append(self._list(f"{name}_rows", pyomo.ConstraintList).add(relation))
            self.row_labels.append((name, *self._subjects))

    def minimise(self, objective: Expr) -> None:
        """The objective is linear."""
        self.objective = objective
        self.pyomo.del_component("objective")
        self.pyomo.objective = pyomo.Objective(expr=objective)

    def column(self, variable: Expr) -> int:
        return self._columns[id(variable)]

    @property
    def size(self) -> ModelSize:
        binaries = sum(variable.is_binary() for variable in self.variables)
        return ModelSize(variables=len(self.variables), binaries=binaries, constraints=len(self.constraints))

    def affine(self, expressions: Iterable[Expr]) -> Affine:
        starts, columns, coefficients, constants = [0], [], [], []
        for expression in expressions:
            self.budget.check()
            terms = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise ValueError(f"expected a linear expression, got {expression}")
            columns += [self._columns[id(variable)] for variable in terms.linear_vars]
            coefficients += terms.linear_coefs
            starts.append(len(columns))
            constants.append(terms.constant)
        parts = (np.array(coefficients, dtype=float), np.array(columns, dtype=np.int32), np.array(starts, np.int32))
        return Affine(sparse.csr_array(parts, shape=(len(constants), len(self.variables))), np.array(constants, float))

    def rows(self) -> tuple[sparse.csr_array, Array, Array]:
        """The constraints of a linear model, as low ≤ matrix @ values ≤ high."""
        parts = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in self.constraints]
        bodies = self.affine(body for _, body, _ in parts)
        low = np.array([-np.inf if low is None else low for low, _, _ in parts], dtype=float)
        high = np.array([np.inf if high is None else high for _, _, high in parts], dtype=float)
        return bodies.matrix, low - bodies.constant, high - bodies.constant

    def costs(self) -> tuple[Array, float]:
        """The objective's coefficients and its constant."""
        objective = self.affine([self.objective])
        return objective.matrix.toarray()[0], float(objective.constant[0])

    def reader(self, values: Array) -> Reader:
        """A function that evaluates linear expressions at a solution."""

        def read(expression: Expr) -> float:
            if (column := self._columns.get(id(expression))) is not None:
                return float(values[column])
            terms = generate_standard_repn(expression, quadratic=False)
            pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
            return float(terms.constant + sum(factor * values[self.column(variable)] for factor, variable in pairs))

        return read

    def _list(self, name: str, kind: Callable[[], Any]) -> Any:
        if name not in self._lists:
            self._lists[name] = kind()
            self.pyomo.add_component(name, self._lists[name])
        return self._lists[name]
