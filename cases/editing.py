"""Changes cells of a case in its own files, and keeps their comments, titles, columns and delimiters."""

import csv
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from hubplan.cases.cells import AMBIGUOUS, Cell, NumericCell, as_text, column_name
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import read_text, replacing, reporting_os_errors
from hubplan.cases.formula_guard import guarded
from hubplan.cases.loading import BUNDLED, case_folder, files_in, read_files
from hubplan.cases.records import lines_of
from hubplan.cases.saving import is_workbook
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Rows, Sheets
from hubplan.cases.sources import ParsedCase, validated
from hubplan.cases.specs import SETTINGS
from hubplan.cases.tables import ParsedTable

Changes = dict[tuple[int, int], Cell]
"""New values by row and column, which count from 1."""
Contents = dict[Path, bytes]

FORMAT_LINE = re.compile(r"""^(\s*["']?format["']?\s*=\s*)1\b""", re.MULTILINE)


def save_in_place(case: str, source: ParsedCase, sheets: Sheets) -> None:
    """Write what `sheets` changes in the rows of `source`, and the rows that it appends. It may raise the format.

    The result is read back before it replaces anything.
    """
    old = Sheets.of(validated(source), source)
    changes = {
        name: dict(_changes(table, old.tables[name], sheets.tables[name])) for name, table in source.tables.items()
    }
    changes = {name: cells for name, cells in changes.items() if cells}
    with reporting_os_errors(case, "written"):
        edited = _edited_workbook if is_workbook(Path(case)) else _edited_folder
        replace_files(case, edited(case, source, sheets, changes), sheets.case())


def editable_files(case: str) -> dict[str, Path]:
    """The files in the case's folder, by their names in lower case."""
    if (folder := case_folder(case)).resolve().parent == BUNDLED.resolve():
        raise CaseError.at(case, "a bundled case cannot be changed; write a copy with --out")
    return {path.name.lower(): path for path in files_in(folder)}


def replace_files(case: str, contents: Contents, expected: Case) -> None:
    """Write the case's workbook, or files of its folder, if the case would then be read as `expected`."""
    with tempfile.TemporaryDirectory() as scratch:
        copies = [Path(scratch, path.name) for path in contents]
        for copy, content in zip(copies, contents.values(), strict=True):
            copy.write_bytes(content)
        if is_workbook(Path(case)):
            from hubplan.cases.workbook import read_workbook

            edited = read_workbook(copies[0])
        else:
            edited = read_files([*(path for path in editable_files(case).values() if path not in contents), *copies])
    _check(case, edited, expected)
    _replace_all(contents)


def _replace_all(contents: Contents) -> None:
    """All are drafted first. If one cannot be replaced, as when a spreadsheet has it open, the others are restored.

    A file keeps its permissions, and a symbolic link stays one.
    """
    former = {path: path.read_bytes() for path in contents if path.exists()}
    if locked := next((path for path in former if not os.access(path, os.W_OK)), None):
        raise CaseError.at(str(locked), "cannot be written: it is read-only")
    try:
        with ExitStack() as stack:
            for path, content in reversed(contents.items()):  # The stack unwinds in reverse.
                _draft(stack, path, content)
    except BaseException:
        for path in (path for path in reversed(former) if path.read_bytes() != former[path]):
            with ExitStack() as stack:
                _draft(stack, path, former[path])
        for path in contents.keys() - former.keys():
            path.unlink(missing_ok=True)
        raise


def _draft(stack: ExitStack, path: Path, content: bytes) -> None:
    """It replaces `path` when the stack unwinds without an error."""
    stack.enter_context(reporting_os_errors(path, "written"))
    draft = stack.enter_context(replacing(path.resolve()))
    draft.write_bytes(content)
    if path.exists():
        shutil.copymode(path, draft)


def _edited_workbook(case: str, source: ParsedCase, sheets: Sheets, changes: Mapping[str, Changes]) -> Contents:
    from hubplan.cases.workbook_editing import edited_workbook

    return {Path(case): edited_workbook(Path(case), changes, sheets.format if sheets.format > source.format else None)}


def _edited_folder(case: str, source: ParsedCase, sheets: Sheets, changes: Mapping[str, Changes]) -> Contents:
    """The format comes first and the sites last, so the case is valid after each file is written."""
    paths, texts = editable_files(case), dict[Path, str]()
    if sheets.format > source.format:
        texts[paths[SETTINGS]] = FORMAT_LINE.sub(rf"\g<1>{sheets.format}", read_text(paths[SETTINGS], SETTINGS), 1)
    for name in sorted(changes, key=lambda name: not name.endswith("_types")):
        table = source.tables[name]
        texts[paths[table.spec.file]] = _edited_csv(
            read_text(paths[table.spec.file], table.label), table, changes[name]
        )
    return {path: text.encode() for path, text in texts.items()}


def _check(case: str, edited: ParsedCase, expected: Case) -> None:
    problems: tuple[Fault, ...] = ()
    try:
        if validated(edited) == expected:
            return
    except CaseError as error:
        problems = error.problems
    raise CaseError([*problems, Fault(case, "left as it was, as the change would not be read back correctly")])


def _changes(table: ParsedTable, old: Rows, new: Rows) -> Iterator[tuple[tuple[int, int], Cell]]:
    """A column that the table lacks is added after its last one."""
    if old == new:
        return
    assert table.header_row is not None
    header, numbers = list(table.header), [row.number for row in table.rows]
    for index, row in enumerate(new):
        before, number = (old[index], numbers[index]) if index < len(old) else ({}, numbers[-1] + index + 1 - len(old))
        for column, value in row.items():
            if value != before.get(column):
                if column_name(column) not in header:
                    header.append(column_name(column))
                    yield (table.header_row, len(header)), column
                yield (number, header.index(column_name(column)) + 1), value


def _edited_csv(text: str, table: ParsedTable, changes: Changes) -> str:
    assert table.header_row is not None
    *above, rest = text.split("\n", table.header_row - 1)
    rows = list(csv.reader(lines_of(rest), delimiter=table.delimiter, skipinitialspace=True))
    for (number, column), value in changes.items():
        rows += [[] for _ in range(number - table.header_row + 1 - len(rows))]
        row = rows[number - table.header_row]
        row += [""] * (column - len(row))
        row[column - 1] = csv_cell(value, table.mark)
    buffer = io.StringIO()
    padded = (row + [""] * (len(rows[0]) - len(row)) if row else row for row in rows)
    csv.writer(buffer, delimiter=table.delimiter, lineterminator="\n").writerows(padded)
    text = "\n".join([*above, buffer.getvalue()])
    return text if text.isascii() else f"\ufeff{text}"


def csv_cell(value: Cell, mark: str) -> str:
    """A number is written with the file's decimal mark, and so that it cannot be taken for thousands."""
    if not isinstance(text := as_text(value), NumericCell):
        return guarded(text)
    return (f"{text}0" if not mark and AMBIGUOUS.fullmatch(text) else text).replace(".", mark or ".")
