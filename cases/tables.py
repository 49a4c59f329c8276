"""One CSV file to typed rows, with a fault for every cell that is wrong."""

import csv
import difflib
import io
import re
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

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


@dataclass(frozen=True)
class Layout:
    """A table of the case format. `key` is the column that names a row."""

    name: str
    key: str
    row_type: type[Row]

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def columns(self) -> list[str]:
        return [self.key, *(name for name in self.row_type.model_fields if name != "name")]

    def requires(self, column: str) -> bool:
        return column in (self.key, *MAY_BE_BLANK) or self.row_type.model_fields[column].is_required()

    def is_numeric(self, column: str) -> bool:
        return column != self.key and "str" not in str(self.row_type.model_fields[column].annotation)


@dataclass(frozen=True)
class Line:
    """A row as typed (blank cells left out) and the numbers in it; `row` is None if any cell is wrong."""

    number: int
    cells: dict[str, str]
    values: dict[str, float]
    row: Row | None


@dataclass
class Table:
    """What a file held. `readable` is false if a fault hid its rows, so that nothing can be said of them."""

    layout: Layout
    header: list[str] = field(default_factory=list)
    header_row: int | None = None
    lines: list[Line] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    readable: bool = True

    def complain(self, message: str, row: int | None = None, column: str | None = None) -> None:
        self.faults.append(Fault(self.layout.file, message, row, column))


def split_types(cell: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in cell.split("|") if name.strip())


def read_table(path: Path, layout: Layout) -> Table:
    table = Table(layout, readable=False)
    try:
        delimiter, records = _records(read_text(path, layout.file), layout)
    except CaseError as error:
        table.faults += error.problems
        return table
    (table.header_row, header), *body = records
    table.header = [_column_name(cell) for cell in header]
    _check_header(table)
    table.readable = layout.key in table.header
    typed = [(number, _cells(table, number, record)) for number, record in body]
    numbers = [text for _, cells in typed for column, text in cells.items() if layout.is_numeric(column)]
    marks = _decimal_marks(numbers, delimiter)
    table.lines = [_line(table, number, cells, marks) for number, cells in typed]
    return table


def _column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().casefold())


def _records(text: str, layout: Layout) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the numbered rows from the header on: the early row with most known columns."""
    known, best = set(layout.columns), (0, ",", 0)
    for delimiter in DELIMITERS:
        for index, line in enumerate(text.split("\n")[:HEADER_WITHIN_ROWS]):
            score = len(known & {_column_name(cell.replace('"', "")) for cell in line.split(delimiter)})
            if score > best[0]:
                best = (score, delimiter, index)
    score, delimiter, skipped = best
    if not score:
        wanted = ", ".join(filter(layout.requires, layout.columns))
        raise CaseError([Fault(layout.file, f"expected a header row with the columns {wanted}", 1)])
    rest = io.StringIO(text.split("\n", skipped)[-1])
    records: list[tuple[int, list[str]]] = []
    try:
        for record in csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True):
            records.append((skipped + len(records) + 1, [cell.strip() for cell in record]))
    except csv.Error as error:
        message = f"expected CSV with every quote closed at the end of its cell: {error}"
        raise CaseError([Fault(layout.file, message, skipped + len(records) + 1)]) from None
    return delimiter, [(number, cells) for number, cells in records if any(cells)]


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
    unheaded = [text for i, text in enumerate(record) if text and not any(table.header[i:])]
    if unheaded:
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


def _number(text: str, marks: str) -> float:
    if MAYBE_THOUSANDS.fullmatch(text) and text[-4] not in marks:
        whole, decimal = text[:-4] + text[-3:], f"{text}0".replace(",", ".")
        raise ValueError(f", which is ambiguous: write {whole} or {decimal}")
    plain = text.replace(",", ".") if DECIMAL_COMMA.fullmatch(text) else text
    if not NUMBER.fullmatch(plain):
        raise ValueError(" (write digits only, with no unit or thousands separator)")
    return float(plain)


def _line(table: Table, number: int, cells: dict[str, str], marks: str) -> Line:
    layout = table.layout
    values: dict[str, float] = {}
    wrong: dict[str, str] = {}
    for column in filter(layout.is_numeric, cells):
        try:
            values[column] = _number(cells[column], marks)
        except ValueError as reason:
            wrong[column] = str(reason)
    fields: dict[str, object] = {name: text for name, text in cells.items() if not layout.is_numeric(name)}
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
            got = repr(cells[column]) if column in cells else "a blank"
            expected = layout.row_type.model_fields[name].description
            table.complain(f"expected {expected}, got {got}{reason_text}", number, column)
    return Line(number, cells, values, None if wrong else row)
