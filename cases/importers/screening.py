"""Goes through a file by its format in fields.py: checks what is applied, and refuses or lists all else."""

import math
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from hubplan.cases.errors import Fault
from hubplan.cases.importers.base import ImportNotes, some_of
from hubplan.cases.importers.fields import RESULTS, SOLVER
from hubplan.cases.importers.treatments import (
    Applied,
    CellRule,
    Droppable,
    Listed,
    Parts,
    SavedOptions,
    SourceFormat,
    SourceTable,
)
from hubplan.cases.wording import counted

UNKNOWN = Listed("Unknown to hubplan")
OPTIONS = "user_pf_options"


class Screening:
    """Call `check`, and then `applied`. Both change the tables in place, so the other tool solves what is imported."""

    def __init__(self, source: SourceFormat, parts: Parts, file: str, notes: ImportNotes) -> None:
        self._source, self._parts, self._file, self._notes = source, parts, file, notes
        self._saved: Mapping[str, Any] = parts.get(OPTIONS) or {}
        self._tables: dict[str, tuple[SourceTable, pd.DataFrame]] = {
            name: (entry, parts[name])
            for name, entry in source.items()
            if isinstance(entry, SourceTable) and name in parts
        }

    def check(self) -> None:
        """Refuse each applied column that has a bad cell, fill in defaults, and remove the rows out of service."""
        indices = {name: rows.index for name, (_, rows) in self._tables.items()}
        for name, (table, rows) in self._tables.items():
            if len(repeated := rows.index[rows.index.duplicated()]):
                self._refuse(f"{name} {repeated[0]}", "expected one row with this number, got more")
                continue
            columns = dict(table.columns)
            if table.status and self._check_column(name, rows, table.status, columns.pop(table.status), indices):
                self._leave_out(name, rows, rows[table.status] <= 0)
            if name in self._notes.drop and any(isinstance(r, Droppable) and not r.rows for r in table.refusals):
                continue  # The whole table is left out, so its cells do not matter.
            for column, entry in columns.items():
                self._check_column(name, rows, column, entry, indices)
        self._notes.stop_if_refused()

    def applied(self, level: Collection[Any] = ()) -> dict[str, pd.DataFrame]:
        """Note refusals and all that is listed, and return the applied columns. `level` has the planned buses."""
        for name, (table, rows) in self._tables.items():
            if len(rows):
                self._apply_refusals(name, table, rows, level)
        for name, listed, values in self._unapplied():
            if given := [value for value in values if _has_data(value) and not _is_among(value, listed.neutral)]:
                self._notes.not_applied(listed.heading, name + _span(given) * listed.with_values)
        return self.columns()

    def columns(self) -> dict[str, pd.DataFrame]:
        """Every table of the format, with its applied columns and no other."""
        found = {}
        for name, table in self._source.items():
            if isinstance(table, SourceTable):
                rows = self._parts.get(name, pd.DataFrame())
                entries = {column: entry for column, entry in table.columns.items() if isinstance(entry, Applied)}
                given = {column for column, entry in entries.items() if column in rows and self._in_force(entry)}
                defaults = {column: entry.default for column, entry in entries.items() if column not in given}
                found[name] = rows.reindex(columns=list(entries)).assign(**defaults)
        return found

    def flow_options(self) -> dict[str, Any]:
        """The saved options that describe the network, for the other tool's flow."""
        known = self._source[OPTIONS]
        assert isinstance(known, SavedOptions)
        return {key: value for key, value in self._saved.items() if known.entries.get(key, SOLVER) is not SOLVER}

    def _in_force(self, entry: Applied) -> bool:
        return entry.only_with is None or bool(self._saved.get(entry.only_with))

    def _refuse(self, place: str, message: str) -> None:
        self._notes.refused.append(Fault(self._file, message, column=place))

    def _leave_out(self, name: str, rows: pd.DataFrame, idle: Any) -> None:
        if idle.any():
            self._notes.approximated.append(f"Left out, being out of service: {name} {some_of(rows.index[idle])}.")
            rows.drop(rows.index[idle], inplace=True)

    def _check_column(
        self, name: str, rows: pd.DataFrame, column: str, entry: Applied | Listed, indices: Mapping[str, Any]
    ) -> bool:
        """Whether the column is there, and valid."""
        if isinstance(entry, Listed):
            if column in rows and entry.zero_if_blank:
                rows[column] = rows[column].fillna(0)
            return True
        if entry.rule is None or not self._in_force(entry):
            return True
        if column not in rows and len(rows) and entry.default is None:
            self._refuse(f"table {name}", f"expected a column called {column}")
            return False
        if column not in rows and not (entry.noted and len(rows)):
            return False
        cells = rows[column] if column in rows else pd.Series(math.nan, rows.index)
        blank = cells.isna() | cells.astype(str).str.strip().eq("")
        values, valid = _parsed(cells, entry.rule)
        if entry.default is not None:
            values, valid = values.mask(blank, float(entry.default)), valid | blank
        expected = pd.Series(entry.rule.expected, rows.index)
        if entry.row_of:
            targets = rows.et.map(entry.row_of) if isinstance(entry.row_of, Mapping) else entry.row_of
            targets = pd.Series(targets, rows.index).dropna()
            for target, group in targets.groupby(targets).groups.items():
                valid[group] &= values[group].isin(indices.get(str(target), ()))
                expected[group] = f"the number of a {target}"
        if len(wrong := rows.index[~valid]):
            first, more = wrong[0], f" (also in {name} {some_of(wrong[1:])})" * (len(wrong) > 1)
            got = "a blank" if blank[first] else f"{_shown(cells[first]):.60}"
            self._refuse(f"{name} {first}, column {column}", f"expected {expected[first]}, got {got}{more}")
            return False
        if entry.noted and blank.any():
            where = f"{name} {some_of(rows.index[blank])}"
            self._notes.placeholders.append(f"A blank {column} is taken as {entry.default:g}, in {where}.")
        rows[column] = values if entry.rule.dtype is object else values.astype(entry.rule.dtype)
        return True

    def _apply_refusals(self, name: str, table: SourceTable, rows: pd.DataFrame, level: Collection[Any]) -> None:
        for refusal in table.refusals:
            if isinstance(refusal, Droppable) and (refusal.drop or name) not in self._notes.drop:
                continue
            chosen = rows[refusal.rows(rows, self._parts)] if refusal.rows else rows
            if table.ends:
                chosen = chosen[chosen[list(table.ends)].isin(set(level)).any(axis=1)]
            if len(chosen):
                what = refusal.what.format(counted(len(chosen), refusal.noun or name))
                self._notes.unsupported(self._file, refusal.drop or name, what)
            if refusal.zeroed:
                rows.loc[chosen.index, list(refusal.zeroed)] = 0.0
            else:
                rows.drop(chosen.index, inplace=True)

    def _unapplied(self) -> Iterator[tuple[str, Listed, list[Any]]]:
        """The name, treatment and values of each part, column and option that is not applied."""
        for name, part in self._parts.items():
            key = next((key for key in self._source if fnmatchcase(name, key)), name)
            entry = self._source.get(key, UNKNOWN)
            if isinstance(entry, Listed) and not name.startswith("_"):  # Those are the libraries' caches.
                yield (key if entry is RESULTS else name), entry, [part]
            elif isinstance(entry, SavedOptions):
                for option, value in (part or {}).items():
                    if isinstance(listed := entry.entries.get(option, UNKNOWN), Listed):
                        yield f"{name}.{option}", listed, [value]
            elif isinstance(entry, SourceTable) and not entry.unsupported:
                for column in part:
                    listed = entry.columns.get(column, UNKNOWN)
                    if isinstance(listed, Applied) and not self._in_force(listed):
                        listed = Listed(f"Without the saved option {listed.only_with}", (listed.default,))
                    elif isinstance(listed, Applied) and listed.rest:
                        listed = listed.rest
                    if isinstance(listed, Listed):
                        yield f"{name}.{column}", listed, part[column].tolist()


def _parsed(cells: Any, rule: CellRule) -> tuple[Any, Any]:
    """The cells' values, and which of them are valid."""
    values = cells if rule.dtype is object else pd.to_numeric(cells, errors="coerce").astype(float)
    return values, rule.accepts(values)


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float | np.number) else repr(value)


def _has_data(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_data, value.values()))
    return bool(len(value)) if hasattr(value, "__len__") else not pd.isna(value)


def _is_among(value: object, neutral: tuple[object, ...]) -> bool:
    return np.isscalar(value) and value in neutral


def _span(values: list[Any]) -> str:
    numbers = pd.to_numeric(pd.Series(values), errors="coerce")
    return f" ({' to '.join(dict.fromkeys(f'{value:g}' for value in (numbers.min(), numbers.max())))})"
