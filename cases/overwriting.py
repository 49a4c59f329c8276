"""Saves a `Case`, which holds no columns or sheets of the user's own, and so may not overwrite any."""

from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.cases.loading import files_in, read_source
from hubplan.cases.saving import check_destination, is_workbook, save
from hubplan.cases.schema import FORMAT, Case
from hubplan.cases.sheets import Sheets
from hubplan.cases.specs import SETTINGS, case_files
from hubplan.cases.wording import listed


def save_case(case: Case, path: Path, *, force: bool) -> Path:
    check_overwrite(path, force=force)
    save(Sheets.of(case), path)
    return path


def check_overwrite(path: Path, *, force: bool) -> None:
    """Raises `CaseError` unless `path` is free, or with `force` if writing a case there would lose other data."""
    check_destination(path, force=force, option="force=True")
    if path.exists() and (lost := _other_data(path)):
        raise CaseError.at(
            str(path), f"saving here would lose what is no part of a case: {listed(lost)}; choose another"
        )


def _other_data(path: Path) -> list[str]:
    if not is_workbook(path):
        files = {file.name.lower(): file.name for file in files_in(path)}
        if SETTINGS not in files:
            return [own for name, own in files.items() if name in case_files(FORMAT)]
    source = read_source(path)
    if source.settings is None or "horizon" not in source.settings:
        return [path.name if is_workbook(path) else SETTINGS]
    columns = [f"{name}.{column}" for name, table in source.tables.items() for column in table.own_columns]
    return [*(f"sheet {title}" for title in source.other_sheets), *columns, *source.other_settings]
