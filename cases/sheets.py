"""An editable form of a case: plain settings and rows, which can be validated and saved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, cast

from hubplan.cases.cells import Cell, as_text
from hubplan.cases.columns import parse_columns
from hubplan.cases.files import encodable
from hubplan.cases.records import RawTable, SizeCheck
from hubplan.cases.schema import Case, Column
from hubplan.cases.sources import ParsedCase, validated
from hubplan.cases.specs import (
    FORMAT_2_TABLES,
    REQUIRED_TABLES,
    SECTIONS,
    TABLES,
    TableSpec,
    format_2_settings,
    tables_of,
)
from hubplan.cases.tables import ParsedTable, parse_table

Rows = list[dict[str, Any]]
Grid = list[list[Cell]]
"""A header and its rows."""


@dataclass
class Sheets:
    """`settings` is as in case.toml. Each row maps column names to values, and omits blank cells.

    Their format follows from what they hold, whatever `settings` says.
    """

    settings: dict[str, Any]
    tables: dict[str, Rows]
    own_columns: set[tuple[str, str]] = field(default_factory=set)
    """The table and heading of each of the user's own columns. In format 1, one may be called `day` or the like."""

    def __post_init__(self) -> None:
        self.settings["name"] = encodable(self.settings["name"])  # A new case is named after a file.

    @classmethod
    def of(cls, case: Case, source: ParsedCase | None = None) -> "Sheets":
        """If the `source` that the case was read from is given, the user's extra columns are kept too."""
        sections = {
            key: section.model_dump(exclude_defaults=True) for key in SECTIONS if (section := getattr(case, key))
        }
        sheets = cls({"name": case.name, **sections}, {spec.name: _rows(case, spec) for spec in TABLES})
        for name, table in source.tables.items() if source else ():
            for row, extras in zip(sheets.tables[name], _extras(table, sheets.tables[name]), strict=False):
                row |= extras
                sheets.own_columns.update((name, heading) for heading in extras)
        sheets.settings = sheets.stated_settings()
        return sheets

    @property
    def format(self) -> int:
        """The oldest version that can hold them."""
        if format_2_settings(self.settings) or any(map(self.tables.get, FORMAT_2_TABLES)):
            return 2
        for spec in tables_of(1):
            for column in self._later_columns(spec):
                blank = (None, "", as_text(spec.row_type.model_fields[column].default))
                if any(as_text(row.get(column)) not in blank for row in self.tables.get(spec.name, [])):
                    return 2
        return 1

    def stated_settings(self) -> dict[str, Any]:
        """The settings as they are written, with the format first."""
        return {"format": self.format} | {key: value for key, value in self.settings.items() if key != "format"}

    def grids(self) -> Iterator[tuple[TableSpec, Grid]]:
        """Each table that is required or has rows."""
        for spec in tables_of(self.format):
            if (rows := self.tables.get(spec.name, [])) or spec.name in REQUIRED_TABLES:
                header = self._header(spec, rows)
                yield spec, [[*header], *([*map(row.get, header)] for row in rows)]

    def case(self) -> Case:
        """Validate the sheets as if they had been read from a folder. Raises `CaseError`."""
        source = ParsedCase(self.stated_settings())
        for spec, grid in self.grids():
            size = SizeCheck(spec, spec.file)
            for number, row in enumerate(grid, 1):
                size.add(number, row)
            if spec.has_named_columns:  # Their numbers are too many to turn into text and back.
                source.tables[spec.name] = parse_columns(spec, spec.file, RawTable([*enumerate(cast(Any, grid), 1)]))
            else:
                records = [(number, [*map(as_text, row)]) for number, row in enumerate(grid, 1)]
                source.tables[spec.name] = parse_table(spec, spec.file, RawTable(records))
        return validated(source)

    def _later_columns(self, spec: TableSpec) -> list[str]:
        return [column for column in spec.later_columns if (spec.name, column) not in self.own_columns]

    def _header(self, spec: TableSpec, rows: Rows) -> list[str]:
        """A column of format 2 that has only its default is left out of format 1."""
        used = dict.fromkeys(chain.from_iterable(rows))
        header = spec.in_order(column for column in spec.columns if spec.requires(column) or column in used)
        return header + [column for column in used if column not in (*header, *self._later_columns(spec))]


def _rows(case: Case, spec: TableSpec) -> Rows:
    if spec.name == "shapes":
        return _rows_of_columns(spec.key, [period.name for period in case.profiles], case.shapes) if case.shapes else []
    if spec.name == "growth":
        return _rows_of_columns(spec.key, range(1, case.horizon.stages + 1), case.growth) if case.growth else []
    if spec.name == "series":
        return _rows_of_columns(spec.key, case.series.times, case.series.columns) if case.series else []
    rows: Rows = [row.model_dump(exclude_unset=True, exclude_none=True) for row in getattr(case, spec.name)]
    for row in rows:
        row[spec.key] = row.pop("name")
        if "candidate_types" in row:
            row["candidate_types"] = "|".join(row["candidate_types"])
    return rows


def _rows_of_columns(key: str, keys: Sequence[Cell], columns: Sequence[Column]) -> Rows:
    header = [key, *(column.name for column in columns)]
    cells = zip(keys, *(column.values for column in columns), strict=True)
    return [dict(zip(header, row, strict=True)) for row in cells]


def _extras(table: ParsedTable, rows: Rows) -> list[dict[str, Cell]]:
    """For each of the case's rows, its cells in the columns that the case does not hold."""
    if not table.spec.has_named_columns:
        return [dict(row.extras) for row in table.rows]
    extras: list[dict[str, Cell]] = [{} for _ in table.keys]
    taken = {column.name for column in table.named_columns if column.values}
    for number, column in enumerate(table.named_columns, 2):
        if column.values is None or (column.name == "hours" and table.spec.name == "series"):
            heading = column.name or "column"
            taken.add(heading := f"{heading} {number}" if column.cells and heading in (*taken, "column") else heading)
            cells: Sequence[Cell] = column.values or column.cells
            for own, cell in zip(extras, cells, strict=True):
                own |= {heading: cell} if cell != "" else {}
    if table.spec.name == "series":
        return extras
    by_key = {key: own for (_, key), own in zip(table.keys, extras, strict=True)}
    return [by_key[as_text(row[table.spec.key])] for row in rows]
