"""`random_draft` with the additions of format 2, sized so that each of them binds now and then."""

import random

from support.drafts import random_draft


def random_format2_draft(seed, loads=3, stages=None, generators=1):
    """In-feed, export, charging, two days and a stress case, lifetimes, switches and budgets, each in some cases."""
    draft, rng = random_draft(seed, loads, stages, generators).format_2(), random.Random(f"format 2, {seed}")
    tables, stages = draft.tables, range(1, draft.settings["horizon"]["stages"] + 1)

    def drawn(table, choices):
        return [rng.choice(choices) for _ in tables[table]]

    winter = [row | {"day": "winter"} for row in tables["profiles"]]
    summer = [row | {"period": f"s{row['period']}", "day": "summer", "electric": row["electric"] / 2} for row in winter]
    stress = winter[0] | {"period": "x", "day": "stress", "hours": 1, "electric": rng.choice([0.1, 1.05])}
    tables["profiles"] = [*winter, *summer, stress]
    draft.set(days=[("winter", 200), ("summer", 165), ("stress", 0)])
    periods = [row["period"] for row in tables["profiles"]]
    draft.columns("shapes", period=periods, sun=drawn("profiles", [0, 0.5, 1]), wind=drawn("profiles", [0.1, 0.4, 0.9]))
    draft.columns("growth", stage=stages, rising=[stage / len(stages) for stage in stages])
    buses = [row["bus"] for row in tables["buses"][1:]]
    renewables = [
        (shape, rng.choice(buses), rng.randint(500, 3500), shape, "rising", rng.choice(["", -300, 200]))
        for shape in ["sun", "wind"][: rng.choice([0, 1, 2, 2])]
    ]
    if renewables:
        draft.set(renewables=renewables)
    draft.columns("substations", may_export=drawn("substations", ["yes"] * 4 + ["no"]))
    draft.columns("feeder_types", c_nf_per_km=drawn("feeder_types", rng.choice([[0], [0, 300, 3000]])))
    for table in ("feeder_types", "substation_types", "pipe_types", "generator_types"):
        draft.columns(table, lifetime_years=drawn(table, ["", 15, 40]))
    for row in (*tables["feeders"], *tables["pipes"]):
        state = rng.choice(["closed", "closed", "open", "no switch"]) if row["existing_type"] else "closed"
        row |= {"switchable": state != "no switch", "open_today": state == "open"}
    if rng.random() < 0.5:
        draft.format_2(budget_per_stage=[rng.choice([1, 3, 6, 6] if t == 1 else [0, 0.5, 1, 3]) * 1e5 for t in stages])
    return draft
