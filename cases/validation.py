"""Checks that span rows or tables. They use each row's valid cells, so that one fault does not hide another."""

import math
from collections.abc import Mapping

from hubplan.cases.cells import YES_NO, split_types
from hubplan.cases.schema import Electricity, Gas, Horizon
from hubplan.cases.tables import ParsedRow, ParsedTable

Tables = Mapping[str, ParsedTable]
ByName = dict[str, ParsedRow]

REFERENCES = {
    "bus": "buses",
    "from_bus": "buses",
    "to_bus": "buses",
    "gas_node": "gas_nodes",
    "from_node": "gas_nodes",
    "to_node": "gas_nodes",
    "hub_type": "hub_types",
    "day": "days",
}
# Periods of a third of an hour are typed as 0.3333, and their sum is then a little off.
DAY_TOLERANCE_HOURS = 0.005


def check_tables(tables: Tables, horizon: Horizon | None, electricity: Electricity | None, gas: Gas | None) -> None:
    """Add each fault to the table that has it. A setting is None if it is absent or invalid."""
    names = {name: _rows_by_name(table) for name, table in tables.items()}
    for table in tables.values():
        _check_no_total(table)
        for row in table.rows:
            for column, target in REFERENCES.items():
                if column in row.cells and column != table.spec.key and (column != "day" or tables["days"].rows):
                    _find(table, row, column, row.cells[column], tables[target], names[target])
            check_row(table, row, horizon)
            _check_switch(table, row)
        if "existing_type" in table.spec.columns:
            types = f"{table.spec.key}_types"
            _check_types(table, tables[types], names[types])
    for name in ("profiles", "buses", "substations"):
        if tables[name].readable and not tables[name].rows:
            tables[name].add_fault("expected at least one row below the header")
    if electricity:
        _check_within(tables["substations"], "voltage_pu", electricity.v_min_pu, electricity.v_max_pu)
    if gas:
        _check_within(tables["city_gates"], "pressure_bar_abs", gas.p_min_bar_abs, gas.p_max_bar_abs)


def _rows_by_name(table: ParsedTable) -> ByName:
    key = table.spec.key
    first: ByName = {}
    for row in table.rows:
        name = row.cells.get(key)
        if name is not None and first.setdefault(name, row) is not row:
            message = f"expected a unique name, got {name!r}, as in row {first[name].number}"
            table.add_fault(message, row.number, key)
    return first


def _check_no_total(table: ParsedTable) -> None:
    """A spreadsheet's row of sums would be read as one more bus, type or period."""
    if not table.rows:
        return
    *others, last = table.rows
    if last.cells.get(table.spec.key, "").casefold().rstrip(":") in ("total", "totals", "sum"):
        sums = {column: math.fsum(row.values.get(column, 0) for row in others) for column in last.values}
        if any(value and math.isclose(value, sums[column], rel_tol=1e-3) for column, value in last.values.items()):
            table.add_fault("expected no row of totals; delete it", last.number, table.spec.key)


def _find(table: ParsedTable, row: ParsedRow, column: str, name: str, target: ParsedTable, known: ByName) -> bool:
    """Whether `name` refers to a row of `target`. If not, the fault is added to `table`."""
    if name not in known and target.readable:
        message = f"expected a {target.spec.key} from {target.label}, got {name!r:.60}"
        table.add_fault(message + table.suggestion(name, known), row.number, column)
    return name in known


def check_row(table: ParsedTable, row: ParsedRow, horizon: Horizon | None) -> None:
    cells, values = row.cells, row.values
    for start, end in (("from_bus", "to_bus"), ("from_node", "to_node")):
        if start in cells and cells[start] == cells.get(end):
            table.add_fault(f"expected two different ends, got {cells[end]!r} twice", row.number, end)
    if horizon and values.get("first_stage", 1) > horizon.stages:
        message = f"expected a stage from 1 to {horizon.stages}, got {cells['first_stage']!r}"
        table.add_fault(message, row.number, "first_stage")
    if horizon and values.get("lifetime_years", math.inf) < (years := horizon.stages * horizon.years_per_stage):
        expected = f"a blank, or at least the horizon's {years} years, as nothing is replaced"
        table.add_fault(f"expected {expected}; got {cells['lifetime_years']!r}", row.number, "lifetime_years")
    if values.get("r_ohm_per_km") == 0 and values.get("x_ohm_per_km") == 0:
        message = "expected a resistance or a reactance above 0; join buses with no impedance into one"
        table.add_fault(message, row.number, "r_ohm_per_km")
    if values.get("failures_per_km_year") and "repair_hours" not in cells:
        table.add_fault("expected a time, as the type has a failure rate, got a blank", row.number, "repair_hours")
    total = values.get("chp_electric_efficiency", 0) + values.get("chp_heat_efficiency", 0)
    if total > 1 + 1e-9:
        message = f"expected the CHP's two efficiencies to sum to at most 1, got {total:g}"
        table.add_fault(message, row.number, "chp_heat_efficiency")
    if table.spec.key == "type" and "|" in cells.get("type", ""):
        table.add_fault("expected a name without '|', which separates candidates", row.number, "type")


def _check_switch(table: ParsedTable, row: ParsedRow) -> None:
    switchable, is_open = (YES_NO.get(row.cells.get(name, "").casefold()) for name in ("switchable", "open_today"))
    if is_open and "existing_type" not in row.cells:
        table.add_fault(f"expected no, as this {table.spec.key} has no existing_type", row.number, "open_today")
    elif is_open and switchable is False:
        message = f"expected no, as a {table.spec.key} that is not switchable is always in service"
        table.add_fault(message, row.number, "open_today")


def _check_types(sites: ParsedTable, types: ParsedTable, known: ByName) -> None:
    per_km = "_per_km" if "length_km" in sites.spec.columns else ""
    missing_costs: dict[tuple[str, str], str] = {}
    for row in sites.rows:
        existing = row.cells.get("existing_type")
        if existing:
            _find(sites, row, "existing_type", existing, types, known)
        candidates = split_types(row.cells.get("candidate_types", ""))
        if len(set(candidates)) < len(candidates):
            sites.add_fault("expected each candidate once", row.number, "candidate_types")
        cost = ("upgrade_cost" if existing else "install_cost") + per_km
        for name in candidates:
            if _find(sites, row, "candidate_types", name, types, known) and cost not in known[name].cells:
                missing_costs.setdefault((name, cost), f"{sites.label}, row {row.number}")
    for (name, cost), place in missing_costs.items():
        message = f"expected a cost, as {name!r} is a candidate in {place}, got a blank"
        types.add_fault(message, known[name].number, cost)


def _check_within(sources: ParsedTable, column: str, low: float, high: float) -> None:
    for row in sources.rows:
        if not low <= row.values.get(column, low) <= high:
            message = f"expected a value within the case's limits, {low:g} to {high:g}"
            sources.add_fault(f"{message}, got {row.cells[column]!r}", row.number, column)
