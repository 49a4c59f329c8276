"""A case folder, or a bundled case's name, to a validated `Case`."""

import math
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hubplan.cases import schema
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, faults_of, read_toml
from hubplan.cases.schema import Case
from hubplan.cases.tables import Layout, Table, read_table
from hubplan.cases.validation import check_tables

BUNDLED = Path(__file__).parent / "data"
SETTINGS = "case.toml"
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


def bundled_cases() -> list[str]:
    return sorted(folder.name for folder in BUNDLED.iterdir() if (folder / SETTINGS).is_file())


def load_case(case: str | os.PathLike[str]) -> Case:
    """Read and validate a case folder, or the bundled case of that name.

    Raises `CaseError`, which lists everything that is wrong with it.
    """
    files = _files(_folder(case))
    faults: list[Fault] = []
    settings = _settings(files, faults)
    horizon = _section(settings, "horizon", schema.Horizon, faults)
    electricity = _section(settings, "electricity", schema.Electricity, faults)
    tables = {layout.name: _table(files, layout) for layout in LAYOUTS}
    has_gas = bool(tables["gas_nodes"].lines) or "gas" in (settings or {})
    gas = _section(settings, "gas", schema.Gas, faults) if has_gas else None
    check_tables(tables, horizon, electricity, gas)
    for table in tables.values():
        faults += sorted(table.faults, key=lambda fault: fault.row or 0)
    if faults or settings is None:
        raise CaseError(faults)
    rows = {name: tuple(line.row for line in table.lines) for name, table in tables.items()}
    return Case.model_validate(
        {"name": settings["name"], "horizon": horizon, "electricity": electricity, "gas": gas, **rows}
    )


def _folder(case: str | os.PathLike[str]) -> Path:
    """A folder with a case.toml comes before a bundled name; one without, such as an output folder, after."""
    path, name = Path(case), os.fspath(case)
    try:
        if name in bundled_cases() and not (path / SETTINGS).is_file():
            return BUNDLED / name
        if path.is_dir():
            return path
        if path.name == SETTINGS and path.is_file():
            return path.parent
    except OSError as error:
        raise CaseError([Fault(name, f"cannot be read: {error.strerror}")]) from None
    message = f"expected a case folder, or one of the bundled cases: {', '.join(bundled_cases())}"
    raise CaseError([Fault(name, message + suggestion(name, bundled_cases()))])


def _files(folder: Path) -> dict[str, Path]:
    """The folder's files by lower-case name, so that a case reads alike on every file system."""
    try:
        return {path.name.lower(): path for path in sorted(folder.iterdir())}
    except OSError as error:
        raise CaseError([Fault(str(folder), f"cannot be read: {error.strerror}")]) from None


def _table(files: dict[str, Path], layout: Layout) -> Table:
    if layout.file in files:
        return read_table(files[layout.file], layout)
    table = Table(layout)
    # An optional table under a slightly wrong name would otherwise drop out of the plan unnoticed.
    strays = files.keys() - {other.file for other in LAYOUTS}
    misnamed = {f"{layout.key}.csv", f"{layout.name}.csv.txt", f"{layout.name}.csv.csv", f"{layout.name}.xlsx"}
    near = sorted(name for name in strays if name.replace(" ", "_").replace("-", "_") in {*misnamed, layout.file})
    if layout.name in REQUIRED or near:
        hint = f" (is {files[near[0]].name!r} meant to be it?)" if near else ""
        table.complain(f"expected this file in the case folder{hint}")
        table.readable = False
    return table


def _settings(files: dict[str, Path], faults: list[Fault]) -> dict[str, Any] | None:
    if SETTINGS not in files:
        faults.append(Fault(SETTINGS, "expected this file in the case folder"))
        return None
    try:
        settings = read_toml(files[SETTINGS], SETTINGS)
    except CaseError as error:
        faults += error.problems
        return None
    faults += check_format(settings, schema.FORMAT, SETTINGS)
    if not isinstance(settings.get("name"), str) or not settings["name"].strip():
        faults.append(Fault(SETTINGS, "expected the case's name, in quotes", column="name"))
    known = ("format", "name", "horizon", "electricity", "gas")
    faults += [
        Fault(SETTINGS, "unknown key" + suggestion(key, known), column=key) for key in settings if key not in known
    ]
    return settings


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
