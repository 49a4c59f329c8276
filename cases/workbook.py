"""A case as one .xlsx workbook: a sheet for each table, and one called case for the settings."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from hubplan.cases import limits
from hubplan.cases.cells import Cell, DateOrError, NumericCell, as_text, column_name, parse_number
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import reporting_library_errors
from hubplan.cases.records import Records, from_sheet, row_texts
from hubplan.cases.sheets import Sheets
from hubplan.cases.sources import ParsedCase, missing_table, parsed
from hubplan.cases.specs import SECTIONS, tables_of
from hubplan.cases.tables import ParsedTable

SETTINGS_SHEET = "case"
SETTINGS_HEADER = ["setting", "value"]
LONGEST_TEXT = 32_767


def check_size(path: Path) -> None:
    """`zipfile` unpacks no more than the sizes that the archive declares, so checking those bounds the memory."""
    try:
        with zipfile.ZipFile(path) as archive:
            packed, unpacked = path.stat().st_size, sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, encrypted, or in another format"
        raise CaseError.at(path.name, f"expected an .xlsx workbook: {reason}") from None
    if packed > limits.FILE_BYTES or unpacked > limits.UNPACKED_BYTES:
        most = f"{limits.FILE_BYTES / 1e6:g} MB, and {limits.UNPACKED_BYTES / 1e6:g} MB unpacked"
        raise CaseError.at(path.name, f"expected a workbook of up to {most}")


def read_workbook(path: Path) -> ParsedCase:
    check_size(path)
    with (
        reporting_library_errors(path.name, "an .xlsx workbook that is not damaged"),
        closing(openpyxl.load_workbook(path, read_only=True, keep_links=False, data_only=True)) as values,
        closing(openpyxl.load_workbook(path, read_only=True, keep_links=False)) as formulas,
    ):
        return _parse(path.name, values, formulas)


def _parse(file: str, values: Any, formulas: Any) -> ParsedCase:
    titles: dict[str, str] = {}
    for title in values.sheetnames:
        if titles.setdefault(column_name(title).removesuffix(".csv"), title) != title:
            raise CaseError.at(file, f"expected one sheet with a name like {title!r}, got two")
    source = ParsedCase(None, label=f"{file}, sheet {SETTINGS_SHEET}")

    def records(name: str, label: str) -> Records:
        return list(_records(values[titles[name]], formulas[titles[name]], label, source.faults))

    if SETTINGS_SHEET in titles:
        source.settings = _settings(records(SETTINGS_SHEET, source.label), source)
    else:
        source.faults.append(Fault(file, f"expected a sheet called {SETTINGS_SHEET}, with the settings"))
    specs = tables_of(source.format)
    unknown = {name: title for name, title in titles.items() if name not in {SETTINGS_SHEET, *(t.name for t in specs)}}
    source.other_sheets = list(unknown.values())
    for spec in specs:
        label = f"{file}, sheet {spec.name}"
        if spec.name not in titles:
            source.tables[spec.name] = missing_table(spec, label, unknown, "sheet in the workbook")
        elif found := records(spec.name, label):
            source.tables[spec.name] = parsed(spec, label, partial(from_sheet, found, spec, label))
        else:
            source.tables[spec.name] = ParsedTable(spec, label)
    return source


def _records(values: Any, formulas: Any, label: str, faults: list[Fault]) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty. A formula with no saved value is added to `faults`."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # The size that a sheet declares may be wrong.
    filled = 0
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        filled += bool(row)
        if len(row) > limits.COLUMNS or filled > limits.ROWS or number > limits.SHEET_ROWS:
            raise CaseError.at(label, limits.TABLE_TOO_LARGE, number)
        texts = []
        for column, (cell, original) in enumerate(zip(row, written, strict=True), start=1):
            if cell.value is None and original.data_type == "f" and cell.data_type != "str":
                message = "expected a value, got a formula that was never calculated; open and save the workbook"
                faults.append(Fault(label, message, number, get_column_letter(column)))
            texts.append(_text(cell))
        if any(texts):
            yield number, texts


def _text(cell: Any) -> str:
    """A date or an error is marked, so that it is refused only if the case needs that cell."""
    if cell.value is None or type(cell.value) in (int, float):
        return as_text(cell.value)
    if cell.data_type == "e" or not isinstance(cell.value, str | bool):
        return DateOrError(cell.value)
    return str(cell.value).strip()


def _settings(records: Records, source: ParsedCase) -> dict[str, Any] | None:
    """Each row is a key, such as horizon.stages, and its value."""
    names = [[column_name(cell) for cell in cells] for _, cells in records]
    start = next((index for index, row in enumerate(names) if set(SETTINGS_HEADER) <= set(row)), None)
    if start is None:
        source.faults.append(Fault(source.label, "expected a header row with the columns setting, value", 1))
        return None
    settings: dict[str, Any] = {}
    columns = [names[start].index(name) for name in SETTINGS_HEADER]
    source.other_settings += row_texts(records[:start])
    for _, cells in records[start:]:
        is_setting = all(any(cells[at : at + 1]) for at in columns)
        source.other_settings += [own for at, own in enumerate(cells) if own and not (is_setting and at in columns)]
    for number, cells in records[start + 1 :]:
        key, text = (cells[at] if at < len(cells) else "" for at in columns)
        section, _, name = column_name(key).rpartition(".")
        group = settings.setdefault(section, {}) if section in SECTIONS else settings
        name = name if section in SECTIONS else column_name(key)
        if not isinstance(group, dict) or name in group:
            source.faults.append(Fault(source.label, f"expected each setting once, got {key!r} again", number))
        elif text and key:
            try:
                group[name] = _setting(name, text)
            except ValueError as reason:
                source.faults.append(Fault(source.label, f"expected a number for {key}, got {text!r}{reason}", number))
                return None
    return settings


def _setting(name: str, text: str) -> object:
    """A list is written as in TOML, in square brackets. Raises `ValueError`, as `parse_number` does."""
    if name in ("name", "currency"):
        return str(text)
    if name == "budget_per_stage" and text.startswith("[") and text.endswith("]"):
        return [_setting("", item.strip()) for item in text[1:-1].split(",")]
    value = parse_number(text, "" if "," in text else ".")
    return int(value) if value.is_integer() else value


def _setting_cell(value: Any) -> Cell:
    return f"[{', '.join(map(as_text, value))}]" if isinstance(value, list | tuple) else value


def workbook_bytes(sheets: Sheets) -> bytes:
    settings: list[list[Cell]] = [list(SETTINGS_HEADER)]
    for key, value in sheets.stated_settings().items():
        named = {f"{key}.{name}": own for name, own in value.items()} if key in SECTIONS else {key: value}
        settings += [[name, _setting_cell(own)] for name, own in named.items()]
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, grid in {SETTINGS_SHEET: settings, **{spec.name: grid for spec, grid in sheets.grids()}}.items():
        _fill(book.create_sheet(title), grid)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _fill(sheet: Any, grid: list[list[Cell]]) -> None:
    """Each cell's type is set explicitly: openpyxl would take =A1 for a formula, and round a number to 16 digits."""
    for row, cells in enumerate(grid, start=1):
        for column, value in enumerate(cells, start=1):
            if text := as_text(value):
                if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > LONGEST_TEXT:
                    raise CaseError.at(f"sheet {sheet.title}", f"a workbook cannot hold the text {text!r:.60}", row)
                cell = sheet.cell(row, column, str(text))
                cell.data_type = "n" if isinstance(text, NumericCell) else "s"
                if cell.data_type == "s":
                    cell.number_format = "@"
    for column, heading in enumerate(sheet[1], start=1):
        heading.font = Font(bold=True)
        widest = max(len(as_text(cells[column - 1])) for cells in grid[:200])
        sheet.column_dimensions[get_column_letter(column)].width = min(widest, 40) + 3
    sheet.freeze_panes = "A2"
