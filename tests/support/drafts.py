"""Cases as plain rows that a test can change, and then write and load as a user would."""

import csv
import json
import random
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import hubplan
from hubplan.cases.loading import BUNDLED

GAS = {
    "p_min_bar_abs": 2.5,
    "p_max_bar_abs": 5.0,
    "heating_value_kwh_per_m3": 10.0,
    "specific_gravity": 0.6,
    "temperature_k": 288.15,
}
SITE = "existing_type,candidate_types"
HEADERS = {
    "profiles": "period,hours,electric,heat,electricity_price_per_mwh",
    "buses": "bus,peak_kw,peak_kvar,first_stage",
    "feeders": f"feeder,from_bus,to_bus,length_km,{SITE}",
    "feeder_types": "type,rating_mva,r_ohm_per_km,x_ohm_per_km,install_cost_per_km,upgrade_cost_per_km",
    "substations": f"substation,bus,voltage_pu,{SITE}",
    "substation_types": "type,rating_mva,install_cost,upgrade_cost",
    "generators": f"generator,bus,gas_node,{SITE}",
    "generator_types": "type,rating_mva,fuel_m3h_per_mw,fuel_m3h_per_mw2,install_cost,upgrade_cost",
    "gas_nodes": "gas_node,peak_m3h,first_stage",
    "pipes": f"pipe,from_node,to_node,length_km,{SITE}",
    "pipe_types": "type,diameter_mm,rating_m3h,install_cost_per_km,upgrade_cost_per_km",
    "city_gates": f"city_gate,gas_node,pressure_bar_abs,{SITE}",
    "city_gate_types": "type,rating_m3h,install_cost,upgrade_cost",
    "days": "day,days_per_year",
    "loads": "load,bus,peak_kw,shape,growth,peak_kvar,first_stage,reactive_shape",
    "renewables": "renewable,bus,peak_kw,shape,growth,peak_kvar,first_stage,reactive_shape",
    "gas_loads": "load,gas_node,peak_m3h,shape,growth,first_stage",
}


@dataclass
class Draft:
    settings: dict
    tables: dict

    @classmethod
    def bundled(cls, name):
        return cls.read(BUNDLED / name)

    @classmethod
    def read(cls, folder):
        tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}
        return cls(tomllib.loads((folder / "case.toml").read_text()), tables)

    def set(self, **tables):
        """Each row is a tuple in the order of HEADERS. Cells left off its end are blank."""
        for name, rows in tables.items():
            columns = HEADERS[name].split(",")
            self.tables[name] = [dict(zip(columns, [*row, *[""] * len(columns)], strict=False)) for row in rows]
        if "gas_nodes" in tables:
            self.settings.setdefault("gas", dict(GAS))
        return self

    def columns(self, table, **columns):
        """Add or replace columns of any table, each with a value for every row. It makes shapes, growth and series."""
        rows = self.tables.setdefault(table, [{} for _ in next(iter(columns.values()))])
        for name, values in columns.items():
            for row, value in zip(rows, values, strict=True):
                row[name] = value
        return self

    def format_2(self, **horizon):
        """Say `format = 2`, with these settings in [horizon]."""
        self.settings["format"] = 2
        self.settings["horizon"] |= horizon
        return self

    def write(self, folder):
        folder.mkdir(parents=True)
        lines = []
        for key, value in self.settings.items():
            pairs = value.items() if isinstance(value, dict) else [(key, value)]
            lines += [f"[{key}]"] * isinstance(value, dict) + [f"{name} = {json.dumps(v)}" for name, v in pairs]
        (folder / "case.toml").write_text("\n".join(lines) + "\n")
        for name, rows in self.tables.items():
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, rows[0] if rows else HEADERS[name].split(","), lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows)
        return folder

    def load(self):
        with tempfile.TemporaryDirectory() as folder:
            return hubplan.load_case(self.write(Path(folder) / "case"))


def one_line(**tables):
    """A 10 kV substation, 1 km of 1 Ω, and 1 MW all day for one year with no discounting, at 100 a MWh."""
    settings = {
        "format": 1,
        "name": "small",
        "horizon": {"stages": 1, "years_per_stage": 1, "discount_rate": 0.0, "load_growth": 0.0},
        "electricity": {"base_kv": 10.0, "v_min_pu": 0.95, "v_max_pu": 1.05, "power_factor": 1.0},
    }
    defaults = {
        "profiles": [("day", 24, 1, 1, 100)],
        "buses": [("s", 0), ("a", 1000)],
        "feeders": [("L", "s", "a", 1, "A")],
        "feeder_types": [("A", 5, 1, 0, 1000, 1000)],
        "substations": [("S", "s", 1.0, "M")],
        "substation_types": [("M", 10, 50_000, 50_000)],
    }
    return Draft(settings, {}).set(**defaults | tables)


def with_gas(**tables):
    """`one_line`, and 1 km of pipe to a node that takes 500 m³/h and could fuel a generator at the load."""
    defaults = {
        "gas_nodes": [("g", 0), ("n", 500)],
        "pipes": [("P", "g", "n", 1, "PE")],
        "pipe_types": [("PE", 73.6, 5000, 1000, 1000)],
        "city_gates": [("C", "g", 5, "K")],
        "city_gate_types": [("K", 9000, 1000, 1000)],
        "generator_types": [("G", 2, 200, 50, 100, 100)],
    }
    return one_line(**defaults | tables)


def random_draft(seed, loads=3, stages=None, generators=1):
    """A small case in which ratings, voltages and pressures all bind now and then. Some have no feasible plan."""
    rng = random.Random(seed)
    drawn, periods = rng.choice([1, 2]), rng.choice([1, 2, 6])
    stages = stages or drawn

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def links(prefix, nodes, types, extra):
        ends = [(node, rng.choice(nodes[:index])) for index, node in enumerate(nodes) if index]
        ends += [tuple(rng.sample(nodes, 2)) for _ in range(extra)]
        offers = [(types[0], types[1]), (types[0], ""), ("", "|".join(types)), ("", "|".join(types))]
        return [(f"{prefix}{i}", *pair, between(0.5, 4), *rng.choice(offers)) for i, pair in enumerate(ends)]

    buses, nodes = [f"b{i}" for i in range(loads + 1)], [f"n{i}" for i in range(loads)]
    draft = with_gas(
        profiles=[
            (h, 24 / periods, between(0.3, 1), between(0.3, 1), rng.choice([0, 60, 100, 150])) for h in range(periods)
        ],
        buses=[("b0", 0)]
        + [
            (b, rng.choice([0, 1, 1, 1]) * between(300, 1800), rng.choice(["", "", -400]), rng.randint(1, stages))
            for b in buses[1:]
        ],
        feeders=links("L", buses, ["A", "B"], rng.randint(1, 2)),
        feeder_types=[("A", 2.5, 0.6, 0.4, 15_000, ""), ("B", 5, 0.3, rng.choice([0, 0.3]), 25_000, 19_000)],
        substations=[("S0", "b0", between(1, 1.04), "M", "L"), ("S1", buses[-1], between(1, 1.05), "", "M")],
        substation_types=[("M", 3, 300_000, ""), ("L", 8, "", 200_000)],
        generators=[
            (
                "DG" + "'" * i,
                rng.choice(buses),
                rng.choice(nodes),
                *rng.choice([("", "G1|G2"), ("G1", "G2")][: 1 if i else 2]),
            )
            for i in range(generators)
        ],
        generator_types=[("G1", 0.6, 235, 30, 40_000, ""), ("G2", 1.5, 225, 13, 90_000, 70_000)],
        gas_nodes=[(n, rng.choice([0, 1, 1]) * between(100, 500), rng.randint(1, stages)) for n in nodes],
        pipes=links("P", nodes, ["narrow", "wide"], rng.randint(0, 1)),
        pipe_types=[("narrow", 52, 800, 22_000, ""), ("wide", 90, 2000, 31_000, 28_000)],
        city_gates=[("C0", "n0", between(4, 5), "K1", "K2"), ("C1", nodes[-1], 4.5, "", "K1")],
        city_gate_types=[("K1", 900, 60_000, ""), ("K2", 3000, "", 40_000)],
    )
    draft.settings["horizon"] = {"stages": stages, "years_per_stage": 4, "discount_rate": 0.07, "load_growth": 0.04}
    draft.settings["electricity"] |= {"power_factor": 0.9, "v_min_pu": rng.choice([0.95, 0.98])}
    return draft
