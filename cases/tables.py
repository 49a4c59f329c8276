"""One CSV file or sheet to typed rows, with a fault for every cell that is wrong."""

import csv
import difflib
import io
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pydantic import ValidationError

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import read_text
from hubplan.cases.schema import Row

DELIMITERS = ",;\t"
HEADER_WITHIN_ROWS = 20
# A site may leave these blank, but a table without them is more likely misspelt than empty.
MAY_BE_BLANK = ("existing_type", "candidate_types")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Records = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its number."""


class Typed(str):
    """A cell that was stored as a number, so that its decimal mark is beyond doubt."""


class Garbled(str):
    """A cell that a spreadsheet holds as a date or an error."""


@dataclass(frozen=True)
class Layout:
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

    def is_numeric(self, column: str) -> bool:
        return column in self._numeric

    @cached_property
    def _numeric(self) -> set[str]:
        return {name for name, spec in self.row_type.model_fields.items() if "str" not in str(spec.annotation)}


@dataclass(frozen=True)
class Line:
    """A row as typed (blank cells left out) and the numbers in it; `row` is None if any cell is wrong."""

    number: int
    cells: dict[str, str]
    values: dict[str, float]
    row: Row | None
    extras: dict[str, str | float]
    """Its cells in columns of the user's own."""


@dataclass
class Table:
    """What a file held. `readable` is false if a fault hid its rows, so that nothing can be said of them."""

    layout: Layout
    label: str
    header: list[str] = field(default_factory=list)
    titled: bool = False
    header_row: int | None = None
    lines: list[Line] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    readable: bool = True

    def complain(self, message: str, row: int | None = None, column: str | None = None) -> None:
        self.faults.append(Fault(self.label, message, row, column))

    def listed(self) -> list[Fault]:
        faults, more = sorted(self.faults, key=lambda fault: fault.row or 0), len(self.faults) - limits.FAULTS
        return faults[: limits.FAULTS] + [Fault(self.label, f"and {more:,} more faults")] * (more > 0)


def split_types(cell: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in cell.split("|") if name.strip())


def read_table(path: Path, layout: Layout) -> Table:
    try:
        delimiter, records, titled = _records(read_text(path, layout.file), layout)
    except CaseError as error:
        return Table(layout, layout.file, faults=list(error.problems), readable=False)
    return table_of(layout, layout.file, records, delimiter, titled=titled)


def sheet_table(layout: Layout, label: str, records: Records) -> Table:
    """Numbers that a sheet holds as text may be from any locale, as those between semicolons may."""
    scores = [_likeness(layout, cells) for _, cells in records[:HEADER_WITHIN_ROWS]]
    if not max(scores):
        return Table(layout, label, faults=[_no_header(layout, label)], readable=False)
    first = scores.index(max(scores))
    return table_of(layout, label, records[first:], ";", titled=first > 0)


def table_of(layout: Layout, label: str, records: Records, delimiter: str = ",", *, titled: bool = False) -> Table:
    """The first record is the header."""
    (header_row, headings), *body = records
    table = Table(layout, label, [column_name(cell) for cell in headings], titled, header_row)
    while not table.header[-1]:
        table.header.pop()
    _check_header(table)
    table.readable = layout.key in table.header
    typed = [_cells(table, number, record) for number, record in body]
    numbers = [text for cells in typed for column, text in cells.items() if layout.is_numeric(column)]
    marks, own = _decimal_marks([text for text in numbers if not isinstance(text, Typed)], delimiter), dict[str, int]()
    for index, name in enumerate(table.header):
        if name not in layout.columns:
            heading = headings[index] or f"column {index + 1}"
            own[f"{heading} {index + 1}" if heading in own else heading] = index
    for (number, record), cells in zip(body, typed, strict=True):
        given = ((heading, record[index]) for heading, index in own.items() if index < len(record) and record[index])
        extras: dict[str, str | float] = {key: float(v) if isinstance(v, Typed) else str(v) for key, v in given}
        table.lines.append(_line(table, number, cells, marks, extras))
    return table


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().casefold())


def _likeness(layout: Layout, cells: list[str]) -> int:
    """The header is the early row with most known columns."""
    return len(set(layout.columns) & {column_name(cell.replace('"', "")) for cell in cells[: limits.COLUMNS]})


def _no_header(layout: Layout, label: str) -> Fault:
    return Fault(
        label, f"expected a header row with the columns {', '.join(filter(layout.requires, layout.columns))}", 1
    )


def _records(text: str, layout: Layout) -> tuple[str, Records, bool]:
    """The delimiter, the rows from the header on, and whether there is text above it."""
    early, best = text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS], (0, ",", 0)
    for delimiter in DELIMITERS:
        for index, line in enumerate(early):
            if (score := _likeness(layout, line.split(delimiter, limits.COLUMNS))) > best[0]:
                best = (score, delimiter, index)
    score, delimiter, skipped = best
    if not score:
        raise CaseError([_no_header(layout, layout.file)])
    rest, number = text.split("\n", skipped)[-1], skipped
    too_large = f"expected up to {limits.ROWS:,} rows and {limits.COLUMNS:,} columns"
    if rest.count("\n") > limits.SHEET_ROWS or any(line.count(delimiter) > 2**14 for line in io.StringIO(rest)):
        raise CaseError([Fault(layout.file, too_large)])
    records: Records = []
    try:
        for number, record in enumerate(
            csv.reader(io.StringIO(rest), delimiter=delimiter, skipinitialspace=True, strict=True), skipped + 1
        ):
            if any(cells := [cell.strip() for cell in record]):
                records.append((number, cells[: limits.COLUMNS]))
            if len(records) > limits.ROWS + 1 or any(cells[limits.COLUMNS :]):
                raise CaseError([Fault(layout.file, too_large, number)])
    except csv.Error as error:
        message = f"expected CSV with every quote closed at the end of its cell: {error}"
        raise CaseError([Fault(layout.file, message, number + 1)]) from None
    return delimiter, records, any(line.strip(DELIMITERS + " ") for line in early[:skipped])


def _check_header(table: Table) -> None:
    """Extra columns are ignored, unless one looks like a misspelling of a column that is absent."""
    layout, header = table.layout, table.header
    extra = [name for name in header if name and name not in layout.columns]
    for column in layout.columns:
        if header.count(column) > 1:
            table.complain("expected this column once, got it more often", table.header_row, column)
        if column in header:
            continue
        near = difflib.get_close_matches(column, extra, n=1, cutoff=0.6 if layout.requires(column) else 0.8)
        hint = f" (is {near[0]!r} meant to be it?)" if near else ""
        if layout.requires(column):
            table.complain(f"expected this column in the header{hint}", table.header_row, column)
        elif near:
            message = f"expected {column!r}, or a name less like it if this is a column of your own"
            table.complain(message, table.header_row, near[0])


def _cells(table: Table, number: int, record: list[str]) -> dict[str, str]:
    if unheaded := list(filter(None, record[len(table.header) :])):
        message = f"expected no cell beyond the last column, got {unheaded[0]!r} (is a comma out of place?)"
        table.complain(message, number, next(filter(None, reversed(table.header))))
    known = table.layout.columns
    return {name: text for name, text in zip(table.header, record, strict=False) if text and name in known}


def _decimal_marks(numbers: list[str], delimiter: str) -> str:
    """The marks that surely are decimal ones in this file: by a number that cannot be read otherwise."""
    plain = [text for text in numbers if not MAYBE_THOUSANDS.fullmatch(text)]
    comma = any(DECIMAL_COMMA.fullmatch(text) for text in plain)
    point = any("." in text and NUMBER.fullmatch(text) for text in plain)
    if comma != point:
        return "," if comma else "."
    return "" if comma or delimiter == ";" else "."


def number_of(text: str, marks: str) -> float:
    """Raises `ValueError`, whose text goes at the end of a message."""
    if not isinstance(text, Typed) and MAYBE_THOUSANDS.fullmatch(text) and text[-4] not in marks:
        whole, decimal = text[:-4] + text[-3:], f"{text}0".replace(",", ".")
        raise ValueError(f", which is ambiguous: write {whole} or {decimal}")
    plain = text.replace(",", ".") if DECIMAL_COMMA.fullmatch(text) else text
    if not NUMBER.fullmatch(plain):
        raise ValueError(" (write digits only, with no unit or thousands separator)")
    return float(plain)


def _line(table: Table, number: int, cells: dict[str, str], marks: str, extras: dict[str, str | float]) -> Line:
    layout = table.layout
    values: dict[str, float] = {}
    garbled = " (the sheet holds a date or an error here; format the column as text)"
    wrong = {
        "name" if column == layout.key else column: garbled
        for column, text in cells.items()
        if isinstance(text, Garbled)
    }
    for column in filter(layout.is_numeric, cells):
        try:
            values[column] = number_of(cells[column], marks)
        except ValueError as reason:
            wrong.setdefault(column, str(reason))
    fields: dict[str, object] = {name: str(text) for name, text in cells.items() if not layout.is_numeric(name)}
    fields |= values
    if layout.key in fields:
        fields["name"] = fields.pop(layout.key)
    if "candidate_types" in cells:
        fields["candidate_types"] = split_types(cells["candidate_types"])
    row = None
    try:
        row = layout.row_type.model_validate(fields)
    except ValidationError as error:
        wrong = {str(found["loc"][0]): "" for found in error.errors()} | wrong
    for name, reason_text in wrong.items():
        column = layout.key if name == "name" else name
        values.pop(column, None)
        if column in table.header:
            got = f"{cells[column]!r:.60}" if column in cells else "a blank"
            expected = layout.row_type.model_fields[name].description or "a name"
            table.complain(f"expected {expected}, got {got}{reason_text}", number, column)
    return Line(number, cells, values, None if wrong else row, extras)
