"""Makes a case from DataFrames and settings. Their cells go through the parser and the validation of a case's files."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from hubplan.cases.cells import NumericCell, as_text, column_name
from hubplan.cases.errors import TABLE_LABEL, CaseError, Fault, suggestion
from hubplan.cases.frames import case_frames, frame_of_rows
from hubplan.cases.records import RawTable, SizeCheck
from hubplan.cases.schema import FORMAT, Case, Electricity, Frozen, Gas, Horizon, Row
from hubplan.cases.sources import ParsedCase, missing_table, parsed, validated
from hubplan.cases.specs import SECTIONS, TABLES, TableSpec
from hubplan.cases.tables import ParsedTable

Table: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any] | Row] | None
SETTINGS_LABEL = "settings"
HEADER_ROW = -1
"""Rows have their positions as their numbers, from 0."""


def make_case(
    name: str = "case",
    *,
    horizon: Horizon | Mapping[str, Any],
    electricity: Electricity | Mapping[str, Any],
    gas: Gas | Mapping[str, Any] | None = None,
    **tables: Table,
) -> Case:
    """Make a case from the sections of case.toml, and a DataFrame for each table, such as `buses=frame`.

    A row is named by the table's first column if the frame has it, and else by the index.
    Raises `CaseError`, which lists everything that is wrong.
    """
    sections = {"horizon": horizon, "electricity": electricity, "gas": gas}
    settings = {key: _section(given) for key, given in sections.items() if given is not None}
    source = ParsedCase({"format": FORMAT, "name": name, **settings}, label=SETTINGS_LABEL)
    known = [spec.name for spec in TABLES]
    for unknown in (key for key in tables if key not in known):
        section = next((key for key, model in SECTIONS.items() if unknown in model.model_fields), None)
        hint = f" (a setting is given as {section}={{{unknown!r}: ...}})" if section else suggestion(unknown, known)
        source.faults.append(Fault(unknown, f"not a table of a case{hint}"))
    source.tables = {spec.name: _parsed(spec, tables.get(spec.name)) for spec in TABLES}
    try:
        case = validated(source)
    except CaseError as error:
        names = {table.label: _row_names(table) for table in source.tables.values()}
        raise CaseError(_with_row_name(fault, names.get(fault.file, {})) for fault in error.problems) from None
    if ignored := [f"{name}.{column}" for name, table in source.tables.items() for column in table.own_columns]:
        logging.getLogger("hubplan").warning("These are not columns of a case, and are ignored: %s", ", ".join(ignored))
    return case


def replaced(case: Case, changes: Mapping[str, Any]) -> Case:
    """A section that is given as a mapping changes only the settings that it names."""
    parts: dict[str, Any] = {**{key: getattr(case, key) for key in ("name", *SECTIONS)}, **case_frames(case), **changes}
    for key in SECTIONS:
        if isinstance(given := changes.get(key), Mapping | pd.Series):
            parts[key] = dict(getattr(case, key) or {}) | dict(given.items())
    return make_case(**parts)


def _section(given: Any) -> object:
    """Without its blanks. What is no section is left for the validation to refuse."""
    if not isinstance(given, Frozen | Mapping | pd.Series):
        return given
    return {key: _setting(value) for key, value in dict(given).items() if not _is_blank(value)}


def _setting(value: Any) -> object:
    """As TOML would give it. A whole number becomes an int, as a Series of settings holds only floats."""
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [*map(_setting, value)]
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(number) if (number := _as_float(value)).is_integer() else number
    return value


def _parsed(spec: TableSpec, given: Table) -> ParsedTable:
    label = TABLE_LABEL + spec.name
    if given is None:
        return missing_table(spec, label, {}, "table")
    if isinstance(given, list | tuple) and all(type(row) is spec.row_type for row in given):  # Such as case.buses.
        given = frame_of_rows(spec, cast(Sequence[Row], given))
    try:
        if not isinstance(given, pd.DataFrame | Mapping | list | tuple):
            raise TypeError(type(given).__name__)
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        fault = Fault(label, f"expected a DataFrame, a dict of columns or a list of rows, got: {error}")
        return ParsedTable(spec, label, faults=[fault], readable=False)
    return parsed(spec, label, partial(_raw, spec, label, frame)) if len(frame) else ParsedTable(spec, label)


def _raw(spec: TableSpec, label: str, frame: pd.DataFrame) -> RawTable:
    columns = [*_index_columns(spec, frame), *((_text(heading), cells) for heading, cells in frame.items())]
    rows = zip(*(_cells(cells, as_numbers=spec.has_named_columns) for _, cells in columns), strict=True)
    records, size = [(HEADER_ROW, [heading for heading, _ in columns])], SizeCheck(spec, label)
    if not any(records[0][1]):
        raise CaseError.at(label, "expected columns with headings")
    records += [(number, [*row]) for number, row in enumerate(rows) if row.count("") < len(row)]
    for record in records:
        size.add(*record)
    return RawTable(records)


def _index_columns(spec: TableSpec, frame: pd.DataFrame) -> list[tuple[str, Any]]:
    """The levels of the index that are named like a column that the frame lacks. Any other index names the rows."""
    headings = {column_name(_text(heading)) for heading in frame.columns}
    levels = {column_name(_text(name)): frame.index.get_level_values(at) for at, name in enumerate(frame.index.names)}
    if named := [(name, level) for name, level in levels.items() if name in spec.columns and name not in headings]:
        return named
    return [(spec.key, frame.index)] if spec.key not in headings and frame.index.nlevels == 1 else []


def _cells(column: Any, *, as_numbers: bool) -> list[Any]:
    """A series has too many numbers to turn into text and back."""
    if as_numbers and column.dtype == np.float64 and not column.hasnans:
        return list(column.tolist())
    return [*map(_text, column.array)]


def _text(value: Any) -> str:
    """The cell as a workbook's reader would give it. A list is one of candidate types."""
    if isinstance(value, str):
        return str(value).strip()
    if isinstance(value, list | tuple | np.ndarray | set):
        texts = [*map(_text, value)]
        return "|".join(sorted(texts) if isinstance(value, set) else texts)
    if _is_blank(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return as_text(bool(value))
    if isinstance(value, Integral):  # A long id would lose digits as a float.
        return NumericCell(value)
    if isinstance(value, Real):
        return as_text(_as_float(value))
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds" if value.second else "minutes")
    return str(value)


def _as_float(value: Real) -> float:
    """By way of its text, a float32 of 0.95 stays 0.95."""
    return float(str(value) if isinstance(value, np.floating) else value)


def _is_blank(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def _row_names(table: ParsedTable) -> dict[int, str]:
    keys = table.keys or [(row.number, row.cells.get(table.spec.key, "")) for row in table.rows]
    return {number: f"{table.spec.key} {key!r:.60}" for number, key in keys if key}


def _with_row_name(fault: Fault, names: Mapping[int, str]) -> Fault:
    if fault.row is None or fault.row == HEADER_ROW:
        return replace(fault, row=None)
    return replace(fault, row_name=names.get(fault.row))
