"""A whole case from an electricity network, and any gas network."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.importers.electricity import Electricity
from hubplan.cases.importers.findings import Findings, Part
from hubplan.cases.importers.readers import quietly, read_pipes, read_power
from hubplan.cases.schema import FORMAT, Case
from hubplan.cases.sheets import Sheets

HORIZON = {"stages": 1, "years_per_stage": 10, "discount_rate": 0.07, "load_growth": 0.0}
ELECTRICITY_PRICE, GAS_PRICE = 100, 30


@dataclass(frozen=True)
class Imported:
    sheets: Sheets
    case: Case
    findings: Findings
    parts: list[Part]

    @property
    def plan(self) -> dict[str, Any]:
        """The networks as they were switched, for `verify`."""
        topology = {
            n: "meshed" if p.meshed else "radial" for n, p in zip(("electricity", "gas"), self.parts, strict=False)
        }
        stage = {"in_service": {kind: names for part in self.parts for kind, names in part.in_service.items()}}
        return {"format": 1, "scenario": "dp", "topology": topology, "investments": [], "stages": [stage]}


def import_networks(power: Path, gas: Path | None, drop: Collection[str], kv: float | None) -> Imported:
    findings = Findings(drop)
    with quietly(power.name, "a network that pandapower can read"):
        parts = [Electricity(read_power(power, findings), power.name, findings, kv).part()]
    day: dict[str, Any] = {"period": "day", "hours": 24, "electric": 1, "electricity_price_per_mwh": ELECTRICITY_PRICE}
    if gas:
        from hubplan.cases.importers.gas import Gas

        with quietly(gas.name, "a network that pandapipes can read"):
            parts.append(Gas(read_pipes(gas, findings), gas.name, findings).part())
        day |= {"heat": 1, "gas_price_per_mwh": GAS_PRICE}
    prices = f"{ELECTRICITY_PRICE} a MWh" + f", and gas {GAS_PRICE}" * bool(gas)
    findings.placeholders[:0] = [
        "The horizon: " + ", ".join(f"{key} = {value:g}" for key, value in HORIZON.items()) + ".",
        f"The profile: every load is at its given value all day. Electricity costs {prices}.",
        "There are no candidates, and so no costs of building.",
    ]
    sections = {name: part.settings for name, part in zip(("electricity", "gas"), parts, strict=False)}
    settings = {"format": FORMAT, "name": power.stem, "horizon": dict(HORIZON), **sections}
    sheets = Sheets(settings, {"profiles": [day], **{name: rows for p in parts for name, rows in p.tables.items()}})
    try:
        return Imported(sheets, sheets.case(), findings, parts)
    except CaseError as error:
        raise CaseError(
            Fault(power.name, f"it would make a case with a fault: {_named(sheets, f)}") for f in error.problems
        ) from None


def _named(sheets: Sheets, fault: Fault) -> str:
    """The case is not written, so a row is known by its name."""
    rows = sheets.tables.get(fault.file.removesuffix(".csv"), [])
    if fault.row is None or not 2 <= fault.row < len(rows) + 2:
        return str(fault)
    return "{} {}, {}: {}".format(*next(iter(rows[fault.row - 2].items())), fault.column, fault.message)
