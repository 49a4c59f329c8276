"""A case's tables as pandas DataFrames, each indexed by the column that names its rows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hubplan.cases.schema import Case, Column, Row
from hubplan.cases.specs import TABLES, TableSpec

BLANK_UNLESS_GIVEN = ("heat", "cooling", "gas_price_per_mwh")
"""Shown as their default of 0, these would pass the check that a new gas load or hub has its profile."""


def case_frames(case: Case) -> dict[str, pd.DataFrame]:
    """Every table of the newest format, with all of its columns."""
    periods, stages = [period.name for period in case.profiles], range(1, case.horizon.stages + 1)
    named: dict[str, tuple[pd.Index[Any], Sequence[Column]]] = {
        "shapes": (pd.Index(periods, dtype=object), case.shapes),
        "growth": (pd.Index(stages), case.growth),
        "series": (
            pd.Index(case.series.times if case.series else (), dtype=object),
            case.series.columns if case.series else (),
        ),
    }
    return {
        spec.name: (
            _of_columns(*named[spec.name]) if spec.has_named_columns else frame_of_rows(spec, getattr(case, spec.name))
        ).rename_axis(spec.key)
        for spec in TABLES
    }


def _of_columns(index: "pd.Index[Any]", columns: Sequence[Column]) -> pd.DataFrame:
    return pd.DataFrame(
        {column.name: column.values for column in columns}, index if columns else index[:0], dtype=float
    )


def frame_of_rows(spec: TableSpec, rows: Sequence[Row]) -> pd.DataFrame:
    columns = {
        column: pd.Series([_value(row, column) for row in rows], dtype=_dtype(spec, column))
        for column in spec.in_order(spec.columns)[1:]
    }
    return pd.DataFrame(columns).set_axis(pd.Index([row.name for row in rows], dtype=object))


def _value(row: Row, column: str) -> Any:
    if column in BLANK_UNLESS_GIVEN and column not in row.model_fields_set:
        return None
    value = getattr(row, column)
    return "|".join(value) or None if isinstance(value, tuple) else value


def _dtype(spec: TableSpec, column: str) -> type:
    kind = spec.row_type.model_fields[column].annotation
    return bool if kind is bool else int if kind is int else float if column in spec.numeric_columns else object
