"""Splits a CSV file into rows of cells, and finds the header of a file or a sheet."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hubplan.cases import limits
from hubplan.cases.cells import Cell, column_name
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import read_text
from hubplan.cases.formula_guard import unguarded
from hubplan.cases.specs import TableSpec

DELIMITERS = ",;\t"
HEADER_WITHIN_ROWS = 20

Records = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its number."""


@dataclass(frozen=True)
class RawTable:
    """The first record is the header."""

    records: Records
    delimiter: str = ","
    above_header: list[str] = field(default_factory=list)
    """The text of each row above the header that has any."""


class SizeCheck:
    """Counts a table's rows and filled cells as they are read, and raises `CaseError` once there are too many."""

    def __init__(self, spec: TableSpec | None, label: str) -> None:
        self._most_rows = limits.STEPS if spec and spec.name == "series" else limits.ROWS
        self.label, self._rows, self._cells = label, 0, 0

    def add(self, number: int, cells: Sequence[Cell]) -> None:
        self._rows += 1
        self._cells += len(cells) - cells.count("") - cells.count(None)
        too_many = self._rows > self._most_rows + 1 or self._cells > limits.CELLS
        if too_many or any(cells[limits.COLUMNS :]):
            raise self.error(number)

    def error(self, number: int | None = None) -> CaseError:
        most = f"{self._most_rows:,} rows and {limits.COLUMNS:,} columns, and {limits.CELLS:,} filled cells"
        return CaseError.at(self.label, f"expected up to {most}", number)


def read_csv(path: Path, spec: TableSpec, label: str) -> RawTable:
    most_bytes = limits.SERIES_BYTES if spec.name == "series" else limits.FILE_BYTES
    return _split(read_text(path, label, most_bytes), spec, label)


def from_sheet(records: Records, spec: TableSpec, label: str) -> RawTable:
    """Numbers stored as text may come from any locale, so they are read as in a semicolon-separated file."""
    scores = [_known_columns(spec, cells) for _, cells in records[:HEADER_WITHIN_ROWS]]
    if not any(scores):
        raise CaseError([_no_header(spec, label)])
    first = scores.index(max(scores))
    return RawTable(records[first:], ";", row_texts(records[:first]))


def lines_of(text: str) -> Iterator[str]:
    """Each line with its end. `io.StringIO` would copy the text at four bytes a character."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def row_texts(records: Records) -> list[str]:
    return [" ".join(filter(None, cells)) for _, cells in records]


def _known_columns(spec: TableSpec, cells: list[str]) -> int:
    """How many of the table's columns the cells name. The header is the first of the top rows with the most."""
    return len(set(spec.columns) & {column_name(cell.replace('"', "")) for cell in cells[: limits.COLUMNS]})


def _no_header(spec: TableSpec, label: str) -> Fault:
    return Fault(label, f"expected a header row with the columns {', '.join(filter(spec.requires, spec.columns))}", 1)


def _split(text: str, spec: TableSpec, label: str) -> RawTable:
    early, best = text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS], (0, ",", 0)
    for delimiter in DELIMITERS:
        for index, line in enumerate(early):
            if (score := _known_columns(spec, line.split(delimiter, limits.COLUMNS))) > best[0]:
                best = (score, delimiter, index)
    score, delimiter, skipped = best
    if not score:
        raise CaseError([_no_header(spec, label)])
    rest, number, size = text.split("\n", skipped)[-1], skipped, SizeCheck(spec, label)
    if rest.count("\n") > limits.SHEET_ROWS or any(line.count(delimiter) > 2**14 for line in lines_of(rest)):
        raise size.error()
    records: Records = []
    has_guards = "'" in rest
    reader = csv.reader(lines_of(rest), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for number, record in enumerate(reader, skipped + 1):
            if any(cells := [*map(str.strip, record)]):
                size.add(number, cells)
                del cells[limits.COLUMNS :]
                records.append((number, [*map(unguarded, cells)] if has_guards else cells))
    except csv.Error as error:
        message = f"expected CSV with every quote closed at the end of its cell: {error}"
        raise CaseError.at(label, message, number + 1) from None
    return RawTable(records, delimiter, [own for line in early[:skipped] if (own := line.strip(DELIMITERS + '" '))])
