"""Imports one voltage level of a network as a case's buses, feeders and substations."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.grouping import grouped
from hubplan.cases.importers.base import (
    RATING_MARGIN,
    ImportedLink,
    ImportedNetwork,
    Importer,
    ImportNotes,
    ReferenceState,
    Tables,
    rounded,
    some_of,
)
from hubplan.cases.importers.coordinates import coordinates_in_km
from hubplan.cases.importers.feeders import FeederImporter, usable_share
from hubplan.cases.importers.graphs import has_loops, merge_nodes
from hubplan.cases.importers.names import distinct, names_of, type_names
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.voltage_level import boundary_of
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

UNRATED_MVA = 9900.0
"""pandapower's converters write this or more for a transformer with no limit."""
V_MIN, V_MAX = 0.9, 1.1
SWITCH_RX_RATIO = 2.0


@dataclass(frozen=True)
class _Substation:
    """`loading` is the share of its limit in the other tool's flow, if the file states a limit."""

    name: str
    bus: Any
    mva: float
    voltage_pu: float
    loading: float | None = None


class ElectricityImporter(Importer):
    """`buses` are those of the planned level."""

    def __init__(self, tables: Tables, buses: pd.DataFrame, flow: SourceFlow, file: str, notes: ImportNotes) -> None:
        super().__init__(tables, file, notes)
        self._buses, self._flow = buses, flow
        self._level, self._kv = set(buses.index), float(buses.vn_kv.iloc[0])
        self._lines, self._boundary = FeederImporter(tables, file, notes, buses), boundary_of(tables, self._level)
        self._merged = merge_nodes(buses.index, [*self._lines.joins(), *self._boundary.regulators.values()])

    def convert(self, switch_rx_ratio: float = SWITCH_RX_RATIO) -> ImportedNetwork:
        self._note_omissions()
        self._notes.stop_if_refused()
        if not self._boundary.supplies and self._level.isdisjoint(self._tables["ext_grid"].bus):
            message = f"expected an external grid in service, at {self._kv:g} kV or connected to it by a transformer"
            raise CaseError.at(self._file, message)
        names, drawn = names_of(self._buses), self._drawn_by_other_levels()
        loads = self._loads(drawn)
        default_mva = round(RATING_MARGIN * abs(sum(loads.values())), 3) or 1.0
        feeders = self._lines.feeders(self._merged, default_mva, self._flow, switch_rx_ratio)
        substations = self._substations(default_mva)
        points = {bus: _point(geo) for bus, geo in self._buses.geo.items() if pd.notna([geo]).any()}
        places = coordinates_in_km(points, self._merged, feeders, "bus", self._notes)
        kept = [bus for bus in self._buses.index if self._merged[bus] == bus]
        types = type_names((f.parameters, f.standard_type) for f in feeders)
        ratings = type_names((s.mva, None) for s in substations)
        tables: dict[str, Rows] = {
            "buses": [
                {"bus": names[b], "peak_kw": rounded(1e3 * loads[b].real), "peak_kvar": rounded(1e3 * loads[b].imag)}
                | places.get(b, {})
                for b in kept
            ],
            "feeders": [
                {"feeder": f.name, "from_bus": names[f.ends[0]], "to_bus": names[f.ends[1]], "length_km": f.km}
                | {"existing_type": types[f.parameters]}
                for f in feeders
            ],
            "feeder_types": [
                {"type": name, "rating_mva": mva, "r_ohm_per_km": ohm.real, "x_ohm_per_km": ohm.imag}
                for (mva, ohm), name in types.items()
            ],
            "substations": [
                {"substation": s.name, "bus": names[s.bus], "voltage_pu": s.voltage_pu, "existing_type": ratings[s.mva]}
                for s in substations
            ],
            "substation_types": [{"type": name, "rating_mva": mva} for mva, name in ratings.items()],
        }
        return ImportedNetwork(
            self._settings(substations, sum(loads.values())),
            tables,
            {"feeder": [f.name for f in feeders if f.in_service], "substation": [s.name for s in substations]},
            has_loops(feeders, (s.bus for s in substations)),
            self._flow.tool,
            self._reference(names, feeders, substations, sum(drawn.values())) if self._flow.voltages else None,
        )

    def _note_omissions(self) -> None:
        buses, lines, trafos, loads = (self._tables[name] for name in ("bus", "line", "trafo", "load"))
        boundary, elsewhere = self._boundary, set(buses.index[buses.in_service]) - self._level
        used = {*lines.from_bus[lines.in_service], *loads.bus, *boundary.served}
        if others := sorted({buses.vn_kv[bus] for bus in used & elsewhere}):
            what = f"a second voltage level ({', '.join(f'{kv:g}' for kv in others)} kV, beside {self._kv:g} kV)"
            self._unsupported("voltage-level", what, "keep only the power that it takes, as loads")
        if count := len(boundary.regulators):
            self._unsupported("regulator", f"{counted(count, 'transformer')} within the level", "join the ends")
        if len(idle := buses.index[~buses.in_service]):
            self._approximation(f"Left out, with all that is connected there: bus {some_of(idle)}, out of service.")
        served = {bus for bus in boundary.served if bus in self._flow.voltages}
        if len(lost := loads[loads.bus.isin(elsewhere - served)]):
            size = f"{counted(len(lost), 'load')} of {(lost.p_mw * lost.scaling).sum():g} MW"
            self._approximation(f"Left out: {size} at other voltages, which this level does not supply as switched.")
        for table in ("line", "trafo"):
            if len(zero := self._tables[table].query("max_loading_percent == 0").index):
                self._placeholder(f"A max_loading_percent of 0 is taken as none, so 100, in {table} {some_of(zero)}.")
        names = names_of(trafos, "T")
        for group, why in (
            (boundary.switched_off, "being out of service or switched off"),
            (boundary.dead, "as no external grid in service reaches its other side"),
        ):
            if group:
                self._approximation(f"Left out, {why}: transformer {some_of(names[index] for index in group)}.")

    def _drawn_by_other_levels(self) -> dict[Any, complex]:
        drawn = defaultdict[Any, complex](complex)
        for index, bus in self._boundary.loads.items():
            if not self._flow.voltages:
                raise CaseError.at(self._file, "expected a load flow that converges, to find the other level's load")
            drawn[self._merged[bus]] += self._flow.inflows.get(("trafo", index), {}).get(bus, 0)
        # Less than a watt is the flow's rounding error.
        if feeding := [bus for bus, power in drawn.items() if power.real < -1e-6]:
            self._unsupported("negative-load", f"in-feed from another voltage level, at bus {some_of(feeding)}")
            self._notes.stop_if_refused()
        return {bus: complex(max(power.real, 0), power.imag) for bus, power in drawn.items() if bus not in feeding}

    def _loads(self, drawn: dict[Any, complex]) -> dict[Any, complex]:
        loads, found = self._tables["load"], defaultdict[Any, complex](complex)
        loads = loads[loads.bus.isin(self._level)]
        for bus, p, q, scaling in zip(loads.bus, loads.p_mw, loads.q_mvar, loads.scaling, strict=True):
            found[self._merged[bus]] += scaling * complex(p, q)
        for bus, power in drawn.items():
            found[bus] += power
        return found

    def _substations(self, default_mva: float) -> list[_Substation]:
        """The feeding transformers and the external grids. Those on one bus become one substation."""
        found, flow, supplies = list[_Substation](), self._flow, self._boundary.supplies

        def add(name: str, bus: Any, mva: float, pu: float, loading: float | None = None) -> None:
            name = distinct(name, [other.name for other in found])
            found.append(_Substation(name, self._merged[bus], mva, float(flow.voltages.get(bus, pu)), loading))

        trafos, names = self._tables["trafo"].loc[list(supplies)], names_of(self._tables["trafo"], "T")
        for index, trafo in trafos.to_dict("index").items():
            if trafo["sn_mva"] < UNRATED_MVA:
                mva = rounded(trafo["sn_mva"] * usable_share(trafo))
                add(names[index], supplies[index], mva, 1.0, flow.loadings.get(("trafo", index)))
            else:
                add(names[index], supplies[index], default_mva, 1.0)
                self._placeholder(
                    f"A rating of {default_mva:g} MVA for the transformer {names[index]}, which has none."
                )
        if supplies:
            self._approximation(
                "Each feeding transformer is a substation that holds its voltage as switched, whatever its load. "
                "Its impedance, losses and taps, and the network upstream with its limits, are left out."
            )
        if supplies and not flow.voltages:
            self._placeholder(f"A voltage of 1 pu at each feeding transformer, as {flow.tool}'s load flow failed.")
        grids = self._tables["ext_grid"][self._tables["ext_grid"].bus.isin(self._level)]
        for grid, name in zip(grids.to_dict("records"), names_of(grids, "S").values(), strict=True):
            add(name, grid["bus"], default_mva, grid["vm_pu"])
            self._placeholder(f"A rating of {default_mva:g} MVA for the external grid {name}.")
        groups = grouped(found, lambda substation: substation.bus)
        if len(groups) > 1:
            self._approximation("All substations have the same angle. That matters only where they are joined.")
        return [group[0] if len(group) == 1 else self._combined(group) for group in groups.values()]

    def _combined(self, group: list[_Substation]) -> _Substation:
        first, name = group[0], " + ".join(member.name for member in group)
        mva, loading = sum(member.mva for member in group), None
        note = f"{name} is one substation, with the sum of their ratings: {mva:g} MVA."
        if all(member.loading for member in group):
            loading = max(member.loading or 0 for member in group)
            if (full := sum(member.mva * (member.loading or 0) for member in group) / loading) < 0.99 * mva:
                note += f" As they share the load in the file, the first to reach its rating does so at {full:.3g} MVA."
        if any(member.voltage_pu != first.voltage_pu for member in group):
            note += f" Their voltages differ, and it holds {first.voltage_pu:g} pu."
        self._approximation(note)
        return _Substation(name, first.bus, mva, first.voltage_pu, loading)

    def _settings(self, substations: list[_Substation], load: complex) -> dict[str, Any]:
        """The voltage limits are the tightest of any bus, ignoring source buses, whose limits often fix a set point."""
        held = {s.bus: s.voltage_pu for s in substations}
        own = self._buses.index.to_series().map(self._merged).map(held)
        if len(beyond := own.index[(own < self._buses.min_vm_pu - 1e-9) | (own > self._buses.max_vm_pu + 1e-9)]):
            self._approximation(f"A source holds its voltage outside the limits of its own bus: {some_of(beyond)}.")
        others = self._buses[own.isna()]
        lows, highs = others.min_vm_pu[others.min_vm_pu >= 0.5], others.max_vm_pu[others.max_vm_pu <= 1.5]
        low, high = lows.max() if len(lows) else V_MIN, highs.min() if len(highs) else V_MAX
        if not len(lows) or not len(highs) or low >= high:
            low, high = (low, high) if low < high else (V_MIN, V_MAX)
            why = "the file's are missing, outside 0.5 to 1.5 pu, or leave no common range"
            self._placeholder(f"Voltage limits of {low:g} to {high:g} pu, where {why}.")
        if any(len(stated) and (stated == stated.iloc[0]).sum() < len(others) for stated in (lows, highs)):
            self._approximation(f"All buses get the same voltage limits, the tightest: {low:g} to {high:g} pu.")
        if min(held.values()) < low or max(held.values()) > high:
            low, high = min(low, *held.values()), max(high, *held.values())
            self._approximation(f"The limits are widened to include the sources: {low:g} to {high:g} pu.")
        factor = round(load.real / abs(load), 3) if load.real > 0 else 0
        return {"base_kv": self._kv, "v_min_pu": float(low), "v_max_pu": float(high), "power_factor": factor or 0.95}

    def _reference(
        self, names: dict[Any, str], feeders: list[ImportedLink], substations: list[_Substation], drawn: complex
    ) -> ReferenceState:
        flow, supplies = self._flow, defaultdict[str, complex](complex)
        entering = list(flow.grids.items())
        for (table, index), inflows in flow.inflows.items():
            if table == "trafo" and index not in self._boundary.loads and not self._level.issuperset(inflows):
                entering += [(bus, -power) for bus, power in inflows.items()]
        for bus, power in entering:
            if bus in self._level:
                supplies[names[self._merged[bus]]] += power
        return ReferenceState(
            {names[bus]: pu for bus, pu in flow.voltages.items() if self._merged.get(bus) == bus},
            dict(supplies),
            {f.name: f.loading for f in feeders if f.in_service and f.loading is not None},
            {s.name: s.loading for s in substations if s.loading is not None},
            sum(power for bus, power in flow.loads.items() if bus in self._level) + drawn,
        )


def _point(geo: Any) -> Any:
    """The coordinates of a GeoJSON geometry, or None."""
    try:
        return (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
    except (LookupError, TypeError, ValueError):
        return None
