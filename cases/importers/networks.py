"""Builds a case from an electricity network and an optional gas network."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.importers.base import ImportedNetwork, ImportNotes, some_of
from hubplan.cases.importers.electricity import SWITCH_RX_RATIO, ElectricityImporter
from hubplan.cases.importers.fields import PANDAPOWER
from hubplan.cases.importers.matpower import read_matpower
from hubplan.cases.importers.pandapower_flow import pandapower_flow, slack_generators_to_grids
from hubplan.cases.importers.readers import quietly, read_pipes, read_power
from hubplan.cases.importers.screening import Screening
from hubplan.cases.importers.treatments import Parts
from hubplan.cases.importers.voltage_level import planned_buses
from hubplan.cases.schema import FORMAT, Case
from hubplan.cases.sheets import Sheets

HORIZON = {"stages": 1, "years_per_stage": 10, "discount_rate": 0.07, "load_growth": 0.0}
CARRIERS = ("electricity", "gas")
ELECTRICITY_PRICE, GAS_PRICE = 100, 30


@dataclass(frozen=True)
class Imported:
    sheets: Sheets
    case: Case
    findings: ImportNotes
    parts: list[ImportedNetwork]

    @property
    def plan(self) -> dict[str, Any]:
        """The networks' imported switching state, as a plan for `verify`."""
        topology = {name: "meshed" if p.meshed else "radial" for name, p in zip(CARRIERS, self.parts, strict=False)}
        stage = {"in_service": {kind: names for part in self.parts for kind, names in part.in_service.items()}}
        return {"format": 1, "scenario": "dp", "topology": topology, "investments": [], "stages": [stage]}


def import_networks(power: Path, gas: Path | None, drop: Collection[str], kv: float | None) -> Imported:
    notes = ImportNotes(drop)
    if power.suffix.lower() == ".m":
        with quietly(power.name, "a MATPOWER case"):
            tables, flow = read_matpower(power, notes)
            buses = planned_buses(tables, kv, power.name)
            parts = [ElectricityImporter(tables, buses, flow, power.name, notes).convert()]
    else:
        with quietly(power.name, "a network that pandapower can read"):
            parts = [import_pandapower(*read_power(power), power.name, notes, kv)]
    day: dict[str, Any] = {"period": "day", "hours": 24, "electric": 1, "electricity_price_per_mwh": ELECTRICITY_PRICE}
    if gas:
        from hubplan.cases.importers.gas import GasImporter

        with quietly(gas.name, "a network that pandapipes can read"):
            parts.append(GasImporter(*read_pipes(gas), gas.name, notes).convert())
        day |= {"heat": 1, "gas_price_per_mwh": GAS_PRICE}
    prices = f"{ELECTRICITY_PRICE} a MWh" + f", and gas {GAS_PRICE}" * bool(gas)
    notes.placeholders[:0] = [
        "The horizon: " + ", ".join(f"{key} = {value:g}" for key, value in HORIZON.items()) + ".",
        f"The profile: every load is at its given value all day. Electricity costs {prices}.",
        "There are no candidates, and so no investment costs.",
    ]
    sections = {name: part.settings for name, part in zip(CARRIERS, parts, strict=False)}
    settings = {"format": FORMAT, "name": power.stem, "horizon": dict(HORIZON), **sections}
    sheets = Sheets(settings, {"profiles": [day], **{name: rows for p in parts for name, rows in p.tables.items()}})
    try:
        return Imported(sheets, sheets.case(), notes, parts)
    except CaseError as error:
        raise CaseError(
            Fault(
                gas.name if gas and _is_in(parts[1], "gas", fault) else power.name,
                f"it would make a case with a fault: {_named(sheets, fault)}",
            )
            for fault in error.problems
        ) from None


def import_pandapower(net: Any, unread: Parts, file: str, notes: ImportNotes, kv: float | None) -> ImportedNetwork:
    """`unread` stands for the parts of the file that are not in `net`."""
    if slacks := slack_generators_to_grids(net):
        notes.approximated.append(f"A slack generator is taken as an external grid: gen {some_of(slacks)}.")
    screening = Screening(PANDAPOWER, {**net, **unread}, file, notes)
    screening.check()
    level = planned_buses(net, kv, file).index
    tables, options = screening.applied(level), screening.flow_options()
    importer = ElectricityImporter(tables, tables["bus"].loc[level], pandapower_flow(net, options), file, notes)
    return importer.convert(float(options.get("switch_rx_ratio", SWITCH_RX_RATIO)))


def _is_in(part: ImportedNetwork, section: str, fault: Fault) -> bool:
    return fault.file.removesuffix(".csv") in part.tables or str(fault.column).startswith(f"{section}.")


def _named(sheets: Sheets, fault: Fault) -> str:
    """A fault, located by its element's name. The case is not written, so a row number would not help."""
    rows = sheets.tables.get(fault.file.removesuffix(".csv"), [])
    if fault.row is None or not 2 <= fault.row < len(rows) + 2:
        return str(fault)
    return "{} {}, {}: {}".format(*next(iter(rows[fault.row - 2].items())), fault.column, fault.message)
