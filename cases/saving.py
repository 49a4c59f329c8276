"""Writes a case as a folder or a workbook. A failed write leaves the destination as it was."""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

from hubplan.cases.cells import Cell, as_text
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import csv_text, read_toml, replacing, reporting_os_errors
from hubplan.cases.formula_guard import guarded
from hubplan.cases.sheets import Sheets
from hubplan.cases.specs import SECTIONS, SETTINGS, case_files, stated_format


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and not os.path.isdir(path)  # noqa: PTH112 - never raises


def check_destination(path: Path, *, force: bool, option: str = "--force") -> None:
    with reporting_os_errors(path, "written"):
        taken = any(path.iterdir()) if path.is_dir() else path.exists()
        if path.is_file() and not is_workbook(path):
            raise CaseError.at(str(path), "expected a folder or an .xlsx file to write, got another file")
    if taken and not force:
        raise CaseError.at(str(path), f"this exists already; choose another, or replace it with {option}")


def save(sheets: Sheets, path: Path, remarks: Mapping[str, str] = {}, others: Mapping[str, str] = {}) -> None:
    """A folder also gets `remarks` as comments, and the extra files in `others`. Unrelated files in it are kept."""
    with reporting_os_errors(path, "written"):
        if is_workbook(path):
            from hubplan.cases.workbook_writing import workbook_bytes

            with replacing(path) as draft:
                draft.write_bytes(workbook_bytes(sheets))
        else:
            files = {SETTINGS: _toml_text(sheets, remarks), **others}
            for spec, grid in sheets.grids():
                title = [[f"# {remarks[spec.name]}"]] if spec.name in remarks else []
                files[spec.file] = csv_text(chain(title, (map(_csv_cell, row) for row in grid)))
            _write_folder(path.resolve(), files, _old_case_files(path, sheets.format))


def _csv_cell(cell: Cell) -> str:
    return guarded(cell) if isinstance(cell, str) else as_text(cell)


def _old_case_files(folder: Path, new_format: int) -> set[str]:
    """The names of the files that a case in `folder` may have. Beside a case of format 1, loads.csv is the user's."""
    present = {path.name.lower(): path for path in folder.iterdir()} if folder.is_dir() else {}
    old = case_files(1)
    if SETTINGS in present:
        with suppress(CaseError):
            old = case_files(stated_format(read_toml(present[SETTINGS], SETTINGS)))
    if taken := sorted((case_files(new_format) - old) & present.keys()):
        message = "this file is your own, and a case of format 2 has a table of that name; rename or move it"
        raise CaseError(Fault(str(present[name]), message) for name in taken)
    return old


def _toml_text(sheets: Sheets, remarks: Mapping[str, str]) -> str:
    def line(name: str, value: object, key: str) -> str:
        text = f"{name} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
        return f"{text:<34}# {remarks[key]}" if key in remarks else text

    lines = [line(key, value, key) for key, value in sheets.stated_settings().items() if key not in SECTIONS]
    for key in filter(sheets.settings.__contains__, SECTIONS):
        lines += ["", f"[{key}]", *(line(name, value, f"{key}.{name}") for name, value in sheets.settings[key].items())]
    return "\n".join(lines) + "\n"


def _write_folder(folder: Path, files: Mapping[str, str], old_names: set[str]) -> None:
    """Write the files to a staging folder and rename them into place. If a rename fails, restore the old files."""
    # On Windows, a file from a folder of `tempfile` would stay private to its owner.
    staging = folder / f".hubplan-{os.urandom(6).hex()}"
    staging.mkdir(parents=True)
    moved: list[tuple[Path, Path]] = []
    try:
        (staging / "old").mkdir()
        for name, text in files.items():
            (staging / name).write_text(text, encoding="utf-8", newline="\n")
        old = [path for path in folder.iterdir() if path.name.lower() in old_names or path.name in files]
        # case.toml is removed first and added last, so a half-updated folder cannot be loaded as a case.
        moves = [(path, staging / "old" / path.name) for path in sorted(old, key=lambda p: p.name.lower() != SETTINGS)]
        moves += [(staging / name, folder / name) for name in sorted(files, key=lambda name: name == SETTINGS)]
        for start, end in moves:
            start.rename(end)
            moved.append((start, end))
    except BaseException:
        for start, end in reversed(moved):
            end.rename(start)
        shutil.rmtree(staging)
        raise
    shutil.rmtree(staging)
