"""pandapower's load flow of a file's network."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from hubplan.cases.importers.profiles import Profiles
from hubplan.cases.importers.source_flow import Branch, SourceFlow
from hubplan.cases.importers.voltage_level import POWER_SIGNS

SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
TINY_OHM_PER_KM = 1e-9
GRID_COLUMNS = (
    "name",
    "bus",
    "vm_pu",
    "in_service",
    "slack_weight",
    "min_p_mw",
    "max_p_mw",
    "min_q_mvar",
    "max_q_mvar",
)


def pandapower_flow(net: Any, options: Mapping[str, Any]) -> SourceFlow:
    """`net` has been screened. This changes it further."""
    net["user_pf_options"] = dict(options)
    _make_solvable(net)
    return _run(net)


def flow_in_step(net: Any, profiles: Profiles, step: int) -> SourceFlow:
    """The flow with each power scaled by its profile. `net` has been through `pandapower_flow`, and is not changed."""
    scaled = copy.copy(net)
    for table in POWER_SIGNS:
        rows = net[table]
        factors = np.array([profiles.factors_in(step, table, index) for index in rows.index]).reshape(-1, 2)
        scaled[table] = rows.assign(p_mw=rows.p_mw * factors[:, 0], q_mvar=rows.q_mvar * factors[:, 1])
    return _run(scaled)


def _run(net: Any) -> SourceFlow:
    try:
        pandapower.runpp(net, numba=False, init="dc", max_iteration=30, trafo_loading="power")
    except Exception:  # It has many ways to fail. The notes then say that there is no flow.
        return SourceFlow("pandapower")
    inflows: dict[Branch, dict[Any, complex]] = {}
    loadings: dict[Branch, float] = {}
    for table, sides in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        rows, results = net[table], net[f"res_{table}"].reindex(net[table].index).fillna(0)
        limit = rows.reindex(columns=["max_loading_percent"]).max_loading_percent
        loading = results.loading_percent / limit.where(np.isfinite(limit) & (limit > 0), 100)
        if table == "line":  # Its loading is of the current.
            loading *= np.maximum(results.vm_from_pu, results.vm_to_pu)
        loadings |= {(table, index): share for index, share in loading.items()}
        for side in sides:
            power = results[f"p_{side}_mw"] + 1j * results[f"q_{side}_mvar"]
            for index, bus in rows[f"{side}_bus"].items():
                inflows.setdefault((table, index), {})[bus] = power[index]
    voltages, loads = net.res_bus.vm_pu.dropna().to_dict(), defaultdict[Any, complex](complex)
    for table, sign in POWER_SIGNS.items():
        for bus, power in _by_bus(net, table).items():
            loads[bus] += sign * power * (bus in voltages)
    return SourceFlow("pandapower", voltages, dict(loads), _by_bus(net, "ext_grid"), inflows, loadings)


def slack_generators_to_grids(net: Any) -> list[Any]:
    """Make each slack generator in service an external grid, as it is in the load flow. Returns their indices."""
    slacks = net.gen[net.gen.reindex(columns=["slack", "in_service"]).isin([True]).all(axis=1)]
    if len(slacks):
        first = max(net.ext_grid.index, default=-1) + 1
        grids = slacks.filter(GRID_COLUMNS).assign(va_degree=0.0).set_axis(range(first, first + len(slacks)))
        net["ext_grid"], net["gen"] = pd.concat([net.ext_grid, grids]), net.gen.drop(slacks.index)
    return list(slacks.index)


def _by_bus(net: Any, table: str) -> dict[Any, complex]:
    results = net[f"res_{table}"].fillna(0)
    return dict((results.p_mw + 1j * results.q_mvar).groupby(net[table].bus).sum())


def _make_solvable(net: Any) -> None:
    """pandapower fails on a switch whose element was left out, and divides by each line's impedance and reactance."""
    for kind, table in SWITCHED.items():
        net["switch"] = net.switch[(net.switch.et != kind) | net.switch.element.isin(net[table].index)]
    lines, opened = net.line, net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    bare = lines.length_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) == 0
    for line in lines[bare & lines.in_service & ~lines.index.isin(opened)].itertuples():
        pandapower.create_switch(net, line.from_bus, line.to_bus, "b")
    lines.loc[bare, ["in_service", "length_km"]] = False, 1.0
    lines["x_ohm_per_km"] = lines.x_ohm_per_km.replace(0, TINY_OHM_PER_KM)
