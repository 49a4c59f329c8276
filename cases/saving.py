"""Writes a case as a folder or a workbook. A failed write leaves the destination as it was."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.cases.files import csv_text, replacing, reporting_os_errors
from hubplan.cases.formula_guard import guarded
from hubplan.cases.sheets import Sheets, as_text
from hubplan.cases.sources import CASE_FILES, SECTIONS, SETTINGS, TABLES


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and not os.path.isdir(path)  # noqa: PTH112 - never raises


def check_destination(path: Path, *, force: bool) -> None:
    with reporting_os_errors(path, "written"):
        taken = any(path.iterdir()) if path.is_dir() else path.exists()
        if path.is_file() and not is_workbook(path):
            raise CaseError.at(str(path), "expected a folder or an .xlsx file to write, got another file")
    if taken and not force:
        raise CaseError.at(str(path), "this exists already; choose another, or replace it with --force")


def save(sheets: Sheets, path: Path, remarks: Mapping[str, str] = {}, others: Mapping[str, str] = {}) -> None:
    """A folder also gets `remarks` as comments, and the extra files in `others`. Unrelated files in it are kept."""
    with reporting_os_errors(path, "written"):
        if is_workbook(path):
            from hubplan.cases.workbook import workbook_bytes

            with replacing(path) as draft:
                draft.write_bytes(workbook_bytes(sheets))
        else:
            files = {SETTINGS: _toml_text(sheets, remarks), **others}
            for spec in TABLES:
                if grid := sheets.grid(spec):
                    title = [[f"# {remarks[spec.name]}"]] if spec.name in remarks else []
                    files[spec.file] = csv_text([*title, *([guarded(as_text(cell)) for cell in row] for row in grid)])
            _write_folder(path.resolve(), files)


def _toml_text(sheets: Sheets, remarks: Mapping[str, str]) -> str:
    def line(name: str, value: object, key: str) -> str:
        text = f"{name} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
        return f"{text:<34}# {remarks[key]}" if key in remarks else text

    lines = [line(key, value, key) for key, value in sheets.settings.items() if key not in SECTIONS]
    for key in filter(sheets.settings.__contains__, SECTIONS):
        lines += ["", f"[{key}]", *(line(name, value, f"{key}.{name}") for name, value in sheets.settings[key].items())]
    return "\n".join(lines) + "\n"


def _write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Write the files to a staging folder and rename them into place. If a rename fails, restore the old files."""
    # On Windows, a file from a folder of `tempfile` would stay private to its owner.
    staging = folder / f".hubplan-{os.urandom(6).hex()}"
    staging.mkdir(parents=True)
    moved: list[tuple[Path, Path]] = []
    try:
        (staging / "old").mkdir()
        for name, text in files.items():
            (staging / name).write_text(text, encoding="utf-8", newline="\n")
        old = [path for path in folder.iterdir() if path.name.lower() in CASE_FILES or path.name in files]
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
