"""An editable form of a case: plain settings and rows, which can be validated and saved."""

from dataclasses import dataclass
from typing import Any

from hubplan.cases.files import encodable
from hubplan.cases.schema import FORMAT, Case
from hubplan.cases.sources import REQUIRED_TABLES, SECTIONS, TABLES, ParsedCase, validated
from hubplan.cases.tables import MAY_BE_BLANK, NumericCell, ParsedTable, TableSpec, parse_table

Cell = str | int | float | None
Rows = list[dict[str, Any]]

LAST_COLUMNS = (*MAY_BE_BLANK, "first_stage", "x_km", "y_km")


@dataclass
class Sheets:
    """`settings` is as in case.toml. Each row maps column names to values, and omits blank cells."""

    settings: dict[str, Any]
    tables: dict[str, Rows]

    def __post_init__(self) -> None:
        self.settings["name"] = encodable(self.settings["name"])  # A new case is named after a file.

    @classmethod
    def of(cls, case: Case, source: ParsedCase | None = None) -> "Sheets":
        """If the `source` that the case was read from is given, the user's extra columns are kept too."""
        sections = {
            key: section.model_dump(exclude_defaults=True) for key in SECTIONS if (section := getattr(case, key))
        }
        tables: dict[str, Rows] = {}
        for spec in TABLES:
            rows = [row.model_dump(exclude_unset=True, exclude_none=True) for row in getattr(case, spec.name)]
            for row in rows:
                row[spec.key] = row.pop("name")
                if "candidate_types" in row:
                    row["candidate_types"] = "|".join(row["candidate_types"])
            for row, parsed in zip(rows, source.tables[spec.name].rows if source else (), strict=False):
                row |= parsed.extras
            tables[spec.name] = list(rows)
        return cls({"format": FORMAT, "name": case.name, **sections}, tables)

    def grid(self, spec: TableSpec) -> list[list[Cell]]:
        """The header and the rows. It is empty for an optional table that has no rows."""
        rows = self.tables.get(spec.name, [])
        used = dict.fromkeys(column for row in rows for column in row)
        header = [column for column in spec.columns if spec.requires(column) or column in used]
        header.sort(key=lambda c: (not spec.requires(c), c in LAST_COLUMNS, c in spec.numeric_columns))
        header += [column for column in used if column not in header]
        grid: list[list[Cell]] = [list(header), *([row.get(column) for column in header] for row in rows)]
        return grid if rows or spec.name in REQUIRED_TABLES else []

    def case(self) -> Case:
        """Validate the sheets as if they had been read from a folder. Raises `CaseError`."""
        tables = {}
        for spec in TABLES:
            records = [(number, [as_text(cell) for cell in row]) for number, row in enumerate(self.grid(spec), 1)]
            tables[spec.name] = parse_table(spec, spec.file, records) if records else ParsedTable(spec, spec.file)
        return validated(ParsedCase(self.settings, tables))


def as_text(cell: Cell) -> str:
    """A cell as text. A number gets the shortest form that parses back to the same value."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    return NumericCell(repr(float(cell)).removesuffix(".0"))
