"""MATPOWER files: their data and unit conversions are read, and any other code is refused."""

import pytest

MATPOWER = """function mpc = feeder3
%FEEDER3  Made up. mpc.baseMVA = 999; isn't read
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% in kW and kvar
	1	3	0	0	0	0	1	1	0	20	1	1	1;
	5	1	0	0	0	0	1	1	0	20	1	1.1	0.9;
%	6	1	50	0	0	0	1	1	0	20	1	1.1	0.9;
	7, 1, 3000, 1000, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9
];
mpc.gen = [1 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [1 5 0.8 0.6 0 0 0 0 0 0 1 -360 360; 5 7 0.8 0.6 0 0 0 0 0 0 1 -360 360
	1	7	2	2	0	0	0	0	0	0	0	-360	360;
];
mpc.gencost = [2 0 0 3 0 20 0];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV, ZONE, VMAX, VMIN] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X, BR_B] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;      %% in Volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
FROM_KVA = "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) * pf;\n"
PER_UNIT = MATPOWER.partition("[PQ")[0].replace("3000, 1000", "3, 1").replace("0.8 0.6", "0.02 0.015")


@pytest.mark.parametrize(
    ("text", "load"),
    [
        (MATPOWER, (3000, 1000)),
        (PER_UNIT + "%{\nmpc.baseMVA = 1;\n%}\n", (3000, 1000)),
        (MATPOWER + FROM_KVA, (2400, 1800)),
    ],
    ids=["kW and ohms", "per unit", "kVA"],
)
def test_a_matpower_case_is_read_in_its_own_units(run_import, text, load):
    case, stage, _ = run_import(text, ending=".m")
    assert [bus.name for bus in case.buses] == ["1", "5", "7"] and stage.opened["feeder"] == ("L2",)
    assert (case.buses[2].peak_kw, case.buses[2].peak_kvar) == pytest.approx(load)
    assert (case.feeder_types[0].r_ohm_per_km, case.feeder_types[0].x_ohm_per_km) == pytest.approx((0.8, 0.6))
    assert case.substations[0].voltage_pu == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("/ 1e3;\n", "/ 1e6;\n", "row 22: this may change the case"),
        ("mpc.gencost", "mpc.branch(2, 3) = 5;\nmpc.gencost", "row 15: this may change the case"),
        ("mpc.gencost", "mpc.dcline", "this may change the case"),
        ("3000,", "3000/2,", "expected plain numbers, got '3000/2'"),
        ("PD, QD, GS", "QD, PD, GS", "MATPOWER's own names"),
        ("Sbase = mpc.baseMVA * 1e6;", "", "'Sbase' has no value yet"),
        ("mpc.gen =", "%", "with mpc.gen"),
    ],
)
def test_matpower_code_that_is_not_understood_is_refused(run_import, old, new, words):
    assert old in MATPOWER and words in run_import(MATPOWER.replace(old, new), ending=".m")[2]
