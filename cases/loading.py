"""Loads a case from a folder or a workbook, or by the name of a bundled case."""

import logging
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hubplan.cases.cells import column_name
from hubplan.cases.errors import CaseError, suggestion
from hubplan.cases.files import read_toml, reporting_os_errors
from hubplan.cases.records import read_csv
from hubplan.cases.saving import is_workbook
from hubplan.cases.schema import Case
from hubplan.cases.sources import ParsedCase, missing_table, parsed, validated
from hubplan.cases.specs import SETTINGS, case_files, tables_of
from hubplan.cases.unused import format_2_names

BUNDLED = Path(__file__).parent / "data"
ENDINGS = re.compile(r"(\.csv|\.csv\.txt|\.csv\.csv|\.xlsx)$")
SYSTEM_FILE = re.compile(r"\..*|~\$.*|.*Zone\.Identifier|Thumbs\.db|desktop\.ini|__MACOSX|Icon\r", re.IGNORECASE)
"""Hidden files, Office's lock files, and what Windows and macOS leave in a folder."""


def bundled_cases() -> list[str]:
    return sorted(folder.name for folder in BUNDLED.iterdir() if (folder / SETTINGS).is_file())


def load_case(case: str | os.PathLike[str]) -> Case:
    """Read and validate a case folder, an .xlsx workbook, or the bundled case of that name.

    Raises `CaseError`, which lists everything that is wrong with it.
    """
    return validated(read_source(case))


def read_source(case: str | os.PathLike[str]) -> ParsedCase:
    """Parse a case's files. It logs a warning if they seem to be meant as format 2, and say format 1."""
    if is_workbook(Path(case)):
        from hubplan.cases.workbook import read_workbook

        source = read_workbook(Path(case))
    else:
        source = read_files(files_in(case_folder(case)))
    if names := format_2_names(source):
        ignored = f"{os.fspath(case)} says format = 1, so it ignores {', '.join(names)}"
        logging.getLogger("hubplan").warning(
            "%s. Set format = 2 to use such data, or rename it if it is your own.", ignored
        )
    return source


def files_in(folder: Path) -> list[Path]:
    with reporting_os_errors(folder, "read"):
        return [path for path in sorted(folder.iterdir()) if not SYSTEM_FILE.fullmatch(path.name)]


def read_files(paths: Sequence[Path]) -> ParsedCase:
    """Names are compared in lower case, so a case reads alike on every file system."""
    files = {path.name.lower(): path for path in paths}
    source = ParsedCase(None)
    try:
        if SETTINGS not in files:
            raise CaseError.at(SETTINGS, "expected this file in the case folder")
        source.settings = read_toml(files[SETTINGS], SETTINGS)
    except CaseError as error:
        source.faults += error.problems
    read = {files.get(name) for name in case_files(source.format)}
    source.other_files = [path for path in paths if path not in read]
    others = {path.name.lower(): path.name for path in source.other_files}
    unknown = {column_name(ENDINGS.sub("", name)): own for name, own in others.items() if ENDINGS.search(name)}
    for spec in tables_of(source.format):
        source.tables[spec.name] = (
            parsed(spec, spec.file, partial(read_csv, files[spec.file], spec, spec.file))
            if spec.file in files
            else missing_table(spec, spec.file, unknown, "file in the case folder")
        )
    return source


def case_folder(case: str | os.PathLike[str]) -> Path:
    """A local folder takes precedence over a bundled case of the same name only if it has a case.toml."""
    path, name = Path(case), os.fspath(case)
    with reporting_os_errors(name, "read"):
        if name in bundled_cases() and not (path / SETTINGS).is_file():
            return BUNDLED / name
        if path.is_dir():
            return path
        if path.name == SETTINGS and path.is_file():
            return path.parent
    message = f"expected a case folder, an .xlsx workbook, or one of the bundled cases: {', '.join(bundled_cases())}"
    raise CaseError.at(name, message + suggestion(name, bundled_cases()))
