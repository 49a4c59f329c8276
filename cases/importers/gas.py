"""A pandapipes gas network, as a case's gas nodes, pipes and city gates."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandapipes
import pandas as pd

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.importers.findings import Findings, Part, distinct, names_of, type_names
from hubplan.cases.importers.joining import has_loops, in_km, joined
from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

LACKING = (
    *("source", "compressor", "press_control", "flow_control", "mass_storage", "pump"),
    *("heat_exchanger", "heat_consumer", "circ_pump_mass", "circ_pump_pressure"),
)
FASTEST_M_PER_S, SPARE, VALVE_KM, HEATING_KWH_PER_M3 = 20.0, 3.0, 0.01, 10.0


class Gas:
    def __init__(self, net: Any, file: str, findings: Findings) -> None:
        self._net, self._file, self._findings = net, file, findings
        if not net.get("fluid") or not net.fluid.is_gas:
            raise CaseError([Fault(file, "expected a network whose fluid is a gas")])
        self._nodes = self._working("junction")
        self._normal_density = float(net.fluid.get_density(NORMAL_K))
        self._density = self._normal_density * NORMAL_K / STANDARD_K

    def part(self) -> Part:
        net, notes = self._net, self._findings
        for table in LACKING:
            if count := len(self._working(table)):
                notes.lacks(self._file, table, f"the {counted(count, table)}")
                net[table]["in_service"] = False
        sinks = self._on_nodes(self._working("sink"), "junction")
        if len(feeding := sinks[sinks.mdot_kg_per_s * sinks.scaling < 0]):
            notes.lacks(self._file, "negative-sink", f"in-feed from {counted(len(feeding), 'negative sink')}")
            net.sink.loc[feeding.index, "in_service"] = False
            sinks = sinks.drop(feeding.index)
        notes.stop_if_refused()
        valves = net.get("valve", pd.DataFrame(columns=["junction", "element", "et", "opened"]))
        between = self._on_nodes(valves[valves.et == "ju"], "junction", "element")
        passing, shut = between[between.opened.astype(bool)], between[~between.opened.astype(bool)]
        self._first = first = joined(list(self._nodes.index), zip(passing.junction, passing.element, strict=True))
        names, loads = names_of(self._nodes), defaultdict[Any, float](float)
        for node, flow in zip(sinks.junction, sinks.mdot_kg_per_s * sinks.scaling, strict=True):
            loads[first[node]] += 3600 * flow / self._density
        gates = self._on_nodes(net.ext_grid[net.ext_grid.p_bar.notna()], "junction")
        if not len(gates):
            raise CaseError([Fault(self._file, "expected an external grid that holds a pressure")])
        highest, spare = float(gates.p_bar.max()) + ATMOSPHERE_BAR, round(SPARE * sum(loads.values())) or 1000
        pipes = self._pipes(set(valves.element[(valves.et == "pi") & ~valves.opened.astype(bool)]), shut)
        types = type_names((pipe["mm"], pipe["standard"]) for pipe in pipes)
        geodata = net.get("junction_geodata", pd.DataFrame(columns=["x", "y"])).reindex(self._nodes.index)
        at = dict(zip(geodata.index, geodata[["x", "y"]].to_numpy(float).tolist(), strict=True))
        places, gate_names = in_km(at, [(pipe["ends"], pipe["km"]) for pipe in pipes]), names_of(gates, "CG")
        kept = [node for node in self._nodes.index if first[node] == node]
        tables: dict[str, Rows] = {
            "gas_nodes": [
                {"gas_node": names[n], "peak_m3h": float(f"{loads[n]:.12g}")} | places.get(n, {}) for n in kept
            ],
            "pipes": [
                {"pipe": p["name"], "from_node": names[p["ends"][0]], "to_node": names[p["ends"][1]]}
                | {"length_km": p["km"], "existing_type": types[p["mm"]]}
                for p in pipes
            ],
            "pipe_types": [
                {"type": types[mm], "diameter_mm": mm, "rating_m3h": _rating(mm, highest)}
                for mm in dict.fromkeys(pipe["mm"] for pipe in pipes)
            ],
            "city_gates": [
                {"city_gate": gate_names[index], "gas_node": names[first[gate["junction"]]], "existing_type": "gate"}
                | {"pressure_bar_abs": gate["p_bar"] + ATMOSPHERE_BAR}
                for index, gate in gates.to_dict("index").items()
            ],
            "city_gate_types": [{"type": "gate", "rating_m3h": spare}],
        }
        notes.placeholders.append(f"Pipes are rated for {FASTEST_M_PER_S:g} m/s, and city gates for {spare:,} m³/h.")
        notes.approximated.append(
            "Pipes follow Weymouth's equation for an ideal gas at one temperature. Roughness, fittings and heights are "
            f"left out. Pressures are absolute: gauge plus {ATMOSPHERE_BAR} bar."
        )
        if len(between):
            notes.approximated.append("An open valve joins its two nodes into one, and a shut one is a pipe of 10 m.")
        serving = gates[gates.in_service.astype(bool)]
        return Part(
            self._settings(float(gates.p_bar.min()), highest),
            tables,
            {"pipe": [p["name"] for p in pipes if p["closed"]], "city_gate": [gate_names[i] for i in serving.index]},
            has_loops((p["ends"] for p in pipes if p["closed"]), (first[node] for node in serving.junction)),
            {names[node]: bar for node, bar in self._pressures().items() if node in kept},
        )

    def _working(self, table: str) -> pd.DataFrame:
        empty = pd.DataFrame(columns=["in_service", "junction", "mdot_kg_per_s", "scaling"])
        rows: pd.DataFrame = self._net.get(table, empty)
        return rows[rows.in_service.astype(bool)]

    def _on_nodes(self, rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
        return rows[rows[list(columns)].isin(set(self._nodes.index)).all(axis=1)]

    def _pipes(self, shut_off: set[Any], shut: pd.DataFrame) -> list[dict[str, Any]]:
        """A pipe is `closed`, as a feeder is, when it carries."""
        rows = self._on_nodes(self._net.pipe, "from_junction", "to_junction")
        names, pipes = names_of(rows, "P"), []
        for index, row in rows.to_dict("index").items():
            ends, closed = (row["from_junction"], row["to_junction"]), row["in_service"] and index not in shut_off
            pipes.append((names[index], ends, row["length_km"] or VALVE_KM, row, closed))
        for index, row in shut.to_dict("index").items():
            pipes.append(
                (distinct(f"valve {index}", names.values()), (row["junction"], row["element"]), VALVE_KM, row, False)
            )
        return [
            {"name": name, "ends": (self._first[a], self._first[b]), "km": km, "closed": closed}
            | {"mm": row["inner_diameter_mm"], "standard": row.get("std_type")}
            for name, (a, b), km, row, closed in pipes
            if self._first[a] != self._first[b]
        ]

    def _pressures(self) -> dict[Any, float]:
        with suppress(Exception):  # There is then no comparison.
            pandapipes.pipeflow(self._net, use_numba=False)
            return dict(self._net.res_junction.p_bar.dropna() + ATMOSPHERE_BAR)
        return {}

    def _settings(self, lowest_gauge: float, highest: float) -> dict[str, Any]:
        low, fluid = round(ATMOSPHERE_BAR + lowest_gauge / 2, 5), self._net.fluid
        self._findings.placeholders.append(
            f"The least pressure is half of the gates' gauge pressure: {low:g} bar absolute."
        )
        heating = (
            round(float(fluid.get_property("lhv")[0]) * self._density, 3) if "lhv" in fluid.all_properties else None
        )
        if heating is None:
            self._findings.placeholders.append(f"A heating value of {HEATING_KWH_PER_M3:g} kWh/m³.")
        return {
            "p_min_bar_abs": low,
            "p_max_bar_abs": highest,
            "heating_value_kwh_per_m3": heating or HEATING_KWH_PER_M3,
            "specific_gravity": round(self._normal_density / AIR_KG_PER_M3, 6),
            "temperature_k": round(float(self._nodes.tfluid_k.mean()), 2),
        }


def _rating(diameter_mm: float, bar: float) -> int:
    return math.ceil(3600 * FASTEST_M_PER_S * math.pi * (diameter_mm / 2000) ** 2 * bar / ATMOSPHERE_BAR)
