"""Imported pandapower networks, compared with pandapower's own load flow."""

import copy
import json
import math
from dataclasses import replace
from functools import partial

import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import ConstControl

import hubplan
from hubplan.cases.importers.networks import import_networks
from hubplan.harness.reporting.import_notes import import_notes


def assert_same_voltages(net, stage, within=1e-8):
    pp.runpp(net, numba=False, init="dc", tolerance_mva=1e-9)
    theirs = dict(zip(net.bus.index.astype(str), net.res_bus.vm_pu, strict=True)) | dict(
        zip(net.bus.name, net.res_bus.vm_pu, strict=True)
    )
    ours = {bus: day[0] for bus, day in stage.exact.voltage_pu.items() if not bus.endswith((" end", " source"))}
    assert ours == pytest.approx({bus: theirs[bus] for bus in ours}, abs=within)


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


@pytest.mark.parametrize(
    ("make", "buses", "ties"),
    [
        (partial(pandapower.networks.create_cigre_network_mv, "pv_wind"), 14, 3),
        (pandapower.networks.mv_oberrhein, 177, 6),
    ],
    ids=["cigre", "oberrhein"],
)
def test_networks_with_transformers_and_charging_match_pandapower(run_import, make, buses, ties):
    """Each tie is open at one end, and so adds a bus and a feeder."""
    case, stage, out = run_import(net := make())
    assert (len(case.buses), len(case.substations), len(stage.opened["feeder"])) == (buses + ties, 2, ties)
    assert sum(feeder.open_today for feeder in case.feeders) == ties and "Warning" not in out
    assert len(case.loads) == len(net.load) and len(case.renewables) == (net.sgen.p_mw * net.sgen.scaling > 0).sum()
    assert_same_voltages(net, stage, 1e-4)
    assert stage.losses_kw[0] == pytest.approx(1e3 * net.res_line.pl_mw.sum(), rel=0.01)
    assert (
        sum(feeder.switchable for feeder in case.feeders) == net.switch.element[net.switch.et == "l"].nunique() + ties
    )


def test_only_a_line_with_a_switch_is_switchable_if_the_file_has_closed_ones(run_import, two_lines):
    net = two_lines
    pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 2, 1.0, 0.4, 0.3, 0, 0.3), "l", closed=False)
    assert [(f.switchable, f.open_today) for f in run_import(net)[0].feeders] == [(1, 0), (1, 0), (1, 1)]
    pp.create_switch(net, 1, 1, "l")
    assert [(f.switchable, f.open_today) for f in run_import(net)[0].feeders] == [(0, 0), (1, 0), (1, 1)]


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("sgen", lambda net: pp.create_sgen(net, 1, 5, -0.4, scaling=0.8)),
        ("negative-load", lambda net: pp.create_load(net, 1, -0.5, 0.1)),
        ("storage", lambda net: pp.create_storage(net, 1, 0.5, 2)),
        ("charging", lambda net: net.line.__setitem__("c_nf_per_km", 300.0)),
    ],
)
def test_infeed_storage_and_charging_are_kept_unless_they_are_dropped(run_import, two_lines, name, add):
    without = copy.deepcopy(two_lines)
    add(net := two_lines)
    assert_same_voltages(net, run_import(net)[1])
    _, stage, out = run_import(net, "--drop", name)
    assert_same_voltages(without, stage)
    assert out.startswith("Dropped:")


def test_a_cable_to_an_idle_bus_or_around_a_closed_switch_keeps_its_charging(run_import, two_lines):
    net = two_lines
    idle, joined = pp.create_buses(net, 2, 20.0, in_service=[False, True])
    pp.create_switch(net, 2, joined, "b")
    for ends in ((idle, 1), (2, idle), (2, joined), (0, idle)):
        last = pp.create_line_from_parameters(net, *ends, 3.0, 0.1, 0.1, 300, 0.3)
    pp.create_switch(net, 0, last, "l", closed=False)
    case, stage, out = run_import(net)
    assert_same_voltages(net, stage, 1e-6)
    assert {bus.name for bus in case.buses[3:]} == {"L2 end", "L3 end", "L4 end"} and "Warning" not in out


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_behind_the_transformers_impedance_the_voltages_follow_growth(run_import, two_lines, side):
    net, flags = two_lines, ["--transformer-impedance", "--load-growth", 0.5, "--years-per-stage", 2]
    assert "expected a transformer that feeds" in run_import(net, *flags)[2]
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    tap = {"tap_side": side, "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    for mva, parallel in ((10, 1), (6, 2)):
        pp.create_transformer_from_parameters(net, high, 0, mva, 110, 20.5, 0.5, 12, 0, 0, parallel=parallel, **tap)
    case, stage, out = run_import(net, *flags)
    net.load["scaling"] = 1.5**2
    assert_same_voltages(net, stage)
    assert stage.losses_kw[0] == pytest.approx(1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))
    assert not case.feeders[-1].switchable and "Warning" not in out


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
    assert [bus.name for bus in case.buses] == ["0", "1", "2", "4", "5"]
    assert [(load.bus, load.peak_kw) for load in case.loads] == [("2", 3000), ("2", 500), ("4", 500)]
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
        ("gen", lambda net: pp.create_gen(net, 1, 0.5)),
        ("shunt", lambda net: pp.create_shunt(net, 1, -0.5)),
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
    net.ext_grid["vm_pu"] = 20.0
    assert "substation S0, voltage_pu: expected a per-unit voltage" in run_import(net)[2]


def rating_of(case, site):
    types = case.substation_types if site in case.substations else case.feeder_types
    return next(spec.rating_mva for spec in types if spec.name == site.existing_type)


def test_only_what_an_external_grid_in_service_reaches_is_a_supply(run_import, two_lines):
    net = two_lines
    alone, idle, live, cut_off = pp.create_buses(net, 4, 110.0)
    pp.create_ext_grid(net, idle, in_service=False)
    pp.create_ext_grid(net, 1, in_service=False)
    pp.create_ext_grid(net, live)
    pp.create_switch(net, live, cut_off, "b", closed=False)
    for bus in (alone, idle, cut_off, live, live):
        pp.create_transformer(net, bus, 2, "25 MVA 110/20 kV")
    net.trafo.loc[3, "in_service"] = False
    pp.create_switch(net, live, 4, "t", closed=False)
    case, _, out = run_import(net)
    assert [(site.name, site.bus) for site in case.substations] == [("S0", "0")] and case.loads[0].peak_kw == 3000
    assert "its other side: transformer T0, T1, T2." in out and "switched off: transformer T3, T4." in out
    assert "out of service: ext_grid 1, 2." in out


def test_a_slack_generator_feeds_transformers_that_share_by_their_impedances(run_import, two_lines):
    net, high = two_lines, pp.create_bus(two_lines, 110.0)
    net.ext_grid["in_service"] = False
    pp.create_gen(net, high, 0.0, 1.03, slack=True, max_p_mw=40)
    for mva, vk_percent in ((10, 6), (20, 12)):
        pp.create_transformer_from_parameters(net, high, 0, mva, 110, 20, 0, vk_percent, 0, 0)
    case, stage, out = run_import(net)
    assert_same_voltages(net, stage)
    # They have one impedance, so each takes half.
    assert rating_of(case, case.substations[0]) == 30 and "does so at 20 MVA" in out and "max_p_mw (40)" in out


def test_a_supply_may_step_up_and_come_through_a_three_winding_transformer(run_import, two_lines):
    net = two_lines
    high, middle, low = pp.create_buses(net, 3, [110.0, 20.5, 10.0])
    net.ext_grid["bus"] = high
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer_from_parameters(net, 0, low, 8, 20, 10, 0.5, 6, 0, 0, max_loading_percent=75)
    case, stage, _ = run_import(net)
    assert_same_voltages(net, stage)
    assert [rating_of(case, site) for site in case.substations] == [6]


def test_a_loading_limit_and_a_saved_line_temperature_are_applied(run_import, two_lines):
    net = two_lines
    net.line["max_loading_percent"], net.line["temperature_degree_celsius"] = [50, math.nan], [80, 20]
    pp.set_user_pf_options(net, consider_line_temperature=True)
    case, stage, _ = run_import(net)
    assert [rating_of(case, feeder) for feeder in case.feeders] == pytest.approx([5.196, 10.392], rel=1e-4)
    assert [spec.r_ohm_per_km for spec in case.feeder_types] == pytest.approx([0.4 * (1 + 0.004 * 60), 0.4])
    pp.runpp(net, numba=False)
    assert stage.losses_kw[0] == pytest.approx(1e3 * net.res_line.pl_mw.sum())


def test_lines_with_no_impedance_or_no_reactance_do_not_stop_the_comparison(run_import, two_lines):
    two_lines.line["length_km"], two_lines.line["x_ohm_per_km"] = [0.0, 2.0], 0.0
    case, _, out = run_import(two_lines)
    assert len(case.buses) == 2 and float(out.split("Voltages are within ")[1].split()[0]) < 1e-8


def test_names_and_coordinates_that_are_there_are_kept(run_import, two_lines):
    net = two_lines
    pp.create_line_from_parameters(net, 2, pp.create_bus(net, 20.0), 1.0, 0.4, 0.3, 0, 0.3)
    net.bus["name"] = ["north", None, "south", "south"]
    point = '{{"type": "Point", "coordinates": [{}, {}]}}'.format
    net.bus["geo"] = [point(100, 100), point(130, 140), '{"type": "LineString", "coordinates": [[1, 2], [2, 3]]}', None]
    case, _, out = run_import(net)
    assert [(bus.name, bus.x_km, bus.y_km) for bus in case.buses] == [
        ("north", 0, 0),
        ("1", 1.2, 1.6),
        ("south (2)", None, None),
        ("south (3)", None, None),
    ]
    assert "Coordinates are dropped, as they are not a usable point: bus 2." in out


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_file_in_an_old_layout_is_read(run_import, two_lines, wrapped):
    document = json.loads(pp.to_json(two_lines))
    tables = document["_object"] | {"version": "2.0.0"}
    del tables["format_version"]
    _, stage, _ = run_import(json.dumps(document | {"_object": json.dumps(tables)} if wrapped else tables))
    assert_same_voltages(two_lines, stage)


def test_the_comparison_warns_of_a_wrong_rating_load_or_supply(two_lines, tmp_path):
    two_lines.line["length_km"] = 0.5
    pp.to_json(two_lines, str(tmp_path / "net.json"))
    imported = import_networks(tmp_path / "net.json", None, (), None)
    assert "Warning" not in import_notes(imported)
    # 3 + j1 MVA and its losses are 30.5% of 10.392 MVA.
    for table, fault, words in (
        ("feeder_types", {"rating_mva": 2 * 10.392}, "At link L0 it is 15.2"),
        ("buses", {"peak_kw": 500}, "Warning: the load served is 3.5 + j1 MVA, and 3 + j1"),
        ("substations", {"bus": "2"}, "At 0 it is 0 here, and 3.0"),
    ):
        sheets = copy.deepcopy(imported.sheets)
        sheets.tables[table][0] |= fault
        assert words in import_notes(replace(imported, case=sheets.case()))
