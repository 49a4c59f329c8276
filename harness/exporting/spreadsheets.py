"""Rows as CSV in which a name stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|(?![1-9]\d{0,14}$|0$)(?=.*\d)[\d\s.,:/eE%$()+-]+$|(?i:true|false)$")
"""What a spreadsheet would run as a formula, or turn into another number, a date or a truth value."""


def as_csv(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> str:
    header = columns or [*dict.fromkeys(key for row in rows for key in row)]
    return csv_of_cells(header, ([cell(row.get(key)) for key in header] for row in rows))


def csv_of_cells(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Each value is as `cell` returns it. Excel reads UTF-8 only after a byte-order mark."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def cell(value: object) -> object:
    """A name that would not stay text gets an apostrophe before it."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"'{value}" if isinstance(value, str) and NOT_TEXT.match(value) else value
