"""Parses a table whose columns the user names: shapes, growth or series.

A year's series has millions of cells, so a column is converted at once, and cell by cell only if that fails.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import Any

from hubplan.cases import limits
from hubplan.cases.cells import (
    AMBIGUOUS,
    DATE_OR_ERROR,
    Cell,
    DateOrError,
    NumericCell,
    as_text,
    decimal_mark,
    parse_number,
)
from hubplan.cases.errors import Fault
from hubplan.cases.records import RawTable
from hubplan.cases.schema import LARGEST, PRICES, PROFILE_SHAPES
from hubplan.cases.specs import TableSpec
from hubplan.cases.tables import ParsedColumn, ParsedTable

PROFILE_COLUMNS = ("hours", *PROFILE_SHAPES, *PRICES)
PLAIN_NUMBERS = re.compile(r"[0-9.,eE+\- ]*")
"""With only these characters, `float` cannot read inf, nan or 1_000."""


def parse_columns(spec: TableSpec, label: str, raw: RawTable) -> ParsedTable:
    """Below the header, a record may hold numbers as well as text."""
    (header_row, headings), *body = raw.records
    table = ParsedTable.headed(spec, label, raw)
    if table.header.count(spec.key) != 1:
        table.add_fault("expected this column once in the header", header_row, spec.key)
        table.readable = False
        return table
    for number, record in body:
        table.check_width(number, record)
    whole = zip_longest(headings, *(record for _, record in body), fillvalue="")
    columns = {index: cells[1:] for index, cells in zip(range(len(table.header)), whole, strict=False)}
    keys = columns.pop(table.header.index(spec.key))
    table.keys = [(number, _key(spec, key)) for (number, _), key in zip(body, keys, strict=True)]
    plain = {index: _plain_text(cells) for index, cells in columns.items()}
    marked = (_showing_a_mark(text) if (text := plain[at]) else _among_numbers(own) for at, own in columns.items())
    table.mark = decimal_mark(chain.from_iterable(marked), raw.delimiter)
    for index, cells in columns.items():
        if name := table.header[index]:
            name = name if spec.name == "series" and name in PROFILE_COLUMNS else str(headings[index])
            table.named_columns.append(_parse_column(table, name, cells, plain[index]))
        elif any(texts_in_it := tuple(map(as_text, cells))):
            table.unheaded_columns.append(index + 1)
            table.named_columns.append(ParsedColumn("", None, texts_in_it, mostly_numbers=False))
    return table


def _key(spec: TableSpec, cell: Cell) -> str:
    """A stage is a number, which a spreadsheet may have written as 2.0 or 2,00."""
    return re.sub(r"^0*(\d+)[.,]0*$", r"\1", as_text(cell)) if spec.key == "stage" else as_text(cell)


def _plain_text(cells: Sequence[Any]) -> str | None:
    """The cells joined by spaces, if each is text that looks like a factor. A comment does not."""
    if {*map(type, cells)} != {str}:
        return None
    text = " ".join(cells)
    is_one_word_each = text.count(" ") == len(cells) - 1 and "  " not in f" {text} "
    return text if is_one_word_each and " -" not in f" {text}" and PLAIN_NUMBERS.fullmatch(text) else None


def _showing_a_mark(plain_text: str) -> Iterator[str]:
    """The first number with an unambiguous point, and the first with such a comma."""
    for mark in filter(plain_text.__contains__, ".,"):
        numbers = (found[0] for found in re.finditer(r"\S+", plain_text))
        yield from islice((text for text in numbers if mark in text and not AMBIGUOUS.fullmatch(text)), 1)


def _among_numbers(cells: Sequence[Cell]) -> list[str]:
    """The text in a sheet's column that otherwise holds numbers."""
    return [cell for cell in cells if type(cell) is str] if {str, NumericCell} <= {*map(type, cells)} else []


def _parse_column(table: ParsedTable, name: str, cells: Sequence[Cell], plain_text: str | None) -> ParsedColumn:
    with suppress(ValueError):
        return ParsedColumn(name, _all_at_once(cells, table.mark, plain_text))
    texts, values, faults, wrong = tuple(map(as_text, cells)), [], list[Fault](), 0
    for (number, _), text in zip(table.keys, texts, strict=True):
        try:
            values.append(parse_number(text, table.mark))
            reason = None if 0 <= values[-1] <= LARGEST else ""
        except ValueError as error:
            reason = DATE_OR_ERROR if isinstance(text, DateOrError) else str(error)
        wrong += reason is not None
        if reason is not None and wrong <= limits.FAULTS:
            got = f"{text!r:.60}{reason}" if text else "a blank"
            faults.append(Fault(table.label, f"expected a number from 0 to 1e12, got {got}", number, name))
    if faults:
        return ParsedColumn(name, None, texts, tuple(faults), wrong - len(faults), 2 * len(values) > len(texts))
    return ParsedColumn(name, tuple(values))


def _all_at_once(cells: Sequence[Any], mark: str, plain_text: str | None) -> tuple[float, ...]:
    """Raises `ValueError` unless every cell is plainly a number in range."""
    if plain_text:
        if any(other in plain_text for other in ".," if other != mark):
            raise ValueError
        cells = plain_text.replace(",", ".").split(" ")
    elif not all(kind is int or issubclass(kind, float | NumericCell) for kind in {*map(type, cells)}):
        raise ValueError
    values = tuple(map(float, cells))
    if not (min(values, default=0) >= 0 and sum(values) <= LARGEST):  # A NaN fails the second test.
        raise ValueError
    return values
