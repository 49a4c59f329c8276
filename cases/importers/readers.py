"""Reads pandapower and pandapipes networks with those libraries' own readers, after `guard` has checked the file."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from hubplan.cases.errors import CaseError
from hubplan.cases.files import read_text, reporting_library_errors
from hubplan.cases.importers import guard
from hubplan.cases.importers.base import ImportNotes
from hubplan.cases.importers.matpower import read_matpower
from hubplan.cases.wording import counted
from hubplan.cases.workbook import check_size

POWER, PIPES = "pandapower.auxiliary pandapowerNet", "pandapipes.pandapipes_net pandapipesNet"
HOLDING_OBJECTS = ("controller", "protection", "output_writer", "component_list", "group", "res_", "_")
"""Prefixes of the tables that are never passed to the libraries. Nor are tables of characteristics."""


@contextmanager
def quietly(label: str, what: str) -> Iterator[None]:
    """`reporting_library_errors`, with the libraries' logs silenced too: their advice is not for our users."""
    logging.disable(logging.ERROR)
    try:
        with reporting_library_errors(label, what):
            yield
    finally:
        logging.disable(logging.NOTSET)


def read_power(path: Path, notes: ImportNotes) -> Any:
    ending = path.suffix.lower()
    if ending == ".m":
        return read_matpower(path)
    if ending == ".json":
        return pandapower.from_json_string(_json(path, POWER, notes), convert=True)
    if ending != ".xlsx":
        why = " (a pickle can run code, so save the network with to_json)" * (ending in (".p", ".pkl", ".pickle"))
        raise CaseError.at(path.name, f"expected a pandapower .json or .xlsx file, or a MATPOWER .m file{why}")
    check_size(path)
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise CaseError.at(path.name, "expected a workbook from pandapower's to_excel, with a sheet called bus")
    for name, sheet in sheets.items():
        guard.check_each(sheet.to_numpy().ravel(), path.name, discarded=_discarded(name))
    _controllers(path, sheets.get("controller", pd.DataFrame()), notes)
    kept = {name: sheet for name, sheet in sheets.items() if not _discarded(name)}
    if "dtypes" in kept:
        kept["dtypes"] = kept["dtypes"][kept["dtypes"]["element"].isin(list(kept))]
    net = from_dict_of_dfs(kept)
    pandapower.convert_format(net)
    return net


def read_pipes(path: Path, notes: ImportNotes) -> Any:
    import pandapipes

    net = pandapipes.from_json_string(_json(path, PIPES, notes), convert=True)
    empty = pandapipes.create_empty_network()
    # These are objects, so they come from the library and not from the file.
    net["component_list"] = [component for component in empty.component_list if component.table_name() in net]
    net["std_types"] = empty.std_types
    return net


def _discarded(table: str) -> bool:
    return table.startswith(HOLDING_OBJECTS) or "characteristic_spline" in table or table == "characteristic"


def _controllers(path: Path, table: pd.DataFrame, notes: ImportNotes) -> None:
    if count := int(table.get("in_service", pd.Series([True] * len(table))).sum()):
        notes.unsupported(path.name, "controller", counted(count, "controller"))


def _json(path: Path, kind: str, notes: ImportNotes) -> str:
    """The file's JSON, checked by `guard` and without the discarded tables."""
    document = json.loads(read_text(path, path.name))
    named = f"{document.get('_module')} {document.get('_class')}" if isinstance(document, dict) else None
    if named != kind or not isinstance(document.get("_object"), dict):
        guard.check(json.dumps(document), path.name, discarded=True)
        raise CaseError.at(path.name, f"expected a network from {kind.partition('.')[0]}'s to_json")
    kept = {}
    for name, part in document["_object"].items():
        unread = _discarded(name) or (kind == PIPES and name == "std_types")
        guard.check(json.dumps({name: part}), path.name, discarded=unread)
        if not unread:
            frame = isinstance(part, dict) and part.get("_class") == "DataFrame"
            kept[name] = part | {"_module": "pandas.core.frame"} if frame else part
        elif name == "controller":
            table = json.loads(part["_object"])
            _controllers(path, pd.DataFrame(table["data"], columns=table["columns"]), notes)
    kept |= {"component_list": []} if kind == PIPES else {}
    return json.dumps({"_module": document["_module"], "_class": document["_class"], "_object": kept})
