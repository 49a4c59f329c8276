"""A tiny case of format 2 with a plan for it, for the tests of reports and exports."""

from support.drafts import with_gas

PERIODS = ["winter day", "summer day", "winter night", "summer night", "storm"]


def two_seasons():
    """Two stages of 5 years at 10%. The periods of its two days alternate, and its stress case is one hour long.

    A solar farm at b outgrows the load in the second stage. Its lines are cables, of which T is open today.
    """
    draft = with_gas(
        profiles=zip(PERIODS, [16, 14, 8, 10, 1], [0.9, 0.5, 0.4, 0.3, 1], [1, 0.1, 0.8, 0, 1], [100] * 5, strict=True),
        days=[("winter", 165), ("summer", 200), ("storm", 0)],
        buses=[("s", 0), ("a", 1000, 300), ("b", 0)],
        loads=[("pumps", "a", 800, "pump", "fast", 100), ("later", "b", 100, "electric", "", "", 2)],
        renewables=[("farm", "b", 3000, "sun", "fast", -200)],
        gas_loads=[("bakery", "n", 200, "pump", "fast")],
        feeders=[("L", "s", "a", 2, "A"), ("M", "b", "a", 3, "A"), ("T", "s", "b", 4, "A", "B")],
        feeder_types=[("A", 5, 0.3, 0.1), ("B", 8, 0.1, 0.1, "", 10_000)],
        generator_types=[],
    )
    draft.columns("profiles", day=["winter", "summer", "winter", "summer", "storm"])
    draft.columns("shapes", period=PERIODS, sun=[0.2, 1, 0, 0, 0.5], pump=[0.5, 0, 1, 0, 1])
    draft.columns("growth", stage=[1, 2], fast=[0.1, 1])
    draft.columns("feeders", switchable=["no", "yes", "yes"], open_today=["no", "no", "yes"])
    draft.columns("feeder_types", c_nf_per_km=[300, 400], lifetime_years=["", 20])
    draft.columns("substations", may_export=["yes"])
    draft.settings["electricity"]["frequency_hz"] = 60
    money = {"discount_rate": 0.1, "currency": "EUR", "budget_per_stage": [0, 50_000]}
    return draft.format_2(stages=2, years_per_stage=5, start_year=2031, **money)


def two_seasons_plan():
    """The second stage upgrades T, closes it, and opens M."""
    others = {"substation": ["S"], "pipe": ["P"], "city_gate": ["C"]}
    return {
        "scenario": "dp",
        "investments": [{"kind": "feeder", "site": "T", "type": "B", "stage": 2}],
        "stages": [{"in_service": {"feeder": feeders, **others}} for feeders in (["L", "M"], ["L", "T"])],
    }
