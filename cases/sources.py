"""A case's parsed files, and the validation that turns them into a `Case`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hubplan.cases import limits, schema
from hubplan.cases.column_validation import checked_columns
from hubplan.cases.columns import parse_columns
from hubplan.cases.day_validation import check_periods
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, faults_of
from hubplan.cases.records import RawTable
from hubplan.cases.schema import Case
from hubplan.cases.specs import (
    FORMAT_2_TABLES,
    REQUIRED_TABLES,
    SECTIONS,
    TABLES,
    TableSpec,
    format_2_settings,
    stated_format,
)
from hubplan.cases.specs import SETTINGS as SETTINGS
from hubplan.cases.tables import ParsedTable, parse_table
from hubplan.cases.validation import check_tables

CASE_FILES = {SETTINGS, *(spec.file for spec in TABLES)}
MAX_GROWTH = 1e6

Section = TypeVar("Section", bound=schema.Frozen)


@dataclass
class ParsedCase:
    """A case before validation. `settings` is None if they are unreadable, and `label` names their file or sheet."""

    settings: dict[str, Any] | None
    tables: dict[str, ParsedTable] = field(default_factory=lambda: {s.name: ParsedTable(s, s.file) for s in TABLES})
    faults: list[Fault] = field(default_factory=list)
    label: str = SETTINGS
    other_files: list[Path] = field(default_factory=list)
    """The files and folders in the case's folder that were not read."""
    other_sheets: list[str] = field(default_factory=list)
    other_settings: list[str] = field(default_factory=list)
    """The text of each cell in a workbook's sheet of settings that is not part of a setting."""

    @property
    def format(self) -> int:
        return stated_format(self.settings)


def parsed(spec: TableSpec, label: str, read: Callable[[], RawTable]) -> ParsedTable:
    """The table that `read` gives, or an unreadable one with its faults."""
    try:
        raw = read()
    except CaseError as error:
        return ParsedTable(spec, label, faults=list(error.problems), readable=False)
    return (parse_columns if spec.has_named_columns else parse_table)(spec, label, raw)


def missing_table(spec: TableSpec, label: str, unknown: Mapping[str, str], what: str) -> ParsedTable:
    """An empty table. It is a fault if the table is required, or seems misnamed and would be ignored unnoticed.

    `unknown` holds the unrecognised files or sheets, keyed by lower-case name without extension.
    """
    table, spellings = ParsedTable(spec, label), [spec.name, spec.name.replace("_", ""), spec.name[:-1]]
    spellings += [spec.key] * (spec.name not in FORMAT_2_TABLES)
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
    check_periods(tables)
    columns = checked_columns(tables, horizon)
    faults += _size_faults(tables, horizon)
    faults = [*source.faults, *(replace(fault, file=source.label) for fault in faults)]
    faults += [fault for table in tables.values() for fault in table.reported_faults()]
    if faults or settings is None:
        raise CaseError(faults)
    rows = {name: tuple(row.model for row in table.rows) for name, table in tables.items()} | columns
    return Case.model_validate(dict(rows, name=settings["name"], horizon=horizon, electricity=electricity, gas=gas))


def _size_faults(tables: Mapping[str, ParsedTable], horizon: schema.Horizon | None) -> list[Fault]:
    nodes, periods = len(tables["buses"].rows) + len(tables["gas_nodes"].rows), len(tables["profiles"].rows)
    if nodes * (steps := len(tables["series"].keys)) > limits.SERIES_LOADS:
        tables["series"].add_fault(f"expected nodes × steps up to {limits.SERIES_LOADS:,}, got {nodes:,} × {steps:,}")
    if periods > limits.ALL_PERIODS and tables["days"].rows:
        tables["profiles"].add_fault(f"expected up to {limits.ALL_PERIODS:,} periods in all, got {periods:,}")
    elif horizon and nodes * periods * horizon.stages > limits.LOADS:
        sizes = f"{nodes:,} × {periods:,} × {horizon.stages}"
        return [Fault(SETTINGS, f"expected nodes × periods × stages up to {limits.LOADS:,}, got {sizes}")]
    return []


def _top_level(settings: dict[str, Any], label: str) -> list[Fault]:
    faults, known = check_format(settings, schema.FORMAT, label), ("format", "name", *SECTIONS)
    if not isinstance(settings.get("name"), str) or not settings["name"].strip():
        faults.append(Fault(label, "expected the case's name, in quotes", column="name"))
    if stated_format(settings) == 1:
        message = "this is a setting of format 2; set format = 2 to use it"
        faults += [Fault(label, message, column=key) for key in format_2_settings(settings)]
    unknown = (key for key in settings if key not in known)
    return faults + [Fault(label, "unknown key" + suggestion(key, known), column=key) for key in unknown]


def _section(settings: dict[str, Any] | None, key: str, model: type[Section], faults: list[Fault]) -> Section | None:
    if settings is None:
        return None
    if not isinstance(settings.get(key), dict):
        required = ", ".join(name for name, info in model.model_fields.items() if info.is_required())
        faults.append(Fault(SETTINGS, f"expected a [{key}] section with {required}", column=key))
        return None
    values = {name: tuple(value) if isinstance(value, list) else value for name, value in settings[key].items()}
    try:
        section = model.model_validate(values, strict=True)
    except ValidationError as error:
        found, budget = faults_of(error, model, SETTINGS, key), f"{key}.budget_per_stage"
        faults += [fault for fault in found if not str(fault.column).startswith(f"{budget}.")]
        if any(str(fault.column).startswith(f"{budget}.") for fault in found):  # One for each type that it may have.
            expected, got = model.model_fields["budget_per_stage"].description, settings[key]["budget_per_stage"]
            faults.append(Fault(SETTINGS, f"expected {expected}, got {got!r:.60}", column=budget))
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
        if isinstance(budget := section.budget_per_stage, tuple) and len(budget) != section.stages:
            expected = f"one amount for all stages, or a list with one for each of the {section.stages}"
            return "budget_per_stage", f"expected {expected}, got a list of {len(budget)}"
    return None
