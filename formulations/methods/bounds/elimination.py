"""Variable elimination, or nonserial dynamic programming: minimises a sum of tables that share some of their axes."""

import math
from collections.abc import Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hubplan.cases.periods import Array

Variable = TypeVar("Variable", bound=Hashable)

MAX_ENTRIES = 2_000_000


class TooLarge(Exception):
    """An enumeration would exceed its size limit."""


class CostTable(NamedTuple, Generic[Variable]):
    variables: tuple[Variable, ...]
    costs: Array


def check_size(*lengths: int, most: int = MAX_ENTRIES) -> None:
    if math.prod(lengths) > most:
        raise TooLarge


def minimise_sum(tables: Sequence[CostTable[Variable]]) -> tuple[float, dict[Variable, int]]:
    """The least sum, and an index for each variable that attains it. Variables with few neighbours go first."""
    sizes = {v: size for table in tables for v, size in zip(table.variables, table.costs.shape, strict=True)}
    tables_of: dict[Variable, list[CostTable[Variable]]] = {variable: [] for variable in sizes}

    def add(table: CostTable[Variable]) -> float:
        """Returns the table's value if it has no variable left."""
        for variable in table.variables:
            tables_of[variable].append(table)
        return 0.0 if table.variables else float(table.costs)

    total, best_given = sum(map(add, tables)), []
    while tables_of:
        variable = min(tables_of, key=lambda v: sum(len(table.variables) for table in tables_of[v]))
        bucket = tables_of.pop(variable)
        others = tuple(dict.fromkeys(v for table in bucket for v in table.variables if v != variable))
        check_size(sizes[variable], *(sizes[v] for v in others))
        for other in others:
            tables_of[other] = [table for table in tables_of[other] if variable not in table.variables]
        joined = sum((_aligned(table, (variable, *others)) for table in bucket), np.zeros(()))
        best_given.append((variable, others, joined.argmin(axis=0)))
        total += add(CostTable(others, joined.min(axis=0)))
    chosen: dict[Variable, int] = {}
    for variable, others, best in reversed(best_given):
        chosen[variable] = int(best[tuple(chosen[other] for other in others)])
    return total, chosen


def _aligned(table: CostTable[Variable], variables: tuple[Variable, ...]) -> Array:
    """The costs with an axis for each of `variables`, in their order."""
    axes = [table.variables.index(v) for v in variables if v in table.variables]
    missing = [axis for axis, v in enumerate(variables) if v not in table.variables]
    return np.expand_dims(table.costs.transpose(axes), missing)
