"""Imported pandapipes networks, compared with pandapipes' own flow."""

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
    assert (case.gas.specific_gravity, case.gas_nodes[2].peak_m3h) == pytest.approx((0.554, 360 / 0.6798), rel=0.015)
    assert case.city_gates[0].pressure_bar_abs == pytest.approx(4.01325) and stage.opened["pipe"] == ("valve 1",)
    drop = 4.01325 - stage.exact.pressure_bar_abs["2"][0]
    assert drop == pytest.approx(3 - gas.res_junction.p_bar[2], rel=0.1) and "--gas-topology meshed" in out
    assert float(out.split("Pressures are within ")[1].split()[0]) < 0.1 * drop


def test_a_compressor_is_refused(run_import, two_lines, tmp_path):
    ps.create_compressor(gas := gas_network(), 0, 4, 1.2)
    ps.to_json(gas, str(tmp_path / "gas.json"))
    assert "--drop compressor" in run_import(two_lines, "--gas", tmp_path / "gas.json")[2]
