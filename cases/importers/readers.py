"""Reads pandapower and pandapipes networks with those libraries' own readers, after `guard` has checked the file."""

import copy
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from hubplan.cases.errors import CaseError, suggestion
from hubplan.cases.files import read_text, reporting_library_errors
from hubplan.cases.importers import guard
from hubplan.cases.importers.treatments import Parts
from hubplan.cases.workbook import check_size

SIMBENCH = "simbench:"
"""What stands before a grid's code, in place of a file."""
POWER, PIPES = "pandapower.auxiliary pandapowerNet", "pandapipes.pandapipes_net pandapipesNet"
HOLDING_OBJECTS = ("controller", "protection", "output_writer", "component_list", "group", "res_", "_")
"""Prefixes of the tables that are never passed to the libraries. Nor are tables of characteristics."""
CURVES = ("characteristic", "q_capability_characteristic", "q_capability_curve_characteristic")
FLAGS = ("in_service", "closed", "opened")
"""These columns are kept as the file has them. The libraries would turn a blank or a text into true or false."""


@dataclass(frozen=True)
class InMemory:
    """A network that is given as an object. As for a file, `name` is for messages, and `stem` names the case."""

    net: Any
    name: str
    stem: str = ""


@contextmanager
def quietly(label: str, what: str) -> Iterator[None]:
    """`reporting_library_errors`, with the libraries' logs silenced too: their advice is not for our users."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.ERROR))
    try:
        with reporting_library_errors(label, what):
            yield
    finally:
        logging.disable(before)


def read_power(path: Path | InMemory) -> tuple[Any, Parts]:
    """The network, and stand-ins for the tables that were not read into it."""
    if isinstance(path, InMemory):
        net, unread = _copied(path, pandapower.create_empty_network())
    elif (ending := path.suffix.lower()) == ".json":
        text, unread = _json(path, POWER)
        net = pandapower.from_json_string(text)
    elif ending == ".xlsx":
        net, unread = _workbook(path)
    else:
        why = " (a pickle can run code, so save the network with to_json)" * (ending in (".p", ".pkl", ".pickle"))
        raise CaseError.at(path.name, f"expected a pandapower .json or .xlsx file, or a MATPOWER .m file{why}")
    tables = {name: part for name, part in net.items() if isinstance(part, pd.DataFrame) and len(part)}
    flags = {(name, column): rows[column].copy() for name, rows in tables.items() for column in FLAGS if column in rows}
    pandapower.convert_format(net, drop_invalid_geodata=True)
    for (name, column), cells in flags.items():
        if name in net:
            net[name][column] = cells
    return net, unread


def read_simbench(code: str) -> Any:
    import simbench

    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        message = "expected the code of a SimBench grid, such as 1-MV-rural--0-sw" + suggestion(code, codes)
        raise CaseError.at(SIMBENCH + code, message)
    return simbench.get_simbench_net(code)


def read_pipes(path: Path | InMemory) -> tuple[Any, Parts]:
    import pandapipes

    if isinstance(path, InMemory):
        net, unread = _copied(path, pandapipes.create_empty_network())
        net["component_list"] = unread["component_list"]
        return net, unread
    text, unread = _json(path, PIPES)
    net, empty = pandapipes.from_json_string(text, convert=True), pandapipes.create_empty_network()
    # These are objects, so they come from the library and not from the file.
    net["component_list"] = [component for component in empty.component_list if component.table_name() in net]
    net["std_types"] = empty.std_types
    return net, unread


def _discarded(table: str) -> bool:
    return table.startswith(HOLDING_OBJECTS) or "characteristic_spline" in table or table in CURVES


def _copied(given: InMemory, empty: Any) -> tuple[Any, Parts]:
    """An import changes the tables that it reads. It passes the same ones to the libraries as from a file."""
    if not isinstance(given.net, type(empty)):
        raise CaseError.at(given.name, f"expected a {type(empty).__name__}, got {type(given.net).__name__}")
    parts = {name: copy.deepcopy(part) for name, part in given.net.items() if not name.startswith("_")}
    empty.update({name: part for name, part in parts.items() if not _discarded(name)})
    return empty, {name: part for name, part in parts.items() if _discarded(name)}


def _workbook(path: Path) -> tuple[Any, Parts]:
    check_size(path)
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, dtype={"name": object}, engine="openpyxl")
    if "bus" not in sheets:
        raise CaseError.at(path.name, "expected a workbook from pandapower's to_excel, with a sheet called bus")
    for name, sheet in sheets.items():
        guard.check_each(sheet.to_numpy().ravel(), path.name, discarded=_discarded(name))
    kept = {name: sheet for name, sheet in sheets.items() if not _discarded(name) and len(sheet)}
    if "dtypes" in kept:  # Numbers and flags are converted later, where a bad cell can be named.
        kept["dtypes"] = kept["dtypes"][kept["dtypes"].element.isin(list(kept)) & kept["dtypes"]["dtype"].eq("object")]
    return from_dict_of_dfs(kept), {name: sheet for name, sheet in sheets.items() if _discarded(name)}


def _json(path: Path, kind: str) -> tuple[str, Parts]:
    """The file's JSON, checked by `guard` and without the discarded tables, and those tables as plain data."""
    document = json.loads(read_text(path, path.name))
    wrapped = isinstance(document, dict) and f"{document.get('_module')} {document.get('_class')}" == kind
    # Old releases wrote the tables with no wrapper, or as one text within it.
    parts = document.get("_object") if wrapped else document
    parts = json.loads(parts) if wrapped and isinstance(parts, str) else parts
    if not isinstance(parts, dict) or not (wrapped or (kind == POWER and "bus" in parts)):
        guard.check(json.dumps(document), path.name, discarded=True)
        raise CaseError.at(path.name, f"expected a network from {kind.partition('.')[0]}'s to_json")
    kept, unread = dict[str, Any](), dict[str, Any]()
    for name, part in parts.items():
        discarded = _discarded(name) or (kind == PIPES and name in ("std_types", "std_type"))
        guard.check(json.dumps({name: part}), path.name, discarded=discarded)
        frame = isinstance(part, dict) and part.get("_class") == "DataFrame"
        if discarded:
            unread[name] = _plain_table(part) if frame else part
        else:
            kept[name] = _with_raw_flags(part) | {"_module": "pandas.core.frame"} if frame else part
    kept |= {"component_list": []} if kind == PIPES else {}
    module, _, name = kind.partition(" ")
    return json.dumps({"_module": module, "_class": name, "_object": kept} if wrapped else kept), unread


def _plain_table(frame: dict[str, Any]) -> pd.DataFrame:
    table = json.loads(frame["_object"])
    if frame.get("orient") != "split":
        return pd.DataFrame(table)
    return pd.DataFrame(table["data"], table["index"], list(map(str, table["columns"])))


def _with_raw_flags(frame: dict[str, Any]) -> dict[str, Any]:
    types = frame.get("dtype")
    if not isinstance(types, dict) or types.keys().isdisjoint(FLAGS) or _plain_table(frame).empty:
        return frame
    return frame | {"dtype": {column: "object" if column in FLAGS else kind for column, kind in types.items()}}
