"""oberrhein3: pandapower's mv_oberrhein network, with a made-up horizon, profile and candidates."""

import pandapower.networks

from hubplan.cases.importers.base import ImportNotes
from hubplan.cases.importers.first_format import in_format_1
from hubplan.cases.importers.networks import import_pandapower
from hubplan.cases.importers.readers import quietly
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Sheets

HORIZON = {"stages": 3, "years_per_stage": 5, "discount_rate": 0.07, "load_growth": 0.03}
V_MIN_PU = 0.95
PROFILE = ("period", "hours", "electric", "electricity_price_per_mwh", "heat", "gas_price_per_mwh")
PERIODS = (
    ("winter_peak", 1, 1, 160, 1, 40),
    ("winter_day", 5, 0.8, 120, 0.8, 40),
    ("winter_night", 6, 0.5, 80, 0.6, 40),
    ("summer_noon", 4, 0.55, 30, 0.1, 40),
    ("summer_rest", 8, 0.4, 90, 0.1, 40),
)
CABLE = {
    "type": "XLPE400",
    "rating_mva": 18.5,
    "r_ohm_per_km": 0.078,
    "x_ohm_per_km": 0.1,
    "install_cost_per_km": 160_000,
    "upgrade_cost_per_km": 140_000,
}
TRANSFORMERS = (
    {"type": "T40", "rating_mva": 40, "upgrade_cost": 1_200_000},
    {"type": "T63", "rating_mva": 63, "upgrade_cost": 1_700_000},
)
SUBSTATION_VOLTAGES_PU = (1.0145977202946175, 1.02880399949921)
"""From pandapower's load flow. Pinned, as the last digits vary between machines and would change the case's hash."""


def oberrhein3() -> Case:
    """A case of format 1: it has no charging, and does not say which feeders are open or have switches."""
    with quietly("mv_oberrhein", "a network that pandapower can read"):
        part = import_pandapower(
            pandapower.networks.mv_oberrhein(), {}, "mv_oberrhein", ImportNotes(["charging"]), None
        )
    tables = part.tables | {"profiles": [dict(zip(PROFILE, period, strict=True)) for period in PERIODS]}
    tables["feeder_types"].append(CABLE)
    tables["substation_types"].extend(TRANSFORMERS)
    for feeder in tables["feeders"]:
        feeder["candidate_types"] = CABLE["type"]
    for substation, voltage in zip(tables["substations"], SUBSTATION_VOLTAGES_PU, strict=True):
        substation |= {"voltage_pu": voltage, "candidate_types": "|".join(str(t["type"]) for t in TRANSFORMERS)}
    sections = {"horizon": HORIZON, "electricity": part.settings | {"v_min_pu": V_MIN_PU}}
    sheets = Sheets({"name": "oberrhein3", **sections}, tables)
    return in_format_1(sheets, ("switchable", "open_today", "may_export")).case()
