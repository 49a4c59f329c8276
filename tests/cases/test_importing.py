"""Other tools' networks, each held against that tool's own flow."""

import json
import sys

import openpyxl
import pandapipes as ps
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import ConstControl

import hubplan


@pytest.fixture
def bring(tmp_path, run):
    """Imports a network. Returns the case, its state as it was switched, and what the command said."""

    def imported(net, *flags, ending=".json"):
        file = tmp_path / f"net{ending}"
        file.write_text(net) if isinstance(net, str) else (pp.to_json if ending == ".json" else pp.to_excel)(
            net, str(file)
        )
        status, out, err = run("import", file, *flags, "--out", tmp_path / "case", "--force")
        if status:
            assert status == 2 and not (tmp_path / "case").exists()
            return None, None, err
        case = hubplan.load_case(tmp_path / "case")
        return case, hubplan.verify(case, tmp_path / "case" / "as-imported.json").stages[0], out

    return imported


def two_lines():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0, 1.02)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, 2.0, 0.4, 0.3, 0, 0.3)
    pp.create_load(net, 2, 3.0, 1.0)
    return net


def assert_same_voltages(net, stage, within=1e-8):
    pp.runpp(net, numba=False, init="dc", tolerance_mva=1e-9)
    theirs = dict(zip(net.bus.index.astype(str), net.res_bus.vm_pu, strict=True)) | dict(
        zip(net.bus.name, net.res_bus.vm_pu, strict=True)
    )
    assert {bus: day[0] for bus, day in stage.exact.voltage_pu.items()} == pytest.approx(
        {bus: theirs[bus] for bus in stage.exact.voltage_pu}, abs=within
    )


@pytest.mark.parametrize("ending", [".json", ".xlsx"])
def test_case33bw_has_its_published_losses(bring, ending):
    net = pandapower.networks.case33bw()
    case, stage, out = bring(net, ending=ending)
    assert_same_voltages(net, stage)
    assert stage.losses_kw[0] == pytest.approx(202.68, abs=0.01) and len(stage.opened["feeder"]) == 5
    assert (case.electricity.v_min_pu, case.electricity.v_max_pu) == (0.9, 1.1)
    assert all(words in out for words in ("Electricity costs 100", "37 feeders with none", "external grid S0"))
    if ending == ".json":
        best = hubplan.solve(case).stages[0]
        assert best.losses_kw[0] == pytest.approx(139.55, rel=1e-3)


@pytest.mark.parametrize(("name", "buses", "ties"), [("create_cigre_network_mv", 14, 3), ("mv_oberrhein", 177, 6)])
def test_networks_with_transformers_match_but_for_line_charging_and_can_be_improved(bring, name, buses, ties):
    net = getattr(pandapower.networks, name)()
    case, stage, out = bring(net)
    assert (len(case.buses), len(case.substations), len(stage.opened["feeder"])) == (buses, 2, ties)
    assert_same_voltages(net, stage, 6e-3)
    assert "Line charging" in out and "feeding transformer" in out
    net.line["c_nf_per_km"] = 0.0
    assert_same_voltages(net, bring(net)[1], 1e-7)
    result = hubplan.solve(case, gap=0.05, time_limit=120)
    assert result.exact.feasible and result.stages[0].losses_kw[0] < stage.losses_kw[0]


def test_switches_parallel_lines_and_scaling(bring):
    net = two_lines()
    net.line.loc[0, ["parallel", "df"]] = 2, 0.8
    pp.create_line_from_parameters(net, 2, 1, 4.0, 0.4, 0.3, 0, 0.3)
    joined, behind, tied, dead = pp.create_buses(net, 4, 20.0)
    net.bus.loc[dead, "in_service"] = False
    pp.create_switch(net, 2, joined, "b")
    pp.create_switch(net, joined, behind, "b", z_ohm=0.5)
    pp.create_switch(net, 0, tied, "b", closed=False)
    pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 2, 1.0, 0.4, 0.3, 0, 0.3), "l", closed=False)
    pp.create_loads(net, [joined, behind, dead, 1], 1.0, 0.2, scaling=0.5, in_service=[True, True, True, False])
    case, stage, out = bring(net)
    assert_same_voltages(net, stage)
    assert {bus.name: bus.peak_kw for bus in case.buses} == {"0": 0, "1": 0, "2": 3500, "4": 500, "5": 0}
    assert set(stage.opened["feeder"]) == {"L3", "switch 2"} and "L1 + L2" in out
    # 0.3 kA at 20 kV is 10.39 MVA. Beside a line of twice its length, a line takes two thirds.
    ratings = {spec.name: spec.rating_mva for spec in case.feeder_types}
    assert [ratings[feeder.existing_type] for feeder in case.feeders[:2]] == pytest.approx(
        [10.392 * 1.6, 10.392 * 1.5], rel=1e-4
    )


def test_a_closed_loop_is_checked_as_a_mesh(bring):
    net = two_lines()
    pp.create_line_from_parameters(net, 0, 2, 3.0, 0.2, 0.4, 0, 0.3)
    _, stage, out = bring(net)
    assert_same_voltages(net, stage)
    assert "--topology meshed" in out


def low_voltage(net):
    pp.create_transformer(net, 1, bus := pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    pp.create_load(net, bus, 0.3, 0.1)


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("sgen", lambda net: pp.create_sgen(net, 1, 0.5)),
        ("gen", lambda net: pp.create_gen(net, 1, 0.5)),
        ("shunt", lambda net: pp.create_shunt(net, 1, -0.5)),
        ("negative-load", lambda net: pp.create_load(net, 1, -0.5)),
        ("controller", lambda net: ConstControl(net, "load", "p_mw", [0])),
        ("voltage-level", low_voltage),
    ],
)
def test_what_the_model_lacks_is_refused_unless_it_is_dropped(bring, name, add):
    add(net := two_lines())
    assert f"add --drop {name}" in bring(net, "--drop", "storage")[2]
    _, stage, out = bring(net, "--drop", name)
    assert_same_voltages(net if name == "voltage-level" else two_lines(), stage)
    assert out.startswith("Dropped:")


def test_a_fault_is_named_by_its_element(bring):
    net = two_lines()
    net.line.loc[1, "length_km"] = -2.0
    assert "feeder L1, length_km: expected a number above 0" in bring(net)[2]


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
def test_a_matpower_case_is_read_in_its_own_units(bring, text, load):
    case, stage, _ = bring(text, ending=".m")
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
def test_matpower_code_that_is_not_understood_is_refused(bring, old, new, words):
    assert old in MATPOWER and words in bring(MATPOWER.replace(old, new), ending=".m")[2]


def gas_network():
    net = ps.create_empty_network(fluid="methane")
    ps.create_junctions(net, 5, 3.0, 288.15)
    ps.create_ext_grid(net, 0, 3.0, 288.15)
    for ends in ((0, 1), (1, 2), (0, 2)):
        ps.create_pipe_from_parameters(net, *ends, 2.0, 100.0, k_mm=0.1)
    ps.create_valve(net, 2, 3, "ju", 100.0)
    ps.create_valve(net, 1, 4, "ju", 100.0, opened=False)
    ps.create_sink(net, 3, 0.2, scaling=0.5)
    return net


def test_a_gas_network_comes_in_absolute_pressures_and_standard_volumes(bring, tmp_path):
    ps.to_json(gas := gas_network(), str(tmp_path / "gas.json"))
    case, stage, out = bring(two_lines(), "--gas", tmp_path / "gas.json")
    ps.pipeflow(gas, use_numba=False)
    # Methane is 0.554 times as heavy as air, and weighs 0.6798 kg/m³ at 15 °C. pandapipes' table is 1.3% lower.
    assert (case.gas.specific_gravity, case.gas_nodes[2].peak_m3h) == pytest.approx((0.554, 360 / 0.6798), rel=0.015)
    assert case.city_gates[0].pressure_bar_abs == pytest.approx(4.01325) and stage.opened["pipe"] == ("valve 1",)
    drop = 4.01325 - stage.exact.pressure_bar_abs["2"][0]
    assert drop == pytest.approx(3 - gas.res_junction.p_bar[2], rel=0.1) and "--gas-topology meshed" in out
    assert float(out.split("Pressures are within ")[1].split()[0]) < 0.1 * drop


def test_a_compressor_is_refused(bring, tmp_path):
    ps.create_compressor(gas := gas_network(), 0, 4, 1.2)
    ps.to_json(gas, str(tmp_path / "gas.json"))
    assert "--drop compressor" in bring(two_lines(), "--gas", tmp_path / "gas.json")[2]


PAYLOAD = {"_module": "marks_its_import", "_class": "anything", "_object": "x"}


def in_a_cell(document, text):
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][0] = "HERE"
    document["_object"]["bus"]["_object"] = json.dumps(table).replace('"HERE"', text)


@pytest.mark.parametrize(
    "plant",
    [
        lambda document: document["_object"].update(name=PAYLOAD),
        lambda document: document.update(PAYLOAD),
        lambda document: document["_object"].update(name=PAYLOAD | {"_module": "builtins", "_class": "print"}),
        lambda document: document["_object"].update(
            name=PAYLOAD | {"_module": "pandapower.file_io", "_class": "from_pickle"}
        ),
        lambda document: in_a_cell(document, json.dumps(PAYLOAD)),
        lambda document: in_a_cell(document, json.dumps(PAYLOAD).replace("_module", "\\u005fmodule")),
        lambda document: document["_object"]["bus"].update(_object="/other/file.json"),
        lambda document: document["_object"]["bus"].update(engine="pyarrow"),
        lambda document: document["_object"]["controller"].update(_object=json.dumps({"data": [[PAYLOAD]]})),
    ],
)
def test_a_file_never_gets_code_run(bring, tmp_path, monkeypatch, plant):
    (tmp_path / "marks_its_import.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    plant(document := json.loads(pp.to_json(two_lines())))
    assert "would run code" in bring(json.dumps(document))[2] and "marks_its_import" not in sys.modules


def test_nor_does_a_workbook_or_a_pickle(bring, tmp_path, monkeypatch):
    (tmp_path / "marks_its_import.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    net = two_lines()
    net.load["recycle"] = "HERE"
    pp.to_excel(net, str(tmp_path / "plain.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "plain.xlsx")
    book["load"].cell(2, book["load"].max_column, f"[{json.dumps(PAYLOAD)}, unfinished")
    monkeypatch.setattr(pp, "to_excel", lambda _, file: book.save(file))
    assert "would run code" in bring(net, ending=".xlsx")[2] and "marks_its_import" not in sys.modules
    assert "a pickle can run code" in bring("", ending=".p")[2]


@pytest.mark.parametrize(
    ("text", "ending"),
    [("", ".json"), ("[]", ".json"), ("[" * 10**5, ".json"), ("x", ".xlsx"), ("", ".m")],
    ids=range(5),
)
def test_what_is_no_network_is_refused(bring, text, ending):
    assert f"net{ending}: expected" in bring(text, ending=ending)[2]
