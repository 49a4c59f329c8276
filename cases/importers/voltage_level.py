"""The voltage level that is planned, and whether each transformer at its boundary is a supply, a load or neither."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import Tables
from hubplan.cases.importers.graphs import merge_nodes

BRANCHES = {
    "line": ("l", ("from_bus", "to_bus")),
    "trafo": ("t", ("hv_bus", "lv_bus")),
    "trafo3w": ("t3", ("hv_bus", "mv_bus", "lv_bus")),
    "impedance": (None, ("from_bus", "to_bus")),
}
"""For each table, the `et` of its switches, and its bus columns."""
POWER_SIGNS = {"load": 1, "sgen": -1, "storage": 1}
"""The tables whose rows have a given power, each with the sign that makes it a load."""


def planned_buses(tables: Tables, kv: float | None, file: str) -> pd.DataFrame:
    """The buses in service at `kv`, or at the voltage with most lines. Five digits of `kv` are enough."""
    buses: pd.DataFrame = tables["bus"][tables["bus"].in_service]
    counts = Counter(buses.vn_kv.reindex(tables["line"].from_bus).dropna()) or Counter(buses.vn_kv)
    levels = sorted(set(buses.vn_kv))
    chosen = [level for level in levels if kv is None or math.isclose(level, kv, rel_tol=1e-4)]
    if not chosen:
        known = ", ".join(f"{level:g}" for level in levels) or "none"
        raise CaseError.at(file, f"expected buses in service, at the voltage of any --kv; it has {known}")
    return buses[buses["vn_kv"].eq(max(chosen, key=lambda level: (counts[level], level)))]


@dataclass(frozen=True)
class Boundary:
    """Each transformer's index, with its bus on the level."""

    supplies: dict[Any, Any]
    """An external grid in service reaches its other side, by closed branches that are not on the level."""
    loads: dict[Any, Any]
    """No grid does, and it steps down or has a load or in-feed behind it."""
    dead: dict[Any, Any]
    """The other closed ones that leave the level."""
    switched_off: dict[Any, Any]
    regulators: dict[Any, tuple[Any, Any]]
    """Closed, with both buses on the level."""
    served: dict[Any, Any]
    """The buses behind `loads`, each with the first of those transformers that reaches it."""
    exporting: set[Any]
    """Those of `supplies` that reach an external grid which can take active power."""


def can_export(grids: pd.DataFrame) -> Any:
    """Whether each external grid can take active power. It can unless the file says otherwise."""
    return ~(grids.min_p_mw >= 0)


def boundary_of(tables: Tables, level: set[Any]) -> Boundary:
    live = set(tables["bus"].index[tables["bus"].in_service])
    closed = list(_closed_branches(tables, live))
    joins = (pair for _, _, buses in closed if level.isdisjoint(buses) for pair in pairwise(buses))
    island = merge_nodes(live - level, joins)
    grids, powered = tables["ext_grid"], [bus for name in POWER_SIGNS for bus in tables[name].bus]
    fed, absorbing, loaded = (
        {island[bus] for bus in buses if bus in island} for buses in (grids.bus, grids.bus[can_export(grids)], powered)
    )
    trafos = {index: buses for table, index, buses in closed if table == "trafo" and len(buses) == 2}
    crossing = {index: buses for index, buses in trafos.items() if len(level.intersection(buses)) == 1}
    sides = {index: (hv, island[lv]) if hv in level else (lv, island[hv]) for index, (hv, lv) in crossing.items()}
    supplies, loads, dead = dict[Any, Any](), dict[Any, Any](), dict[Any, Any]()
    for index, (bus, beyond) in sides.items():
        draws = bus == crossing[index][0] or beyond in loaded
        (supplies if beyond in fed else loads if draws else dead)[index] = bus
    rows = tables["trafo"]
    ends = zip(rows.index, rows.hv_bus, rows.lv_bus, strict=True)
    off = {index: lv if lv in level else hv for index, hv, lv in ends if index not in trafos and level & {hv, lv}}
    regulators = {index: (hv, lv) for index, (hv, lv) in trafos.items() if hv in level and lv in level}
    drawing = {sides[index][1]: index for index in reversed(loads)}
    served = {bus: drawing[island[bus]] for bus in island if island[bus] in drawing}
    exporting = {index for index in supplies if sides[index][1] in absorbing}
    return Boundary(supplies, loads, dead, off, regulators, served, exporting)


def _closed_branches(tables: Tables, live: set[Any]) -> Iterator[tuple[str, Any, list[Any]]]:
    """Each branch in service, with those of its buses that are in service and not switched off from it."""
    switches = tables["switch"]
    # An open switch opens a whole branch, but only its own winding of a three-winding transformer.
    opened = {(s.et, s.element, s.bus if s.et == "t3" else None) for s in switches.itertuples() if not s.closed}
    for table, (kind, columns) in BRANCHES.items():
        for index, row in tables[table].to_dict("index").items():
            if row["in_service"] and (kind, index, None) not in opened:
                yield table, index, [row[c] for c in columns if row[c] in live and (kind, index, row[c]) not in opened]
    for switch in switches.itertuples():
        if switch.et == "b" and switch.closed:
            yield "switch", switch.Index, [bus for bus in (switch.bus, switch.element) if bus in live]
