"""Seeded small cases in format 2: in-feed, export, charging, several days, budgets, lifetimes and switches."""

import math
import random

from crosscheck.cases import Trial, awkward_trial, with_extremes
from support.drafts import random_draft


def format2_trial(seed):
    """`awkward_trial`, with each addition in some of the cases. Most have in-feed, sized to bring some limit near."""
    trial, rng = awkward_trial(seed), random.Random(f"format 2, {seed}")
    draft = trial.draft
    draft.settings["format"] = 2
    _add_days(draft, rng)
    _add_loads(draft, rng)
    for add, chance in ((_add_infeed, 0.8), (_add_charging, 0.5), (_add_switches, 0.3), (_add_lifetimes, 0.4)):
        if rng.random() < chance:
            add(draft, rng)
    if rng.random() < 0.4 and "meshed" not in trial.problem.values():
        _add_budgets(draft, rng)
    return with_extremes(trial, seed) if rng.random() < 0.3 else trial


def passive_trial(seed):
    """A radial case in which no bus gives power, so that branch and price takes it. Most have generators.

    Half are awkward, with what else format 2 adds. In the others, two generators share pipes that often limit them.
    """
    rng = random.Random(f"passive, {seed}")
    draft = awkward_trial(seed).draft if seed % 2 else random_draft(seed, loads=4, generators=2)
    scenario = rng.choice(["dp", "cpd", "cpd"])
    objective = rng.choice(["network", "network", "system"]) if scenario == "dp" else "network"
    trial = Trial(draft, {"scenario": scenario, "objective": objective, "topology": "radial", "gas_topology": "radial"})
    for bus in draft.tables["buses"]:
        bus["peak_kvar"] = (bus.get("peak_kvar") and abs(bus["peak_kvar"])) or ""
    if seed % 2 == 0:
        return trial
    draft.settings["format"] = 2
    _add_days(draft, rng)
    _add_loads(draft, rng)
    for add in (_add_switches, _add_lifetimes, _add_budgets):
        if rng.random() < 0.35:
            add(draft, rng)
    return with_extremes(trial, seed) if rng.random() < 0.5 else trial


def _large_kw(draft):
    """The load that the case's ratings and impedances were drawn around."""
    return 1000 * draft.tables["feeder_types"][0]["rating_mva"] / 1.5


def _add_days(draft, rng):
    """The one day is joined by a summer's day, by a stress case, by both, or by neither."""
    periods = [row | {"day": "winter"} for row in draft.tables["profiles"]]
    days = {"winter": 365}
    if rng.random() < 0.5:
        days = {"winter": 200, "summer": rng.choice([165, 166])}
        periods += [
            row | {"period": f"s{row['period']}", "day": "summer", "electric": 0.4, "heat": 0.1} for row in periods
        ]
    if rng.random() < 0.5:
        days["stress"] = 0
        periods.append(periods[0] | {"period": "x", "day": "stress", "hours": 1, "electric": rng.choice([0.1, 1.2])})
    draft.tables["profiles"] = periods
    draft.tables["days"] = [{"day": day, "days_per_year": count} for day, count in days.items()]
    draft.tables["shapes"] = [
        {"period": row["period"], "sun": rng.choice([0, 0.5, 1, 1]), "wind": round(rng.random(), 2)} for row in periods
    ]
    stages = range(1, draft.settings["horizon"]["stages"] + 1)
    draft.tables["growth"] = [{"stage": t, "rising": t / len(stages), "falling": 1 / t} for t in stages]


def _add_loads(draft, rng):
    bus, node = rng.choice(draft.tables["buses"])["bus"], rng.choice(draft.tables["gas_nodes"])
    pump = {
        "load": "pump",
        "bus": bus,
        "peak_kw": round(0.2 * _large_kw(draft), 3),
        "shape": "heat",
        "growth": "rising",
    }
    boiler = {"load": "boiler", "gas_node": node["gas_node"], "peak_m3h": node["peak_m3h"] / 4, "growth": "falling"}
    draft.tables |= {"loads": [pump], "gas_loads": [boiler]}


def _add_infeed(draft, rng):
    draft.tables["renewables"] = [
        {
            "renewable": shape,
            "bus": rng.choice(draft.tables["buses"][1:])["bus"],
            "peak_kw": (kw := round(_large_kw(draft) * rng.uniform(0.3, 2.5), 3)),
            "peak_kvar": rng.choice(["", "", -0.3 * kw, 0.2 * kw]),
            "shape": shape,
            "growth": rng.choice(["", "rising"]),
        }
        for shape in ["sun", "wind"][: rng.choice([1, 1, 2])]
    ]
    for row in draft.tables["substations"]:
        row |= {"may_export": "yes" if rng.random() < 0.85 else "no", "voltage_pu": rng.choice([1, 1.02, 1.03, 1.04])}


def _add_charging(draft, rng):
    """A feeder of the median length gives 2% or 30% of a large load."""
    km = sorted(row["length_km"] for row in draft.tables["feeders"])[len(draft.tables["feeders"]) // 2]
    kv, km = draft.settings["electricity"]["base_kv"], max(km, draft.settings["electricity"]["base_kv"] / 10)
    farads = rng.choice([0.02, 0.3]) * _large_kw(draft) / 1000 / (2 * math.pi * 50 * kv**2 * km)
    for row in draft.tables["feeder_types"]:
        row["c_nf_per_km"] = round(1e9 * farads * rng.choice([0, 0.7, 1, 1.4]), 3)


def _add_switches(draft, rng):
    for row in (*draft.tables["feeders"], *draft.tables["pipes"]):
        switchable, open_today = rng.choice(
            [("no", "no"), ("yes", "yes"), ("yes", "no")] if row["existing_type"] else [("", "")]
        )
        row |= {"switchable": switchable, "open_today": open_today}


def _add_lifetimes(draft, rng):
    for row in (row for name, rows in draft.tables.items() if name.endswith("_types") for row in rows):
        row["lifetime_years"] = rng.choice(["", 8, 15, 40])


def _add_budgets(draft, rng):
    """Around the cost of a substation, which is the largest single investment."""
    upgrade = draft.tables["substation_types"][1]["upgrade_cost"]
    stages = range(draft.settings["horizon"]["stages"])
    draft.settings["horizon"]["budget_per_stage"] = [
        upgrade * rng.choice([0.1, 0.4, 1, 1.2, 1.5, 2, 3]) for _ in stages
    ]
