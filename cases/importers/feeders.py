"""Imports a voltage level's lines and bus-bus switches as feeders and merged buses."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.grouping import grouped
from hubplan.cases.importers.base import AddedNode, ImportedLink, Importer, ImportNotes, Tables, rounded, some_of
from hubplan.cases.importers.names import distinct, names_of
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.voltage_level import POWER_SIGNS
from hubplan.cases.wording import counted

UNRATED_KA = 100.0
"""pandapower writes a huge current for a line with no limit."""
SWITCH_KM, SWITCH_OHM_PER_KM = 0.01, 0.1
REFERENCE_CELSIUS = 20.0
FREQUENCY_HZ = 50.0


def usable_share(row: Mapping[Any, Any]) -> float:
    """The multiple of one line's or transformer's rating that a row allows. A loading of 0% states no limit."""
    percent = row["max_loading_percent"] if 0 < row["max_loading_percent"] < math.inf else 100
    return float(row["df"] * row["parallel"] * (percent / 100))


@dataclass(frozen=True)
class FlowSettings:
    """How the load flow is to be modelled. All but `source_impedance` is what the file says beside its tables."""

    frequency_hz: float = FREQUENCY_HZ
    switch_rx_ratio: float = 2.0
    open_lines_charge: bool = True
    """Whether a line that is open at one end stays energised from the other."""
    source_impedance: bool = False
    """Whether the feeding transformers' impedances are kept."""


class FeederImporter(Importer):
    def __init__(
        self, tables: Tables, file: str, notes: ImportNotes, buses: pd.DataFrame, settings: FlowSettings
    ) -> None:
        super().__init__(tables, file, notes)
        self._settings = settings
        self._level, self._kv = set(buses.index), float(buses.vn_kv.iloc[0])
        switches = tables["switch"]
        on_lines = [switch for switch in switches.itertuples() if switch.et == "l"]
        self._switched = {(switch.element, switch.bus) for switch in on_lines}
        self._opened = {(switch.element, switch.bus) for switch in on_lines if not switch.closed}
        lines = self._on_level(tables["line"], "line", "from_bus", "to_bus")
        lines = lines.assign(closed=lines.in_service & ~lines.index.isin([line for line, _ in self._opened]))
        self._lines = pd.concat([lines, dangling]) if len(dangling := self._dangling()) else lines
        self._switches = self._on_level(switches[switches.et == "b"], "switch", "bus", "element")

    def joins(self) -> list[tuple[Any, Any]]:
        """The pairs of buses that are connected with no impedance."""
        lines, switches = self._lines, self._switches
        bare = lines[lines.closed & (lines.length_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) == 0)]
        closed = switches[switches.closed.astype(bool) & (switches.z_ohm == 0)]
        if len(closed):
            self._approximation(f"Buses are merged at {counted(len(closed), 'closed switch')}.")
        if len(bare):
            self._approximation(f"Buses are merged at {counted(len(bare), 'line')} with no impedance, and so no limit.")
        return [*zip(bare.from_bus, bare.to_bus, strict=True), *zip(closed.bus, closed.element, strict=True)]

    def feeders(self, merged: Mapping[Any, Any], default_mva: float, flow: SourceFlow) -> list[ImportedLink]:
        """A feeder is `switchable` if it has a switch in the file."""
        names, feeders, unrated = names_of(self._lines, "L"), list[ImportedLink](), 0
        bays, split, stubs = self._bays(), list[str](), list[str]()
        for index, line in self._lines.to_dict("index").items():
            ohm, nf, km = self._parameters(index, line)
            mva = math.sqrt(3) * self._kv * line["max_i_ka"] * usable_share(line)
            loading = flow.loadings.get(("line", index))
            if not 0 < line["max_i_ka"] < UNRATED_KA:
                mva, unrated = default_mva, unrated + 1
                loading = max(map(abs, flow.inflows.get(("line", index), {0: 0j}).values())) / mva
            buses = (line["from_bus"], line["to_bus"])
            ends, parameters = (merged.get(buses[0]), merged.get(buses[1])), (rounded(mva), ohm, nf)
            if is_stub := None in ends or bool(nf and line["closed"] and ends[0] == ends[1]):
                ends = _with_free_end(ends, names[index])
                stubs.append(names[index])
            feeder = ImportedLink(names[index], ends, km, parameters, line["closed"], line["std_type"], loading)
            has_switch = [(index, bus) in self._switched or bus in bays for bus in buses]
            is_open = [(index, bus) in self._opened for bus in buses]
            if nf and not is_stub and line["in_service"] and sum(is_open) == 1 and self._settings.open_lines_charge:
                live_end = replace(feeder, switchable=has_switch[is_open.index(False)])
                feeders += _split_at_switch(live_end, is_open.index(True), names.values())
                split.append(feeder.name)
            else:
                feeders.append(replace(feeder, switchable=any(has_switch)))
        if split:
            self._approximation(
                "A line that is open at one end stays energised, with its charging. Its last 10 m are an open feeder "
                f'of their own, "NAME switch", behind an added bus, "NAME end": {some_of(split)}.'
            )
        if stubs:
            self._approximation(
                "A line to a bus that is out of service, or with both ends on one node, keeps its charging. "
                f'It leads to an added bus, "NAME end": {some_of(stubs)}.'
            )
        if len(negative := self._lines.index[self._lines.c_nf_per_km < 0]):
            self._approximation(f"A negative capacitance is taken as 0, in line {some_of(negative)}.")
        ties = self._switches[~self._switches.closed.astype(bool) | (self._switches.z_ohm > 0)]
        direction = complex(self._settings.switch_rx_ratio, 1) / math.hypot(self._settings.switch_rx_ratio, 1)
        for index, switch in ties.to_dict("index").items():
            ohm = switch["z_ohm"] / SWITCH_KM * direction or complex(SWITCH_OHM_PER_KM)
            name, ends = distinct(f"switch {index}", names.values()), (merged[switch["bus"]], merged[switch["element"]])
            feeders.append(ImportedLink(name, ends, SWITCH_KM, (default_mva, ohm, 0.0), switch["closed"]))
        if len(ties):
            self._approximation(
                f"10 m feeders replace {counted(len(ties), 'bus-bus switch')}, open or with an impedance."
            )
        if count := unrated + len(ties):
            self._placeholder(f"A rating of {default_mva:g} MVA, for {counted(count, 'feeder')} with none.")
        if unrated < len(self._lines) and flow.tool == "pandapower":
            self._approximation(f"Lines' current limits become power limits at {self._kv:g} kV.")
        return self._merge_parallel(self._without_self_loops(feeders))

    def has_closed_switches(self) -> bool:
        """Whether the file models the lines' switches, and not just its open points."""
        lines = set(self._lines.index)
        return any(line in lines for line, _ in self._switched - self._opened)

    def _dangling(self) -> pd.DataFrame:
        """The lines that are energised from the level, with charging, and lead to a bus that is out of service."""
        lines, buses = self._tables["line"], self._tables["bus"]
        idle = set(buses.index[~buses.in_service])
        live_end = lines.to_bus.where(lines.from_bus.isin(idle), lines.from_bus)
        dangling = live_end.isin(self._level) & lines[["from_bus", "to_bus"]].isin(idle).any(axis=1)
        closed = pd.Series([end not in self._opened for end in live_end.items()], lines.index, dtype=bool)
        charging = lines.length_km * lines.c_nf_per_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) > 0
        return lines[lines.in_service & dangling & closed & charging].assign(closed=True)

    def _bays(self) -> set[Any]:
        """The buses that only join one line to bus-bus switches, which therefore switch that line."""
        tables, ends = self._tables, Counter([*self._lines.from_bus, *self._lines.to_bus])
        used = {bus for name in (*POWER_SIGNS, "ext_grid") for bus in tables[name].bus}
        used |= {*tables["trafo"].hv_bus, *tables["trafo"].lv_bus}
        return {bus for bus in {*self._switches.bus, *self._switches.element} - used if ends[bus] == 1}

    def _parameters(self, index: Any, line: Mapping[Any, Any]) -> tuple[complex, float, float]:
        """Ω/km, nF/km and km."""
        heating = 1 + line["alpha"] * (line["temperature_degree_celsius"] - REFERENCE_CELSIUS)
        ohm = complex(line["r_ohm_per_km"] * heating, line["x_ohm_per_km"]) / line["parallel"]
        if min(ohm.real, ohm.imag) < 0:
            message = f"expected no negative resistance or reactance, got {ohm.real:g} and {ohm.imag:g} Ω/km"
            raise CaseError.at(self._file, message, column=f"line {index}, from bus {line['from_bus']}")
        if not ohm * line["length_km"]:
            return complex(SWITCH_OHM_PER_KM), 0.0, SWITCH_KM
        return ohm, rounded(max(line["c_nf_per_km"], 0) * line["parallel"]), line["length_km"]

    def _on_level(self, rows: pd.DataFrame, table: str, start: str, end: str) -> pd.DataFrame:
        buses = self._tables["bus"]
        rows = rows[rows[[start, end]].isin(set(buses.index[buses.in_service])).all(axis=1)]
        if len(mixed := rows.index[rows[start].isin(self._level) != rows[end].isin(self._level)]):
            raise CaseError.at(self._file, f"expected both ends of {table} {some_of(mixed)} at one voltage")
        return rows[rows[start].isin(self._level)]

    def _merge_parallel(self, feeders: list[ImportedLink]) -> list[ImportedLink]:
        """Closed parallel lines become one feeder, or a radial plan would have to open all but one of them."""
        groups = grouped(feeders, lambda feeder: frozenset(feeder.ends) if feeder.in_service else feeder)
        return [group[0] if len(group) == 1 else self._equivalent(group) for group in groups.values()]

    def _equivalent(self, parallel: list[ImportedLink]) -> ImportedLink:
        """Its rating is the total flow at which the first of the lines reaches its own."""
        first, name = parallel[0], " + ".join(line.name for line in parallel)
        lines = [(line.parameters[0], line.parameters[1] * line.km) for line in parallel]
        total_ohm = 1 / sum(1 / ohm for _, ohm in lines)
        nf_per_km = rounded(sum(line.parameters[2] * line.km for line in parallel) / first.km)
        parameters = (rounded(min(mva * abs(ohm / total_ohm) for mva, ohm in lines)), total_ohm / first.km, nf_per_km)
        loadings = [line.loading for line in parallel if line.loading is not None]
        loading = max(loadings) if len(loadings) == len(parallel) else None
        self._approximation(f"The parallel lines {name} are one feeder, and are switched together.")
        switchable = all(line.switchable for line in parallel)
        return replace(
            first, name=name, parameters=parameters, standard_type=None, loading=loading, switchable=switchable
        )


def _with_free_end(ends: tuple[Any, Any], line: str) -> tuple[Any, Any]:
    """An added node replaces the end that is None, or else the second."""
    start, end = ends
    return (AddedNode(f"{line} end", end), end) if start is None else (start, AddedNode(f"{line} end", start))


def _split_at_switch(line: ImportedLink, side: int, taken: Collection[str]) -> list[ImportedLink]:
    """A line that is open at `ends[side]`, as a closed part and a short open one. With both closed, it is the line."""
    end, short_km = AddedNode(f"{line.name} end", line.ends[side]), min(SWITCH_KM, line.km / 2)
    long_ends = (line.ends[0], end) if side else (end, line.ends[1])
    short_ends = (end, end.bus) if side else (end.bus, end)
    name = distinct(f"{line.name} switch", taken)
    return [
        replace(line, ends=long_ends, km=rounded(line.km - short_km), in_service=True),
        replace(line, name=name, ends=short_ends, km=short_km, switchable=True),
    ]
