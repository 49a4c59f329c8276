"""Rows as CSV in which a name stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence

NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|(?![1-9]\d{0,14}$|0$)(?=.*\d)[\d\s.,:/eE%$()+-]+$|(?i:true|false)$")
"""What a spreadsheet would run as a formula, or turn into another number, a date or a truth value."""


def as_csv(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> str:
    """Such a name gets an apostrophe before it. Excel reads UTF-8 only after a byte-order mark."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or [*dict.fromkeys(key for row in rows for key in row)], lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"'{value}" if isinstance(value, str) and NOT_TEXT.match(value) else value
