"""What an import can do with a table, column or saved option of another tool's file: apply, list or refuse it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Parts = Mapping[str, Any]
"""A file's tables and other values, by name."""


@dataclass(frozen=True)
class CellRule:
    """What a column's cells must be. `accepts` gets them as floats, unless `dtype` is `object`."""

    expected: str
    accepts: Callable[[Any], Any]
    dtype: type = float


NUMBER = CellRule("a number", np.isfinite)
POSITIVE = CellRule("a number above 0", lambda cells: np.isfinite(cells) & (cells > 0))
NON_NEGATIVE = CellRule("a number from 0", lambda cells: np.isfinite(cells) & (cells >= 0))
LIMIT = CellRule("a number from 0", lambda cells: cells >= 0)
BOUND = CellRule("a number", pd.notna)
WHOLE = CellRule("a whole number", lambda cells: cells % 1 == 0, int)
COUNT = CellRule("a whole number from 1", lambda cells: (cells % 1 == 0) & (cells >= 1), int)
FLAG = CellRule("true or false (1 or 0)", lambda cells: cells.isin((0, 1)), bool)
BLANK = math.nan


def one_of(*choices: object) -> CellRule:
    return CellRule(f"one of {', '.join(map(str, choices))}", lambda cells: cells.isin(choices), object)


@dataclass(frozen=True)
class Applied:
    """It shapes the case, directly or through the flow that finds the sources' set points."""

    rule: CellRule | None = None
    default: Any = None
    """For a blank cell or an absent column. If there is a rule and no default, those are refused."""
    noted: bool = False
    """Whether the notes say where the default was taken."""
    row_of: str | Mapping[str, str] | None = None
    """The table whose row it names, or such a table for each value of the column `et`."""
    only_with: str | None = None
    """The saved option without which it is listed instead."""
    rest: "Listed | None" = None
    """If only a part of its meaning is applied, it is listed too."""


@dataclass(frozen=True)
class Listed:
    """It does not shape the case. The notes name it under `heading`, unless it is blank or `neutral` throughout."""

    heading: str
    neutral: tuple[object, ...] = ()
    with_values: bool = False
    zero_if_blank: bool = False
    """For a column that the other tool's flow reads, and would fail on."""


@dataclass(frozen=True)
class Refusal:
    """Rows that hubplan cannot model. They stop the import, unless `--drop` names them."""

    what: str
    """With {} for the number of rows and their `noun`."""
    rows: Callable[[pd.DataFrame, Parts], Any] | None = None
    """Selects them from the rows in service. The default is all."""
    drop: str | None = None
    noun: str | None = None
    """This and `drop` default to the table's name."""
    zeroed: tuple[str, ...] = ()
    """If given, dropping sets these columns to 0 and keeps the rows."""


@dataclass(frozen=True)
class Droppable(Refusal):
    """Rows that are imported, unless `--drop` names them."""


@dataclass(frozen=True)
class SourceTable:
    columns: Mapping[str, Applied | Listed]
    refusals: tuple[Refusal, ...] = ()
    status: str | None = None
    """Rows are left out where this column is not above 0."""
    unsupported: bool = False
    """Whether the refusals stand for the whole table, so that its other columns need no entry."""
    ends: tuple[str, ...] = ()
    """A branch's bus columns. With these, it is refused only if it touches the voltage level that is planned."""


@dataclass(frozen=True)
class SavedOptions:
    entries: Mapping[str, Applied | Listed]


SourceFormat = Mapping[str, SourceTable | SavedOptions | Applied | Listed]
"""A key that ends in * stands for all names that start so."""
