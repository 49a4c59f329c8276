"""Imports one voltage level of a pandapower network as a case's buses, feeders and substations."""

import json
import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandapower
import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.grouping import grouped
from hubplan.cases.importers.base import RATING_MARGIN, ImportedLink, ImportedNetwork, Importer, ImportNotes, rounded
from hubplan.cases.importers.graphs import coordinates_in_km, has_loops, merge_nodes
from hubplan.cases.importers.names import distinct, names_of, type_names
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

UNSUPPORTED = {
    "sgen": "in-feed, such as solar, from",
    "gen": "generation with no gas supply, from",
    "storage": "storage outside a hub, in",
    "shunt": "capacitors or reactors, in",
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "impedance", "trafo3w"), "the"),
    **dict.fromkeys(("dcline", "svc", "ssc", "tcsc", "vsc", "b2b_vsc", "line_dc"), "the"),
}
UNRATED_KA = 100.0
"""pandapower and MATPOWER write a huge current for a line with no limit."""
SWITCH_KM, SWITCH_OHM_PER_KM = 0.01, 0.1
V_MIN, V_MAX = 0.9, 1.1


@dataclass(frozen=True)
class _Substation:
    name: str
    bus: Any
    mva: float
    voltage_pu: float
    in_service: bool


class ElectricityImporter(Importer):
    def __init__(self, net: Any, file: str, notes: ImportNotes, kv: float | None) -> None:
        super().__init__(net, file, notes)
        buses = net.bus[net.bus.in_service.astype(bool)]
        levels = Counter(buses.vn_kv.reindex(net.line.from_bus).dropna()) or Counter(buses.vn_kv)
        if not levels or (kv is not None and kv not in set(buses.vn_kv)):
            known = ", ".join(f"{level:g}" for level in sorted(set(buses.vn_kv))) or "none"
            raise CaseError.at(file, f"expected buses in service, at the voltage of any --kv; it has {known}")
        self._kv = float(max(levels, key=lambda level: (levels[level], level)) if kv is None else kv)
        self._live, self._buses = set(buses.index), buses[buses.vn_kv == self._kv]
        self._level = set(self._buses.index)  # The buses in service at this voltage; `_live` has all voltages.
        opened = net.switch[~net.switch.closed.astype(bool)]
        self._opened = set(zip(opened.et, opened.element, strict=True))

    def convert(self) -> ImportedNetwork:
        self._drop_unsupported()
        self._notes.stop_if_refused()
        with suppress(Exception):  # Without its load flow, sources are held at 1 pu and there is no comparison.
            pandapower.runpp(self._net, numba=False, init="dc")
        volts = self._net.res_bus.vm_pu.dropna().to_dict() if self._net.converged else {}
        self._merged = merge_nodes(self._buses.index, self._pairs_to_merge())
        names, loads = names_of(self._buses), self._loads()
        self._default_mva = round(RATING_MARGIN * abs(sum(loads.values())), 3) or 1.0
        feeders, substations = self._merge_parallel(self._feeders()), self._substations(volts)
        places = coordinates_in_km(self._coordinates(), feeders)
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
        serving = [s for s in substations if s.in_service]
        return ImportedNetwork(
            self._settings(substations, sum(loads.values())),
            tables,
            {"feeder": [f.name for f in feeders if f.in_service], "substation": [s.name for s in serving]},
            has_loops(feeders, (s.bus for s in serving)),
            {names[bus]: volts[bus] for bus in kept if bus in volts},
        )

    def _drop_unsupported(self) -> None:
        """Dropped elements are also taken out of service in `net`, so that pandapower solves the imported network."""
        net = self._net
        for table, what in UNSUPPORTED.items():
            rows = self._in_service(table)
            if table in ("sgen", "storage") and len(rows):
                idle = (rows.p_mw.abs() + rows.q_mvar.abs()) * rows.scaling == 0
                if idle.any():
                    self._approximation(f"Left out, as their output is zero: {counted(idle.sum(), table)}.")
                rows = rows[~idle]
            if len(rows):
                self._unsupported(table, f"{what} {counted(len(rows), table)}")
                net[table]["in_service"] = False
        loads = self._in_service("load")
        if len(feeding := loads[loads.p_mw * loads.scaling < 0]):
            self._unsupported("negative-load", f"in-feed from {counted(len(feeding), 'negative load')}")
            net.load.loc[feeding.index, "in_service"] = False
        trafos = self._in_service("trafo")
        used = {*self._in_service("line").from_bus, *loads.bus, *trafos.lv_bus[trafos.hv_bus.isin(self._level)]}
        if others := sorted({net.bus.vn_kv[bus] for bus in (used & self._live) - self._level}):
            what = f"a second voltage level ({', '.join(f'{kv:g}' for kv in others)} kV, beside {self._kv:g} kV)"
            self._unsupported("voltage-level", what, "keep only the power that it takes, as loads")
        if count := int((trafos.hv_bus.isin(self._level) & trafos.lv_bus.isin(self._level)).sum()):
            self._unsupported("regulator", f"{counted(count, 'transformer')} within the level", "join the ends")
        if count := len(net.bus) - len(self._live):
            self._approximation(f"Left out, with everything connected there: {counted(count, 'bus')} out of service.")

    def _lines(self) -> pd.DataFrame:
        lines: pd.DataFrame = self._net.line
        touching = lines[lines.from_bus.isin(self._live) & lines.to_bus.isin(self._live)]
        if len(mixed := touching[touching.from_bus.isin(self._level) != touching.to_bus.isin(self._level)]):
            raise CaseError.at(self._file, f"expected both ends of line {mixed.index[0]} at one voltage")
        own = touching[touching.from_bus.isin(self._level)]
        return own.assign(closed=[bool(on) and ("l", line) not in self._opened for line, on in own.in_service.items()])

    def _switches(self) -> pd.DataFrame:
        rows: pd.DataFrame = self._net.switch
        return rows[(rows.et == "b") & rows.bus.isin(self._level) & rows.element.isin(self._level)]

    def _pairs_to_merge(self) -> list[tuple[Any, Any]]:
        lines, switches, trafos = self._lines(), self._switches(), self._in_service("trafo")
        bare = lines[lines.closed & (lines.length_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) == 0)]
        closed = switches[switches.closed.astype(bool) & ~(switches.z_ohm > 0)]
        within = trafos[trafos.hv_bus.isin(self._level) & trafos.lv_bus.isin(self._level)]
        within = within[[("t", index) not in self._opened for index in within.index]] if len(within) else within
        ends = ((bare.from_bus, bare.to_bus), (closed.bus, closed.element), (within.hv_bus, within.lv_bus))
        joins = [pair for starts, stops in ends for pair in zip(starts, stops, strict=True)]
        if joins:
            self._approximation(f"Buses are merged at {counted(len(joins), 'closed switch')} or zero-impedance lines.")
        return joins

    def _loads(self) -> dict[Any, complex]:
        loads, found = self._in_service("load"), defaultdict[Any, complex](complex)
        loads = loads[loads.bus.isin(self._level)]
        for bus, p, q, scaling in zip(loads.bus, loads.p_mw, loads.q_mvar, loads.scaling, strict=True):
            found[self._merged[bus]] += scaling * complex(p, q)
        if count := int(loads.filter(like="const_").fillna(0).any(axis=1).sum()):
            self._approximation(f"Modelled as constant power: {counted(count, 'voltage-dependent load')}.")
        trafos = self._in_service("trafo")
        for index, bus in trafos.hv_bus[trafos.hv_bus.isin(self._level) & ~trafos.lv_bus.isin(self._level)].items():
            if not self._net.converged:
                raise CaseError.at(self._file, "expected a load flow that converges, to find the lower level's load")
            taken = self._net.res_trafo.loc[index].fillna(0)
            found[self._merged[bus]] += complex(taken.p_hv_mw, taken.q_hv_mvar)
        return found

    def _feeders(self) -> list[ImportedLink]:
        lines, switches = self._lines(), self._switches()
        names, feeders, unrated = names_of(lines, "L"), list[ImportedLink](), 0
        for index, line in lines.to_dict("index").items():
            ohm, km = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) / line["parallel"], line["length_km"]
            ohm, km = (ohm, km) if ohm * km else (complex(SWITCH_OHM_PER_KM), SWITCH_KM)
            mva = math.sqrt(3) * self._kv * line["max_i_ka"] * line["df"] * line["parallel"]
            if not 0 < line["max_i_ka"] < UNRATED_KA:
                mva, unrated = self._default_mva, unrated + 1
            name, ends = names[index], (self._merged[line["from_bus"]], self._merged[line["to_bus"]])
            feeders.append(ImportedLink(name, ends, km, (rounded(mva), ohm), line["closed"], line.get("std_type")))
        ties = switches[~switches.closed.astype(bool) | (switches.z_ohm > 0)]
        for index, switch in ties.to_dict("index").items():
            # pandapower gives a switch's impedance twice as much resistance as reactance.
            ohm = switch["z_ohm"] / SWITCH_KM * (2 + 1j) / math.sqrt(5) if switch["z_ohm"] > 0 else SWITCH_OHM_PER_KM
            name = distinct(f"switch {index}", names.values())
            ends = (self._merged[switch["bus"]], self._merged[switch["element"]])
            feeders.append(ImportedLink(name, ends, SWITCH_KM, (self._default_mva, complex(ohm)), switch["closed"]))
        if len(ties):
            self._approximation(
                f"10 m feeders replace {counted(len(ties), 'bus-bus switch')}, open or with an impedance."
            )
        if count := unrated + len(ties):
            self._placeholder(f"A rating of {self._default_mva:g} MVA, for {counted(count, 'feeder')} with none.")
        if self._net.get("lengths_unknown"):
            self._placeholder("Every feeder is 1 km long, with its total impedance: MATPOWER has no lengths.")
        per_kv = (2e-9 * math.pi * self._net.f_hz * lines.c_nf_per_km * lines.length_km * lines.parallel).sum()
        if per_kv or lines.get("g_us_per_km", pd.Series([0])).any():
            self._approximation(f"Line charging ({1e3 * per_kv * self._kv**2:,.0f} kvar) and leakage are left out.")
        if unrated < len(lines):
            self._approximation(f"Lines' current limits become power limits at {self._kv:g} kV.")
        if count := sum(not feeder.in_service for feeder in feeders):
            self._approximation(f"Any feeder may be opened or closed, with or without a switch. Now open: {count}.")
        return [feeder for feeder in feeders if feeder.ends[0] != feeder.ends[1]]

    def _merge_parallel(self, feeders: list[ImportedLink]) -> list[ImportedLink]:
        """Closed parallel lines become one feeder, or a radial plan would have to open all but one of them."""
        groups = grouped(feeders, lambda feeder: frozenset(feeder.ends) if feeder.in_service else feeder)
        return [group[0] if len(group) == 1 else self._equivalent(group) for group in groups.values()]

    def _equivalent(self, parallel: list[ImportedLink]) -> ImportedLink:
        """Its rating is the total flow at which the first of the lines reaches its own."""
        first, name = parallel[0], " + ".join(line.name for line in parallel)
        lines = [(line.parameters[0], line.parameters[1] * line.km) for line in parallel]
        total_ohm = 1 / sum(1 / ohm for _, ohm in lines)
        total_mva = min(mva * abs(ohm / total_ohm) for mva, ohm in lines)
        self._approximation(f"The parallel lines {name} are one feeder, and are switched together.")
        return ImportedLink(name, first.ends, first.km, (rounded(total_mva), total_ohm / first.km), in_service=True)

    def _substations(self, volts: dict[Any, float]) -> list[_Substation]:
        """The feeding transformers and the external grids. Those in service on one bus become one substation."""
        net, found = self._net, dict[object, _Substation]()

        def add(name: str, bus: Any, mva: float, pu: float, closed: bool) -> None:
            bus, name = self._merged[bus], distinct(name, [other.name for other in found.values()])
            if closed and bus in found:
                found[bus] = replace(found[bus], name=f"{found[bus].name} + {name}", mva=found[bus].mva + mva)
            else:
                found[bus if closed else name] = _Substation(name, bus, mva, float(volts.get(bus, pu)), closed)

        trafos = net.trafo[net.trafo.lv_bus.isin(self._level) & net.trafo.hv_bus.isin(self._live - self._level)]
        for (index, trafo), name in zip(trafos.to_dict("index").items(), names_of(trafos, "T").values(), strict=True):
            closed = bool(trafo["in_service"]) and ("t", index) not in self._opened
            add(name, trafo["lv_bus"], trafo["sn_mva"] * trafo["parallel"] * trafo.get("df", 1), 1.0, closed)
        if len(trafos):
            held = "the voltage that pandapower finds there" if volts else "1 pu, as pandapower's load flow failed"
            self._approximation(
                f"Each feeding transformer is a substation that holds its low side at {held}, whatever its load. "
                "Its impedance, losses and taps, and the network upstream, are left out."
            )
        grids = net.ext_grid[net.ext_grid.bus.isin(self._level)]
        for grid, name in zip(grids.to_dict("records"), names_of(grids, "S").values(), strict=True):
            add(name, grid["bus"], self._default_mva, grid["vm_pu"], bool(grid["in_service"]))
            self._placeholder(f"A rating of {self._default_mva:g} MVA for the external grid {name}.")
        if len(found) > 1:
            self._approximation("All substations have the same angle. That matters only where they are joined.")
        if not found:
            raise CaseError.at(self._file, f"expected an external grid or a transformer that feeds {self._kv:g} kV")
        return list(found.values())

    def _coordinates(self) -> dict[Any, list[float]]:
        try:
            return {
                bus: json.loads(geo)["coordinates"] if isinstance(geo, str) else geo["coordinates"]
                for bus, geo in self._buses.geo.items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            return {}

    def _settings(self, substations: list[_Substation], load: complex) -> dict[str, Any]:
        """The voltage limits are the tightest of any bus, ignoring source buses, whose limits often fix a set point."""
        sources = {s.bus for s in substations}
        others = self._buses[[self._merged[bus] not in sources for bus in self._buses.index]]
        lows, highs = (others.get(name, pd.Series(dtype=float)).dropna() for name in ("min_vm_pu", "max_vm_pu"))
        lows, highs = lows[lows >= 0.5], highs[highs <= 1.5]
        low, high = lows.max() if len(lows) else V_MIN, highs.min() if len(highs) else V_MAX
        if not len(lows) or not len(highs) or low >= high:
            low, high = (low, high) if low < high else (V_MIN, V_MAX)
            self._placeholder(f"Voltage limits of {low:g} to {high:g} pu.")
        elif lows.nunique() > 1 or highs.nunique() > 1:
            self._approximation(f"All buses get the tightest voltage limits: {low:g} to {high:g} pu.")
        held = [s.voltage_pu for s in substations]
        if min(held) < low or max(held) > high:
            low, high = min(low, *held), max(high, *held)
            self._approximation(f"The limits are widened to include the sources: {low:g} to {high:g} pu.")
        factor = round(load.real / abs(load), 3) if load.real > 0 else 0
        return {"base_kv": self._kv, "v_min_pu": float(low), "v_max_pu": float(high), "power_factor": factor or 0.95}
