"""A case folder, a workbook or a bundled case's name, to a validated `Case`."""

import os
import re
from pathlib import Path

from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import read_toml
from hubplan.cases.saving import CASE_FILES, is_workbook
from hubplan.cases.schema import Case
from hubplan.cases.sources import LAYOUTS, SETTINGS, Source, absent_table, validated
from hubplan.cases.tables import column_name, read_table

BUNDLED = Path(__file__).parent / "data"
ENDINGS = re.compile(r"(\.csv|\.csv\.txt|\.csv\.csv|\.xlsx)$")


def bundled_cases() -> list[str]:
    return sorted(folder.name for folder in BUNDLED.iterdir() if (folder / SETTINGS).is_file())


def load_case(case: str | os.PathLike[str]) -> Case:
    """Read and validate a case folder, an .xlsx workbook, or the bundled case of that name.

    Raises `CaseError`, which lists everything that is wrong with it.
    """
    return validated(read_source(case))


def read_source(case: str | os.PathLike[str]) -> Source:
    if is_workbook(Path(case)):
        from hubplan.cases.workbook import read_workbook

        return read_workbook(Path(case))
    files = _files(_folder(case))
    others = {name: path.name for name, path in files.items() if name not in CASE_FILES and not name.startswith(".")}
    source = Source(None, {}, unread=list(others.values()))
    try:
        if SETTINGS not in files:
            raise CaseError([Fault(SETTINGS, "expected this file in the case folder")])
        source.settings = read_toml(files[SETTINGS], SETTINGS)
    except CaseError as error:
        source.faults += error.problems
    strays = {column_name(ENDINGS.sub("", name)): own for name, own in others.items() if ENDINGS.search(name)}
    for layout in LAYOUTS:
        source.tables[layout.name] = (
            read_table(files[layout.file], layout)
            if layout.file in files
            else absent_table(layout, layout.file, strays, "file in the case folder")
        )
    return source


def _folder(case: str | os.PathLike[str]) -> Path:
    """A folder with a case.toml comes before a bundled name; one without, such as an output folder, after."""
    path, name = Path(case), os.fspath(case)
    try:
        if name in bundled_cases() and not (path / SETTINGS).is_file():
            return BUNDLED / name
        if path.is_dir():
            return path
        if path.name == SETTINGS and path.is_file():
            return path.parent
    except OSError as error:
        raise CaseError([Fault(name, f"cannot be read: {error.strerror}")]) from None
    message = f"expected a case folder, an .xlsx workbook, or one of the bundled cases: {', '.join(bundled_cases())}"
    raise CaseError([Fault(name, message + suggestion(name, bundled_cases()))])


def _files(folder: Path) -> dict[str, Path]:
    """The folder's files by lower-case name, so that a case reads alike on every file system."""
    try:
        return {path.name.lower(): path for path in sorted(folder.iterdir())}
    except OSError as error:
        raise CaseError([Fault(str(folder), f"cannot be read: {error.strerror}")]) from None
