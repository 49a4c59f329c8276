"""One voltage level of a pandapower network, as a case's buses, feeders and substations."""

import json
import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandapower
import pandas as pd

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.importers.findings import Findings, Part, distinct, names_of, type_names
from hubplan.cases.importers.joining import has_loops, in_km, joined
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

LACKING = {
    "sgen": "in-feed, such as solar, from",
    "gen": "generation with no gas supply, from",
    "storage": "storage outside a hub, in",
    "shunt": "capacitors or reactors, in",
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "impedance", "trafo3w"), "the"),
    **dict.fromkeys(("dcline", "svc", "ssc", "tcsc", "vsc", "b2b_vsc", "line_dc"), "the"),
}
UNRATED_KA = 100.0
"""pandapower and MATPOWER write a huge current for a line with no limit."""
SPARE = 3.0
"""A missing rating is so many times the whole load."""
SWITCH_KM, SWITCH_OHM_PER_KM = 0.01, 0.1
V_MIN, V_MAX = 0.9, 1.1


@dataclass(frozen=True)
class _Feeder:
    name: str
    ends: tuple[Any, Any]
    km: float
    ohm_per_km: complex
    mva: float
    closed: bool
    standard: object = None


class Electricity:
    def __init__(self, net: Any, file: str, findings: Findings, kv: float | None) -> None:
        self._net, self._file, self._findings = net, file, findings
        buses = net.bus[net.bus.in_service.astype(bool)]
        levels = Counter(buses.vn_kv.reindex(net.line.from_bus).dropna()) or Counter(buses.vn_kv)
        if not levels or (kv is not None and kv not in set(buses.vn_kv)):
            known = ", ".join(f"{level:g}" for level in sorted(set(buses.vn_kv))) or "none"
            raise CaseError([Fault(file, f"expected buses in service, at the voltage of any --kv; it has {known}")])
        self._kv = float(max(levels, key=lambda level: (levels[level], level)) if kv is None else kv)
        self._live, self._buses = set(buses.index), buses[buses.vn_kv == self._kv]
        self._own = set(self._buses.index)
        opened = net.switch[~net.switch.closed.astype(bool)]
        self._opened = set(zip(opened.et, opened.element, strict=True))

    def part(self) -> Part:
        self._leave_out()
        self._findings.stop_if_refused()
        with suppress(Exception):  # Without its load flow, sources are held at 1 pu and there is no comparison.
            pandapower.runpp(self._net, numba=False, init="dc")
        volts = self._net.res_bus.vm_pu.dropna().to_dict() if self._net.converged else {}
        self._first = joined(list(self._buses.index), self._joins())
        names, loads = names_of(self._buses), self._loads()
        self._spare = round(SPARE * abs(sum(loads.values())), 3) or 1.0
        feeders, substations = self._combined(self._feeders()), self._substations(volts)
        places = in_km(self._places(), [(feeder.ends, feeder.km) for feeder in feeders])
        kept = [bus for bus in self._buses.index if self._first[bus] == bus]
        types = type_names(((f.mva, f.ohm_per_km), f.standard) for f in feeders)
        plant = type_names((row["mva"], None) for row in substations)
        tables: dict[str, Rows] = {
            "buses": [
                {"bus": names[b], "peak_kw": _tidy(1e3 * loads[b].real), "peak_kvar": _tidy(1e3 * loads[b].imag)}
                | places.get(b, {})
                for b in kept
            ],
            "feeders": [
                {"feeder": f.name, "from_bus": names[f.ends[0]], "to_bus": names[f.ends[1]], "length_km": f.km}
                | {"existing_type": types[f.mva, f.ohm_per_km]}
                for f in feeders
            ],
            "feeder_types": [
                {"type": types[mva, ohm], "rating_mva": mva, "r_ohm_per_km": ohm.real, "x_ohm_per_km": ohm.imag}
                for mva, ohm in dict.fromkeys((f.mva, f.ohm_per_km) for f in feeders)
            ],
            "substations": [
                {
                    "substation": s["name"],
                    "bus": names[s["bus"]],
                    "voltage_pu": s["pu"],
                    "existing_type": plant[s["mva"]],
                }
                for s in substations
            ],
            "substation_types": [
                {"type": plant[mva], "rating_mva": mva} for mva in dict.fromkeys(s["mva"] for s in substations)
            ],
        }
        serving = [s for s in substations if s["closed"]]
        return Part(
            self._settings(substations, sum(loads.values())),
            tables,
            {"feeder": [f.name for f in feeders if f.closed], "substation": [s["name"] for s in serving]},
            has_loops((f.ends for f in feeders if f.closed), (s["bus"] for s in serving)),
            {names[bus]: volts[bus] for bus in kept if bus in volts},
        )

    def _working(self, table: str) -> pd.DataFrame:
        rows: pd.DataFrame = self._net.get(table, pd.DataFrame({"in_service": []}))
        return rows[rows.in_service.astype(bool)]

    def _leave_out(self) -> None:
        """What is dropped leaves the network too, so that pandapower solves what is imported."""
        net, lacks = self._net, self._findings.lacks
        for table, what in LACKING.items():
            rows = self._working(table)
            if table in ("sgen", "storage") and len(rows):
                idle = (rows.p_mw.abs() + rows.q_mvar.abs()) * rows.scaling == 0
                if idle.any():
                    self._findings.approximated.append(f"Left out, as they give nothing: {counted(idle.sum(), table)}.")
                rows = rows[~idle]
            if len(rows):
                lacks(self._file, table, f"{what} {counted(len(rows), table)}")
                net[table]["in_service"] = False
        loads = self._working("load")
        if len(feeding := loads[loads.p_mw * loads.scaling < 0]):
            lacks(self._file, "negative-load", f"in-feed from {counted(len(feeding), 'negative load')}")
            net.load.loc[feeding.index, "in_service"] = False
        trafos = self._working("trafo")
        used = {*self._working("line").from_bus, *loads.bus, *trafos.lv_bus[trafos.hv_bus.isin(self._own)]}
        if others := sorted({net.bus.vn_kv[bus] for bus in (used & self._live) - self._own}):
            what = f"a second voltage level ({', '.join(f'{kv:g}' for kv in others)} kV, beside {self._kv:g} kV)"
            lacks(self._file, "voltage-level", what, "keep only the power that it takes, as loads")
        if count := int((trafos.hv_bus.isin(self._own) & trafos.lv_bus.isin(self._own)).sum()):
            lacks(self._file, "regulator", f"{counted(count, 'transformer')} within the level", "join the ends")
        if count := len(net.bus) - len(self._live):
            self._findings.approximated.append(
                f"Left out with all that is on them: {counted(count, 'bus')} out of service."
            )

    def _lines(self) -> pd.DataFrame:
        lines: pd.DataFrame = self._net.line
        touching = lines[lines.from_bus.isin(self._live) & lines.to_bus.isin(self._live)]
        if len(mixed := touching[touching.from_bus.isin(self._own) != touching.to_bus.isin(self._own)]):
            raise CaseError([Fault(self._file, f"expected both ends of line {mixed.index[0]} at one voltage")])
        own = touching[touching.from_bus.isin(self._own)]
        return own.assign(closed=[bool(on) and ("l", line) not in self._opened for line, on in own.in_service.items()])

    def _switches(self) -> pd.DataFrame:
        rows: pd.DataFrame = self._net.switch
        return rows[(rows.et == "b") & rows.bus.isin(self._own) & rows.element.isin(self._own)]

    def _joins(self) -> list[tuple[Any, Any]]:
        lines, switches, trafos = self._lines(), self._switches(), self._working("trafo")
        bare = lines[lines.closed & (lines.length_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) == 0)]
        closed = switches[switches.closed.astype(bool) & ~(switches.z_ohm > 0)]
        within = trafos[trafos.hv_bus.isin(self._own) & trafos.lv_bus.isin(self._own)]
        within = within[[("t", index) not in self._opened for index in within.index]] if len(within) else within
        ends = ((bare.from_bus, bare.to_bus), (closed.bus, closed.element), (within.hv_bus, within.lv_bus))
        joins = [pair for starts, stops in ends for pair in zip(starts, stops, strict=True)]
        if joins:
            self._findings.approximated.append(
                f"Buses are joined into one at {counted(len(joins), 'closed switch')} or lines of no impedance."
            )
        return joins

    def _loads(self) -> dict[Any, complex]:
        loads, found = self._working("load"), defaultdict[Any, complex](complex)
        loads = loads[loads.bus.isin(self._own)]
        for bus, p, q, scaling in zip(loads.bus, loads.p_mw, loads.q_mvar, loads.scaling, strict=True):
            found[self._first[bus]] += scaling * complex(p, q)
        if count := int(loads.filter(like="const_").fillna(0).any(axis=1).sum()):
            self._findings.approximated.append(
                f"Taken at constant power: {counted(count, 'load')} that follow the voltage."
            )
        trafos = self._working("trafo")
        for index, bus in trafos.hv_bus[trafos.hv_bus.isin(self._own) & ~trafos.lv_bus.isin(self._own)].items():
            if not self._net.converged:
                raise CaseError(
                    [Fault(self._file, "expected a load flow that converges, to find the lower level's load")]
                )
            taken = self._net.res_trafo.loc[index].fillna(0)
            found[self._first[bus]] += complex(taken.p_hv_mw, taken.q_hv_mvar)
        return found

    def _feeders(self) -> list[_Feeder]:
        lines, switches, notes = self._lines(), self._switches(), self._findings
        names, feeders, unrated = names_of(lines, "L"), list[_Feeder](), 0
        for index, line in lines.to_dict("index").items():
            ohm, km = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) / line["parallel"], line["length_km"]
            rated = 0 < line["max_i_ka"] < UNRATED_KA
            mva = math.sqrt(3) * self._kv * line["max_i_ka"] * line["df"] * line["parallel"] if rated else self._spare
            ohm, km = (ohm, km) if ohm * km else (complex(SWITCH_OHM_PER_KM), SWITCH_KM)
            ends, unrated = (self._first[line["from_bus"]], self._first[line["to_bus"]]), unrated + (not rated)
            feeders.append(_Feeder(names[index], ends, km, ohm, _tidy(mva), line["closed"], line.get("std_type")))
        ties = switches[~switches.closed.astype(bool) | (switches.z_ohm > 0)]
        for index, switch in ties.to_dict("index").items():
            # pandapower gives a switch's impedance twice as much resistance as reactance.
            ohm = switch["z_ohm"] / SWITCH_KM * (2 + 1j) / math.sqrt(5) if switch["z_ohm"] > 0 else SWITCH_OHM_PER_KM
            ends, name = (self._first[switch["bus"]], self._first[switch["element"]]), f"switch {index}"
            feeders.append(
                _Feeder(distinct(name, names.values()), ends, SWITCH_KM, complex(ohm), self._spare, switch["closed"])
            )
        if len(ties):
            notes.approximated.append(
                f"Feeders of 10 m stand for {counted(len(ties), 'bus-bus switch')}, open or with an impedance."
            )
        if unrated + len(ties):
            notes.placeholders.append(
                f"A rating of {self._spare:g} MVA, for {counted(unrated + len(ties), 'feeder')} with none."
            )
        if self._net.get("lengths_unknown"):
            notes.placeholders.append("Every feeder is 1 km long, with its whole impedance: MATPOWER has no lengths.")
        per_kv = (2e-9 * math.pi * self._net.f_hz * lines.c_nf_per_km * lines.length_km * lines.parallel).sum()
        if per_kv or lines.get("g_us_per_km", pd.Series([0])).any():
            notes.approximated.append(
                f"Line charging ({1e3 * per_kv * self._kv**2:,.0f} kvar) and leakage are left out."
            )
        if unrated < len(lines):
            notes.approximated.append(f"A limit on a line's current is one on its power at {self._kv:g} kV.")
        if count := sum(not feeder.closed for feeder in feeders):
            notes.approximated.append(
                f"Any feeder may be opened or closed, with or without a switch. Now open: {count}."
            )
        return [feeder for feeder in feeders if feeder.ends[0] != feeder.ends[1]]

    def _combined(self, feeders: list[_Feeder]) -> list[_Feeder]:
        """Closed lines side by side become one, or a radial plan would have to open all but one of them."""
        groups: dict[object, list[_Feeder]] = defaultdict(list)
        for feeder in feeders:
            groups[frozenset(feeder.ends) if feeder.closed else feeder].append(feeder)
        combined = []
        for first, *others in groups.values():
            if others:
                ohm = 1 / sum(1 / (f.ohm_per_km * f.km) for f in (first, *others))
                mva = min(f.mva * abs(f.ohm_per_km * f.km / ohm) for f in (first, *others))
                name = " + ".join(f.name for f in (first, *others))
                first = _Feeder(name, first.ends, first.km, ohm / first.km, _tidy(mva), True)
                self._findings.approximated.append(
                    f"The parallel lines {name} are one feeder, and are switched together."
                )
            combined.append(first)
        return combined

    def _substations(self, volts: dict[Any, float]) -> list[dict[str, Any]]:
        """Those in service on one bus become one."""
        net, notes, found = self._net, self._findings, dict[object, dict[str, Any]]()

        def add(name: str, bus: Any, mva: float, pu: float, closed: bool) -> None:
            bus, name = self._first[bus], distinct(name, [row["name"] for row in found.values()])
            if closed and bus in found:
                found[bus] |= {"name": f"{found[bus]['name']} + {name}", "mva": found[bus]["mva"] + mva}
            else:
                pu = float(volts.get(bus, pu))
                found[bus if closed else name] = {"name": name, "bus": bus, "mva": mva, "pu": pu, "closed": closed}

        trafos = net.trafo[net.trafo.lv_bus.isin(self._own) & net.trafo.hv_bus.isin(self._live - self._own)]
        for (index, trafo), name in zip(trafos.to_dict("index").items(), names_of(trafos, "T").values(), strict=True):
            closed = bool(trafo["in_service"]) and ("t", index) not in self._opened
            add(name, trafo["lv_bus"], trafo["sn_mva"] * trafo["parallel"] * trafo.get("df", 1), 1.0, closed)
        if len(trafos):
            held = "the voltage that pandapower finds there" if volts else "1 pu, as pandapower's load flow failed"
            notes.approximated.append(
                f"Each feeding transformer is a substation that holds its low side at {held}, whatever its load. "
                "Its impedance, losses and taps, and all above it, are left out."
            )
        grids = net.ext_grid[net.ext_grid.bus.isin(self._own)]
        for grid, name in zip(grids.to_dict("records"), names_of(grids, "S").values(), strict=True):
            add(name, grid["bus"], self._spare, grid["vm_pu"], bool(grid["in_service"]))
            notes.placeholders.append(f"A rating of {self._spare:g} MVA for the external grid {name}.")
        if len(found) > 1:
            notes.approximated.append("All substations have the same angle. That matters only where they are joined.")
        if not found:
            raise CaseError(
                [Fault(self._file, f"expected an external grid or a transformer that feeds {self._kv:g} kV")]
            )
        return list(found.values())

    def _places(self) -> dict[Any, list[float]]:
        try:
            return {
                bus: json.loads(geo)["coordinates"] if isinstance(geo, str) else geo["coordinates"]
                for bus, geo in self._buses.geo.items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            return {}

    def _settings(self, substations: list[dict[str, Any]], load: complex) -> dict[str, Any]:
        """The tightest limits of any bus but the sources', which a power flow case pins."""
        sources = {row["bus"] for row in substations}
        others = self._buses[[self._first[bus] not in sources for bus in self._buses.index]]
        lows, highs = (others.get(name, pd.Series(dtype=float)).dropna() for name in ("min_vm_pu", "max_vm_pu"))
        lows, highs = lows[lows >= 0.5], highs[highs <= 1.5]
        low, high = lows.max() if len(lows) else V_MIN, highs.min() if len(highs) else V_MAX
        if not len(lows) or not len(highs) or low >= high:
            low, high = (low, high) if low < high else (V_MIN, V_MAX)
            self._findings.placeholders.append(f"Voltage limits of {low:g} to {high:g} pu.")
        elif lows.nunique() > 1 or highs.nunique() > 1:
            self._findings.approximated.append(f"Every bus has the tightest limits of any: {low:g} to {high:g} pu.")
        held = [row["pu"] for row in substations]
        if min(held) < low or max(held) > high:
            low, high = min(low, *held), max(high, *held)
            self._findings.approximated.append(
                f"The limits are widened to take in the sources: {low:g} to {high:g} pu."
            )
        factor = round(load.real / abs(load), 3) if load.real > 0 else 0
        return {"base_kv": self._kv, "v_min_pu": float(low), "v_max_pu": float(high), "power_factor": factor or 0.95}


def _tidy(value: float) -> float:
    """Without the last digits' noise from a change of unit."""
    return float(f"{value:.12g}")
