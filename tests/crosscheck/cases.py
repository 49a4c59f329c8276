"""Seeded small cases whose data is awkward but legitimate."""

import math
import random
from dataclasses import dataclass

from support.drafts import HEADERS, Draft, with_gas

# The base voltage in kV, a large load in kW, and an ordinary length in km.
GRIDS = [(0.4, 40, 0.08), (10, 1500, 2), (13.5, 1800, 2.5), (66, 25_000, 20)]
# The lowest and highest pressure in bar absolute, a large load in m³/h, and a narrow pipe's diameter in mm.
GAS_GRIDS = [(1.03, 1.06, 60, 110), (2.5, 5, 500, 52), (2.5, 5, 500, 64), (40, 70, 30_000, 90)]
# A table, its columns, and a factor for them in each row, or in its last row only.
EXTREMES = [
    *((f"{kind}_types", ["rating_mva"], 1000, "each") for kind in ("feeder", "substation")),
    *((f"{kind}_types", ["rating_m3h"], 1000, "each") for kind in ("pipe", "city_gate")),
    ("buses", ["peak_kw", "peak_kvar"], 1e-3, "each"),
    ("gas_nodes", ["peak_m3h"], 1e-3, "each"),
    ("generator_types", ["rating_mva"], 1e-3, "each"),
    ("generator_types", ["rating_mva"], 30, "last"),
    ("feeder_types", ["r_ohm_per_km"], 1e-3, "last"),
    ("feeder_types", ["install_cost_per_km", "upgrade_cost_per_km"], 1e4, "last"),
    ("substation_types", ["install_cost", "upgrade_cost"], 1e4, "last"),
    ("pipe_types", ["diameter_mm"], 10, "last"),
    ("profiles", ["electricity_price_per_mwh"], 1e-4, "each"),
    ("profiles", ["electricity_price_per_mwh"], 1e3, "each"),
    ("profiles", ["electric", "heat"], 0, "last"),
]


@dataclass(frozen=True)
class Trial:
    draft: Draft
    problem: dict
    """The options of `solve` that define the problem."""


def awkward_trial(seed):
    rng = random.Random(seed)
    topology, gas_topology = rng.choice([("radial", "radial")] * 4 + [("meshed", "radial"), ("radial", "meshed")])
    problem = {
        "scenario": rng.choice(["dp", "cpd"]),
        "objective": rng.choice(["network"] * 4 + ["system"]),
        "topology": topology,
        "gas_topology": rng.choice([gas_topology, topology]) if topology == "meshed" else gas_topology,
    }
    stages = rng.choice([1, 1, 2] if "meshed" in problem.values() else [1, 2])
    draft = _Tables(rng, stages).draft()
    draft.settings["name"] = f"crosscheck-{seed}"
    return Trial(draft, problem)


def extreme_trial(seed):
    return with_extremes(awkward_trial(seed), seed)


def with_extremes(trial, seed):
    """With up to two kinds of value far out of proportion, as placeholders and slips of unit are."""
    rng = random.Random(-seed)
    for table, columns, factor, rows in rng.sample(EXTREMES, rng.randint(0, 2)):
        for row in trial.draft.tables[table][-1 if rows == "last" else 0 :]:
            row |= {column: min(factor * row[column], 1e12) for column in columns if row[column] != ""}
    return trial


class _Tables:
    """Ratings, lengths and diameters are drawn around the loads, so that each kind of limit binds now and then."""

    def __init__(self, rng, stages):
        self.rng, self.stages = rng, stages
        self.kv, self.kw, self.km = rng.choice(GRIDS)
        self.p_min, self.p_max, self.m3h, self.mm = rng.choice(GAS_GRIDS)
        self.money = rng.choice([1, 1, 1, 100, 1e-6])  # Dollars, cents or millions.
        self.loading = rng.choice([0.6, 0.6, 0.6, 1, 1.6])
        self.buses = [f"b{i}" for i in range(rng.randint(3, 5))]
        self.nodes = [f"n{i}" for i in range(rng.randint(2, 3))]

    def draft(self):
        rng = self.rng
        draft = with_gas(**self.electricity(), **self.gas(), **self.generators())
        columns = [*HEADERS["profiles"].split(","), "gas_price_per_mwh"]
        draft.tables["profiles"] = [dict(zip(columns, row, strict=True)) for row in self.profiles()]
        draft.settings["horizon"] = {
            "stages": self.stages,
            "years_per_stage": rng.choice([1, 4]),
            "discount_rate": rng.choice([0.0, 0.07]),
            "load_growth": rng.choice([-0.08, 0.0, 0.04, 0.04]),
        }
        draft.settings["electricity"] |= {
            "base_kv": self.kv,
            "power_factor": rng.choice([0.8, 0.9, 1.0]),
            "v_min_pu": rng.choice([0.9, 0.95, 0.98]),
        }
        draft.settings["gas"] |= {"p_min_bar_abs": self.p_min, "p_max_bar_abs": self.p_max}
        return draft

    def around(self, value, spread=1.5):
        return float(f"{value * spread ** self.rng.uniform(-1, 1):.5g}")

    def cost(self, dollars):
        return self.around(dollars * self.money) * (self.rng.random() > 0.04)

    def profiles(self):
        rng, periods, free = self.rng, self.rng.choice([1, 1, 2, 2, 5]), self.rng.random() < 0.1
        prices = [0] if free else [0, 60, 100, 150]
        return [
            (h, 24 / periods, *(self.around(0.7) for _ in "eh"), rng.choice(prices) * self.money, 25 * self.money)
            for h in range(periods)
        ]

    def links(self, prefix, nodes, types, ordinary_km, extra):
        """A tree and some more links. The extra ones may be as long as 50 km, and any as short as 1 m."""
        rng, (small, large) = self.rng, types
        ends = [(node, rng.choice(nodes[:index])) for index, node in enumerate(nodes) if index]
        ends += [tuple(rng.sample(nodes, 2)) for _ in range(extra)]
        rows = []
        for index, pair in enumerate(ends):
            lengths = [self.around(ordinary_km, 2)] * 4 + [0.001, self.around(0.01, 5)]
            lengths += [50] * (index >= len(nodes) - 1)
            offer = rng.choice([(small, large), (small, large), (large, ""), ("", f"{small}|{large}")])
            rows.append((f"{prefix}{index}", *rng.sample(pair, 2), rng.choice(lengths), *offer))
        return rows

    def loads(self, nodes, large):
        """A tenth of them are tiny."""
        sizes = [0, 0.001, *[self.loading] * 8]
        return [(node, self.around(large * self.rng.choice(sizes), 1.8) * bool(i)) for i, node in enumerate(nodes)]

    def electricity(self):
        rng, mva, per_km = self.rng, self.kw / 1000, 2 / self.km
        ohm = 0.01 * self.kv**2 / mva / self.km  # A large load over an ordinary length drops 1%.
        return {
            "buses": [
                (bus, kw, rng.choice(["", "", "", -0.4 * kw]), rng.choice([1, 1, self.stages]))
                for bus, kw in self.loads(self.buses, self.kw)
            ],
            "feeders": self.links("L", self.buses, "AB", self.km, rng.randint(1, 2)),
            "feeder_types": [
                ("A", self.around(1.5 * mva), self.around(1.5 * ohm), self.around(ohm), self.cost(15e3 * per_km), ""),
                (
                    "B",
                    self.around(4 * mva),
                    self.around(0.5 * ohm),
                    rng.choice([0, ohm]),
                    self.cost(25e3 * per_km),
                    self.cost(19e3 * per_km),
                ),
            ],
            "substations": [
                ("S0", "b0", rng.choice([1, 1.03, 1.05]), "M", "L"),
                ("S1", rng.choice(self.buses), rng.choice([1, 1.03]), "", "M"),
            ],
            "substation_types": [
                ("M", self.around(1.3 * mva), self.cost(3e5), ""),
                ("L", self.around(6 * mva), "", self.cost(3e5)),
            ],
        }

    def gas(self):
        rng, between = self.rng, self.p_min + 0.8 * (self.p_max - self.p_min)
        return {
            "gas_nodes": [(*row, rng.choice([1, 1, self.stages])) for row in self.loads(self.nodes, self.m3h)],
            "pipes": self.links("P", self.nodes, ["narrow", "wide"], 2.5, rng.randint(0, 2)),
            "pipe_types": [
                ("narrow", self.around(self.mm, 1.2), self.around(1.5 * self.m3h), self.cost(22e3), ""),
                ("wide", 1.7 * self.mm, 5 * self.m3h, self.cost(31e3), self.cost(28e3)),
            ],
            "city_gates": [
                ("C0", "n0", rng.choice([self.p_max, between]), "K1", "K2"),
                ("C1", self.nodes[-1], between, "", "K1"),
            ],
            "city_gate_types": [
                ("K1", self.around(1.2 * self.m3h), self.cost(6e4), ""),
                ("K2", 6 * self.m3h, "", self.cost(4e4)),
            ],
        }

    def generators(self):
        rng, mva = self.rng, self.kw / 1000
        curve = [(235, 30 / math.sqrt(mva)), (225, rng.choice([0, 13 / math.sqrt(mva)]))]
        return {
            "generators": [
                (f"DG{i}", rng.choice(self.buses), rng.choice(self.nodes), *rng.choice([("", "G1|G2"), ("G1", "G2")]))
                for i in range(rng.choice([1, 1, 2]))
            ],
            "generator_types": [
                ("G1", self.around(0.4 * mva), *curve[0], self.cost(4e4), ""),
                ("G2", self.around(mva), *curve[1], self.cost(9e4), self.cost(7e4)),
            ],
        }
