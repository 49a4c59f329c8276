"""A case as plain settings and rows, to change, check and save."""

from dataclasses import dataclass
from typing import Any

from hubplan.cases.schema import FORMAT, Case
from hubplan.cases.sources import LAYOUTS, REQUIRED, SECTIONS, Source, validated
from hubplan.cases.tables import MAY_BE_BLANK, Layout, Table, Typed, table_of

Cell = str | int | float | None
Rows = list[dict[str, Any]]

LAST = ("first_stage", "x_km", "y_km")


@dataclass
class Sheets:
    """`settings` is as in case.toml. A row is by column, and leaves its blanks out."""

    settings: dict[str, Any]
    tables: dict[str, Rows]

    @classmethod
    def of(cls, case: Case, source: Source | None = None) -> "Sheets":
        """With the `source` that it was read from, columns of the user's own are kept too."""
        sections = {key: section.model_dump() for key in SECTIONS if (section := getattr(case, key))}
        tables: dict[str, Rows] = {}
        for layout in LAYOUTS:
            rows = [row.model_dump(exclude_unset=True, exclude_none=True) for row in getattr(case, layout.name)]
            for row in rows:
                row[layout.key] = row.pop("name")
                if "candidate_types" in row:
                    row["candidate_types"] = "|".join(row["candidate_types"])
            for row, line in zip(rows, source.tables[layout.name].lines if source else (), strict=False):
                row |= line.extras
            tables[layout.name] = list(rows)
        return cls({"format": FORMAT, "name": case.name, **sections}, tables)

    def grid(self, layout: Layout) -> list[list[Cell]]:
        """The header and the rows. It is empty for a table that the case does without."""
        rows = self.tables.get(layout.name, [])
        used = dict.fromkeys(column for row in rows for column in row)
        header = [column for column in layout.columns if layout.requires(column) or column in used]
        header.sort(key=lambda c: (not layout.requires(c), c in (*MAY_BE_BLANK, *LAST), layout.is_numeric(c)))
        header += [column for column in used if column not in header]
        grid: list[list[Cell]] = [list(header), *([row.get(column) for column in header] for row in rows)]
        return grid if rows or layout.name in REQUIRED else []

    def case(self) -> Case:
        """Raises `CaseError`, as if the sheets had been read from a folder."""
        tables = {}
        for layout in LAYOUTS:
            records = [(number, [as_text(cell) for cell in row]) for number, row in enumerate(self.grid(layout), 1)]
            tables[layout.name] = table_of(layout, layout.file, records) if records else Table(layout, layout.file)
        return validated(Source(self.settings, tables))


def as_text(cell: Cell) -> str:
    """A number has the fewest digits that read back as itself."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    return Typed(repr(float(cell)).removesuffix(".0"))
