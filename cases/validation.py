"""Checks that span rows or tables. They use what each row has right, so one fault hides no other."""

import math
from collections.abc import Mapping

from hubplan.cases.errors import suggestion
from hubplan.cases.schema import Electricity, Gas, Horizon
from hubplan.cases.tables import Line, Table, split_types

Tables = Mapping[str, Table]

REFERENCES = {
    "bus": "buses",
    "from_bus": "buses",
    "to_bus": "buses",
    "gas_node": "gas_nodes",
    "from_node": "gas_nodes",
    "to_node": "gas_nodes",
    "hub_type": "hub_types",
}
# Periods of a third of an hour are typed as 0.3333, and their sum is then a little off.
DAY_TOLERANCE_HOURS = 0.005
SUGGESTIONS = 20
"""A table with more faults than this gets no more nearest matches, which are slow to find."""


def check_tables(tables: Tables, horizon: Horizon | None, electricity: Electricity | None, gas: Gas | None) -> None:
    """Add each fault to the table that has it. A setting is None where it is absent or was itself wrong."""
    names = {name: _names(table) for name, table in tables.items()}
    for table in tables.values():
        _check_no_total(table)
        for line in table.lines:
            for column, target in REFERENCES.items():
                if column in line.cells and column != table.layout.key:
                    _find(table, line, column, line.cells[column], tables[target], names[target])
            _check_row(table, line, horizon)
        if "existing_type" in table.layout.columns:
            types = f"{table.layout.key}_types"
            _check_types(table, tables[types], names[types])
    for name in ("profiles", "buses", "substations"):
        if tables[name].readable and not tables[name].lines:
            tables[name].complain("expected at least one row below the header")
    _check_profiles(tables)
    if electricity:
        _check_within(tables["substations"], "voltage_pu", electricity.v_min_pu, electricity.v_max_pu)
    if gas:
        _check_within(tables["city_gates"], "pressure_bar_abs", gas.p_min_bar_abs, gas.p_max_bar_abs)


def _names(table: Table) -> dict[str, Line]:
    key = table.layout.key
    first: dict[str, Line] = {}
    for line in table.lines:
        name = line.cells.get(key)
        if name is not None and first.setdefault(name, line) is not line:
            message = f"expected a name of its own, got {name!r}, as in row {first[name].number}"
            table.complain(message, line.number, key)
    return first


def _check_no_total(table: Table) -> None:
    """A spreadsheet's row of sums would be read as one more bus, type or period."""
    if not table.lines:
        return
    *others, last = table.lines
    if last.cells.get(table.layout.key, "").casefold().rstrip(":") in ("total", "totals", "sum"):
        sums = {column: math.fsum(line.values.get(column, 0) for line in others) for column in last.values}
        if any(value and math.isclose(value, sums[column], rel_tol=1e-3) for column, value in last.values.items()):
            table.complain("expected no row of totals; delete it", last.number, table.layout.key)


def _find(table: Table, line: Line, column: str, name: str, target: Table, known: dict[str, Line]) -> bool:
    if name not in known and target.readable:
        message = f"expected a {target.layout.key} from {target.label}, got {name!r:.60}"
        table.complain(
            message + (suggestion(name, known) if len(table.faults) < SUGGESTIONS else ""), line.number, column
        )
    return name in known


def _check_row(table: Table, line: Line, horizon: Horizon | None) -> None:
    cells, values = line.cells, line.values
    for start, end in (("from_bus", "to_bus"), ("from_node", "to_node")):
        if start in cells and cells[start] == cells.get(end):
            table.complain(f"expected two different ends, got {cells[end]!r} twice", line.number, end)
    if horizon and values.get("first_stage", 1) > horizon.stages:
        message = f"expected a stage from 1 to {horizon.stages}, got {cells['first_stage']!r}"
        table.complain(message, line.number, "first_stage")
    if values.get("r_ohm_per_km") == 0 and values.get("x_ohm_per_km") == 0:
        message = "expected a resistance or a reactance above 0; join buses with no impedance into one"
        table.complain(message, line.number, "r_ohm_per_km")
    total = values.get("chp_electric_efficiency", 0) + values.get("chp_heat_efficiency", 0)
    if total > 1 + 1e-9:
        message = f"expected the CHP's two efficiencies to sum to at most 1, got {total:g}"
        table.complain(message, line.number, "chp_heat_efficiency")
    if table.layout.key == "type" and "|" in cells.get("type", ""):
        table.complain("expected a name without '|', which separates candidates", line.number, "type")


def _check_types(sites: Table, types: Table, known: dict[str, Line]) -> None:
    per_km = "_per_km" if "length_km" in sites.layout.columns else ""
    unpriced: dict[tuple[str, str], str] = {}
    for line in sites.lines:
        existing = line.cells.get("existing_type")
        if existing:
            _find(sites, line, "existing_type", existing, types, known)
        candidates = split_types(line.cells.get("candidate_types", ""))
        if len(set(candidates)) < len(candidates):
            sites.complain("expected each candidate once", line.number, "candidate_types")
        cost = ("upgrade_cost" if existing else "install_cost") + per_km
        for name in candidates:
            if _find(sites, line, "candidate_types", name, types, known) and cost not in known[name].cells:
                unpriced.setdefault((name, cost), f"{sites.label}, row {line.number}")
    for (name, cost), place in unpriced.items():
        message = f"expected a cost, as {name!r} is a candidate in {place}, got a blank"
        types.complain(message, known[name].number, cost)


def _check_profiles(tables: Tables) -> None:
    profiles, hubs = tables["profiles"], tables["hubs"].lines
    if not profiles.lines:
        return
    if all("hours" in line.values for line in profiles.lines):
        day = math.fsum(line.values["hours"] for line in profiles.lines)
        if abs(day - 24) > DAY_TOLERANCE_HOURS:
            message = f"expected the periods' hours to sum to 24, got {day:g}"
            profiles.complain(message, profiles.lines[-1].number, "hours")
    needed = {
        "heat": any(line.values.get("peak_m3h") for line in tables["gas_nodes"].lines)
        or any(line.values.get("peak_heat_kw") for line in hubs),
        "cooling": any(line.values.get("peak_cooling_kw") for line in hubs),
        "gas_price_per_mwh": bool(hubs),
    }
    for column in filter(needed.__getitem__, needed):
        rows = [line.number for line in profiles.lines if column not in line.cells]
        for row in rows if column in profiles.header else [profiles.header_row]:
            profiles.complain("expected a number, as the case's gas loads or hubs use it", row, column)


def _check_within(sources: Table, column: str, low: float, high: float) -> None:
    for line in sources.lines:
        if not low <= line.values.get(column, low) <= high:
            message = f"expected a value within the case's limits, {low:g} to {high:g}"
            sources.complain(f"{message}, got {line.cells[column]!r}", line.number, column)
