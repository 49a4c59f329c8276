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
ARITHMETIC = PER_UNIT.replace("baseMVA = 10", "baseMVA = 50 / (2 + 3)").replace("3, 1,", "2^2 - 1 -sqrt(4)/2,")


@pytest.mark.parametrize(
    ("text", "load"),
    [
        (MATPOWER, (3000, 1000)),
        (PER_UNIT + "%{\nmpc.baseMVA = 1;\n%}\n", (3000, 1000)),
        (MATPOWER + FROM_KVA, (2400, 1800)),
        (ARITHMETIC, (3000, -1000)),
        (MATPOWER.replace("/ 1e3;", "./ 2000;") + "mpc.bus(:, 3) = mpc.bus(:, 3) * 4;", (6000, 500)),
        (MATPOWER + f"kva = 0;\nif kva\nif 1\nend\n{FROM_KVA}end\nreturn\n{FROM_KVA}", (3000, 1000)),
    ],
    ids=["kW and ohms", "per unit", "kVA", "arithmetic", "other factors", "not reached"],
)
def test_a_matpower_case_is_read_in_its_own_units(run_import, text, load):
    case, stage, _ = run_import(text, ending=".m")
    assert [bus.name for bus in case.buses] == ["1", "5", "7"] and stage.opened["feeder"] == ("L2",)
    assert [(row.bus, (row.peak_kw, row.peak_kvar)) for row in case.loads] == [("7", pytest.approx(load))]
    assert (case.feeder_types[0].r_ohm_per_km, case.feeder_types[0].x_ohm_per_km) == pytest.approx((0.8, 0.6))
    assert case.substations[0].voltage_pu == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("/ 1e3;\n", "/ 1e3 + rand(1);\n", "row 22: expected a number or arithmetic on numbers"),
        ("mpc.gencost", "mpc.branch(2, 3) = 5;\nmpc.gencost", "row 15: this may change the case"),
        ("mpc.gencost", "if 0\nelse\nend\nmpc.gencost", "row 16: this may change the case"),
        ("mpc.gencost", "PD = 4;\nmpc.gencost", "row 15: this may change the case"),
        ("mpc.gencost", "mpc.dcline = [1 7 1 2];\nmpc.gencost", "add --drop dcline"),
        ("20 0];\n", "20 0;\n", "row 15: expected every bracket to be closed"),
        ("mpc.gencost", "if 0\nmpc.gencost", "expected an end to every if"),
        ("3000,", "3000/0,", "arithmetic on numbers, got '3000/0'"),
        ("3000,", "2^3^2,", "arithmetic on numbers, got '2^3^2'"),
        ("3000,", "NaN,", "bus 7, column PD: expected a number, got a blank"),
        ("3000,", "", "expected 13 columns, as in its first row, got 12 in row 3 of mpc.bus"),
        ("5 7 0.8", "5 8 0.8", "branch 2, column T_BUS: expected the number of a bus, got 8"),
        ("7, 1, 3000", "5, 1, 3000", "bus 5: expected one row with this number"),
        ("100 1 10 0]", "100 0 10 0]", "expected an external grid in service"),
        ("mpc.gencost", "mpc.bus_name = {'a'};\nmpc.gencost", "a name for each of 3 rows"),
        ("PD, QD, GS", "QD, PD, GS", "MATPOWER's own names"),
        ("Sbase = mpc.baseMVA * 1e6;", "", "'Sbase' has no value yet"),
        ("mpc.gen =", "%", "with mpc.gen"),
    ],
)
def test_matpower_code_that_is_not_understood_is_refused(run_import, old, new, words):
    assert old in MATPOWER and words in run_import(MATPOWER.replace(old, new), ending=".m")[2]


def stepping_down(gens, *transformers, more=""):
    """110 kV at bus 1, and 8 MW at bus 3, behind bus 2. A transformer is "from to rateA tap status"."""
    rows = "".join("{} {} 0.001 0.01 0 {} 0 0 {} 0 {} -360 360;".format(*row.split()) for row in transformers)
    return f"""mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 20 1 1.1 0.9; 3 2 8 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [{gens}];
        mpc.branch = [{rows} 2 3 0.001 0.01 0 20 0 0 0 0 1 -360 360];
        {more}"""


ON, OFF = "1 0 0 Inf -Inf 1.04 10 1 2 0;", "1 0 0 Inf -Inf 1 10 0 99 0;"


@pytest.mark.parametrize(
    ("text", "mva", "unloaded_pu", "words"),
    [
        (stepping_down(ON, "1 2 5 0 1", "1 2 7 0 0"), 5, 1.04, "switched off: transformer T1."),
        (stepping_down(ON, "1 2 5 1.05 1"), 5, 1.04 / 1.05, "gen.PMAX (2)"),
        (stepping_down(ON, "2 1 5 1.05 1"), 5, 1.04 * 1.05, "Loadings are within"),
        (stepping_down(ON, "1 2 0 0 1"), 24, 1.04, "A rating of 24 MVA for the transformer T0"),
        (stepping_down(OFF + ON + OFF, "1 2 5 0 1"), 5, 1.04, "out of service: gen 1, 3."),
    ],
    ids=["status", "tap above", "tap below", "no rating", "first generator off"],
)
def test_a_transformer_has_its_status_tap_and_rating(run_import, text, mva, unloaded_pu, words):
    case, _, out = run_import(text, ending=".m")
    assert [spec.rating_mva for spec in case.substation_types] == [mva] and words in out
    # 0.8 pu of power through 0.001 + j0.01 pu, and as much again behind it, drop about 0.0009 pu.
    assert [site.voltage_pu for site in case.substations] == pytest.approx([unloaded_pu - 0.0009], abs=1e-4)


def test_names_are_kept_and_other_fields_are_listed(run_import):
    more = (
        "mpc.bus_name = {'grid'; 'St John''s; 5%'; \"end\"};\nmpc.reserves.req = 5; mpc.solar = [1 2]; mpc.none = [];"
    )
    case, _, out = run_import(stepping_down(ON, "1 2 5 0 1", more=more), ending=".m")
    assert [bus.name for bus in case.buses] == ["St John's; 5%", "end"]
    assert "optimal power flow: reserves." in out and "Unknown to hubplan: solar." in out and "QMAX" not in out


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("shunt", "2 1 0 0 0 0", "2 1 0 0 0 3"),
        ("gen", "mpc.gen = [", "mpc.gen = [3 2 0 9 -9 1 10 1 9 0;"),
    ],
)
def test_what_the_model_lacks_is_refused_unless_it_is_dropped(run_import, name, old, new):
    plain = stepping_down(ON, "1 2 5 0 1")
    assert f"add --drop {name}\n" in run_import(plain.replace(old, new), ending=".m")[2]
    assert run_import(plain.replace(old, new), "--drop", name, ending=".m")[0] == run_import(plain, ending=".m")[0]


@pytest.mark.parametrize(
    ("old", "new"), [("2 1 0 0 0 0", "2 1 -2 -1 0 0"), ("mpc.gen = [", "mpc.gen = [2 2 1 9 -9 1 10 1 9 0;")]
)
def test_infeed_is_kept_unless_it_is_dropped(run_import, old, new):
    plain = stepping_down(ON, "1 2 5 0 1")
    case, _, out = run_import(plain.replace(old, new), ending=".m")
    assert [(row.bus, row.peak_kw, row.peak_kvar) for row in case.renewables] == [("2", 2000, 1000)]
    assert "Warning" not in out
    assert run_import(plain.replace(old, new), "--drop", "sgen", ending=".m")[0] == run_import(plain, ending=".m")[0]
