"""The load flow of a MATPOWER case, from its matrices by the branch model of MATPOWER's manual.

The case's buses and feeders play no part in it, so it is a check on their conversion.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hubplan.cases.importers.source_flow import Branch, SourceFlow
from hubplan.cases.importers.treatments import Parts

TOOL = "the MATPOWER model"
PV, REF, ISOLATED = 2, 3, 4
ITERATIONS, TOLERANCE_PU = 1000, 1e-11
TINY_PU = 1e-9j
"""Stands in for an impedance of 0."""


def reference_buses(mpc: Parts) -> list[Any]:
    """As in MATPOWER: those of type REF with a generator in service, or else the first such PV bus."""
    types = mpc["bus"].BUS_TYPE[mpc["bus"].index.isin(mpc["gen"].GEN_BUS)]
    return list(types.index[types == REF]) or list(types.index[types == PV][:1])


def set_points(mpc: Parts) -> dict[Any, float]:
    """Each reference bus's voltage. Of several generators, MATPOWER takes the last."""
    voltages = dict(zip(mpc["gen"].GEN_BUS, mpc["gen"].VG, strict=True))
    return {bus: voltages[bus] for bus in reference_buses(mpc)}


def matpower_flow(mpc: Parts, names: Mapping[Any, Branch]) -> SourceFlow:
    """`mpc` has been screened, so only reference buses hold a voltage. `names` has a key for each branch's row."""
    base, held = mpc["baseMVA"], set_points(mpc)
    buses, branches = _energised(mpc, list(held))
    start, end = (buses.index.get_indexer(branches[column]) for column in ("F_BUS", "T_BUS"))
    impedance = (branches.BR_R + 1j * branches.BR_X).to_numpy(complex)
    series = 1 / np.where(impedance == 0, TINY_PU, impedance)
    tap = (branches.TAP.replace(0, 1) * np.exp(1j * np.radians(branches.SHIFT))).to_numpy(complex)
    y_tt = series + 0.5j * branches.BR_B.to_numpy(float)
    y_ff, y_ft, y_tf = y_tt / abs(tap) ** 2, -series / tap.conj(), -series / tap
    places = (np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end]))
    admittance = sparse.csr_array((np.concatenate([y_ff, y_ft, y_tf, y_tt]), places), shape=(len(buses),) * 2)
    slack, gens = buses.index.isin(list(held)), mpc["gen"][~mpc["gen"].GEN_BUS.isin(list(held))]
    injected = (gens.PG + 1j * gens.QG).groupby(gens.GEN_BUS).sum().reindex(buses.index, fill_value=0)
    load = (buses.PD + 1j * buses.QD - injected).to_numpy(complex)
    given = (buses.index.to_series().map(held) * np.exp(1j * np.radians(buses.VA))).to_numpy(complex)
    if not held or (voltage := _solve(admittance, load / base, slack, given)) is None:
        return SourceFlow(TOOL)
    at_start = base * voltage[start] * np.conj(y_ff * voltage[start] + y_ft * voltage[end])
    at_end = base * voltage[end] * np.conj(y_tf * voltage[start] + y_tt * voltage[end])
    supplied = base * voltage * np.conj(admittance @ voltage) + load
    keys = [names[row] for row in branches.index]
    ends = zip(keys, branches.F_BUS, at_start, branches.T_BUS, at_end, strict=True)
    loadings = np.maximum(abs(at_start), abs(at_end)) / branches.RATE_A.replace(0, np.inf)
    return SourceFlow(
        TOOL,
        dict(zip(buses.index, abs(voltage), strict=True)),
        dict(zip(buses.index, load, strict=True)),
        dict(zip(buses.index[slack], supplied[slack], strict=True)),
        {key: {one: sent, other: returned} for key, one, sent, other, returned in ends},
        dict(zip(keys, loadings, strict=True)),
    )


def _energised(mpc: Parts, references: list[Any]) -> tuple[Any, Any]:
    """The buses and branches that a reference bus reaches."""
    buses, branches = mpc["bus"][mpc["bus"].BUS_TYPE != ISOLATED], mpc["branch"]
    branches = branches[branches.BR_STATUS & branches.F_BUS.isin(buses.index) & branches.T_BUS.isin(buses.index)]
    ends = buses.index.get_indexer(branches.F_BUS), buses.index.get_indexer(branches.T_BUS)
    graph = sparse.csr_array((np.ones(len(branches)), ends), shape=(len(buses),) * 2)
    islands = connected_components(graph, directed=False)[1]
    buses = buses[np.isin(islands, islands[buses.index.isin(references)])]
    return buses, branches[branches.F_BUS.isin(buses.index)]


def _solve(admittance: Any, load: Any, slack: Any, given: Any) -> Any:
    """The Z-bus method: Y_ll V_l = −conj(S_l / V_l) − Y_ls V_s, from the voltages at no load. None if it fails."""
    if slack.all():
        return given
    free, voltage = ~slack, given.copy()
    try:
        solve = splu(admittance[free][:, free].tocsc()).solve
    except RuntimeError:  # The matrix is singular.
        return None
    voltage[free] = unloaded = solve(-admittance[free][:, slack] @ given[slack])
    for _ in range(ITERATIONS):
        previous = voltage[free]
        voltage[free] = unloaded - solve(np.conj(load[free] / previous))
        if abs(voltage[free] - previous).max() < TOLERANCE_PU:
            return voltage
    return None
