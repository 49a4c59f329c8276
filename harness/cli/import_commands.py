"""The commands that make a case from other tools' networks and from measured series."""

from pathlib import Path
from typing import Annotated

from hubplan.cases.loading import read_source
from hubplan.cases.saving import check_destination, is_workbook
from hubplan.cases.sheets import Sheets
from hubplan.cases.sources import validated
from hubplan.harness.cli.command import SUCCESS, needing_extra
from hubplan.harness.cli.file_commands import write_copy
from hubplan.harness.cli.flags import CaseArgument, ForceFlag, argument, flag, switch
from hubplan.harness.importing import (
    NOTES,
    TYPICAL_DAYS,
    check_voltage_options,
    save_import,
    typical_days,
    with_days_and_notes,
)

HoursFlag = Annotated[float | None, flag("N", "the length of a typical day's periods  [default: 4]", float)]


def import_(
    network: Annotated[str, argument("NETWORK", "pandapower's .json or .xlsx, MATPOWER's .m, or simbench:CODE")],
    out: Annotated[str, flag("DEST", "a folder, or an .xlsx file")],
    gas: Annotated[str | None, flag("FILE.json", "a pandapipes gas network")] = None,
    kv: Annotated[float | None, flag("N", "the voltage to plan  [default: the one with most lines]", float)] = None,
    drop: Annotated[list[str] | None, flag("NAME...", "omit these, such as sgen, or what a refusal names")] = None,
    force: ForceFlag = False,
    substation_voltage: Annotated[float | None, flag("PU", "[default: as in the file's load flow]", float)] = None,
    source_impedance: Annotated[
        bool, switch("--transformer-impedance", "let the voltage behind a feeding transformer follow its load")
    ] = False,
    stages: Annotated[int | None, flag("N", "the number of stages  [default: 1]", int)] = None,
    years_per_stage: Annotated[int | None, flag("N", "the length of each  [default: 10]", int)] = None,
    start_year: Annotated[int | None, flag("YEAR", "the first year, as a label", int)] = None,
    discount_rate: Annotated[float | None, flag("RATE", "a yearly fraction  [default: 0.07]", float)] = None,
    load_growth: Annotated[float | None, flag("RATE", "a yearly fraction: 0.02 for 2%  [default: 0]", float)] = None,
    renewable_growth: Annotated[float | None, flag("RATE", "a yearly fraction  [default: 0]", float)] = None,
    typical: Annotated[
        int | None, flag("N", f"typical days to make of its profiles, or 0 for none  [default: {TYPICAL_DAYS}]", int)
    ] = None,
    hours: HoursFlag = None,
) -> int:
    """Make a case from a pandapower, SimBench or MATPOWER network."""
    path, dropped = Path(out), [name for names in drop or () for name in names.split(",")]
    check_destination(path, force=force)
    check_voltage_options(substation_voltage, source_impedance)
    with needing_extra("simbench" if network.startswith("simbench:") else "networks"):
        from hubplan.cases.importers.networks import import_networks
        from hubplan.cases.importers.outlook import Outlook

        outlook = Outlook(stages, years_per_stage, discount_rate, load_growth, start_year, renewable_growth)
        files = Path(network), Path(gas) if gas else None
        imported = import_networks(*files, dropped, kv, outlook, substation_voltage, source_impedance)
    with needing_extra("days"):
        sheets, notes = with_days_and_notes(imported, typical, hours)
    save_import(imported, sheets, notes, path)
    print(f"{notes}\nWrote {path}" + ("." if is_workbook(path) else f", with these notes in {NOTES}."))
    return SUCCESS


def days(
    case: CaseArgument,
    typical: Annotated[int, flag("N", "the number of typical days", int)] = TYPICAL_DAYS,
    hours: HoursFlag = None,
    out: Annotated[str | None, flag("DEST", "a folder, or an .xlsx file  [default: change the case]")] = None,
    force: ForceFlag = False,
) -> int:
    """Turn a case's series into typical days and stress cases."""
    from hubplan.cases.table_replacement import replace_tables

    source = read_source(case)
    with needing_extra("days"):
        new, tables, summary = typical_days(old := validated(source), typical, hours)
    if out is not None:
        sheets = Sheets.of(old, source)
        sheets.tables |= tables
        sheets.case()  # Validates it.
        lines = write_copy(case, source, sheets, Path(out), force=force)
    elif new == old:
        lines = [f"{case} has these days already, so it is as it was."]
    else:
        grids = Sheets({"name": new.name}, tables).grids()
        kept = replace_tables(case, source, {spec: grid for spec, grid in grids if tables.get(spec.name)}, new)
        lines = [f"Changed {case}. Its earlier tables are kept as {', '.join(kept)}."]
    print("\n".join([summary, *lines]))
    return SUCCESS
