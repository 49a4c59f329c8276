"""Writes a case as a folder or a workbook. The destination is the old one or the new one, never a part of each."""

import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import csv_text, replacing
from hubplan.cases.sheets import Sheets, as_text
from hubplan.cases.sources import LAYOUTS, SECTIONS, SETTINGS

CASE_FILES = {SETTINGS, *(layout.file for layout in LAYOUTS)}


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and not os.path.isdir(path)  # noqa: PTH112 - never raises


def check_free(path: Path, *, force: bool) -> None:
    try:
        taken = any(path.iterdir()) if path.is_dir() else path.exists()
        if path.is_file() and not is_workbook(path):
            raise CaseError([Fault(str(path), "expected a folder or an .xlsx file to write, got another file")])
    except OSError as error:
        raise CaseError([Fault(str(path), f"cannot be written: {error.strerror}")]) from None
    if taken and not force:
        raise CaseError([Fault(str(path), "this exists already; choose another, or replace it with --force")])


def save(sheets: Sheets, path: Path, remarks: Mapping[str, str] = {}, others: Mapping[str, str] = {}) -> None:
    """A folder also gets `remarks`, by setting or table, and the files in `others`. Its files of no case are kept."""
    try:
        if is_workbook(path):
            from hubplan.cases.workbook import write_workbook

            with replacing(path) as draft:
                write_workbook(sheets, draft)
        else:
            files = {SETTINGS: _settings(sheets, remarks), **others}
            for layout in LAYOUTS:
                if grid := sheets.grid(layout):
                    title = [[f"# {remarks[layout.name]}"]] if layout.name in remarks else []
                    files[layout.file] = csv_text([*title, *(map(as_text, row) for row in grid)])
            _write_folder(path.resolve(), files)
    except OSError as error:
        raise CaseError([Fault(str(path), f"cannot be written: {error.strerror}")]) from None


def _settings(sheets: Sheets, remarks: Mapping[str, str]) -> str:
    def line(name: str, value: object, key: str) -> str:
        text = f"{name} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
        return f"{text:<34}# {remarks[key]}" if key in remarks else text

    lines = [line(key, value, key) for key, value in sheets.settings.items() if key not in SECTIONS]
    for key in filter(sheets.settings.__contains__, SECTIONS):
        lines += ["", f"[{key}]", *(line(name, value, f"{key}.{name}") for name, value in sheets.settings[key].items())]
    return "\n".join(lines) + "\n"


def _write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """The files are made aside. Only renames touch the folder, and a failed one puts the old files back."""
    folder.mkdir(parents=True, exist_ok=True)
    aside = Path(tempfile.mkdtemp(prefix=".hubplan-", dir=folder))
    (aside / "old").mkdir()
    moved: list[tuple[Path, Path]] = []
    try:
        for name, text in files.items():
            (aside / name).write_text(text, encoding="utf-8", newline="\n")
        old = [path for path in folder.iterdir() if path.name.lower() in CASE_FILES or path.name in files]
        # The settings leave first and come last, so a folder that is caught in between is no case at all.
        moves = [(path, aside / "old" / path.name) for path in sorted(old, key=lambda p: p.name.lower() != SETTINGS)]
        moves += [(aside / name, folder / name) for name in sorted(files, key=lambda name: name == SETTINGS)]
        for start, end in moves:
            start.rename(end)
            moved.append((start, end))
    except BaseException:
        for start, end in reversed(moved):
            end.rename(start)
        shutil.rmtree(aside)
        raise
    shutil.rmtree(aside)
