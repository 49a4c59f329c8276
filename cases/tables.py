"""Parses one CSV file or sheet into typed rows, with a fault for every invalid cell."""

import csv
import difflib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pydantic import ValidationError

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import read_text
from hubplan.cases.formula_guard import unguarded
from hubplan.cases.schema import Row

DELIMITERS = ",;\t"
HEADER_WITHIN_ROWS = 20
# A site may leave these blank, but a table without them is more likely misspelt than empty.
MAY_BE_BLANK = ("existing_type", "candidate_types")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,200 or 1.200: a decimal mark or a thousands separator?

Records = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its number."""


class NumericCell(str):
    """A cell that was stored as a number, so its decimal mark is unambiguous."""


class DateOrError(str):
    """A cell that a spreadsheet holds as a date or an error."""


@dataclass(frozen=True)
class TableSpec:
    """A table of the case format. `key` is the column that names a row."""

    name: str
    key: str
    row_type: type[Row]

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @cached_property
    def columns(self) -> list[str]:
        return [self.key, *(name for name in self.row_type.model_fields if name != "name")]

    def requires(self, column: str) -> bool:
        return column in (self.key, *MAY_BE_BLANK) or self.row_type.model_fields[column].is_required()

    @cached_property
    def numeric_columns(self) -> set[str]:
        return {name for name, info in self.row_type.model_fields.items() if "str" not in str(info.annotation)}


@dataclass(frozen=True)
class ParsedRow:
    """A row's non-blank cells as text, and the valid numbers among them. `model` is None if any cell is invalid."""

    number: int
    cells: dict[str, str]
    values: dict[str, float]
    model: Row | None
    extras: dict[str, str]
    """Its cells in extra columns, which are not part of the case format."""


@dataclass
class ParsedTable:
    """A table before validation. `readable` is false if its rows could not be read, so no name is looked up in it."""

    spec: TableSpec
    label: str
    header: list[str] = field(default_factory=list)
    header_row: int | None = None
    rows: list[ParsedRow] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    readable: bool = True
    above_header: list[str] = field(default_factory=list)
    """The text of each row above the header that has any."""
    extra_columns: list[str] = field(default_factory=list)
    """The headings that are not part of the case format."""
    unheaded_columns: list[int] = field(default_factory=list)
    """The columns that have values and no heading, counted from 1."""

    def add_fault(self, message: str, row: int | None = None, column: str | None = None) -> None:
        self.faults.append(Fault(self.label, message, row, column))

    def reported_faults(self) -> list[Fault]:
        faults, more = sorted(self.faults, key=lambda fault: fault.row or 0), len(self.faults) - limits.FAULTS
        return faults[: limits.FAULTS] + [Fault(self.label, f"and {more:,} more faults")] * (more > 0)


def split_types(cell: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in cell.split("|") if name.strip())


def read_table(path: Path, spec: TableSpec) -> ParsedTable:
    try:
        delimiter, records, above_header = _records(read_text(path, spec.file), spec)
    except CaseError as error:
        return ParsedTable(spec, spec.file, faults=list(error.problems), readable=False)
    return parse_table(spec, spec.file, records, delimiter, above_header)


def parse_sheet(spec: TableSpec, label: str, records: Records) -> ParsedTable:
    """Numbers stored as text may come from any locale, so they are read as in a semicolon-separated file."""
    scores = [_known_columns(spec, cells) for _, cells in records[:HEADER_WITHIN_ROWS]]
    if not max(scores):
        return ParsedTable(spec, label, faults=[_no_header(spec, label)], readable=False)
    first = scores.index(max(scores))
    return parse_table(spec, label, records[first:], ";", row_texts(records[:first]))


def row_texts(records: Records) -> list[str]:
    return [" ".join(filter(None, cells)) for _, cells in records]


def parse_table(
    spec: TableSpec, label: str, records: Records, delimiter: str = ",", above_header: Sequence[str] = ()
) -> ParsedTable:
    """The first record is the header."""
    (header_row, headings), *body = records
    table = ParsedTable(spec, label, [column_name(cell) for cell in headings], header_row, above_header=[*above_header])
    while not table.header[-1]:
        table.header.pop()
    _check_header(table)
    table.readable = spec.key in table.header
    known_cells = [_cells(table, number, record) for number, record in body]
    numbers = [text for cells in known_cells for column, text in cells.items() if column in spec.numeric_columns]
    mark = _decimal_mark([text for text in numbers if not isinstance(text, NumericCell)], delimiter)
    extra_columns: dict[int, str] = {}
    for index, name in enumerate(table.header):
        if name not in spec.columns:
            heading = headings[index] or f"column {index + 1}"
            extra_columns[index] = f"{heading} {index + 1}" if heading in extra_columns.values() else heading
            if name:
                table.extra_columns.append(headings[index])
            elif any(any(record[index : index + 1]) for _, record in body):
                table.unheaded_columns.append(index + 1)
    for (number, record), cells in zip(body, known_cells, strict=True):
        extras = {extra_columns[index]: text for index, text in enumerate(record) if text and index in extra_columns}
        table.rows.append(_parse_row(table, number, cells, mark, extras))
    return table


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().casefold())


def _known_columns(spec: TableSpec, cells: list[str]) -> int:
    """How many of the table's columns the cells name. The header is the first of the top rows with the most."""
    return len(set(spec.columns) & {column_name(cell.replace('"', "")) for cell in cells[: limits.COLUMNS]})


def _no_header(spec: TableSpec, label: str) -> Fault:
    return Fault(label, f"expected a header row with the columns {', '.join(filter(spec.requires, spec.columns))}", 1)


def _records(text: str, spec: TableSpec) -> tuple[str, Records, list[str]]:
    """The delimiter, the rows from the header on, and the text of those above it."""
    early, best = text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS], (0, ",", 0)
    for delimiter in DELIMITERS:
        for index, line in enumerate(early):
            if (score := _known_columns(spec, line.split(delimiter, limits.COLUMNS))) > best[0]:
                best = (score, delimiter, index)
    score, delimiter, skipped = best
    if not score:
        raise CaseError([_no_header(spec, spec.file)])
    rest, number = text.split("\n", skipped)[-1], skipped
    if rest.count("\n") > limits.SHEET_ROWS or any(line.count(delimiter) > 2**14 for line in io.StringIO(rest)):
        raise CaseError.at(spec.file, limits.TABLE_TOO_LARGE)
    records: Records = []
    reader = csv.reader(io.StringIO(rest), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for number, record in enumerate(reader, skipped + 1):
            if any(cells := [unguarded(cell.strip()) for cell in record]):
                records.append((number, cells[: limits.COLUMNS]))
            if len(records) > limits.ROWS + 1 or any(cells[limits.COLUMNS :]):
                raise CaseError.at(spec.file, limits.TABLE_TOO_LARGE, number)
    except csv.Error as error:
        message = f"expected CSV with every quote closed at the end of its cell: {error}"
        raise CaseError.at(spec.file, message, number + 1) from None
    return delimiter, records, [own for line in early[:skipped] if (own := line.strip(DELIMITERS + '" '))]


def _check_header(table: ParsedTable) -> None:
    """Extra columns are ignored, unless one looks like a misspelling of a column that is absent."""
    spec, header = table.spec, table.header
    extra = [name for name in header if name and name not in spec.columns]
    for column in spec.columns:
        if header.count(column) > 1:
            table.add_fault("expected this column once, got it more often", table.header_row, column)
        if column in header:
            continue
        near = difflib.get_close_matches(column, extra, n=1, cutoff=0.6 if spec.requires(column) else 0.8)
        hint = f" (is {near[0]!r} meant to be it?)" if near else ""
        if spec.requires(column):
            table.add_fault(f"expected this column in the header{hint}", table.header_row, column)
        elif near:
            message = f"expected {column!r}, or a name less like it if this is a column of your own"
            table.add_fault(message, table.header_row, near[0])


def _cells(table: ParsedTable, number: int, record: list[str]) -> dict[str, str]:
    if unheaded := list(filter(None, record[len(table.header) :])):
        message = f"expected no cell beyond the last column, got {unheaded[0]!r} (is a comma out of place?)"
        table.add_fault(message, number, next(filter(None, reversed(table.header))))
    known = table.spec.columns
    return {name: text for name, text in zip(table.header, record, strict=False) if text and name in known}


def _decimal_mark(numbers: list[str], delimiter: str) -> str:
    """The file's decimal mark, inferred from its unambiguous numbers. An empty string if it cannot be inferred."""
    plain = [text for text in numbers if not AMBIGUOUS.fullmatch(text)]
    comma = any(DECIMAL_COMMA.fullmatch(text) for text in plain)
    point = any("." in text and NUMBER.fullmatch(text) for text in plain)
    if comma != point:
        return "," if comma else "."
    return "" if comma or delimiter == ";" else "."


def parse_number(text: str, mark: str) -> float:
    """`mark` is the file's decimal mark, if known. Raises `ValueError`, with text to append to the fault's message."""
    if not isinstance(text, NumericCell) and AMBIGUOUS.fullmatch(text) and text[-4] != mark:
        whole, decimal = text[:-4] + text[-3:], f"{text}0".replace(",", ".")
        raise ValueError(f", which is ambiguous: write {whole} or {decimal}")
    plain = text.replace(",", ".") if DECIMAL_COMMA.fullmatch(text) else text
    if not NUMBER.fullmatch(plain):
        raise ValueError(" (write digits only, with no unit or thousands separator)")
    return float(plain)


def _parse_row(table: ParsedTable, number: int, cells: dict[str, str], mark: str, extras: dict[str, str]) -> ParsedRow:
    spec = table.spec
    values: dict[str, float] = {}
    hint = " (the sheet holds a date or an error here; format the column as text)"
    wrong = {column: hint for column, text in cells.items() if isinstance(text, DateOrError)}
    for column in (name for name in cells if name in spec.numeric_columns):
        try:
            values[column] = parse_number(cells[column], mark)
        except ValueError as reason:
            wrong.setdefault(column, str(reason))
    fields: dict[str, object] = {name: str(text) for name, text in cells.items() if name not in spec.numeric_columns}
    fields |= values
    if spec.key in fields:
        fields["name"] = fields.pop(spec.key)
    if "candidate_types" in cells:
        fields["candidate_types"] = split_types(cells["candidate_types"])
    row = None
    try:
        row = spec.row_type.model_validate(fields)
    except ValidationError as error:
        names = (str(found["loc"][0]) for found in error.errors())
        wrong = {spec.key if name == "name" else name: "" for name in names} | wrong
    for column, reason_text in wrong.items():
        values.pop(column, None)
        if column in table.header:
            got = f"{cells[column]!r:.60}" if column in cells else "a blank"
            expected = spec.row_type.model_fields["name" if column == spec.key else column].description or "a name"
            table.add_fault(f"expected {expected}, got {got}{reason_text}", number, column)
    return ParsedRow(number, cells, values, None if wrong else row, extras)
