"""Variable elimination: the least sum of tables that share some of their axes."""

import math
from collections.abc import Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hubplan.cases.demands import Array

Variable = TypeVar("Variable", bound=Hashable)

MOST_ENTRIES = 2_000_000


class TooLarge(Exception):
    """There would be too much to list."""


class Table(NamedTuple, Generic[Variable]):
    variables: tuple[Variable, ...]
    costs: Array


def check_size(*lengths: int, most: int = MOST_ENTRIES) -> None:
    if math.prod(lengths) > most:
        raise TooLarge


def least_sum(tables: Sequence[Table[Variable]]) -> tuple[float, dict[Variable, int]]:
    """The least sum, and an index for each variable that attains it. Variables with few neighbours go first."""
    sizes = {v: size for table in tables for v, size in zip(table.variables, table.costs.shape, strict=True)}
    holding: dict[Variable, list[Table[Variable]]] = {variable: [] for variable in sizes}
    total, best_given = 0.0, []

    def keep(table: Table[Variable]) -> float:
        for variable in table.variables:
            holding[variable].append(table)
        return 0.0 if table.variables else float(table.costs)

    total += sum(map(keep, tables))
    while holding:
        variable = min(holding, key=lambda v: sum(len(table.variables) for table in holding[v]))
        bucket = holding.pop(variable)
        others = tuple(dict.fromkeys(v for table in bucket for v in table.variables if v != variable))
        check_size(sizes[variable], *(sizes[v] for v in others))
        for other in others:
            holding[other] = [table for table in holding[other] if variable not in table.variables]
        joined = sum((_aligned(table, (variable, *others)) for table in bucket), np.zeros(()))
        best_given.append((variable, others, joined.argmin(axis=0)))
        total += keep(Table(others, joined.min(axis=0)))
    chosen: dict[Variable, int] = {}
    for variable, others, best in reversed(best_given):
        chosen[variable] = int(best[tuple(chosen[other] for other in others)])
    return total, chosen


def _aligned(table: Table[Variable], variables: tuple[Variable, ...]) -> Array:
    """The costs with an axis for each of `variables`, in their order."""
    axes = [table.variables.index(v) for v in variables if v in table.variables]
    missing = [axis for axis, v in enumerate(variables) if v not in table.variables]
    return np.expand_dims(table.costs.transpose(axes), missing)
