"""Imported pandapipes networks, compared with pandapipes' own flow."""

import math
from pathlib import Path

import pandapipes as ps
import pytest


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


def test_a_gas_network_is_converted_to_absolute_pressures_and_standard_volumes(run_import, two_lines, tmp_path):
    ps.to_json(gas := gas_network(), str(tmp_path / "gas.json"))
    case, stage, out = run_import(two_lines, "--gas", tmp_path / "gas.json")
    ps.pipeflow(gas, use_numba=False)
    # Methane is 0.554 times as heavy as air, and weighs 0.6798 kg/m³ at 15 °C. pandapipes' table is 1.3% lower.
    assert (case.gas.specific_gravity, case.gas_loads[0].peak_m3h) == pytest.approx((0.554, 360 / 0.6798), rel=0.015)
    assert case.city_gates[0].pressure_bar_abs == pytest.approx(4.01325) and stage.opened["pipe"] == ("valve 1",)
    drop = 4.01325 - stage.exact.pressure_bar_abs["2"][0]
    assert drop == pytest.approx(3 - gas.res_junction.p_bar[2], rel=0.1) and "--gas-topology meshed" in out
    assert float(out.split("Pressures are within ")[1].split()[0]) < 0.1 * drop


def test_a_compressor_is_refused(run_import, two_lines, tmp_path):
    ps.create_compressor(gas := gas_network(), 0, 4, 1.2)
    ps.to_json(gas, str(tmp_path / "gas.json"))
    assert "--drop compressor" in run_import(two_lines, "--gas", tmp_path / "gas.json")[2]


def test_only_a_grid_in_service_of_type_p_or_pt_is_a_city_gate(run_import, two_lines, tmp_path):
    gas = gas_network()
    ps.create_ext_grid(gas, 1, 5.0, 288.15, type="t")
    ps.create_ext_grid(gas, 2, 5.0, 288.15, in_service=False)
    ps.create_ext_grid(gas, 0, 2.0, type="p")
    ps.create_sink(gas, 1, math.nan)
    ps.to_json(gas, str(tmp_path / "gas.json"))
    case, _, out = run_import(two_lines, "--gas", tmp_path / "gas.json")
    ps.pipeflow(gas, use_numba=False)
    assert [(gate.gas_node, gate.pressure_bar_abs) for gate in case.city_gates] == [
        ("0", pytest.approx(gas.res_junction.p_bar[0] + 1.01325))
    ]
    assert case.gas_nodes[1].peak_m3h == 0 and "A blank mdot_kg_per_s is taken as 0, in sink 1." in out
    assert "hold a pressure: ext_grid 1." in out and "pipe.k_mm" in out and "height_m" not in out


def test_a_blank_in_a_gas_network_is_refused_by_its_cell(run_import, two_lines, tmp_path):
    gas = gas_network()
    gas.valve["opened"], gas.pipe["length_km"] = [True, None], [2.0, 2.0, math.nan]
    ps.to_json(gas, str(tmp_path / "gas.json"))
    err = run_import(two_lines, "--gas", tmp_path / "gas.json")[2]
    assert "gas.json, valve 1, column opened: expected" in err and "gas.json, pipe 2, column length_km: expected" in err


def test_an_old_file_that_ships_with_pandapipes_is_read(run_import, two_lines):
    file = next(Path(ps.__file__).parent.glob("networks/**/gas_cases/meshed_networks/square_N.json"))
    assert '"std_type": {' in file.read_text()
    _, stage, _ = run_import(two_lines, "--gas", file)
    ps.pipeflow(gas := ps.from_json(str(file)), use_numba=False)
    pressures = [day[0] - 1.01325 for day in stage.exact.pressure_bar_abs.values()]
    assert pressures == pytest.approx(list(gas.res_junction.p_bar), abs=1e-3)
