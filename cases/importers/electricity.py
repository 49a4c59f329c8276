"""Imports one voltage level of a network as a case's buses, feeders and substations."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import (
    RATING_MARGIN,
    AddedNode,
    ImportedLink,
    ImportedNetwork,
    ImportedYear,
    Importer,
    ImportNotes,
    ReferenceState,
    Tables,
    some_of,
)
from hubplan.cases.importers.coordinates import coordinates_in_km
from hubplan.cases.importers.feeders import FREQUENCY_HZ, FeederImporter, FlowSettings
from hubplan.cases.importers.graphs import has_loops, merge_nodes
from hubplan.cases.importers.injections import InjectionImporter
from hubplan.cases.importers.names import distinct, names_of, type_names
from hubplan.cases.importers.power_rows import PowerRows
from hubplan.cases.importers.profiles import Profiles
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.source_impedances import behind_impedance
from hubplan.cases.importers.substations import ImportedSubstation, SubstationImporter
from hubplan.cases.importers.switching import switching_cells, with_switching
from hubplan.cases.importers.voltage_level import POWER_SIGNS, boundary_of
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

V_MIN, V_MAX = 0.9, 1.1


class ElectricityImporter(Importer):
    """`buses` are those of the planned level."""

    def __init__(
        self,
        tables: Tables,
        buses: pd.DataFrame,
        flow: SourceFlow,
        file: str,
        notes: ImportNotes,
        settings: FlowSettings,
    ) -> None:
        super().__init__(tables, file, notes)
        self._buses, self._flow, self._frequency_hz = buses, flow, settings.frequency_hz
        self._source_impedance = settings.source_impedance
        self._level, self._kv = set(buses.index), float(buses.vn_kv.iloc[0])
        self._lines = FeederImporter(tables, file, notes, buses, settings)
        self._boundary = boundary_of(tables, self._level)
        self._merged = merge_nodes(buses.index, [*self._lines.joins(), *self._boundary.regulators.values()])

    def convert(
        self, profiles: Profiles | None = None, flow_in_step: Callable[[int], SourceFlow] | None = None
    ) -> ImportedNetwork:
        """The two arguments are for a file that has a year of profiles."""
        self._note_omissions()
        self._notes.stop_if_refused()
        if not self._boundary.supplies and self._level.isdisjoint(self._tables["ext_grid"].bus):
            message = f"expected an external grid in service, at {self._kv:g} kV or connected to it by a transformer"
            raise CaseError.at(self._file, message)
        file, boundary, merged = (self._tables, self._file, self._notes), self._boundary, self._merged
        injections, drawing = InjectionImporter(*file).injections(boundary, merged, self._flow, profiles)
        load = sum(one.mva for one in injections if one.mva.real >= 0)
        in_feed = sum(one.mva for one in injections if one.mva.real < 0)
        default_mva = round(RATING_MARGIN * max(abs(load), abs(in_feed)), 3) or 1.0
        feeders = self._lines.feeders(merged, default_mva, self._flow)
        substations = SubstationImporter(*file).substations(
            boundary, merged, default_mva, self._flow, with_impedance=self._source_impedance
        )
        sources = [substation.bus for substation in substations]
        feeders = with_switching(feeders, sources, self._lines.has_closed_switches(), "feeder", self._notes)
        meshed = has_loops(feeders, sources)
        for index, substation in enumerate(substations):
            if substation.ohm:
                name = distinct(f"{substation.name} impedance", [feeder.name for feeder in feeders])
                substations[index], feeder = behind_impedance(substation, name, self._kv)
                feeders.append(feeder)
        names = self._names(feeders)
        rows = PowerRows(injections, names, profiles, self._notes)
        reference, year = partial(self._reference, names, feeders, substations, drawing), None
        if profiles and flow_in_step:
            year = ImportedYear(profiles.times, rows.shapes, lambda step: reference(flow_in_step(step)))
        return ImportedNetwork(
            self._settings(substations, load),
            self._network_tables(names, feeders, substations) | rows.tables,
            {"feeder": [f.name for f in feeders if f.in_service], "substation": [s.name for s in substations]},
            meshed,
            self._flow.tool,
            reference(self._flow),
            [name for node, name in names.items() if isinstance(node, AddedNode)],
            year,
        )

    def _names(self, feeders: list[ImportedLink]) -> dict[Any, str]:
        """Of the case's buses."""
        names = {bus: name for bus, name in names_of(self._buses).items() if self._merged[bus] == bus}
        for node in (node for feeder in feeders for node in feeder.ends if node not in names):
            names[node] = distinct(node.name, names.values())
        return names

    def _network_tables(
        self, names: dict[Any, str], feeders: list[ImportedLink], substations: list[ImportedSubstation]
    ) -> dict[str, Rows]:
        points = {bus: _point(geo) for bus, geo in self._buses.geo.items() if pd.notna([geo]).any()}
        places = coordinates_in_km(points, self._merged, feeders, "bus", self._notes)
        types = type_names((f.parameters, f.standard_type) for f in feeders)
        ratings = type_names((s.mva, None) for s in substations)
        return {
            "buses": [
                {"bus": name, "peak_kw": 0.0} | places.get(node.bus if isinstance(node, AddedNode) else node, {})
                for node, name in names.items()
            ],
            "feeders": [
                {"feeder": f.name, "from_bus": names[f.ends[0]], "to_bus": names[f.ends[1]], "length_km": f.km}
                | {"existing_type": types[f.parameters], **switching_cells(f)}
                for f in feeders
            ],
            "feeder_types": [
                {"type": name, "rating_mva": mva, "r_ohm_per_km": ohm.real, "x_ohm_per_km": ohm.imag}
                | ({"c_nf_per_km": nf} if nf else {})
                for (mva, ohm, nf), name in types.items()
            ],
            "substations": [
                {"substation": s.name, "bus": names[s.bus], "voltage_pu": s.voltage_pu, "existing_type": ratings[s.mva]}
                | ({"may_export": "yes"} if s.may_export else {})
                for s in substations
            ],
            "substation_types": [{"type": name, "rating_mva": mva} for mva, name in ratings.items()],
        }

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
        for table in POWER_SIGNS:
            if len(lost := self._tables[table][self._tables[table].bus.isin(elsewhere - served)]):
                size = f"{counted(len(lost), table)} of {(lost.p_mw * lost.scaling).sum():g} MW"
                self._approximation(
                    f"Left out: {size} at other voltages, which this level does not supply as switched."
                )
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

    def _settings(self, substations: list[ImportedSubstation], load: complex) -> dict[str, Any]:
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
        found = {"base_kv": self._kv, "v_min_pu": float(low), "v_max_pu": float(high), "power_factor": factor or 0.95}
        return found | ({} if self._frequency_hz == FREQUENCY_HZ else {"frequency_hz": self._frequency_hz})

    def _reference(
        self,
        names: dict[Any, str],
        feeders: list[ImportedLink],
        substations: list[ImportedSubstation],
        drawing: dict[Any, Any],
        flow: SourceFlow,
    ) -> ReferenceState | None:
        """`drawing` has the transformers that became loads, each with its bus. Steps have no loadings."""
        if not flow.voltages:
            return None
        supplies, entering = defaultdict[str, complex](complex), list(flow.grids.items())
        drawn = sum(flow.inflows.get(("trafo", index), {}).get(bus, 0) for index, bus in drawing.items())
        for (table, index), inflows in flow.inflows.items():
            if table == "trafo" and index not in self._boundary.loads and not self._level.issuperset(inflows):
                entering += [(bus, -power) for bus, power in inflows.items()]
        for bus, power in entering:
            if bus in self._level:
                supplies[names[self._merged[bus]]] += power
        for node, ohm in ((substation.bus, substation.ohm) for substation in substations if substation.ohm):
            power = supplies.pop(names[node.bus])
            supplies[names[node]] = power + ohm * abs(power / flow.voltages[node.bus] / self._kv) ** 2
        return ReferenceState(
            {names[bus]: pu for bus, pu in flow.voltages.items() if self._merged.get(bus) == bus},
            dict(supplies),
            {f.name: f.loading for f in feeders if f.in_service and f.loading is not None and flow is self._flow},
            {s.name: s.loading for s in substations if s.loading is not None and flow is self._flow},
            sum(power for bus, power in flow.loads.items() if bus in self._level) + drawn,
        )


def _point(geo: Any) -> Any:
    """The coordinates of a GeoJSON geometry, or None."""
    try:
        return (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
    except (LookupError, TypeError, ValueError):
        return None
