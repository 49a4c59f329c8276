"""Replaces whole tables of a case in its own files. The earlier ones stay beside them, as "profiles (old)"."""

import csv
import io
from collections.abc import Collection, Mapping
from itertools import count
from pathlib import Path

from hubplan.cases.cells import table_name
from hubplan.cases.editing import Contents, csv_cell, editable_files, replace_files
from hubplan.cases.files import reporting_os_errors
from hubplan.cases.saving import is_workbook
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Grid
from hubplan.cases.sources import ParsedCase
from hubplan.cases.specs import TableSpec
from hubplan.cases.tables import ParsedTable


def replace_tables(case: str, source: ParsedCase, grids: Mapping[TableSpec, Grid], expected: Case) -> list[str]:
    """Returns the earlier tables' new names. Nothing is written unless the result is read back as `expected`."""
    with reporting_os_errors(case, "written"):
        contents, kept = _in_workbook(Path(case), grids) if is_workbook(Path(case)) else _in_folder(case, source, grids)
        replace_files(case, contents, expected)
    return kept


def _in_folder(case: str, source: ParsedCase, grids: Mapping[TableSpec, Grid]) -> tuple[Contents, list[str]]:
    """The new files have the delimiter and decimal mark of profiles.csv."""
    paths, like = editable_files(case), source.tables["profiles"]
    folder, ending = paths[like.spec.file].parent, _unused_ending(grids, {Path(name).stem for name in paths})
    kept = {folder / f"{spec.name}{ending}.csv": paths[spec.file].read_bytes() for spec in grids if spec.file in paths}
    new = {paths.get(spec.file, folder / spec.file): _csv_bytes(grid, like) for spec, grid in grids.items()}
    return kept | new, [path.name for path in kept]


def _in_workbook(path: Path, grids: Mapping[TableSpec, Grid]) -> tuple[Contents, list[str]]:
    from hubplan.cases.workbook_editing import editable_workbook
    from hubplan.cases.workbook_writing import fill_sheet

    book, kept = editable_workbook(path), []
    sheets = {table_name(sheet.title): sheet for sheet in book}
    ending = _unused_ending(grids, {title.lower() for title in book.sheetnames})
    for spec, grid in grids.items():
        if old := sheets.get(spec.name):
            old.title = spec.name + ending
            kept.append(f"sheet {old.title}")
        fill_sheet(book.create_sheet(spec.name, book.index(old) if old else None), grid)
    book.save(buffer := io.BytesIO())
    return {path: buffer.getvalue()}, kept


def _unused_ending(specs: Collection[TableSpec], taken: Collection[str]) -> str:
    endings = (f" (old {number})" if number > 1 else " (old)" for number in count(1))
    return next(ending for ending in endings if not any(spec.name + ending in taken for spec in specs))


def _csv_bytes(grid: Grid, like: ParsedTable) -> bytes:
    buffer = io.StringIO()
    rows = ([csv_cell(cell, like.mark) for cell in row] for row in grid)
    csv.writer(buffer, delimiter=like.delimiter, lineterminator="\n").writerows(rows)
    return (text := buffer.getvalue()).encode("ascii" if text.isascii() else "utf-8-sig")
