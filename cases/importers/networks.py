"""Builds a case from an electricity network and an optional gas network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.importers.base import ImportedNetwork, ImportedYear, ImportNotes, some_of
from hubplan.cases.importers.electricity import ElectricityImporter
from hubplan.cases.importers.feeders import FlowSettings
from hubplan.cases.importers.fields import PANDAPOWER
from hubplan.cases.importers.first_format import simplest
from hubplan.cases.importers.injections import NOISE_MW
from hubplan.cases.importers.matpower import read_matpower
from hubplan.cases.importers.outlook import Outlook
from hubplan.cases.importers.pandapower_flow import flow_in_step, pandapower_flow, slack_generators_to_grids
from hubplan.cases.importers.power_rows import NEGATIVE, shapes_followed
from hubplan.cases.importers.profiles import read_profiles
from hubplan.cases.importers.readers import SIMBENCH, InMemory, quietly, read_pipes, read_power, read_simbench
from hubplan.cases.importers.screening import Screening
from hubplan.cases.importers.treatments import Parts
from hubplan.cases.importers.voltage_level import planned_buses
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Rows, Sheets

CARRIERS = ("electricity", "gas")
ELECTRICITY_PRICE, GAS_PRICE = 100, 30
ONLY_PERIOD = "day"


@dataclass(frozen=True)
class Imported:
    """The case's one period is the file's operating point."""

    sheets: Sheets
    case: Case
    findings: ImportNotes
    parts: list[ImportedNetwork]
    held_pu: float | None = None
    """The voltage that the user gave for every substation."""

    @property
    def plan(self) -> dict[str, Any]:
        """The networks' imported switching state in every stage, as a plan for `verify`."""
        topology = {name: "meshed" if p.meshed else "radial" for name, p in zip(CARRIERS, self.parts, strict=False)}
        stage = {"in_service": {kind: names for part in self.parts for kind, names in part.in_service.items()}}
        stages = [stage] * self.case.horizon.stages
        return {"format": 1, "scenario": "dp", "topology": topology, "investments": [], "stages": stages}


def import_networks(
    power: Path | InMemory,
    gas: Path | InMemory | None,
    drop: Collection[str],
    kv: float | None,
    outlook: Outlook | None = None,
    held_pu: float | None = None,
    source_impedance: bool = False,
) -> Imported:
    """A path may be simbench: and a grid's code. `held_pu` replaces the voltage of every substation."""
    notes, outlook = ImportNotes(drop), outlook or Outlook()
    parts = [_import_power(power, notes, kv, source_impedance)]
    if gas:
        from hubplan.cases.importers.gas import GasImporter

        with quietly(gas.name, "a network that pandapipes can read"):
            parts.append(GasImporter(*read_pipes(gas), gas.name, notes).convert())
    tables = outlook.with_growth({name: rows for part in parts for name, rows in part.tables.items()})
    if held_pu is not None:
        tables["substations"] = [row | {"voltage_pu": held_pu} for row in tables["substations"]]
        notes.approximated.append(f"Every substation holds {held_pu:g} pu, as told, and not the voltage in the file.")
    tables |= _time_tables(tables, parts[0].year, has_gas=bool(gas))
    notes.placeholders[:0] = _placeholders(outlook, parts[0].year, has_gas=bool(gas))
    sections = {name: part.settings for name, part in zip(CARRIERS, parts, strict=False)}
    settings = {"name": power.stem.removeprefix(SIMBENCH), "horizon": outlook.horizon, **sections}
    supplies = parts[0].reference.supplies.values() if parts[0].reference else ()
    sheets = simplest(Sheets(settings, tables), exports=any(supply.real < -NOISE_MW for supply in supplies))
    try:
        return Imported(sheets, sheets.case(), notes, parts, held_pu)
    except CaseError as error:
        raise CaseError(
            Fault(
                gas.name if gas and _is_in(parts[1], "gas", fault) else power.name,
                f"it would make a case with a fault: {_named(sheets, fault)}",
            )
            for fault in error.problems
        ) from None


def import_pandapower(
    net: Any, unread: Parts, file: str, notes: ImportNotes, kv: float | None, source_impedance: bool = False
) -> ImportedNetwork:
    """`unread` stands for the parts of the file that are not in `net`."""
    if slacks := slack_generators_to_grids(net):
        notes.approximated.append(f"A slack generator is taken as an external grid: gen {some_of(slacks)}.")
    screening = Screening(PANDAPOWER, {**net, **unread}, file, notes)
    screening.check()
    level = planned_buses(net, kv, file).index
    tables, options = screening.applied(level), screening.flow_options()
    profiles = read_profiles(net.pop("profiles", None), tables, file, notes)
    settings = FlowSettings(
        float(net.f_hz),
        float(options.get("switch_rx_ratio", FlowSettings.switch_rx_ratio)),
        not options.get("neglect_open_switch_branches"),
        source_impedance,
    )
    importer = ElectricityImporter(
        tables, tables["bus"].loc[level], pandapower_flow(net, options), file, notes, settings
    )
    return importer.convert(profiles, partial(flow_in_step, net, profiles) if profiles else None)


def _import_power(
    power: Path | InMemory, notes: ImportNotes, kv: float | None, source_impedance: bool
) -> ImportedNetwork:
    if isinstance(power, Path) and power.suffix.lower() == ".m":
        if source_impedance:
            raise CaseError.at(power.name, "expected a pandapower or SimBench network, for --transformer-impedance")
        with quietly(power.name, "a MATPOWER case"):
            tables, flow = read_matpower(power, notes)
            buses = planned_buses(tables, kv, power.name)
            return ElectricityImporter(tables, buses, flow, power.name, notes, FlowSettings()).convert()
    with quietly(power.name, "a network that pandapower can read"):
        if isinstance(power, Path) and (code := simbench_code(str(power))) is not None:
            return import_pandapower(read_simbench(code), {}, power.name, notes, kv, source_impedance)
        return import_pandapower(*read_power(power), power.name, notes, kv, source_impedance)


def simbench_code(network: str) -> str | None:
    return network.removeprefix(SIMBENCH) if network.startswith(SIMBENCH) else None


def _time_tables(tables: Mapping[str, Rows], year: ImportedYear | None, *, has_gas: bool) -> dict[str, Rows]:
    """One period, in which every power is as the file gives it, and the series if there is a year."""
    fixed: dict[str, Any] = {"electricity_price_per_mwh": ELECTRICITY_PRICE}
    fixed |= {"heat": 1, "gas_price_per_mwh": GAS_PRICE} if has_gas else {}
    found: dict[str, Rows] = {"profiles": [{"period": ONLY_PERIOD, "hours": 24, "electric": 1, **fixed}]}
    if shapes := {name: int(not name.endswith(NEGATIVE)) for name in shapes_followed(tables)}:
        found["shapes"] = [{"period": ONLY_PERIOD, **shapes}]
    if year:
        header, columns = ("time", *year.shapes), (factors.tolist() for factors in year.shapes.values())
        found["series"] = [
            dict(zip(header, row, strict=True), **fixed) for row in zip(year.times, *columns, strict=True)
        ]
    return found


def _placeholders(outlook: Outlook, year: ImportedYear | None, *, has_gas: bool) -> list[str]:
    prices = f"Electricity costs {ELECTRICITY_PRICE} a MWh" + f", and gas {GAS_PRICE}" * has_gas
    horizon = ", ".join(f"{key} = {value:g}" for key, value in outlook.placeholders.items())
    profile = f"The profile: every load is at its given value all day. {prices}."
    if year:
        profile = f"{prices}, all year." + " Gas loads are constant." * has_gas
    return [f"The horizon: {horizon}."] * bool(horizon) + [
        profile,
        "There are no candidates, and so no investment costs.",
    ]


def _is_in(part: ImportedNetwork, section: str, fault: Fault) -> bool:
    return fault.file.removesuffix(".csv") in part.tables or str(fault.column).startswith(f"{section}.")


def _named(sheets: Sheets, fault: Fault) -> str:
    """A fault, located by its element's name. The case is not written, so a row number would not help."""
    rows = sheets.tables.get(fault.file.removesuffix(".csv"), [])
    if fault.row is None or not 2 <= fault.row < len(rows) + 2:
        return str(fault)
    return "{} {}, {}: {}".format(*next(iter(rows[fault.row - 2].items())), fault.column, fault.message)
