"""Imported pandapower networks, compared with pandapower's own load flow."""

import copy

import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import ConstControl

import hubplan


def assert_same_voltages(net, stage, within=1e-8):
    pp.runpp(net, numba=False, init="dc", tolerance_mva=1e-9)
    theirs = dict(zip(net.bus.index.astype(str), net.res_bus.vm_pu, strict=True)) | dict(
        zip(net.bus.name, net.res_bus.vm_pu, strict=True)
    )
    assert {bus: day[0] for bus, day in stage.exact.voltage_pu.items()} == pytest.approx(
        {bus: theirs[bus] for bus in stage.exact.voltage_pu}, abs=within
    )


@pytest.mark.parametrize("ending", [".json", ".xlsx"])
def test_case33bw_has_its_published_losses(run_import, ending):
    net = pandapower.networks.case33bw()
    case, stage, out = run_import(net, ending=ending)
    assert_same_voltages(net, stage)
    assert stage.losses_kw[0] == pytest.approx(202.68, abs=0.01) and len(stage.opened["feeder"]) == 5
    assert (case.electricity.v_min_pu, case.electricity.v_max_pu) == (0.9, 1.1)
    assert all(words in out for words in ("Electricity costs 100", "37 feeders with none", "external grid S0"))
    if ending == ".json":
        best = hubplan.solve(case, time_limit=120).stages[0]
        assert best.losses_kw[0] == pytest.approx(139.55, rel=1e-3)


@pytest.mark.parametrize(("name", "buses", "ties"), [("create_cigre_network_mv", 14, 3), ("mv_oberrhein", 177, 6)])
def test_networks_with_transformers_match_except_for_line_charging_and_can_be_improved(run_import, name, buses, ties):
    net = getattr(pandapower.networks, name)()
    case, stage, out = run_import(net)
    assert (len(case.buses), len(case.substations), len(stage.opened["feeder"])) == (buses, 2, ties)
    assert_same_voltages(net, stage, 6e-3)
    assert "Line charging" in out and "feeding transformer" in out
    net.line["c_nf_per_km"] = 0.0
    assert_same_voltages(net, run_import(net)[1], 1e-7)
    result = hubplan.solve(case, gap=0.05, time_limit=120)
    assert result.exact.feasible and result.stages[0].losses_kw[0] < stage.losses_kw[0]


def test_switches_parallel_lines_and_scaling(run_import, two_lines):
    net = two_lines
    net.line.loc[0, ["parallel", "df"]] = 2, 0.8
    pp.create_line_from_parameters(net, 2, 1, 4.0, 0.4, 0.3, 0, 0.3)
    joined, downstream, tied, dead = pp.create_buses(net, 4, 20.0)
    net.bus.loc[dead, "in_service"] = False
    pp.create_switch(net, 2, joined, "b")
    pp.create_switch(net, joined, downstream, "b", z_ohm=0.5)
    pp.create_switch(net, 0, tied, "b", closed=False)
    pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 2, 1.0, 0.4, 0.3, 0, 0.3), "l", closed=False)
    pp.create_loads(net, [joined, downstream, dead, 1], 1.0, 0.2, scaling=0.5, in_service=[True, True, True, False])
    case, stage, out = run_import(net)
    assert_same_voltages(net, stage)
    assert {bus.name: bus.peak_kw for bus in case.buses} == {"0": 0, "1": 0, "2": 3500, "4": 500, "5": 0}
    assert set(stage.opened["feeder"]) == {"L3", "switch 2"} and "L1 + L2" in out
    # 0.3 kA at 20 kV is 10.39 MVA. Beside a line of twice its length, a line takes two thirds.
    ratings = {spec.name: spec.rating_mva for spec in case.feeder_types}
    assert [ratings[feeder.existing_type] for feeder in case.feeders[:2]] == pytest.approx(
        [10.392 * 1.6, 10.392 * 1.5], rel=1e-4
    )


def test_a_closed_loop_is_checked_as_a_mesh(run_import, two_lines):
    net = two_lines
    pp.create_line_from_parameters(net, 0, 2, 3.0, 0.2, 0.4, 0, 0.3)
    _, stage, out = run_import(net)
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
def test_an_unsupported_element_is_refused_unless_it_is_dropped(run_import, two_lines, name, add):
    without = copy.deepcopy(two_lines)
    add(net := two_lines)
    assert f"add --drop {name}" in run_import(net, "--drop", "storage")[2]
    _, stage, out = run_import(net, "--drop", name)
    assert_same_voltages(net if name == "voltage-level" else without, stage)
    assert out.startswith("Dropped:")


def test_a_fault_is_named_by_its_element(run_import, two_lines):
    net = two_lines
    net.line.loc[1, "length_km"] = -2.0
    assert "feeder L1, length_km: expected a number above 0" in run_import(net)[2]
