"""What a case's files held, in any format, and the way from that to a validated `Case`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import ValidationError

from hubplan.cases import limits, schema
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, faults_of
from hubplan.cases.schema import Case
from hubplan.cases.tables import Layout, Table
from hubplan.cases.validation import check_tables

SETTINGS = "case.toml"
SECTIONS: dict[str, type[schema.Frozen]] = {
    "horizon": schema.Horizon,
    "electricity": schema.Electricity,
    "gas": schema.Gas,
}
LAYOUTS = (
    Layout("profiles", "period", schema.Period),
    Layout("buses", "bus", schema.Bus),
    Layout("feeders", "feeder", schema.Feeder),
    Layout("feeder_types", "type", schema.FeederType),
    Layout("substations", "substation", schema.Substation),
    Layout("substation_types", "type", schema.SubstationType),
    Layout("generators", "generator", schema.Generator),
    Layout("generator_types", "type", schema.GeneratorType),
    Layout("gas_nodes", "gas_node", schema.GasNode),
    Layout("pipes", "pipe", schema.Pipe),
    Layout("pipe_types", "type", schema.PipeType),
    Layout("city_gates", "city_gate", schema.CityGate),
    Layout("city_gate_types", "type", schema.CityGateType),
    Layout("hubs", "hub", schema.Hub),
    Layout("hub_types", "type", schema.HubType),
)
REQUIRED = {"profiles", "buses", "feeders", "feeder_types", "substations", "substation_types"}
MAX_GROWTH = 1e6

Section = TypeVar("Section", bound=schema.Frozen)


@dataclass
class Source:
    """`settings` is None if a fault hid them, and `label` names their place. `unread` is what else was there."""

    settings: dict[str, Any] | None
    tables: dict[str, Table]
    faults: list[Fault] = field(default_factory=list)
    label: str = SETTINGS
    unread: list[str] = field(default_factory=list)


def absent_table(layout: Layout, label: str, strays: Mapping[str, str], what: str) -> Table:
    """An optional table under a slightly wrong name would otherwise drop out of the plan unnoticed.

    `strays` are the other files or sheets that might be it, by their names in lower case, without any endings.
    """
    table, spellings = Table(layout, label), (layout.name, layout.key, layout.name.replace("_", ""), layout.name[:-1])
    near = [strays[name] for name in spellings if name in strays]
    if layout.name in REQUIRED or near:
        table.complain(f"expected this {what}" + (f" (is {near[0]!r} meant to be it?)" if near else ""))
        table.readable = False
    return table


def validated(source: Source) -> Case:
    """Raises `CaseError`, which lists everything that is wrong."""
    settings, tables = source.settings, source.tables
    faults = [] if settings is None else _top_level(settings, source.label)
    horizon = _section(settings, "horizon", schema.Horizon, faults)
    electricity = _section(settings, "electricity", schema.Electricity, faults)
    has_gas = bool(tables["gas_nodes"].lines) or "gas" in (settings or {})
    gas = _section(settings, "gas", schema.Gas, faults) if has_gas else None
    check_tables(tables, horizon, electricity, gas)
    nodes, periods = len(tables["buses"].lines) + len(tables["gas_nodes"].lines), len(tables["profiles"].lines)
    if periods > limits.PERIODS:
        tables["profiles"].complain(f"expected up to {limits.PERIODS:,} periods, got {periods:,}")
    elif horizon and nodes * periods * horizon.stages > limits.LOADS:
        sizes = f"{nodes:,} × {periods:,} × {horizon.stages}"
        faults.append(Fault(SETTINGS, f"expected nodes × periods × stages up to {limits.LOADS:,}, got {sizes}"))
    faults = [*source.faults, *(replace(fault, file=source.label) for fault in faults)]
    faults += [fault for table in tables.values() for fault in table.listed()]
    if faults or settings is None:
        raise CaseError(faults)
    rows = {name: tuple(line.row for line in table.lines) for name, table in tables.items()}
    return Case.model_validate(
        {"name": settings["name"], "horizon": horizon, "electricity": electricity, "gas": gas, **rows}
    )


def _top_level(settings: dict[str, Any], label: str) -> list[Fault]:
    faults, known = check_format(settings, schema.FORMAT, label), ("format", "name", *SECTIONS)
    if not isinstance(settings.get("name"), str) or not settings["name"].strip():
        faults.append(Fault(label, "expected the case's name, in quotes", column="name"))
    return faults + [
        Fault(label, "unknown key" + suggestion(key, known), column=key) for key in settings if key not in known
    ]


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
    """The key and the reason, if a section's values are each right but do not go together."""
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
