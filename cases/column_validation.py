"""Checks shapes, growth and series against the rest of the case, and puts their columns in the case's order."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from hubplan.cases import limits
from hubplan.cases.cells import DATE_OR_ERROR, DateOrError, column_name
from hubplan.cases.columns import PROFILE_COLUMNS
from hubplan.cases.errors import nearest
from hubplan.cases.grouping import grouped
from hubplan.cases.schema import PRICES, PROFILE_SHAPES, Column, Horizon, TimeSeries
from hubplan.cases.tables import ParsedColumn, ParsedTable
from hubplan.cases.usage import SHAPED_TABLES, used_paths, used_shapes
from hubplan.cases.wording import listed

Tables = Mapping[str, ParsedTable]

RESERVED = {"shapes": (*PROFILE_COLUMNS, "time"), "growth": ()}
"""The names that a column may not have, as series.csv would have two of that name."""
STEP_TOLERANCE = 0.01
"""Relative. A step of five minutes is typed as 0.083 hours."""


def checked_columns(tables: Tables, horizon: Horizon | None) -> dict[str, object]:
    """The fields `shapes`, `growth` and `series` of the case. Each fault is added to the table that has it."""
    profiles = tables["profiles"]
    periods = [row.cells["period"] for row in profiles.rows if "period" in row.cells] if profiles.rows else None
    stages = [str(stage) for stage in range(1, horizon.stages + 1)] if horizon else None
    shapes, paths = _factors(tables["shapes"], used_shapes(tables)), _factors(tables["growth"], used_paths(tables))
    _respell(tables["series"], shapes)
    for column in ("shape", "reactive_shape"):
        _check_references(tables, column, tables["shapes"], [*PROFILE_SHAPES, *shapes])
    _check_references(tables, "growth", tables["growth"], paths)
    return {
        "shapes": _ordered(tables["shapes"], shapes, periods, f"a period from {profiles.label}"),
        "growth": _ordered(tables["growth"], paths, stages, f"a stage from 1 to {len(stages or ())}"),
        "series": _series(tables, [*PROFILE_SHAPES, *shapes]),
    }


def _factors(table: ParsedTable, used: Collection[str]) -> dict[str, ParsedColumn]:
    """The columns of factors, by name. A column that nothing uses, and that is mostly not numbers, is a comment."""
    _respell(table, used)
    found: dict[str, ParsedColumn] = {}
    for column in table.named_columns:
        if column_name(column.name) in RESERVED[table.spec.name]:
            if column.mostly_numbers:
                message = "expected another name for this shape, as that is a column of the profiles or the series"
                table.add_fault(message, table.header_row, column.name)
        elif column.mostly_numbers or column.name in used:
            _add(table, column, found)
    return found


def _respell(table: ParsedTable, names: Collection[str]) -> None:
    """Give a heading the spelling of the one name that differs from it only in letter case or spaces."""
    headings = grouped(range(len(table.named_columns)), lambda at: column_name(table.named_columns[at].name))
    for key, spellings in grouped(names, column_name).items():
        if len(spellings) == 1 and len(places := headings.get(key, [])) == 1:
            table.named_columns[places[0]] = replace(table.named_columns[places[0]], name=spellings[0])


def _add(table: ParsedTable, column: ParsedColumn, found: dict[str, ParsedColumn]) -> None:
    if found.setdefault(column.name, column) is not column:
        table.add_fault("expected this column once, got it more often", table.header_row, column.name)
    table.faults += column.faults
    table.unlisted_faults += column.unlisted_faults


def _check_references(tables: Tables, column: str, target: ParsedTable, known: Collection[str]) -> None:
    what = "a column" if column == "growth" else f"{', '.join(PROFILE_SHAPES)} or a column"
    for table in (tables[name] for name in SHAPED_TABLES if target.readable):
        for row in table.rows:
            if column in row.cells and (name := row.cells[column]) not in known:
                message = f"expected {what} of {target.label}, got {name!r:.60}{table.suggestion(name, known)}"
                table.add_fault(message, row.number, column)


def _ordered(
    table: ParsedTable, columns: Mapping[str, ParsedColumn], keys: Sequence[str] | None, expected: str
) -> tuple[Column, ...]:
    """The valid columns, with their values in the order of `keys`. Those are None if they could not be read."""
    if keys is None or not columns:
        return ()
    key_column, known, places = table.spec.key, dict.fromkeys(keys), dict[str, int]()
    for place, (number, key) in enumerate(table.keys):
        if key not in known:
            hint = DATE_OR_ERROR if isinstance(key, DateOrError) else table.suggestion(key, known)
            got = f"{key!r:.60}{hint}" if key else "a blank"
            table.add_fault(f"expected {expected}, got {got}", number, key_column)
        elif places.setdefault(key, place) != place:
            message = f"expected each {key_column} once, got {key!r}, as in row {table.keys[places[key]][0]}"
            table.add_fault(message, number, key_column)
    if missing := [key for key in known if key not in places]:
        table.add_fault(f"expected a row for every {key_column}, got none for {listed(missing)}", column=key_column)
        return ()
    valid = {name: column.values for name, column in columns.items() if column.values}
    return tuple(Column(name=name, values=tuple(own[places[key]] for key in keys)) for name, own in valid.items())


def _series(tables: Tables, shapes: Collection[str]) -> TimeSeries | None:
    """A column that is no shape or price is kept if it could be one, and is otherwise the user's own."""
    table = tables["series"]
    if not table.keys:
        return None
    columns: dict[str, ParsedColumn] = {}
    needed = _needed_in_series(tables, shapes)
    for column in table.named_columns:
        if column.values or column.name in (*needed, "hours"):
            _add(table, column, columns)
    spare = [column.name for column in table.named_columns if column.name not in needed]
    for name in needed:
        if name not in columns:
            hint = f" (is {near!r} meant to be it?)" if (near := nearest(name, spare)) else ""
            table.add_fault(f"expected this column, as the case uses it{hint}", table.header_row, name)
    for number, time in table.keys:
        if not time or (isinstance(time, DateOrError) and time.startswith("#")):
            table.add_fault(f"expected a label, such as 2031-01-15 18:00, got {time or 'a blank'}", number, "time")
    if not (hours := _step_hours(table)):
        return None
    if stated := columns.pop("hours", None):
        _check_hours(table, stated.values or (), hours)
    measured = tuple(Column(name=name, values=column.values) for name, column in columns.items() if column.values)
    return TimeSeries(times=tuple(str(time) for _, time in table.keys), hours=hours, columns=measured)


def _needed_in_series(tables: Tables, shapes: Collection[str]) -> list[str]:
    used, periods = used_shapes(tables), tables["profiles"].rows
    prices = PRICES if tables["gas_nodes"].rows else PRICES[:1]
    return [*filter(used.__contains__, shapes), *(p for p in prices if any(row.values.get(p) for row in periods))]


def _step_hours(table: ParsedTable) -> float | None:
    steps = len(table.keys)
    if steps > limits.STEPS:
        table.add_fault(f"expected up to {limits.STEPS:,} rows, got {steps:,}")
        return None
    for days in (365, 366):
        if steps % days == 0:
            return 24 / (steps // days)
    examples = "such as 8,760 hours or 35,040 quarter-hours"
    table.add_fault(f"expected a year in equal steps: a multiple of 365 or 366 rows, {examples}; got {steps:,}")
    return None


def _check_hours(table: ParsedTable, stated: Sequence[float], hours: float) -> None:
    for (number, _), value in zip(table.keys, stated, strict=False):
        if not math.isclose(value, hours, rel_tol=STEP_TOLERANCE):
            message = f"expected {hours:g}, as the year has {len(table.keys):,} equal steps, got {value:g}"
            table.add_fault(message, number, "hours")
            return
