"""Reads a MATPOWER case file. Of this MATLAB program, only data, arithmetic and changes of unit are understood."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.files import read_text
from hubplan.cases.importers import matlab

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS",
}
FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 3}
INDEX_FUNCTIONS = {
    "idx_bus": f"PQ PV REF NONE {COLUMNS['bus']}",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
    "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
    "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
}
"""The names of what each returns, in order."""
COLUMN_NUMBERS = {name: n for t in ("bus", "gen", "branch") for n, name in enumerate(COLUMNS[t].split(), start=1)}

HARMLESS = re.compile(r"function\s+(mpc|\[\s*mpc\s*\])\s*=\s*\w+\s*(\(\s*\))?|end|endif|endfunction|define_constants")
WHOLE_COLUMNS = r"mpc\.(bus|gen|branch)\(\s*:\s*,\s*(\w+|\[[\w\s,]+\])\s*\)"
ONE_CELL = re.compile(r"mpc\.(bus|gen|branch)\(\s*(\d+)\s*,\s*(\w+)\s*\)")
NOT_UNDERSTOOD = "this may change the case, and hubplan runs no MATLAB; use MATPOWER's savecase first"


def read_script(path: Path) -> dict[str, Any]:
    """The fields of `mpc`. Buses are indexed by their numbers, and the rows of other matrices from 1."""
    script = _Script()
    for line, statement in matlab.statements(read_text(path, path.name)):
        try:
            if not script.run(statement):
                break
        except (KeyError, ValueError) as error:
            why = error if isinstance(error, ValueError) else f"{error} has no value yet"
            raise CaseError.at(path.name, f"{why}: {' '.join(statement.split())!r:.90}", line) from None
    if script.skipped_blocks:
        raise CaseError.at(path.name, "expected an end to every if")
    mpc = script.mpc
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in mpc]:
        raise CaseError.at(path.name, f"expected a MATPOWER case of version 2, with mpc.{missing[0]}")
    for name in COLUMNS.keys() & mpc.keys():
        known, (rows, width) = COLUMNS[name].split(), mpc[name].shape
        columns = known[:width] + [f"column {number + 1}" for number in range(len(known), width)]
        mpc[name] = pd.DataFrame(mpc[name], range(1, rows + 1), columns)
    if (mpc["bus"].BUS_I % 1 == 0).all():
        mpc["bus"].index = mpc["bus"].BUS_I.astype(int).tolist()
    return mpc


class _Script:
    """Statements take effect in their order, as they would in MATLAB."""

    def __init__(self) -> None:
        self.mpc: dict[str, Any] = {}
        self._variables: dict[str, float] = {}
        self.skipped_blocks = 0

    def run(self, statement: str) -> bool:
        """Whether the script goes on."""
        word = re.split(r"[^\w.]", statement, maxsplit=1)[0]
        target, _, source = (part.strip() for part in statement.partition("="))
        if not matlab.is_balanced(statement):
            raise ValueError("expected every bracket to be closed")
        if self.skipped_blocks and not (self.skipped_blocks == 1 and word in ("else", "elseif")):
            self.skipped_blocks += (word in ("if", "for", "while", "switch", "try")) - (word in ("end", "endif"))
        elif word == "if":
            self.skipped_blocks = int(not self._value(statement.removeprefix("if")))
        elif word == "return" or (word == "function" and self.mpc):
            return False
        elif not HARMLESS.fullmatch(statement):
            self._assign(target, source)
        return True

    def _assign(self, target: str, source: str) -> None:
        if source in INDEX_FUNCTIONS:
            names = re.findall(r"\w+|~", target)
            if not all(name in (own, "~") for name, own in zip(names, INDEX_FUNCTIONS[source].split(), strict=False)):
                raise ValueError("expected MATPOWER's own names for the columns")
        elif field := re.fullmatch(r"mpc\.(\w+)((?:\.\w+)*)", target):
            self._set_field(field[1], source, nested=bool(field[2]))
        elif (columns := re.fullmatch(WHOLE_COLUMNS, target)) and (
            old := re.match(WHOLE_COLUMNS + r"\s*\.?[*/]", source)
        ):
            scaled = self._value("columns" + source[old.end() - 1 :], columns=self.mpc[old[1]][:, self._columns(old)])
            self.mpc[columns[1]][:, self._columns(columns)] = scaled
        elif source and target.isidentifier() and target not in ("mpc", *COLUMN_NUMBERS, *matlab.FUNCTIONS):
            self._variables[target] = self._value(source)
        else:
            raise ValueError(NOT_UNDERSTOOD)

    def _set_field(self, name: str, source: str, *, nested: bool) -> None:
        bracketed = re.fullmatch(r"\[(.*)\]|\{(.*)\}", source, re.DOTALL)
        if name in COLUMNS:
            if nested or not bracketed or bracketed[1] is None:
                raise ValueError(NOT_UNDERSTOOD)
            self.mpc[name] = _array(name, matlab.matrix(bracketed[1], self._variables))
        elif name == "baseMVA":
            if not 0 < (base := self._value(source)) < math.inf:
                raise ValueError("expected a base above 0")
            self.mpc[name] = self._variables["mpc.baseMVA"] = base
        elif name == "version" and source.strip("'\"") != "2":
            raise ValueError("expected version 2 of the format; save the case again with MATPOWER's savecase")
        elif name.endswith("_name") and bracketed:
            self.mpc[name] = matlab.texts(source)
        else:  # Only whether it has data matters.
            self.mpc[name] = self.mpc.get(name, "") * nested + source.strip("[]{}'\"; \t\n")

    def _columns(self, found: re.Match[str]) -> list[int]:
        """The positions of the columns that a match of `WHOLE_COLUMNS` names."""
        return [self._position(found[1], name) for name in re.findall(r"\w+", found[2])]

    def _position(self, table: str, column: str) -> int:
        number = int(column) if column.isdigit() else COLUMN_NUMBERS[column]
        if not 1 <= number <= self.mpc[table].shape[1]:
            raise ValueError(f"mpc.{table} has no column {column}")
        return number - 1

    def _value(self, expression: str, **more: Any) -> Any:
        def cell(found: re.Match[str]) -> str:
            if not 1 <= int(found[2]) <= len(self.mpc[found[1]]):
                raise ValueError(f"mpc.{found[1]} has no row {found[2]}")
            return f"({self.mpc[found[1]][int(found[2]) - 1, self._position(found[1], found[3])]})"

        return matlab.evaluate(ONE_CELL.sub(cell, expression), self._variables | more)


def _array(name: str, rows: list[list[float]]) -> Any:
    fewest = FEWEST_COLUMNS[name]
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]) or len(row) < fewest:
            expected = f"at least {fewest} columns" if number == 1 else f"{len(rows[0])} columns, as in its first row"
            raise ValueError(f"expected {expected}, got {len(row)} in row {number} of mpc.{name}")
    return np.array(rows, dtype=float) if rows else np.empty((0, fewest))
