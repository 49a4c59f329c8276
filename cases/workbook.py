"""A case as one .xlsx workbook: a sheet for each table, and one called case for the settings."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.sheets import Cell, Sheets, as_text
from hubplan.cases.sources import LAYOUTS, SECTIONS, Source, absent_table
from hubplan.cases.tables import Garbled, Records, Table, Typed, column_name, number_of, sheet_table

SETTINGS_SHEET = "case"
SETTINGS_HEADER = ["setting", "value"]
LONGEST_TEXT = 32_767


def check_size(path: Path) -> None:
    """A zip file gives out no more than it declares, so this bounds what unpacking it can take."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = (
                sum(member.file_size for member in archive.infolist())
                if path.stat().st_size <= limits.FILE_BYTES
                else None
            )
    except (zipfile.BadZipFile, OSError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, encrypted, or in another format"
        raise CaseError([Fault(path.name, f"expected an .xlsx workbook: {reason}")]) from None
    if unpacked is None or unpacked > limits.UNPACKED_BYTES:
        most = f"{limits.FILE_BYTES / 1e6:g} MB, and {limits.UNPACKED_BYTES / 1e6:g} MB unpacked"
        raise CaseError([Fault(path.name, f"expected a workbook of up to {most}")])


def read_workbook(path: Path) -> Source:
    check_size(path)
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # They are of styles and extensions, which are not read.
            closing(_opened(path, saved=True)) as values,
            closing(_opened(path, saved=False)) as formulas,
        ):
            return _source(path.name, values, formulas)
    except CaseError:
        raise
    except Exception as error:  # openpyxl lets every kind out for a damaged file.
        raise CaseError([Fault(path.name, f"expected an .xlsx workbook: it is damaged ({error!s:.80})")]) from None


def _opened(path: Path, *, saved: bool) -> Any:
    return openpyxl.load_workbook(path, read_only=True, data_only=saved, keep_links=False)


def _source(file: str, values: Any, formulas: Any) -> Source:
    titles: dict[str, str] = {}
    for title in values.sheetnames:
        if titles.setdefault(column_name(title).removesuffix(".csv"), title) != title:
            raise CaseError([Fault(file, f"expected one sheet with a name like {title!r}, got two")])
    source = Source(None, {}, label=f"{file}, sheet {SETTINGS_SHEET}")

    def records(name: str, label: str) -> Records:
        return list(_records(values[titles[name]], formulas[titles[name]], label, source.faults))

    if SETTINGS_SHEET in titles:
        source.settings = _settings(records(SETTINGS_SHEET, source.label), source)
    else:
        source.faults.append(Fault(file, f"expected a sheet called {SETTINGS_SHEET}, with the settings"))
    strays = {name: title for name, title in titles.items() if name not in {SETTINGS_SHEET, *(t.name for t in LAYOUTS)}}
    source.unread = [f"sheet {title}" for title in strays.values()]
    for layout in LAYOUTS:
        label = f"{file}, sheet {layout.name}"
        if layout.name not in titles:
            source.tables[layout.name] = absent_table(layout, label, strays, "sheet in the workbook")
        elif found := records(layout.name, label):
            source.tables[layout.name] = sheet_table(layout, label, found)
        else:
            source.tables[layout.name] = Table(layout, label)
    return source


def _records(values: Any, formulas: Any, label: str, faults: list[Fault]) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty. What a cell cannot be as text goes to `faults`."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # The size that a sheet declares may be wrong.
    filled = 0
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        filled += bool(row)
        if len(row) > limits.COLUMNS or filled > limits.ROWS or number > limits.SHEET_ROWS:
            raise CaseError(
                [Fault(label, f"expected up to {limits.ROWS:,} rows and {limits.COLUMNS:,} columns", number)]
            )
        texts = []
        for column, (cell, original) in enumerate(zip(row, written, strict=True), start=1):
            value = cell.value
            if value is None and original.data_type == "f" and cell.data_type != "str":
                message = "expected a value, got a formula that was never calculated; open and save the workbook"
                faults.append(Fault(label, message, number, get_column_letter(column)))
            plain = isinstance(value, int | float) and not isinstance(value, bool)
            texts.append(as_text(value) if plain or value is None else _text(cell))
        if any(texts):
            yield number, texts


def _text(cell: Any) -> str:
    """A date or an error stays in sight, so that it is refused wherever the case needs that cell."""
    if cell.data_type == "e" or not isinstance(cell.value, str | bool):
        return Garbled(cell.value)
    return str(cell.value).strip()


def _settings(records: Records, source: Source) -> dict[str, Any] | None:
    """Each row is a key, such as horizon.stages, and its value."""
    names = [[column_name(cell) for cell in cells] for _, cells in records]
    start = next((index for index, row in enumerate(names) if set(SETTINGS_HEADER) <= set(row)), None)
    if start is None:
        source.faults.append(Fault(source.label, "expected a header row with the columns setting, value", 1))
        return None
    settings: dict[str, Any] = {}
    for number, cells in records[start + 1 :]:
        key, text = ((cells[at] if (at := names[start].index(name)) < len(cells) else "") for name in SETTINGS_HEADER)
        section, _, name = column_name(key).rpartition(".")
        home = settings.setdefault(section, {}) if section in SECTIONS else settings
        name = name if section in SECTIONS else column_name(key)
        if not isinstance(home, dict) or name in home:
            source.faults.append(Fault(source.label, f"expected each setting once, got {key!r} again", number))
        elif text and key:
            try:
                value = (
                    number_of(text, "." if isinstance(text, Typed) or "," not in text else "")
                    if name != "name"
                    else None
                )
            except ValueError as reason:
                source.faults.append(Fault(source.label, f"expected a number for {key}, got {text!r}{reason}", number))
                return None
            home[name] = str(text) if value is None else int(value) if value.is_integer() else value
    return settings


def write_workbook(sheets: Sheets, path: Path) -> None:
    settings: list[list[Cell]] = [list(SETTINGS_HEADER)]
    for key, value in sheets.settings.items():
        settings += [[f"{key}.{name}", own] for name, own in value.items()] if key in SECTIONS else [[key, value]]
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, grid in {SETTINGS_SHEET: settings, **{layout.name: sheets.grid(layout) for layout in LAYOUTS}}.items():
        if grid:
            _fill(book.create_sheet(title), grid)
    book.save(path)


def _fill(sheet: Any, grid: list[list[Cell]]) -> None:
    """Each cell's type is set by hand. openpyxl would take =A1 for a formula, and round a number to 16 digits."""
    for row, cells in enumerate(grid, start=1):
        for column, value in enumerate(cells, start=1):
            if text := as_text(value):
                if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > LONGEST_TEXT:
                    raise CaseError(
                        [Fault(f"sheet {sheet.title}", f"a workbook cannot hold the text {text!r:.60}", row)]
                    )
                cell = sheet.cell(row, column, str(text))
                cell.data_type = "n" if isinstance(text, Typed) else "s"
                if cell.data_type == "s":
                    cell.number_format = "@"
    for column, heading in enumerate(sheet[1], start=1):
        heading.font = Font(bold=True)
        widest = max(len(as_text(cells[column - 1])) for cells in grid[:200])
        sheet.column_dimensions[get_column_letter(column)].width = min(widest, 40) + 3
    sheet.freeze_panes = "A2"
