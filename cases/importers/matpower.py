"""Reads a MATPOWER case file. Of this MATLAB program, only data and the usual unit conversions are read."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower import from_ppc

from hubplan.cases.errors import CaseError
from hubplan.cases.files import read_text

PD, QD, BASE_KV, BR_R, BR_X, TAP = 2, 3, 9, 2, 3, 8
MATRICES = {"bus": (13, 17), "gen": (10, 25), "branch": (11, 21)}
"""The fewest and the most columns that each may have."""
NUMBER = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|Inf)"
COMMENT = re.compile(r"('[^'\n]*')|^[ \t]*%\{[ \t]*$(?s:.*?)^[ \t]*%\}[ \t]*$|%.*", re.MULTILINE)
INDICES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "idx_brch": "F_BUS T_BUS BR_R BR_X",
}
HARMLESS = re.compile(r"function mpc=\w+(\(\))?|end|return|define_constants|mpc\.version='2'")
DATA = re.compile(r"mpc\.(\w+)=([\[{])(.*)[\]}]", re.DOTALL)
UNUSED = ("gencost", "areas", "bus_name", "gentype", "genfuel", "branch_name", "gen_name")


def read_matpower(path: Path) -> Any:
    script = _Script()
    for line, statement in _statements(read_text(path, path.name)):
        try:
            script.run(statement)
        except (KeyError, ValueError) as error:
            why = error if isinstance(error, ValueError) else f"{error} has no value yet"
            raise CaseError.at(path.name, f"{why}: {' '.join(statement.split())!r:.90}", line) from None
    if missing := [name for name in ("baseMVA", *MATRICES) if name not in script.case]:
        raise CaseError.at(path.name, f"expected a MATPOWER case of version 2, with mpc.{missing[0]}")
    if (script.case["bus"][:, BASE_KV] <= 0).any():
        raise CaseError.at(path.name, "expected a baseKV above 0 for every bus")
    branches = script.case["branch"]
    branches[branches[:, TAP] == 0, TAP] = 1
    # pandapower takes a branch between two voltages for a transformer only if its ratio is not quite 1.
    levels = dict(script.case["bus"][:, [0, BASE_KV]].tolist())
    stepping = np.array([levels.get(start) != levels.get(end) for start, end in branches[:, :2].tolist()])
    branches[stepping & (branches[:, TAP] == 1), TAP] += 1e-9
    net = from_ppc(script.case)
    net["lengths_unknown"] = True
    return net


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line number. A statement ends at a semicolon or a line break outside brackets."""
    text = COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    line, start, depth = 1, 0, 0
    for mark in re.finditer(r"'[^'\n]*'|\.\.\..*\n|[\[\]{}();\n]|\Z", text):
        depth += (mark[0] in ("[", "{", "(")) - (mark[0] in ("]", "}", ")"))
        if (mark[0] in (";", "\n") and depth <= 0) or not mark[0]:
            if statement := re.sub(r"\.\.\..*\n", " ", text[start : mark.start()]).strip():
                yield line, statement
            line, start = line + text.count("\n", start, mark.end()), mark.end()


class _Script:
    """Statements take effect in their order, as they would in MATLAB."""

    def __init__(self) -> None:
        self.case: dict[str, Any] = {}
        self._values: dict[str, float] = {}

    def run(self, statement: str) -> None:
        if (data := DATA.fullmatch(re.sub(r"\s*=\s*", "=", statement, count=1))) and data[1] in (*MATRICES, *UNUSED):
            if data[1] in MATRICES:
                self.case[data[1]] = _matrix(data[1], data[3])
            return
        plain = re.sub(r" ?([^\w .]) ?", r"\1", " ".join(statement.replace(",", " ").split()))
        if found := re.fullmatch(rf"(mpc\.baseMVA|pf)=({NUMBER})", plain):
            if not 0 < float(found[2]) <= (1 if found[1] == "pf" else 1e9):
                raise ValueError("expected a positive base, or a power factor up to 1")
            (self._values if found[1] == "pf" else self.case)[found[1].removeprefix("mpc.")] = float(found[2])
        elif found := re.fullmatch(r"\[([\w ]+)\]=(idx_bus|idx_brch)", plain):
            if not f"{found[1]} ".startswith(f"{INDICES[found[2]]} "):
                raise ValueError("expected MATPOWER's own names for the columns")
        elif not HARMLESS.fullmatch(plain):
            self._convert(plain)

    def _convert(self, plain: str) -> None:
        case, values = self.case, self._values
        match plain:
            case "Vbase=mpc.bus(1 BASE_KV)*1e3":
                values["Vbase"] = case["bus"][0, BASE_KV] * 1e3
            case "Sbase=mpc.baseMVA*1e6":
                values["Sbase"] = case["baseMVA"] * 1e6
            case "mpc.branch(:[BR_R BR_X])=mpc.branch(:[BR_R BR_X])/(Vbase^2/Sbase)":
                case["branch"][:, [BR_R, BR_X]] /= values["Vbase"] ** 2 / values["Sbase"]
            case "mpc.bus(:[PD QD])=mpc.bus(:[PD QD])/1e3":
                case["bus"][:, [PD, QD]] /= 1e3
            case "mpc.bus(:QD)=mpc.bus(:PD)*sin(acos(pf))":
                case["bus"][:, QD] = case["bus"][:, PD] * math.sin(math.acos(values["pf"]))
            case "mpc.bus(:PD)=mpc.bus(:PD)*pf":
                case["bus"][:, PD] *= values["pf"]
            case _:
                raise ValueError("this may change the case, and hubplan runs no MATLAB; use MATPOWER's savecase first")


def _matrix(name: str, text: str) -> Any:
    rows = [cells for row in re.split(r"[;\n]", text) if (cells := row.replace(",", " ").split())]
    if wrong := next((cell for row in rows for cell in row if not re.fullmatch(NUMBER, cell)), None):
        raise ValueError(f"expected plain numbers, got {wrong!r}")
    fewest, most = MATRICES[name]
    if len({len(row) for row in rows}) != 1 or not fewest <= len(rows[0]) <= most:
        raise ValueError(f"expected rows of one length, with {fewest} to {most} columns")
    return np.array(rows, dtype=float)
