"""Imports a pandapipes gas network as a case's gas nodes, pipes and city gates."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapipes
import pandas as pd

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import (
    RATING_MARGIN,
    ImportedLink,
    ImportedNetwork,
    Importer,
    ImportNotes,
    ReferenceState,
    rounded,
    some_of,
)
from hubplan.cases.importers.coordinates import coordinates_in_km
from hubplan.cases.importers.fields import PANDAPIPES
from hubplan.cases.importers.graphs import has_loops, merge_nodes
from hubplan.cases.importers.names import distinct, names_of, type_names
from hubplan.cases.importers.screening import Screening
from hubplan.cases.importers.switching import switching_cells, with_switching
from hubplan.cases.importers.treatments import Parts
from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K
from hubplan.cases.sheets import Rows

MAX_VELOCITY_M_PER_S, VALVE_KM, HEATING_KWH_PER_M3 = 20.0, 0.01, 10.0
HOLDING_PRESSURE = ("p", "pt")


class GasImporter(Importer):
    """`unread` stands for the parts of the file that are not in `net`."""

    def __init__(self, net: Any, unread: Parts, file: str, notes: ImportNotes) -> None:
        if not net.get("fluid") or not net.fluid.is_gas:
            raise CaseError.at(file, "expected a network whose fluid is a gas")
        screening = Screening(PANDAPIPES, {**net, **unread, "fluid": net.fluid.all_properties}, file, notes)
        screening.check()
        super().__init__(screening.applied(), file, notes)
        notes.stop_if_refused()
        self._net, self._options = net, screening.flow_options()
        self._normal_density = float(np.ravel(net.fluid.get_density(NORMAL_K))[0])
        self._density = self._normal_density * NORMAL_K / STANDARD_K
        pipes, valves = self._tables["pipe"], self._tables["valve"].astype({"opened": bool})
        # Valves at the same end of a pipe are in parallel.
        passable = valves[valves.et == "pi"].groupby(["element", "junction"]).opened.any()
        shut_off = pipes.index.isin([pipe for pipe, _ in passable.index[~passable]])
        has_valve = pipes.index.isin([pipe for pipe, _ in passable.index])
        self._pipes = pipes.assign(flowing=pipes.in_service.astype(bool) & ~shut_off, has_valve=has_valve)
        self._has_open_valves = bool(passable.any())
        self._valves = valves[valves.et == "ju"]
        grids = self._grids()
        self._nodes = self._junctions(grids)
        self._gates = self._on_nodes(grids, "junction")
        passing = self._on_nodes(self._valves[self._valves.opened], "junction", "element")
        self._merged = merge_nodes(self._nodes.index, zip(passing.junction, passing.element, strict=True))

    def convert(self) -> ImportedNetwork:
        merged, sinks = self._merged, self._on_nodes(self._tables["sink"], "junction")
        names, flows = names_of(self._nodes), (sinks.mdot_kg_per_s * sinks.scaling).map(self._m3h)
        gates = self._city_gates()
        highest = float(gates.p_bar.max()) + ATMOSPHERE_BAR
        gate_m3h = round(RATING_MARGIN * flows.sum()) or 1000
        solved = self._solve()
        pipes = self._links(self._net.res_pipe.mdot_from_kg_per_s.dropna().to_dict() if solved else {}, highest)
        pipes = with_switching(pipes, gates.index, self._has_open_valves, "pipe", self._notes)
        types = type_names((pipe.parameters, pipe.standard_type) for pipe in pipes)
        geodata = self._tables["junction_geodata"].reindex(self._nodes.index).dropna(how="all")
        points = dict(zip(geodata.index, geodata.to_numpy().tolist(), strict=True))
        places = coordinates_in_km(points, merged, pipes, "junction", self._notes)
        kept = [node for node in self._nodes.index if merged[node] == node]
        tables: dict[str, Rows] = {
            "gas_nodes": [{"gas_node": names[n], "peak_m3h": 0.0} | places.get(n, {}) for n in kept],
            "gas_loads": [
                {"load": name, "gas_node": names[merged[sinks.junction[index]]], "peak_m3h": rounded(flows[index])}
                for index, name in names_of(sinks, "sink ").items()
            ],
            "pipes": [
                {"pipe": p.name, "from_node": names[p.ends[0]], "to_node": names[p.ends[1]]}
                | {"length_km": p.km, "existing_type": types[p.parameters], **switching_cells(p)}
                for p in pipes
            ],
            "pipe_types": [
                {"type": name, "diameter_mm": mm, "rating_m3h": _rating(mm, highest)} for mm, name in types.items()
            ],
            "city_gates": [
                {"city_gate": gate["name"], "gas_node": names[node], "existing_type": "gate"}
                | {"pressure_bar_abs": gate["p_bar"] + ATMOSPHERE_BAR}
                for node, gate in gates.to_dict("index").items()
            ],
            "city_gate_types": [{"type": "gate", "rating_m3h": gate_m3h}],
        }
        self._placeholder(f"Pipes are rated for {MAX_VELOCITY_M_PER_S:g} m/s, and city gates for {gate_m3h:,} m³/h.")
        self._approximation(
            "Pipes follow Weymouth's equation for an ideal gas at the junctions' mean temperature. "
            f"Pressures are absolute: gauge plus {ATMOSPHERE_BAR} bar."
        )
        return ImportedNetwork(
            self._settings(float(gates.p_bar.min()), highest),
            tables,
            {"pipe": [pipe.name for pipe in pipes if pipe.in_service], "city_gate": list(gates.name)},
            has_loops(pipes, gates.index),
            "pandapipes",
            self._reference(names, pipes) if solved else None,
        )

    def _m3h(self, kg_per_s: float) -> float:
        return 3600 * kg_per_s / self._density

    def _on_nodes(self, rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
        return rows[rows[list(columns)].isin(set(self._nodes.index)).all(axis=1)]

    def _grids(self) -> pd.DataFrame:
        """The external grids that hold a pressure."""
        grids = self._tables["ext_grid"]
        if len(others := grids.index[~grids.type.isin(HOLDING_PRESSURE)]):
            self._approximation(f"Left out, as only types p and pt hold a pressure: ext_grid {some_of(others)}.")
        grids = grids.drop(others)
        if len(blank := grids.index[grids.p_bar.isna()]):
            raise CaseError.at(
                self._file, "expected a number, got a blank", column=f"ext_grid {blank[0]}, column p_bar"
            )
        return grids

    def _junctions(self, grids: pd.DataFrame) -> pd.DataFrame:
        """Those in service, and those that gas reaches: pandapipes puts these back in service."""
        junctions, pipes = self._tables["junction"], self._pipes[self._pipes.flowing]
        valves, working = self._valves[self._valves.opened], junctions.in_service.astype(bool)
        ends = ((pipes.from_junction, pipes.to_junction), (valves.junction, valves.element))
        island = merge_nodes(junctions.index, (pair for columns in ends for pair in zip(*columns, strict=True)))
        supplied = {island[node] for node in grids.junction if working[node]}
        if not supplied:
            raise CaseError.at(self._file, "expected an external grid in service that holds a pressure")
        reached = junctions.index.map(island).isin(supplied)
        if len(revived := junctions.index[reached & ~working]):
            self._approximation(
                f"Back in service, as in pandapipes, since gas reaches it: junction {some_of(revived)}."
            )
        if len(idle := junctions.index[~reached & ~working]):
            self._approximation(
                f"Left out, with all that is connected there: junction {some_of(idle)}, out of service."
            )
        return junctions[reached | working]

    def _city_gates(self) -> pd.DataFrame:
        """A name and a gauge pressure for each node that has any."""
        gates = self._gates.assign(name=pd.Series(names_of(self._gates, "CG")))
        by_node = gates.groupby(gates.junction.map(self._merged), sort=False)
        combined = by_node.agg({"name": " + ".join, "p_bar": "mean"})
        if len(joint := combined.name[by_node.size() > 1]):
            self._approximation(
                f"External grids on one node are one city gate, at their mean pressure: {some_of(joint)}."
            )
        return combined

    def _links(self, kg_per_s: Mapping[Any, float], highest_bar: float) -> list[ImportedLink]:
        """The pipes, and a short pipe for each shut valve between junctions."""
        rows = self._on_nodes(self._pipes, "from_junction", "to_junction")
        names, pipes = names_of(rows, "P"), []
        for index, row in rows.to_dict("index").items():
            ends = (self._merged[row["from_junction"]], self._merged[row["to_junction"]])
            km, mm = row["length_km"] or VALVE_KM, row["inner_diameter_mm"]
            loading = self._m3h(abs(kg_per_s.get(index, 0))) / _rating(mm, highest_bar)
            state = (row["flowing"], row["std_type"], loading, row["has_valve"])
            pipes.append(ImportedLink(names[index], ends, km, mm, *state))
        if len(short := rows.index[rows.length_km == 0]):
            self._placeholder(f"A length of 10 m for pipe {some_of(short)}, which has none.")
        valves = self._on_nodes(self._valves, "junction", "element")
        for index, row in valves[~valves.opened].to_dict("index").items():
            name = distinct(f"valve {index}", names.values())
            ends = (self._merged[row["junction"]], self._merged[row["element"]])
            pipes.append(ImportedLink(name, ends, VALVE_KM, row["inner_diameter_mm"], in_service=False))
        if len(valves):
            self._approximation("An open valve merges its two nodes, and a shut one becomes a pipe of 10 m.")
        return self._without_self_loops(pipes)

    def _solve(self) -> bool:
        self._net["user_pf_options"] = self._options
        try:
            pandapipes.pipeflow(self._net, use_numba=False, max_iter_hyd=100)
        except Exception:  # It has many ways to fail. The notes then say that there is no flow.
            return False
        return True

    def _reference(self, names: dict[Any, str], pipes: list[ImportedLink]) -> ReferenceState:
        net, supplies = self._net, defaultdict[str, complex](complex)
        for index, flow in net.res_ext_grid.mdot_kg_per_s.dropna().items():
            if (node := net.ext_grid.junction[index]) in self._merged:
                supplies[names[self._merged[node]]] -= self._m3h(flow)
        pressures = net.res_junction.p_bar.dropna() + ATMOSPHERE_BAR
        return ReferenceState(
            {names[node]: bar for node, bar in pressures.items() if self._merged.get(node) == node},
            dict(supplies),
            {pipe.name: pipe.loading for pipe in pipes if pipe.in_service and pipe.loading is not None},
            {},
            self._m3h(net.res_sink.mdot_kg_per_s.sum()) if len(self._tables["sink"]) else 0,
        )

    def _settings(self, lowest_gauge: float, highest: float) -> dict[str, Any]:
        low, fluid = round(ATMOSPHERE_BAR + lowest_gauge / 2, 5), self._net.fluid
        self._placeholder(f"The minimum pressure is half of the gates' gauge pressure: {low:g} bar absolute.")
        heating = 0.0
        if "lhv" in fluid.all_properties:
            heating = round(float(np.ravel(fluid.get_property("lhv"))[0]) * self._density, 3)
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
