"""Imports a voltage level's lines and bus-bus switches as feeders and merged buses."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.grouping import grouped
from hubplan.cases.importers.base import ImportedLink, Importer, ImportNotes, Tables, rounded, some_of
from hubplan.cases.importers.names import distinct, names_of
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.wording import counted

UNRATED_KA = 100.0
"""pandapower writes a huge current for a line with no limit."""
SWITCH_KM, SWITCH_OHM_PER_KM = 0.01, 0.1
REFERENCE_CELSIUS = 20.0


def usable_share(row: Mapping[Any, Any]) -> float:
    """The multiple of one line's or transformer's rating that a row allows. A loading of 0% states no limit."""
    percent = row["max_loading_percent"] if 0 < row["max_loading_percent"] < math.inf else 100
    return float(row["df"] * row["parallel"] * (percent / 100))


class FeederImporter(Importer):
    def __init__(self, tables: Tables, file: str, notes: ImportNotes, buses: pd.DataFrame) -> None:
        super().__init__(tables, file, notes)
        self._level, self._kv = set(buses.index), float(buses.vn_kv.iloc[0])
        switches = tables["switch"]
        opened = {switch.element for switch in switches.itertuples() if switch.et == "l" and not switch.closed}
        lines = self._on_level(tables["line"], "line", "from_bus", "to_bus")
        self._lines = lines.assign(closed=lines.in_service & ~lines.index.isin(opened))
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

    def feeders(
        self, merged: Mapping[Any, Any], default_mva: float, flow: SourceFlow, switch_rx_ratio: float
    ) -> list[ImportedLink]:
        names, feeders, unrated = names_of(self._lines, "L"), list[ImportedLink](), 0
        for index, line in self._lines.to_dict("index").items():
            heating = 1 + line["alpha"] * (line["temperature_degree_celsius"] - REFERENCE_CELSIUS)
            ohm, km = (
                complex(line["r_ohm_per_km"] * heating, line["x_ohm_per_km"]) / line["parallel"],
                line["length_km"],
            )
            if min(ohm.real, ohm.imag) < 0:
                message = f"expected no negative resistance or reactance, got {ohm.real:g} and {ohm.imag:g} Ω/km"
                raise CaseError.at(self._file, message, column=f"line {index}, from bus {line['from_bus']}")
            ohm, km = (ohm, km) if ohm * km else (complex(SWITCH_OHM_PER_KM), SWITCH_KM)
            mva = math.sqrt(3) * self._kv * line["max_i_ka"] * usable_share(line)
            loading = flow.loadings.get(("line", index))
            if not 0 < line["max_i_ka"] < UNRATED_KA:
                mva, unrated = default_mva, unrated + 1
                loading = max(map(abs, flow.inflows.get(("line", index), {0: 0j}).values())) / mva
            ends, parameters = (merged[line["from_bus"]], merged[line["to_bus"]]), (rounded(mva), ohm)
            feeders.append(ImportedLink(names[index], ends, km, parameters, line["closed"], line["std_type"], loading))
        ties = self._switches[~self._switches.closed.astype(bool) | (self._switches.z_ohm > 0)]
        direction = complex(switch_rx_ratio, 1) / math.hypot(switch_rx_ratio, 1)
        for index, switch in ties.to_dict("index").items():
            ohm = switch["z_ohm"] / SWITCH_KM * direction or complex(SWITCH_OHM_PER_KM)
            name, ends = distinct(f"switch {index}", names.values()), (merged[switch["bus"]], merged[switch["element"]])
            feeders.append(ImportedLink(name, ends, SWITCH_KM, (default_mva, ohm), switch["closed"]))
        if len(ties):
            self._approximation(
                f"10 m feeders replace {counted(len(ties), 'bus-bus switch')}, open or with an impedance."
            )
        if count := unrated + len(ties):
            self._placeholder(f"A rating of {default_mva:g} MVA, for {counted(count, 'feeder')} with none.")
        if unrated < len(self._lines) and flow.tool == "pandapower":
            self._approximation(f"Lines' current limits become power limits at {self._kv:g} kV.")
        if count := sum(not feeder.in_service for feeder in feeders):
            self._approximation(f"Any feeder may be opened or closed, with or without a switch. Now open: {count}.")
        return self._merge_parallel(self._without_self_loops(feeders))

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
        parameters = (rounded(min(mva * abs(ohm / total_ohm) for mva, ohm in lines)), total_ohm / first.km)
        loadings = [line.loading for line in parallel if line.loading is not None]
        loading = max(loadings) if len(loadings) == len(parallel) else None
        self._approximation(f"The parallel lines {name} are one feeder, and are switched together.")
        return ImportedLink(name, first.ends, first.km, parameters, in_service=True, loading=loading)
