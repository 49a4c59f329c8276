"""Rows as CSV in which a name stays text when a spreadsheet opens it."""

import re
from collections.abc import Mapping, Sequence

from hubplan.cases.files import csv_text

NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|(?![1-9]\d{0,14}$|0$)(?=.*\d)[\d\s.,:/eE%$()+-]+$|(?i:true|false)$")
"""What a spreadsheet would run as a formula, or turn into another number, a date or a truth value."""


def as_csv(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> str:
    header = columns or [*dict.fromkeys(key for row in rows for key in row)]
    return csv_text([header, *([cell(row.get(key)) for key in header] for row in rows)])


def cell(value: object) -> object:
    """A name that would not stay text gets an apostrophe before it."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"'{value}" if isinstance(value, str) and NOT_TEXT.match(value) else value
