"""Writes an imported network in format 1, whose loads are columns of their nodes, if that loses nothing."""

import re
from collections import Counter
from collections.abc import Mapping

from hubplan.cases.importers.base import rounded
from hubplan.cases.sheets import Rows, Sheets

NODES = {"loads": ("buses", "bus", ("peak_kw", "peak_kvar")), "gas_loads": ("gas_nodes", "gas_node", ("peak_m3h",))}
"""For each table of loads, that of their nodes, its key, and the columns that they add to."""
UNNAMED = re.compile(r"(load |sink |T)\d+")
"""The names that an import gives to loads that have none."""


def simplest(sheets: Sheets, *, exports: bool) -> Sheets:
    """`exports` is whether a substation does today. With no in-feed either, whether it may is of no consequence."""
    plain = in_format_1(sheets, ("may_export", "frequency_hz"))
    return plain if plain.format == 1 and not exports and _nodes_say_it_all(sheets.tables) else sheets


def in_format_1(sheets: Sheets, without: tuple[str, ...]) -> Sheets:
    """With the loads summed into their nodes, and without these columns and settings of electricity."""
    tables = {
        name: [{column: cell for column, cell in row.items() if column not in without} for row in rows]
        if name != "series"
        else rows
        for name, rows in sheets.tables.items()
    }
    for loads, (nodes, key, columns) in NODES.items():
        by_name = {row[key]: row for row in tables.get(nodes, [])}
        for column in columns:
            for row in by_name.values():
                row[column] = 0.0
            for load in tables.get(loads, []):
                by_name[load[key]][column] = rounded(by_name[load[key]][column] + load[column])
        tables.pop(loads, None)
    electricity = {name: value for name, value in sheets.settings["electricity"].items() if name not in without}
    return Sheets(sheets.settings | {"electricity": electricity}, tables)


def _nodes_say_it_all(tables: Mapping[str, Rows]) -> bool:
    """Whether each load is the only one on its node, and has no name, shape or growth of its own."""
    for loads, (_, key, columns) in NODES.items():
        rows = tables.get(loads, [])
        counts = Counter(row[key] for row in rows)
        for row in rows:
            if counts[row[key]] > 1 or row.keys() != {"load", key, *columns} or not UNNAMED.fullmatch(row["load"]):
                return False
    return True
