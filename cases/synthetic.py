"""Synthetic cases: a small one to start from, and seeded ones of any size."""

import math
import random
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hubplan.cases.loading import BUNDLED, load_case
from hubplan.cases.sheets import Rows, Sheets

DISTRICT = 10
"""The number of loads that share a substation and a city gate: few enough for the largest types to serve them."""
SPACING_KM, DETOUR = 0.55, 1.2
TOTAL_GROWTH = 1.7

REMARKS = {
    "format": "2 adds seasons, renewables, growth paths and budgets",
    "horizon.stages": "investments are made as each stage starts",
    "horizon.years_per_stage": "a stage is planned for the load of its last year",
    "horizon.discount_rate": "a year: 0.071 is 7.1%",
    "horizon.load_growth": "a year, for every load",
    "electricity.base_kv": "line to line",
    "electricity.power_factor": "lagging, where a bus has no peak_kvar",
    "gas.p_min_bar_abs": "absolute: gauge + 1.01325",
    "gas.specific_gravity": "against air",
    "profiles": "One typical day. Hours sum to 24 and each load is its peak times its factor.",
    "buses": "Today's peak loads. A load counts from its first stage on.",
    "feeders": "Corridors. Each has any existing type and the types that may be built. Separate candidates by |.",
    "feeder_types": "An empty corridor pays the install cost. One with a feeder pays the upgrade cost.",
    "substations": "Each holds its bus at its voltage while it is in service.",
    "generators": "Gas-fired units. Delete this file if there are none.",
    "generator_types": "Fuel is the first coefficient times MW plus the second times MW squared.",
    "gas_nodes": "For electricity alone delete the files of gas and generators and hubs and the [gas] settings.",
    "hubs": "Sites that turn gas and electricity into heat and cooling. Their equipment is given.",
}


@dataclass(frozen=True)
class _Node:
    name: str
    x_km: float
    y_km: float
    first_stage: int
    existing: bool
    """Whether it is already connected."""


def synthetic(name: str, loads: int, seed: int = 0, stages: int = 2, periods: int | None = None) -> Sheets:
    """Districts on a grid, each a tree with a few extra corridors and a tie to the previous district.

    Types are town5's, and so is the profile unless a number of periods is given.
    """
    sheets, rng = Sheets.of(load_case(BUNDLED / "town5")), random.Random(seed)
    years = sheets.settings["horizon"]["years_per_stage"]
    growth = min(round(TOTAL_GROWTH ** (1 / (stages * years)) - 1, 4), 0.06)
    sheets.settings["name"] = name
    sheets.settings["horizon"] |= {"stages": stages, "load_growth": growth}
    hub = sheets.tables["hubs"][0]
    tables: dict[str, Rows] = {table: [] for table in sheets.tables if table != "profiles" and "types" not in table}
    count, last = math.ceil(loads / DISTRICT), list[_Node]()
    for district in range(count):
        size = loads // count + (district < loads % count)
        row, column = divmod(district, math.isqrt(count - 1) + 1)
        column = column if row % 2 == 0 else math.isqrt(count - 1) - column
        nodes = _nodes(rng, len(tables["buses"]), size, (4 * SPACING_KM * column, 4 * SPACING_KM * row), stages)
        _add_district(tables, rng, nodes, last, hub)
        last = nodes
    if periods is not None:
        tables["profiles"] = _profile(periods)
    return Sheets(sheets.settings, sheets.tables | tables)


def made_up_series(profiles: Rows, steps_per_day: int, seed: int = 0) -> Rows:
    """365 days like the typical one. Each load is scaled by its season and by noise, from 0.57 to 1.05 times."""
    steps, rng = np.arange(365 * steps_per_day), np.random.default_rng(abs(seed))
    hours = 24 * (steps % steps_per_day + 0.5) / steps_per_day
    periods = np.searchsorted(np.cumsum([row["hours"] for row in profiles]), hours)
    winter = np.cos(2 * np.pi * steps / len(steps))
    seasons = {"electric": winter, "heat": winter, "cooling": -winter}
    columns = {"time": [f"day {step // steps_per_day + 1} step {step % steps_per_day + 1}" for step in steps.tolist()]}
    for key in (key for key in profiles[0] if key not in ("period", "hours")):
        scale = (0.8 + 0.2 * seasons[key]) * rng.uniform(0.95, 1.05, len(steps)) if key in seasons else 1
        columns[key] = (scale * np.array([row[key] for row in profiles])[periods]).round(4).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _profile(periods: int) -> Rows:
    """Equal periods, interpolated in town16's hourly day. One of them falls on its electric peak."""
    hourly = Sheets.of(load_case(BUNDLED / "town16")).tables["profiles"]
    peak = max(range(24), key=lambda hour: hourly[hour]["electric"])
    times = peak + 24 * (np.arange(periods) - peak * periods // 24) / periods
    columns = {
        key: np.interp(times, range(24), [hour[key] for hour in hourly], period=24).round(4).tolist()
        for key in hourly[0]
        if key not in ("period", "hours")
    }
    return [
        {"period": str(index + 1), "hours": 24 / periods, **{key: day[index] for key, day in columns.items()}}
        for index in range(periods)
    ]


def _nodes(rng: random.Random, before: int, size: int, centre: tuple[float, float], stages: int) -> list[_Node]:
    """A district's source node and then its loads, nearest first. The outer third may appear in a later stage."""
    spots = sorted(product(range(-1, 3), repeat=2), key=lambda spot: math.hypot(*spot) + rng.random() / 2)
    nodes = []
    for index, spot in enumerate(spots[: size + 1]):
        x, y = (at + SPACING_KM * (step + rng.uniform(-0.3, 0.3)) for at, step in zip(centre, spot, strict=True))
        existing = 3 * index <= 2 * size
        first_stage = 1 if existing else rng.randint(min(2, stages), stages)
        nodes.append(_Node(str(before + index + 1), round(x, 2), round(y, 2), first_stage, existing))
    return nodes


def _km(one: _Node, other: _Node) -> float:
    return round(DETOUR * math.dist((one.x_km, one.y_km), (other.x_km, other.y_km)), 2)


def _add_district(
    tables: dict[str, Rows], rng: random.Random, nodes: list[_Node], neighbours: list[_Node], hub: dict[str, Any]
) -> None:
    corridors = []
    for index, node in enumerate(nodes):
        place = {"first_stage": node.first_stage, "x_km": node.x_km, "y_km": node.y_km}
        tables["buses"].append({"bus": node.name, "peak_kw": rng.randint(250, 600) * bool(index), **place})
        tables["gas_nodes"].append({"gas_node": node.name, "peak_m3h": rng.randint(40, 130) * bool(index), **place})
        near = sorted(nodes[:index], key=lambda other: _km(node, other) + _km(nodes[0], other) / 2)
        corridors += [(other, node, node.existing) for other in near[:1]]
        corridors += [(other, node, False) for other in near[1:2] if not node.existing]
    if neighbours:
        corridors.append((*min(((a, b) for a in neighbours for b in nodes), key=lambda pair: _km(*pair)), False))
    for start, end, exists in corridors:
        ends, km = (start.name, end.name), {"length_km": _km(start, end)}
        feeder = {"feeder": f"L{len(tables['feeders']) + 1}", "from_bus": ends[0], "to_bus": ends[1], **km}
        pipe = {"pipe": f"P{len(tables['pipes']) + 1}", "from_node": ends[0], "to_node": ends[1], **km}
        tables["feeders"].append(feeder | _site("A", "B|C", "A|B", exists))
        tables["pipes"].append(pipe | _site("PE90", "PE125|PE180", "PE90|PE125", exists))
    number, source, far = len(tables["substations"]) + 1, nodes[0].name, nodes[-1]
    substation = {"substation": f"S{number}", "bus": source, "voltage_pu": 1.04}
    tables["substations"].append(substation | _site("S", "L", "", True))
    gate = {"city_gate": f"CG{number}", "gas_node": source, "pressure_bar_abs": 5}
    tables["city_gates"].append(gate | _site("C1", "C2", "", True))
    at = {"bus": far.name, "gas_node": far.name}
    tables["generators"].append({"generator": f"DG{number}", **at} | _site("", "", "G1|G2", False))
    sized = {key: round(value / 2) for key, value in hub.items() if key.endswith(("_kw", "_kwh"))}
    tables["hubs"].append(hub | sized | at | {"hub": f"H{number}", "first_stage": far.first_stage})


def _site(existing: str, upgrades: str, new: str, exists: bool) -> dict[str, Any]:
    return {"existing_type": existing, "candidate_types": upgrades} if exists else {"candidate_types": new}
