"""Imports a pandapipes gas network as a case's gas nodes, pipes and city gates."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandapipes
import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import RATING_MARGIN, ImportedLink, ImportedNetwork, Importer, ImportNotes, rounded
from hubplan.cases.importers.graphs import coordinates_in_km, has_loops, merge_nodes
from hubplan.cases.importers.names import distinct, names_of, type_names
from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K
from hubplan.cases.sheets import Rows
from hubplan.cases.wording import counted

UNSUPPORTED = (
    *("source", "compressor", "press_control", "flow_control", "mass_storage", "pump"),
    *("heat_exchanger", "heat_consumer", "circ_pump_mass", "circ_pump_pressure"),
)
MAX_VELOCITY_M_PER_S, VALVE_KM, HEATING_KWH_PER_M3 = 20.0, 0.01, 10.0


class GasImporter(Importer):
    def __init__(self, net: Any, file: str, notes: ImportNotes) -> None:
        super().__init__(net, file, notes)
        if not net.get("fluid") or not net.fluid.is_gas:
            raise CaseError.at(file, "expected a network whose fluid is a gas")
        self._nodes = self._in_service("junction")
        self._normal_density = float(net.fluid.get_density(NORMAL_K))
        self._density = self._normal_density * NORMAL_K / STANDARD_K

    def convert(self) -> ImportedNetwork:
        net = self._net
        for table in UNSUPPORTED:
            if count := len(self._in_service(table)):
                self._unsupported(table, f"the {counted(count, table)}")
                net[table]["in_service"] = False
        sinks = self._on_nodes(self._in_service("sink"), "junction")
        if len(feeding := sinks[sinks.mdot_kg_per_s * sinks.scaling < 0]):
            self._unsupported("negative-sink", f"in-feed from {counted(len(feeding), 'negative sink')}")
            net.sink.loc[feeding.index, "in_service"] = False
            sinks = sinks.drop(feeding.index)
        self._notes.stop_if_refused()
        valves = net.get("valve", pd.DataFrame(columns=["junction", "element", "et", "opened"]))
        between = self._on_nodes(valves[valves.et == "ju"], "junction", "element")
        passing, shut = between[between.opened.astype(bool)], between[~between.opened.astype(bool)]
        self._merged = merged = merge_nodes(self._nodes.index, zip(passing.junction, passing.element, strict=True))
        names, loads = names_of(self._nodes), defaultdict[Any, float](float)
        for node, flow in zip(sinks.junction, sinks.mdot_kg_per_s * sinks.scaling, strict=True):
            loads[merged[node]] += 3600 * flow / self._density
        gates = self._on_nodes(net.ext_grid[net.ext_grid.p_bar.notna()], "junction")
        if not len(gates):
            raise CaseError.at(self._file, "expected an external grid that holds a pressure")
        highest = float(gates.p_bar.max()) + ATMOSPHERE_BAR
        gate_m3h = round(RATING_MARGIN * sum(loads.values())) or 1000
        pipes = self._pipes(set(valves.element[(valves.et == "pi") & ~valves.opened.astype(bool)]), shut)
        types = type_names((pipe.parameters, pipe.standard_type) for pipe in pipes)
        geodata = net.get("junction_geodata", pd.DataFrame(columns=["x", "y"])).reindex(self._nodes.index)
        at = dict(zip(geodata.index, geodata[["x", "y"]].to_numpy(float).tolist(), strict=True))
        places, gate_names = coordinates_in_km(at, pipes), names_of(gates, "CG")
        kept = [node for node in self._nodes.index if merged[node] == node]
        tables: dict[str, Rows] = {
            "gas_nodes": [{"gas_node": names[n], "peak_m3h": rounded(loads[n])} | places.get(n, {}) for n in kept],
            "pipes": [
                {"pipe": p.name, "from_node": names[p.ends[0]], "to_node": names[p.ends[1]]}
                | {"length_km": p.km, "existing_type": types[p.parameters]}
                for p in pipes
            ],
            "pipe_types": [
                {"type": name, "diameter_mm": mm, "rating_m3h": _rating(mm, highest)} for mm, name in types.items()
            ],
            "city_gates": [
                {"city_gate": gate_names[index], "gas_node": names[merged[gate["junction"]]], "existing_type": "gate"}
                | {"pressure_bar_abs": gate["p_bar"] + ATMOSPHERE_BAR}
                for index, gate in gates.to_dict("index").items()
            ],
            "city_gate_types": [{"type": "gate", "rating_m3h": gate_m3h}],
        }
        self._placeholder(f"Pipes are rated for {MAX_VELOCITY_M_PER_S:g} m/s, and city gates for {gate_m3h:,} m³/h.")
        self._approximation(
            "Pipes follow Weymouth's equation for an ideal gas at one temperature. Roughness, fittings and heights are "
            f"left out. Pressures are absolute: gauge plus {ATMOSPHERE_BAR} bar."
        )
        if len(between):
            self._approximation("An open valve merges its two nodes, and a shut one becomes a pipe of 10 m.")
        serving = gates[gates.in_service.astype(bool)]
        return ImportedNetwork(
            self._settings(float(gates.p_bar.min()), highest),
            tables,
            {"pipe": [p.name for p in pipes if p.in_service], "city_gate": [gate_names[i] for i in serving.index]},
            has_loops(pipes, (merged[node] for node in serving.junction)),
            {names[node]: bar for node, bar in self._pressures().items() if node in kept},
        )

    def _on_nodes(self, rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
        return rows[rows[list(columns)].isin(set(self._nodes.index)).all(axis=1)]

    def _pipes(self, shut_off: set[Any], shut_valves: pd.DataFrame) -> list[ImportedLink]:
        """The pipes, of which those in `shut_off` have a shut valve, and a short pipe for each of `shut_valves`."""
        rows = self._on_nodes(self._net.pipe, "from_junction", "to_junction")
        names, pipes = names_of(rows, "P"), []
        for index, row in rows.to_dict("index").items():
            ends = (self._merged[row["from_junction"]], self._merged[row["to_junction"]])
            km, flowing = row["length_km"] or VALVE_KM, row["in_service"] and index not in shut_off
            pipes.append(ImportedLink(names[index], ends, km, row["inner_diameter_mm"], flowing, row.get("std_type")))
        for index, row in shut_valves.to_dict("index").items():
            name = distinct(f"valve {index}", names.values())
            ends = (self._merged[row["junction"]], self._merged[row["element"]])
            pipes.append(ImportedLink(name, ends, VALVE_KM, row["inner_diameter_mm"], False, row.get("std_type")))
        return [pipe for pipe in pipes if pipe.ends[0] != pipe.ends[1]]

    def _pressures(self) -> dict[Any, float]:
        with suppress(Exception):  # If the flow fails, pressures are not compared.
            pandapipes.pipeflow(self._net, use_numba=False)
            return dict(self._net.res_junction.p_bar.dropna() + ATMOSPHERE_BAR)
        return {}

    def _settings(self, lowest_gauge: float, highest: float) -> dict[str, Any]:
        low, fluid = round(ATMOSPHERE_BAR + lowest_gauge / 2, 5), self._net.fluid
        self._placeholder(f"The minimum pressure is half of the gates' gauge pressure: {low:g} bar absolute.")
        heating = 0.0
        if "lhv" in fluid.all_properties:
            heating = round(float(fluid.get_property("lhv")[0]) * self._density, 3)
        else:
            self._placeholder(f"A heating value of {HEATING_KWH_PER_M3:g} kWh/m³.")
        return {
            "p_min_bar_abs": low,
            "p_max_bar_abs": highest,
            "heating_value_kwh_per_m3": heating or HEATING_KWH_PER_M3,
            "specific_gravity": round(self._normal_density / AIR_KG_PER_M3, 6),
            "temperature_k": round(float(self._nodes.tfluid_k.mean()), 2),
        }


def _rating(diameter_mm: float, bar: float) -> int:
    """The standard flow in m³/h at the highest allowed velocity."""
    return math.ceil(3600 * MAX_VELOCITY_M_PER_S * math.pi * (diameter_mm / 2000) ** 2 * bar / ATMOSPHERE_BAR)
