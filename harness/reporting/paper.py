"""The paper's results, which are for its own unpublished data."""

DOI = "10.1109/JSYST.2021.3126592"
MILP, MINLP = "milp-paper", "minlp-polar"
"""Its two models."""

DEVIATIONS_PERCENT = {
    "voltage": 0.41,
    "angle": 0.62,
    "pressure": 0.18,
    "active_power": 2.8,
    "reactive_power": 2.5,
    "gas_flow": 0.92,
}
"""Its MILP's solution against its MINLP's (section V-B)."""

TOTAL_COST = {"dp": 13_379_204, "cpd": 11_487_601, "ipdh": 10_278_617}
"""Table IV."""
FIRST_STAGE_COSTS = {
    "dp": (2_388_933, 458_746, 1_802_006),
    "cpd": (2_115_756, 526_476, 851_594),
    "ipdh": (1_670_856, 586_330, 714_830),
}
"""Electricity investment, gas investment and operation (Table III)."""
BOTH_STAGES_COSTS = {
    "dp": (7_326_288, 1_455_079, 4_597_837),
    "cpd": (6_775_607, 1_700_937, 3_011_057),
    "ipdh": (5_598_968, 2_292_156, 2_387_493),
}
"""The same, cumulative (Table IV)."""

MINLP_DP = {"BARON": (13_619_867, 1983.0), "COUENNE": (13_557_159, 2449.0)}
"""Cost and seconds for two stages (Table I). Neither solved `ipdh`."""
MILP_SECONDS = {"dp": 112.0, "cpd": 198.6, "ipdh": 217.3}
BENDERS_SECONDS = {"dp": 22.5, "cpd": 30.4, "ipdh": 48.8}
"""CPLEX without Benders, and with it (Table II)."""

HUB_BILLS = {"off": (29_751.34, 4_617.31), "on": (16_950.16, 6_733.49)}
"""Electricity and gas (Table V)."""
