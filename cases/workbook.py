"""Reads a case from one .xlsx workbook: a sheet for each table, and one called case for the settings."""

import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import MAXYEAR, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.utils import get_column_letter

from hubplan.cases import limits
from hubplan.cases.cells import DateOrError, NumericCell, as_text, column_name, parse_number, table_name
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import check_format, reporting_library_errors
from hubplan.cases.records import RawTable, Records, SizeCheck, from_sheet, row_texts
from hubplan.cases.schema import FORMAT
from hubplan.cases.sources import ParsedCase, missing_table, parsed
from hubplan.cases.specs import SECTIONS, TableSpec, tables_of
from hubplan.cases.tables import ParsedTable

SETTINGS_SHEET = "case"
SETTINGS_HEADER = ["setting", "value"]
BUDGET = "budget_per_stage"


def check_size(path: Path, most_bytes: int = limits.FILE_BYTES, most_unpacked: int = limits.UNPACKED_BYTES) -> None:
    """`zipfile` unpacks no more than the sizes that the archive declares, so checking those bounds the memory."""
    try:
        with zipfile.ZipFile(path) as archive:
            packed, unpacked = path.stat().st_size, sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, encrypted, or in another format"
        raise CaseError.at(path.name, f"expected an .xlsx workbook: {reason}") from None
    if packed > most_bytes or unpacked > most_unpacked:
        most = f"{most_bytes / 1e6:g} MB, and {most_unpacked / 1e6:g} MB unpacked"
        raise CaseError.at(path.name, f"expected a workbook of up to {most}")


def read_workbook(path: Path) -> ParsedCase:
    with _opened(path) as (values, formulas):
        return _parse(path.name, values, formulas)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The workbook with its saved values, and with its formulas."""
    check_size(path, limits.SERIES_BYTES, limits.UNPACKED_CASE_BYTES)
    with (
        reporting_library_errors(path.name, "an .xlsx workbook that is not damaged"),
        closing(openpyxl.load_workbook(path, read_only=True, keep_links=False, data_only=True)) as values,
        closing(openpyxl.load_workbook(path, read_only=True, keep_links=False)) as formulas,
    ):
        yield values, formulas


def _parse(file: str, values: Any, formulas: Any) -> ParsedCase:
    titles: dict[str, str] = {}
    for title in values.sheetnames:
        if titles.setdefault(table_name(title), title) != title:
            raise CaseError.at(file, f"expected one sheet with a name like {title!r}, got two")
    source = ParsedCase(None, label=f"{file}, sheet {SETTINGS_SHEET}")

    def records(name: str, size: SizeCheck) -> Records:
        return list(_records(values[titles[name]], formulas[titles[name]], size, source.faults))

    if SETTINGS_SHEET in titles:
        source.settings = _settings(records(SETTINGS_SHEET, SizeCheck(None, source.label)), source)
    else:
        source.faults.append(Fault(file, f"expected a sheet called {SETTINGS_SHEET}, with the settings"))
    specs = tables_of(source.format)
    unknown = {name: title for name, title in titles.items() if name not in {SETTINGS_SHEET, *(t.name for t in specs)}}
    source.other_sheets = list(unknown.values())
    for spec in specs:
        label = f"{file}, sheet {spec.name}"
        if spec.name not in titles:
            source.tables[spec.name] = missing_table(spec, label, unknown, "sheet in the workbook")
        elif found := records(spec.name, SizeCheck(spec, label)):
            source.tables[spec.name] = parsed(spec, label, partial(from_sheet, found, spec, label))
        else:
            source.tables[spec.name] = ParsedTable(spec, label)
    return source


def read_first_sheet(path: Path, spec: TableSpec) -> RawTable:
    """A workbook that holds one table."""
    faults: list[Fault] = []
    with _opened(path) as (values, formulas):
        records = [*_records(values.worksheets[0], formulas.worksheets[0], SizeCheck(spec, path.name), faults)]
    if faults:
        raise CaseError(faults)
    return from_sheet(records, spec, path.name)


def _records(values: Any, formulas: Any, size: SizeCheck, faults: list[Fault]) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty. A formula with no saved value is added to `faults`.

    Reading is slow, so the sheet's formulas are read only as far as the last cell that is stored without a value.
    """
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # The size that a sheet declares may be wrong.
    written = enumerate(formulas.iter_rows(), start=1)
    for number, row in enumerate(values.iter_rows(), start=1):
        if len(row) > limits.COLUMNS or number > limits.SHEET_ROWS:
            raise size.error(number)
        if valueless := [c for c in row if c.value is None and c is not EMPTY_CELL and c.data_type != "str"]:
            original = next(cells for at, cells in written if at == number)
            message = "expected a value, got a formula that was never calculated; open and save the workbook"
            columns = (cell.column for cell in valueless if original[cell.column - 1].data_type == "f")
            faults += [Fault(size.label, message, number, get_column_letter(column)) for column in columns]
        if texts := [*map(_text, row)]:
            size.add(number, texts)
        if any(texts):
            yield number, texts


def _text(cell: Any) -> str:
    """A date or an error is marked, so that it is refused only if the case needs that cell."""
    if cell.value is None or type(cell.value) in (int, float):
        return as_text(cell.value)
    if isinstance(cell.value, datetime):  # Times that were filled down a column drift by milliseconds.
        rounded = cell.value + timedelta(seconds=0.5) if cell.value.year < MAXYEAR else cell.value
        return DateOrError(rounded.isoformat(" ", "seconds").removesuffix(":00"))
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
        elif name == BUDGET and any(isinstance(cell, NumericCell) for cell in cells[columns[1] + 1 :]):
            source.faults.append(Fault(source.label, f"expected {key} in one cell, as in [50000, 80000]", number))
        elif text and key:
            try:
                group[name] = _setting(name, text)
            except ValueError as reason:
                check_format(settings, FORMAT, source.label)  # A newer format may have text here.
                expected = "a number, or a list such as [50000, 80000]," if name == BUDGET else "a number"
                source.faults.append(
                    Fault(source.label, f"expected {expected} for {key}, got {text!r}{reason}", number)
                )
                return None
    return settings


def _setting(name: str, text: str) -> object:
    """A list is written as in TOML. Raises `ValueError`, with text to append to the fault's message."""
    if name in ("name", "currency"):
        return str(text)
    if name == BUDGET and text.startswith("["):
        try:
            return tomllib.loads(f"list = {text}")["list"]
        except (tomllib.TOMLDecodeError, RecursionError):
            raise ValueError(" (write digits only, with no unit or thousands separator)") from None
    value = parse_number(text, "" if "," in text else ".")
    return int(value) if value.is_integer() else value
