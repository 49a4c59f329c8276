"""Changes cells of a case's workbook, and keeps its other cells, sheets, comments and styles."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import openpyxl

from hubplan.cases.cells import Cell, column_name, table_name
from hubplan.cases.errors import CaseError
from hubplan.cases.files import reporting_library_errors
from hubplan.cases.workbook import SETTINGS_HEADER, SETTINGS_SHEET
from hubplan.cases.workbook_writing import check_text, set_cell

LOST_PARTS = re.compile(
    r"xl/(charts|media|drawings/drawing|pivot|slicer|vba|threadedComments|external|embed|conn|query)"
)
"""The parts of a workbook that openpyxl drops or alters."""


def edited_workbook(path: Path, changes: Mapping[str, Mapping[tuple[int, int], Cell]], version: int | None) -> bytes:
    """`changes` has each table's new values by row and column. `version` is the format to state, if it changes."""
    book = editable_workbook(path)
    sheets = {table_name(sheet.title): sheet for sheet in book}
    for name, cells in changes.items():
        for (row, column), value in cells.items():
            check_text(value, name, row)
            if sheets[name].cell(row, column).coordinate in sheets[name].merged_cells:
                raise _refusal(path, f"the merged cells in row {row} of {name}")
            set_cell(sheets[name].cell(row, column), value)
    if version:
        set_cell(_format_cell(sheets[SETTINGS_SHEET]), version)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def editable_workbook(path: Path) -> Any:
    """The open workbook, unless saving it again would lose something."""
    with zipfile.ZipFile(path) as archive:
        if path.suffix.lower() == ".xlsm" or any(map(LOST_PARTS.match, archive.namelist())):
            raise _refusal(path, "its charts, pictures, macros or links")
    with reporting_library_errors(path.name, "an .xlsx workbook that is not damaged"):
        with warnings.catch_warnings(record=True, action="always") as remarks:
            book = openpyxl.load_workbook(path, rich_text=True)
        if any("will be removed" in str(remark.message) for remark in remarks):
            raise _refusal(path, "some of its drop-down lists, conditional formats or sparklines")
    for cell in (cell for sheet in book for cell in sheet._cells.values()):  # iter_rows would create the empty ones.
        if cell.data_type == "f":
            raise _refusal(path, "the values of its formulas")
        if type(cell.value) is float:
            set_cell(cell, cell.value)
    return book


def _refusal(path: Path, lost: str) -> CaseError:
    return CaseError.at(str(path), f"changing this workbook would lose {lost}; write a copy with --out")


def _format_cell(sheet: Any) -> Any:
    rows = [[column_name(str(cell.value)) for cell in row] for row in sheet.iter_rows()]
    start = next(index for index, row in enumerate(rows) if set(SETTINGS_HEADER) <= set(row))
    setting, value = map(rows[start].index, SETTINGS_HEADER)
    return sheet.cell(next(n for n, row in enumerate(rows, 1) if n > start and row[setting] == "format"), value + 1)
