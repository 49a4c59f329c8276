"""Parses a table whose columns the user names: shapes, growth or series.

A year's series has millions of cells, so a column is converted at once, and cell by cell only if that fails.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, zip_longest

from hubplan.cases import limits
from hubplan.cases.cells import (
    DATE_OR_ERROR,
    Cell,
    DateOrError,
    NumericCell,
    as_text,
    column_name,
    decimal_mark,
    parse_number,
)
from hubplan.cases.errors import Fault
from hubplan.cases.periods import PRICES, PROFILE_SHAPES
from hubplan.cases.records import RawTable
from hubplan.cases.schema import LARGEST
from hubplan.cases.specs import TableSpec
from hubplan.cases.tables import ParsedColumn, ParsedTable

PROFILE_COLUMNS = ("hours", *PROFILE_SHAPES, *PRICES)
PLAIN_NUMBERS = re.compile(r"[0-9.,eE+\- ]*")
"""Of text with only these characters, `float` accepts what `parse_number` does."""


def parse_columns(spec: TableSpec, label: str, raw: RawTable) -> ParsedTable:
    (header_row, headings), *body = raw.records
    table = ParsedTable(spec, label, [*map(column_name, headings)], header_row, above_header=raw.above_header)
    while not table.header[-1]:
        table.header.pop()
    if table.header.count(spec.key) != 1:
        table.add_fault("expected this column once in the header", header_row, spec.key)
        table.readable = False
        return table
    for number, record in body:
        if unheaded := [cell for cell in record[len(table.header) :] if cell != ""]:
            message = f"expected no cell beyond the last column, got {as_text(unheaded[0])!r}"
            table.add_fault(f"{message} (is a comma out of place?)", number, headings[len(table.header) - 1])
    columns = [*zip_longest(headings, *(record for _, record in body), fillvalue="")][: len(table.header)]
    cells = [column[1:] for column in columns]
    key = table.header.index(spec.key)
    table.keys = [(number, as_text(cell)) for (number, _), cell in zip(body, cells[key], strict=True)]
    texts = (cell for cell in chain(*cells[:key], *cells[key + 1 :]) if type(cell) is str)
    mark = decimal_mark(texts, raw.delimiter)
    for index, name in enumerate(table.header):
        if name and index != key:
            own = name if spec.name == "series" and name in PROFILE_COLUMNS else str(headings[index])
            table.named_columns.append(_parse_column(table, own, cells[index], mark))
        elif not name and any(cell != "" for cell in cells[index]):
            table.unheaded_columns.append(index + 1)
            table.named_columns.append(
                ParsedColumn(f"column {index + 1}", None, (*map(as_text, cells[index]),), (), False)
            )
    return table


def _parse_column(table: ParsedTable, name: str, cells: Sequence[Cell], mark: str) -> ParsedColumn:
    with suppress(ValueError):
        return ParsedColumn(name, _all_at_once(cells, mark))
    texts, values, faults = tuple(map(as_text, cells)), [], list[Fault]()
    for (number, _), text in zip(table.keys, texts, strict=True):
        try:
            values.append(parse_number(text, mark))
            reason = None if 0 <= values[-1] <= LARGEST else ""
        except ValueError as error:
            reason = DATE_OR_ERROR if isinstance(text, DateOrError) else str(error) * bool(text)
        if reason is not None and len(faults) <= limits.FAULTS:
            got = f"{text!r:.60}" if text else "a blank"
            faults.append(Fault(table.label, f"expected a number from 0 to 1e12, got {got}{reason}", number, name))
    if faults:
        return ParsedColumn(name, None, texts, tuple(faults), 2 * len(values) > len(texts))
    return ParsedColumn(name, tuple(values))


def _all_at_once(cells: Sequence[Cell], mark: str) -> tuple[float, ...]:
    """Raises `ValueError` unless every cell is plainly a number in range."""
    kinds = set(map(type, cells))
    if kinds <= {float, int, NumericCell}:
        values = tuple(map(float, cells))
    elif kinds == {str} and PLAIN_NUMBERS.fullmatch(text := " ".join(cells)) and text.count(" ") < len(cells):
        if (mark != "." and "." in text) or (mark != "," and "," in text):
            raise ValueError
        values = tuple(map(float, text.replace(",", ".").split(" ")))
    else:
        raise ValueError
    if not (min(values, default=0) >= 0 and sum(values) <= LARGEST):
        raise ValueError
    return values
