"""The tables and settings of the case format, and the validation that turns their parsed contents into a `Case`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hubplan.cases import limits, schema
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, faults_of
from hubplan.cases.schema import Case
from hubplan.cases.tables import ParsedTable, TableSpec
from hubplan.cases.validation import check_tables

SETTINGS = "case.toml"
SECTIONS: dict[str, type[schema.Frozen]] = {
    "horizon": schema.Horizon,
    "electricity": schema.Electricity,
    "gas": schema.Gas,
}
TABLES = (
    TableSpec("profiles", "period", schema.Period),
    TableSpec("buses", "bus", schema.Bus),
    TableSpec("feeders", "feeder", schema.Feeder),
    TableSpec("feeder_types", "type", schema.FeederType),
    TableSpec("substations", "substation", schema.Substation),
    TableSpec("substation_types", "type", schema.SubstationType),
    TableSpec("generators", "generator", schema.GeneratorRow),
    TableSpec("generator_types", "type", schema.GeneratorType),
    TableSpec("gas_nodes", "gas_node", schema.GasNode),
    TableSpec("pipes", "pipe", schema.Pipe),
    TableSpec("pipe_types", "type", schema.PipeType),
    TableSpec("city_gates", "city_gate", schema.CityGate),
    TableSpec("city_gate_types", "type", schema.CityGateType),
    TableSpec("hubs", "hub", schema.Hub),
    TableSpec("hub_types", "type", schema.HubType),
)
REQUIRED_TABLES = {"profiles", "buses", "feeders", "feeder_types", "substations", "substation_types"}
CASE_FILES = {SETTINGS, *(spec.file for spec in TABLES)}
MAX_GROWTH = 1e6

Section = TypeVar("Section", bound=schema.Frozen)


@dataclass
class ParsedCase:
    """A case before validation. `settings` is None if they are unreadable, and `label` names their file or sheet."""

    settings: dict[str, Any] | None
    tables: dict[str, ParsedTable]
    faults: list[Fault] = field(default_factory=list)
    label: str = SETTINGS
    other_files: list[Path] = field(default_factory=list)
    """The files and folders in the case's folder that were not read."""
    other_sheets: list[str] = field(default_factory=list)
    other_settings: list[str] = field(default_factory=list)
    """The text of each cell in a workbook's sheet of settings that is not part of a setting."""


def missing_table(spec: TableSpec, label: str, unknown: Mapping[str, str], what: str) -> ParsedTable:
    """An empty table. It is a fault if the table is required, or seems misnamed and would be ignored unnoticed.

    `unknown` holds the unrecognised files or sheets, keyed by lower-case name without extension.
    """
    table, spellings = ParsedTable(spec, label), (spec.name, spec.key, spec.name.replace("_", ""), spec.name[:-1])
    near = [unknown[name] for name in spellings if name in unknown]
    if spec.name in REQUIRED_TABLES or near:
        table.add_fault(f"expected this {what}" + (f" (is {near[0]!r} meant to be it?)" if near else ""))
        table.readable = False
    return table


def validated(source: ParsedCase) -> Case:
    """Raises `CaseError`, which lists everything that is wrong."""
    settings, tables = source.settings, source.tables
    faults = [] if settings is None else _top_level(settings, source.label)
    horizon = _section(settings, "horizon", schema.Horizon, faults)
    electricity = _section(settings, "electricity", schema.Electricity, faults)
    has_gas = bool(tables["gas_nodes"].rows) or "gas" in (settings or {})
    gas = _section(settings, "gas", schema.Gas, faults) if has_gas else None
    check_tables(tables, horizon, electricity, gas)
    nodes, periods = len(tables["buses"].rows) + len(tables["gas_nodes"].rows), len(tables["profiles"].rows)
    if periods > limits.PERIODS:
        tables["profiles"].add_fault(f"expected up to {limits.PERIODS:,} periods, got {periods:,}")
    elif horizon and nodes * periods * horizon.stages > limits.LOADS:
        sizes = f"{nodes:,} × {periods:,} × {horizon.stages}"
        faults.append(Fault(SETTINGS, f"expected nodes × periods × stages up to {limits.LOADS:,}, got {sizes}"))
    faults = [*source.faults, *(replace(fault, file=source.label) for fault in faults)]
    faults += [fault for table in tables.values() for fault in table.reported_faults()]
    if faults or settings is None:
        raise CaseError(faults)
    rows = {name: tuple(row.model for row in table.rows) for name, table in tables.items()}
    return Case.model_validate(dict(rows, name=settings["name"], horizon=horizon, electricity=electricity, gas=gas))


def _top_level(settings: dict[str, Any], label: str) -> list[Fault]:
    faults, known = check_format(settings, schema.FORMAT, label), ("format", "name", *SECTIONS)
    if not isinstance(settings.get("name"), str) or not settings["name"].strip():
        faults.append(Fault(label, "expected the case's name, in quotes", column="name"))
    unknown = (key for key in settings if key not in known)
    return faults + [Fault(label, "unknown key" + suggestion(key, known), column=key) for key in unknown]


def _section(settings: dict[str, Any] | None, key: str, model: type[Section], faults: list[Fault]) -> Section | None:
    if settings is None:
        return None
    if not isinstance(settings.get(key), dict):
        faults.append(Fault(SETTINGS, f"expected a [{key}] section with {', '.join(model.model_fields)}", column=key))
        return None
    try:
        section = model.model_validate(settings[key], strict=True)
    except ValidationError as error:
        faults += faults_of(error, model, SETTINGS, key)
        return None
    if conflict := _conflict(section):
        faults.append(Fault(SETTINGS, conflict[1], column=f"{key}.{conflict[0]}"))
        return None
    return section


def _conflict(section: schema.Frozen) -> tuple[str, str] | None:
    """The key and the reason, if a section's values are each valid but inconsistent with each other."""
    if isinstance(section, schema.Electricity) and section.v_min_pu >= section.v_max_pu:
        return "v_max_pu", f"expected more than v_min_pu, {section.v_min_pu:g}, got {section.v_max_pu:g}"
    if isinstance(section, schema.Gas) and section.p_min_bar_abs >= section.p_max_bar_abs:
        low, high = section.p_min_bar_abs, section.p_max_bar_abs
        return "p_max_bar_abs", f"expected more than p_min_bar_abs, {low:g}, got {high:g}"
    if isinstance(section, schema.Horizon):
        years = section.stages * section.years_per_stage
        if abs(years * math.log1p(section.load_growth)) > math.log(MAX_GROWTH):
            return "load_growth", f"expected loads to change less than a millionfold in the {years} years"
    return None
