"""The public function that imports a network in memory."""

import logging
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from hubplan.cases.errors import CaseError
from hubplan.cases.overwriting import check_overwrite
from hubplan.cases.schema import Case
from hubplan.formulations.core.choices import OptionError
from hubplan.harness.importing import check_voltage_options, save_import, with_days_and_notes

FLAGS = "drop|kv|substation-voltage|transformer-impedance|typical|hours|gas-topology|topology"


def from_pandapower(
    net: Any,
    *,
    gas: Any = None,
    name: str | None = None,
    kv: float | None = None,
    drop: str | Iterable[str] = (),
    substation_voltage: float | None = None,
    transformer_impedance: bool = False,
    stages: int | None = None,
    years_per_stage: int | None = None,
    start_year: int | None = None,
    discount_rate: float | None = None,
    load_growth: float | None = None,
    renewable_growth: float | None = None,
    typical: int | None = None,
    hours: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Case:
    """Make a case from a pandapower network, and any pandapipes network in `gas`. Neither is changed.

    The options are the flags of `hubplan import`. Its notes, on what was left out, approximated or made up, are logged
    as a warning. Raises `CaseError` for what hubplan cannot model, unless `drop` names it.
    """
    from hubplan.cases.importers.networks import import_networks
    from hubplan.cases.importers.outlook import Outlook
    from hubplan.cases.importers.readers import InMemory

    if out is not None:
        check_overwrite(Path(out), force=force)
    outlook = Outlook(
        _whole("stages", stages),
        _whole("years_per_stage", years_per_stage),
        _number("discount_rate", discount_rate),
        _number("load_growth", load_growth),
        _whole("start_year", start_year),
        _number("renewable_growth", renewable_growth),
    )
    kv, held_pu = _number("kv", kv), _number("substation_voltage", substation_voltage)
    typical, hours = _whole("typical", typical), _number("hours", hours)
    power = InMemory(net, "net", str(name or getattr(net, "name", None) or "network"))
    pipes, dropped = None if gas is None else InMemory(gas, "gas"), [drop] if isinstance(drop, str) else [*drop]
    try:
        check_voltage_options(held_pu, transformer_impedance)
        imported = import_networks(power, pipes, dropped, kv, outlook, held_pu, transformer_impedance)
        sheets, notes = with_days_and_notes(imported, typical, hours)
    except CaseError as error:
        raise CaseError(
            replace(fault, file=_as_keywords(fault.file), message=_as_keywords(fault.message))
            for fault in error.problems
        ) from None
    except OptionError as error:
        raise OptionError(_as_keywords(str(error))) from None
    case = imported.case if sheets is imported.sheets else sheets.case()
    if out is not None:
        save_import(imported, sheets, notes, Path(out))
    logging.getLogger("hubplan").warning("Imported %s.\n\n%s", case.name, _as_keywords(notes).rstrip())
    return case


def _number(option: str, value: object) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real)):
        raise OptionError(f"{option}: expected a number, got {value!r}")
    return None if value is None else float(value)


def _whole(option: str, value: object) -> int | None:
    if (number := _number(option, value)) is not None and not number.is_integer():
        raise OptionError(f"{option}: expected a whole number, got {value!r}")
    return None if number is None else int(number)


def _as_keywords(text: str) -> str:
    """A message of the command line, with its flags as they are written in Python."""
    text = re.sub(r"--drop ([\w-]+)", r'drop=["\1"]', text).replace("topology meshed", 'topology="meshed"')
    return re.sub(rf"--({FLAGS})\b", lambda flag: flag[1].replace("-", "_"), text)
