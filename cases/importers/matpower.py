"""Turns a MATPOWER case into the tables that the electricity importer reads, which have pandapower's names."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import ImportNotes, Tables, some_of
from hubplan.cases.importers.feeders import FREQUENCY_HZ
from hubplan.cases.importers.fields import MATPOWER, PANDAPOWER, injects_at_pq_bus
from hubplan.cases.importers.matpower_flow import ISOLATED, REF, matpower_flow, set_points
from hubplan.cases.importers.matpower_script import read_script
from hubplan.cases.importers.screening import Screening
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.treatments import Parts


def read_matpower(path: Path, notes: ImportNotes) -> tuple[Tables, SourceFlow]:
    mpc = read_script(path)
    names = {table: _names(mpc, table, path.name) for table in ("bus", "branch", "gen")}
    screening = Screening(MATPOWER, mpc, path.name, notes)
    screening.check()
    applied = screening.applied()
    buses, branches, gens = (applied[table].join(names[table]) for table in names)
    kv = buses.BASE_KV
    off_nominal = ~branches.TAP.isin((0, 1)) | branches.SHIFT.ne(0)
    transforming = off_nominal | (branches.F_BUS.map(kv) != branches.T_BUS.map(kv))
    # Unlike pandapower, MATPOWER does not charge a line to an isolated bus.
    isolated = branches[["F_BUS", "T_BUS"]].isin(set(buses.index[buses.BUS_TYPE == ISOLATED])).any(axis=1)
    branches = branches.assign(BR_STATUS=branches.BR_STATUS & (transforming | ~isolated))
    lines, trafos = branches[~transforming], branches[transforming]
    injecting = gens[injects_at_pq_bus(gens, {"bus": buses})]
    loads = buses.query("PD != 0 or QD != 0")
    tables = {
        "bus": buses.assign(
            vn_kv=kv, in_service=buses.BUS_TYPE != ISOLATED, min_vm_pu=buses.VMIN, max_vm_pu=buses.VMAX
        ),
        "load": loads.assign(name=None, bus=loads.index, p_mw=loads.PD, q_mvar=loads.QD, scaling=1.0),
        "sgen": injecting.assign(bus=injecting.GEN_BUS, p_mw=injecting.PG, q_mvar=injecting.QG, scaling=1.0),
        "line": _lines(lines, lines.F_BUS.map(kv), mpc["baseMVA"]),
        "trafo": _transformers(trafos, trafos.F_BUS.map(kv) >= trafos.T_BUS.map(kv)),
        "ext_grid": _external_grids(buses, gens, notes),
    }
    notes.placeholders.append("Every feeder is 1 km long, with its total impedance: MATPOWER has no lengths.")
    if lines.BR_B.any():
        notes.placeholders.append(f"A frequency of {FREQUENCY_HZ:g} Hz, which turns BR_B into a capacitance.")
    keys = {row: (table, n) for table, rows in (("line", lines), ("trafo", trafos)) for n, row in enumerate(rows.index)}
    # This leaves pandapower's columns only, with defaults for those that MATPOWER lacks.
    return Screening(PANDAPOWER, tables, path.name, ImportNotes(())).columns(), matpower_flow(mpc, keys)


def _names(mpc: Parts, table: str, file: str) -> Any:
    names, rows = mpc.get(f"{table}_name"), mpc[table].index
    if names is not None and not (isinstance(names, list) and len(names) in (0, len(rows))):
        raise CaseError.at(file, f"expected mpc.{table}_name to hold a name for each of {len(rows):,} rows")
    return pd.Series(names or None, rows, dtype=object, name="name")


def _lines(rows: pd.DataFrame, kv: Any, base_mva: float) -> pd.DataFrame:
    ohms = kv**2 / base_mva
    return rows.assign(
        from_bus=rows.F_BUS,
        to_bus=rows.T_BUS,
        length_km=1.0,
        r_ohm_per_km=rows.BR_R * ohms,
        x_ohm_per_km=rows.BR_X * ohms,
        c_nf_per_km=1e9 * rows.BR_B / ohms / (2 * math.pi * FREQUENCY_HZ),
        max_i_ka=rows.RATE_A / kv / math.sqrt(3),
        df=1.0,
        parallel=1,
        in_service=rows.BR_STATUS,
    ).reset_index(drop=True)


def _transformers(rows: pd.DataFrame, step_down: Any) -> pd.DataFrame:
    """Their impedances and taps act only through the load flow."""
    return rows.assign(
        hv_bus=rows.F_BUS.where(step_down, rows.T_BUS),
        lv_bus=rows.T_BUS.where(step_down, rows.F_BUS),
        sn_mva=rows.RATE_A.replace(0, math.inf),
        df=1.0,
        parallel=1,
        in_service=rows.BR_STATUS,
    ).reset_index(drop=True)


def _external_grids(buses: pd.DataFrame, gens: pd.DataFrame, notes: ImportNotes) -> pd.DataFrame:
    """One for each reference bus, however many generators it has."""
    held = set_points({"bus": buses, "gen": gens})
    if idle := [bus for bus in buses.index[buses.BUS_TYPE == REF] if bus not in held]:
        notes.approximated.append(f"No supply, as no generator is in service there: reference bus {some_of(idle)}.")
    if promoted := [bus for bus in held if buses.BUS_TYPE[bus] != REF]:
        notes.approximated.append(f"As in MATPOWER, the first PV bus is then the supply: bus {promoted[0]}.")
    if mixed := [bus for bus in held if gens.VG[bus == gens.GEN_BUS].nunique() > 1]:
        notes.approximated.append(f"As in MATPOWER, the last generator's VG holds at bus {some_of(mixed)}.")
    names = dict(zip(gens.GEN_BUS, gens.name, strict=True))
    least_mw = gens.PMIN.fillna(-math.inf).groupby(gens.GEN_BUS).sum()
    rows = [(bus, pu, names[bus], least_mw[bus]) for bus, pu in held.items()]
    return pd.DataFrame(rows, columns=["bus", "vm_pu", "name", "min_p_mw"])
