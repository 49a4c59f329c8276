"""Parses the records of one CSV file or sheet into typed rows, with a fault for every invalid cell."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydantic import ValidationError

from hubplan.cases import limits
from hubplan.cases.cells import (
    DATE_OR_ERROR,
    YES_NO,
    DateOrError,
    NumericCell,
    column_name,
    decimal_mark,
    parse_number,
    split_types,
)
from hubplan.cases.errors import Fault, suggestion
from hubplan.cases.records import RawTable
from hubplan.cases.schema import Row
from hubplan.cases.specs import TableSpec

SUGGESTIONS = 20
"""A table with more faults than this gets no more "did you mean" hints, which are slow to compute."""


@dataclass(frozen=True)
class ParsedRow:
    """A row's non-blank cells as text, and the valid numbers among them. `model` is None if any cell is invalid."""

    number: int
    cells: dict[str, str]
    values: dict[str, float]
    model: Row | None
    extras: dict[str, str]
    """Its cells in extra columns, which are not part of the case format."""


@dataclass(frozen=True)
class ParsedColumn:
    """A column that the user names. It has `values` if every cell is a valid factor, and else `cells` and `faults`."""

    name: str
    values: tuple[float, ...] | None
    cells: tuple[str, ...] = ()
    faults: tuple[Fault, ...] = ()
    unlisted_faults: int = 0
    mostly_numbers: bool = True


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
    keys: list[tuple[int, str]] = field(default_factory=list)
    """A table with named columns has no `rows`. These are the number and the key of each of its rows."""
    named_columns: list[ParsedColumn] = field(default_factory=list)
    unlisted_faults: int = 0
    """The number of faults that were only counted."""
    delimiter: str = ","
    mark: str = "."
    """The decimal mark, or an empty string if the table does not show it."""

    @classmethod
    def headed(cls, spec: TableSpec, label: str, raw: RawTable) -> "ParsedTable":
        """The table with its header, and no rows yet."""
        header_row, headings = raw.records[0]
        header = [column_name(cell) for cell in headings]
        while not header[-1]:
            header.pop()
        return cls(spec, label, header, header_row, above_header=raw.above_header, delimiter=raw.delimiter)

    @property
    def own_columns(self) -> list[str]:
        """Those that the case does not hold: by heading, or by number if they have none."""
        comments = [column.name for column in self.named_columns if column.name and column.values is None]
        return [*self.extra_columns, *comments, *map(str, self.unheaded_columns)]

    def add_fault(self, message: str, row: int | None = None, column: str | None = None) -> None:
        self.faults.append(Fault(self.label, message, row, column))

    def suggestion(self, name: str, known: Iterable[str]) -> str:
        return suggestion(name, known) if len(self.faults) < SUGGESTIONS else ""

    def check_width(self, number: int, record: list[str]) -> None:
        if unheaded := list(filter(None, record[len(self.header) :])):
            message = f"expected no cell beyond the last column, got {unheaded[0]!r} (is a comma out of place?)"
            self.add_fault(message, number, self.header[-1])

    def reported_faults(self) -> list[Fault]:
        faults = sorted(self.faults, key=lambda fault: fault.row or 0)
        more = len(faults) + self.unlisted_faults - limits.FAULTS
        return faults[: limits.FAULTS] + [Fault(self.label, f"and {more:,} more faults")] * (more > 0)


def parse_table(spec: TableSpec, label: str, raw: RawTable) -> ParsedTable:
    (_, headings), *body = raw.records
    table = ParsedTable.headed(spec, label, raw)
    _check_header(table)
    table.readable = spec.key in table.header
    known_cells = [_cells(table, number, record) for number, record in body]
    numbers = [text for cells in known_cells for column, text in cells.items() if column in spec.numeric_columns]
    table.mark = decimal_mark((text for text in numbers if not isinstance(text, NumericCell)), raw.delimiter)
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
        table.rows.append(_parse_row(table, number, cells, extras))
    return table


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
    table.check_width(number, record)
    known = table.spec.columns
    return {name: text for name, text in zip(table.header, record, strict=False) if text and name in known}


def _parse_row(table: ParsedTable, number: int, cells: dict[str, str], extras: dict[str, str]) -> ParsedRow:
    spec = table.spec
    values: dict[str, float] = {}
    wrong = {column: DATE_OR_ERROR for column, text in cells.items() if isinstance(text, DateOrError)}
    for column in (name for name in cells if name in spec.numeric_columns):
        try:
            values[column] = parse_number(cells[column], table.mark)
        except ValueError as reason:
            wrong.setdefault(column, str(reason))
    fields: dict[str, object] = {name: str(text) for name, text in cells.items() if name not in spec.numeric_columns}
    fields |= values
    fields |= {name: YES_NO.get(text.casefold()) for name, text in cells.items() if name in spec.yes_no_columns}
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
