"""The steps of an import that follow the reading of its networks: typical days, notes and saving."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hubplan.cases.files import encodable
from hubplan.cases.saving import save
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Rows, Sheets
from hubplan.formulations.core.choices import OptionError

if TYPE_CHECKING:
    from hubplan.cases.importers.networks import Imported

NOTES, AS_IMPORTED = "import-notes.txt", "as-imported.json"
TYPICAL_DAYS = 6
TIME_TABLES = ("profiles", "days", "shapes")


def check_voltage_options(substation_voltage: float | None, transformer_impedance: bool) -> None:
    if transformer_impedance and substation_voltage is not None:
        raise OptionError(
            "expected --substation-voltage for a tap changer or --transformer-impedance for none, got both"
        )


def with_days_and_notes(imported: "Imported", typical: int | None, hours: float | None) -> tuple[Sheets, str]:
    """The case, with typical days if the network has a year of profiles, and the notes for the user."""
    from hubplan.harness.reporting.import_notes import import_notes

    sheets, summary = imported.sheets, ""
    if imported.case.series and typical is None and hours is None and not find_spec("tsam"):
        summary = 'There are no typical days, as tsam is not installed. Run pip install ".[days]", then hubplan days.\n'
    elif imported.case.series and typical != 0:
        _, tables, summary = typical_days(imported.case, TYPICAL_DAYS if typical is None else typical, hours)
        sheets = Sheets(sheets.settings, sheets.tables | tables)
    elif typical or hours is not None:
        why = "--typical 0 makes none" if typical == 0 else "the network has no year of profiles to make them from"
        raise OptionError(f"--{'typical' if typical else 'hours'} is for typical days, and {why}")
    return sheets, encodable(import_notes(imported) + f"\n{summary}" * bool(summary))


def save_import(imported: "Imported", sheets: Sheets, notes: str, path: Path) -> None:
    save(sheets, path, others={NOTES: notes, AS_IMPORTED: json.dumps(imported.plan, indent=1) + "\n"})


def typical_days(case: Case, count: int, hours: float | None) -> tuple[Case, dict[str, Rows], str]:
    """The new case, its tables that change, and the summary."""
    from hubplan.cases.typical_days import aggregated
    from hubplan.harness.reporting.days_summary import summarise_days

    aggregation = aggregated(case, count, hours)
    sheets = Sheets.of(aggregation.case.model_copy(update={"series": None}))
    return aggregation.case, {name: sheets.tables[name] for name in TIME_TABLES}, summarise_days(aggregation)
