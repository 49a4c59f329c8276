"""Writes a case as an .xlsx workbook."""

import io
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from hubplan.cases.cells import Cell, NumericCell, as_text
from hubplan.cases.errors import CaseError
from hubplan.cases.sheets import Grid, Sheets
from hubplan.cases.specs import SECTIONS
from hubplan.cases.workbook import SETTINGS_HEADER, SETTINGS_SHEET

LONGEST_TEXT = 32_767


def workbook_bytes(sheets: Sheets) -> bytes:
    settings: Grid = [list(SETTINGS_HEADER)]
    for key, value in sheets.stated_settings().items():
        named = {f"{key}.{name}": own for name, own in value.items()} if key in SECTIONS else {key: value}
        settings += [[name, _setting_cell(own)] for name, own in named.items()]
    grids = {SETTINGS_SHEET: settings, **{spec.name: grid for spec, grid in sheets.grids()}}
    for title, grid in grids.items():  # First, as a sheet that is being written has a temporary file.
        for number, row in enumerate(grid, start=1):
            for cell in row:
                check_text(cell, title, number)
    book = openpyxl.Workbook(write_only=True)
    for title, grid in grids.items():
        fill_sheet(book.create_sheet(title), grid)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def check_text(value: Cell, title: str, row: int) -> None:
    if isinstance(value, str) and (ILLEGAL_CHARACTERS_RE.search(value) or len(value) > LONGEST_TEXT):
        raise CaseError.at(f"sheet {title}", f"a workbook cannot hold the text {value!r:.60}", row)


def set_cell(cell: Any, value: Cell) -> Any:
    """The type is set explicitly: openpyxl would take =A1 for a formula, and round a number to 16 digits."""
    text = as_text(value)
    cell.value = "-0.0" if value == 0 and text == "-0" else str(text)  # As an integer it would lose its sign.
    cell.data_type = "n" if isinstance(text, NumericCell) else "s"
    if cell.data_type == "s":
        cell.number_format = "@"
    return cell


def _setting_cell(value: Cell | list[float] | tuple[float, ...]) -> Cell:
    return f"[{', '.join(map(as_text, value))}]" if isinstance(value, list | tuple) else value


def fill_sheet(sheet: Any, grid: Grid) -> None:
    for column, cells in enumerate(zip(*grid[:200], strict=True), start=1):
        sheet.column_dimensions[get_column_letter(column)].width = min(max(len(as_text(c)) for c in cells), 40) + 3
    sheet.freeze_panes = "A2"
    # openpyxl writes the size only of a sheet that has this method, and reads a sheet without a size twice.
    sheet.calculate_dimension = lambda: f"A1:{get_column_letter(len(grid[0]))}{len(grid)}"
    header = [set_cell(WriteOnlyCell(sheet), heading) for heading in grid[0]]
    for heading in header:
        heading.font = Font(bold=True)
    sheet.append(header)
    for row in grid[1:]:
        sheet.append([None if value in (None, "") else set_cell(WriteOnlyCell(sheet), value) for value in row])
