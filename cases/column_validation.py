"""Checks of shapes, growth and series against the rest of the case."""

from collections.abc import Mapping

from hubplan.cases.schema import Column, Horizon, TimeSeries
from hubplan.cases.tables import ParsedTable


def checked_columns(tables: Mapping[str, ParsedTable], horizon: Horizon | None) -> dict[str, object]:
    periods = [row.cells.get("period", "") for row in tables["profiles"].rows]
    stages = [str(stage + 1) for stage in range(horizon.stages if horizon else 0)]
    found: dict[str, object] = {}
    for name, keys in (("shapes", periods), ("growth", stages)):
        table = tables[name]
        at = {key: index for index, (_, key) in enumerate(table.keys)}
        if table.keys and sorted(key for _, key in table.keys) != sorted(keys):
            table.add_fault(f"expected one row for each {table.spec.key}")
            continue
        found[name] = tuple(
            Column(name=c.name, values=tuple(c.values[at[key]] for key in keys))
            for c in table.named_columns
            if c.values
        )
    series, found["series"] = tables["series"], None
    if series.keys:
        days = 366 if len(series.keys) % 365 else 365
        columns = [Column(name=c.name, values=c.values) for c in series.named_columns if c.values and c.name != "hours"]
        times = tuple(time for _, time in series.keys)
        found["series"] = TimeSeries(times=times, hours=24 * days / len(times), columns=tuple(columns))
    return found
