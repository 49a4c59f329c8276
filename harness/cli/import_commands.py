"""The commands that make a case from other tools' networks and from measured series."""

import json
from pathlib import Path
from typing import Annotated

from hubplan.cases.files import encodable
from hubplan.cases.saving import check_destination, is_workbook, save
from hubplan.harness.cli.command import SUCCESS, needing_extra
from hubplan.harness.cli.flags import (
    ForceFlag,
    argument,
    flag,
)
from hubplan.harness.cli.own_files import AS_IMPORTED, NOTES


def import_(
    network: Annotated[str, argument("NETWORK", "pandapower's .json or .xlsx, or MATPOWER's .m")],
    out: Annotated[str, flag("DEST", "a folder, or an .xlsx file")],
    gas: Annotated[str | None, flag("FILE.json", "a pandapipes gas network")] = None,
    kv: Annotated[float | None, flag("N", "the voltage to plan  [default: the one with most lines]", float)] = None,
    drop: Annotated[list[str] | None, flag("NAME...", "omit what the model lacks; a refusal gives its name")] = None,
    force: ForceFlag = False,
) -> int:
    """Make a case from a pandapower or MATPOWER network."""
    path, dropped = Path(out), [name for names in drop or () for name in names.split(",")]
    check_destination(path, force=force)
    with needing_extra("networks"):
        from hubplan.cases.importers.networks import import_networks
        from hubplan.harness.reporting.import_notes import import_notes

        imported = import_networks(Path(network), Path(gas) if gas else None, dropped, kv)
    notes = encodable(import_notes(imported))
    save(imported.sheets, path, others={NOTES: notes, AS_IMPORTED: json.dumps(imported.plan, indent=1) + "\n"})
    print(f"{notes}\nWrote {path}" + ("." if is_workbook(path) else f", with these notes in {NOTES}."))
    return SUCCESS


COMMANDS = (import_,)
