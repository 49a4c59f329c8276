"""Rows as CSV, with each name as a case's tables have it."""

from collections.abc import Mapping, Sequence

from hubplan.cases.files import csv_text
from hubplan.cases.formula_guard import guarded


def as_csv(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> str:
    header = columns or [*dict.fromkeys(key for row in rows for key in row)]
    return csv_text([header, *([cell(row.get(key)) for key in header] for row in rows)])


def cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}"
    return guarded(value) if isinstance(value, str) else value
