"""Files to pandapower and pandapipes networks, by those libraries' own readers, behind the guard."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.files import read_text
from hubplan.cases.importers import guard
from hubplan.cases.importers.findings import Findings
from hubplan.cases.importers.matpower import read_matpower
from hubplan.cases.workbook import check_size

POWER, PIPES = "pandapower.auxiliary pandapowerNet", "pandapipes.pandapipes_net pandapipesNet"
HOLDING_OBJECTS = ("controller", "protection", "output_writer", "component_list", "group", "res_", "_")
"""Tables whose names start so are never read, nor any of characteristics."""


@contextmanager
def quietly(label: str, what: str) -> Iterator[None]:
    """The libraries log advice that is not for our users, and let every kind of error out for a damaged file."""
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except CaseError:
        raise
    except Exception as error:
        raise CaseError([Fault(label, f"expected {what}: {type(error).__name__}: {error!s:.200}")]) from None
    finally:
        logging.disable(logging.NOTSET)


def read_power(path: Path, findings: Findings) -> Any:
    ending = path.suffix.lower()
    if ending == ".m":
        return read_matpower(path)
    if ending == ".json":
        return pandapower.from_json_string(_json(path, POWER, findings), convert=True)
    if ending != ".xlsx":
        why = " (a pickle can run code, so save the network with to_json)" * (ending in (".p", ".pkl", ".pickle"))
        raise CaseError([Fault(path.name, f"expected a pandapower .json or .xlsx file, or a MATPOWER .m file{why}")])
    check_size(path)
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise CaseError([Fault(path.name, "expected a workbook from pandapower's to_excel, with a sheet called bus")])
    for name, sheet in sheets.items():
        guard.check_each(sheet.to_numpy().ravel(), path.name, discarded=_discarded(name))
    _controllers(path, sheets.get("controller", pd.DataFrame()), findings)
    kept = {name: sheet for name, sheet in sheets.items() if not _discarded(name)}
    if "dtypes" in kept:
        kept["dtypes"] = kept["dtypes"][kept["dtypes"]["element"].isin(list(kept))]
    net = from_dict_of_dfs(kept)
    pandapower.convert_format(net)
    return net


def read_pipes(path: Path, findings: Findings) -> Any:
    import pandapipes

    net, own = (
        pandapipes.from_json_string(_json(path, PIPES, findings), convert=True),
        pandapipes.create_empty_network(),
    )
    # These are objects, so they come from the library and not from the file.
    net["component_list"] = [component for component in own.component_list if component.table_name() in net]
    net["std_types"] = own.std_types
    return net


def _discarded(table: str) -> bool:
    return table.startswith(HOLDING_OBJECTS) or "characteristic_spline" in table or table == "characteristic"


def _controllers(path: Path, table: pd.DataFrame, findings: Findings) -> None:
    if count := int(table.get("in_service", pd.Series([True] * len(table))).sum()):
        findings.lacks(path.name, "controller"(count, "controller"))


def _json(path: Path, kind: str, findings: Findings) -> str:
    """The file's text, with only what may be read."""
    document = json.loads(read_text(path, path.name))
    named = f"{document.get('_module')} {document.get('_class')}" if isinstance(document, dict) else None
    if named != kind or not isinstance(document.get("_object"), dict):
        guard.check(json.dumps(document), path.name, discarded=True)
        raise CaseError([Fault(path.name, f"expected a network from {kind.partition('.')[0]}'s to_json")])
    kept = {}
    for name, part in document["_object"].items():
        unread = _discarded(name) or (kind == PIPES and name == "std_types")
        guard.check(json.dumps({name: part}), path.name, discarded=unread)
        if not unread:
            frame = isinstance(part, dict) and part.get("_class") == "DataFrame"
            kept[name] = part | {"_module": "pandas.core.frame"} if frame else part
        elif name == "controller":
            table = json.loads(part["_object"])
            _controllers(path, pd.DataFrame(table["data"], columns=table["columns"]), findings)
    kept |= {"component_list": []} if kind == PIPES else {}
    return json.dumps({"_module": document["_module"], "_class": document["_class"], "_object": kept})
