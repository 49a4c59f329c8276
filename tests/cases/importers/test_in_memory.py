"""`hubplan.from_pandapower`, against `hubplan import` of the same networks' files."""

import pandapipes
import pandapower
import pytest
from pandapower.control import ConstControl

import hubplan


@pytest.fixture
def net():
    net = pandapower.create_empty_network("two")
    source, end = pandapower.create_buses(net, 2, 20)
    pandapower.create_ext_grid(net, source)
    pandapower.create_line(net, source, end, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pandapower.create_load(net, end, 1.5, 0.25)
    pandapower.create_load(net, end, 9, in_service=False)
    pandapower.create_shunt(net, end, 0.1)
    ConstControl(net, "load", "p_mw", 0)
    return net


def test_it_is_the_case_of_the_file_and_the_networks_are_unchanged(net, run, tmp_path, caplog):
    gas = pandapipes.create_empty_network(fluid="lgas")
    gate, end = pandapipes.create_junctions(gas, 2, 3, 288.15)
    pandapipes.create_ext_grid(gas, gate, 3, 288.15)
    pandapipes.create_pipe_from_parameters(gas, gate, end, 1, inner_diameter_mm=100)
    pandapipes.create_sink(gas, end, 0.02)
    (tmp_path / "two.json").write_text(power_text := pandapower.to_json(net))
    (tmp_path / "gas.json").write_text(gas_text := pandapipes.to_json(gas))
    flags = ("--drop", "shunt", "controller", "--stages", 3, "--load-growth", 0.02, "--substation-voltage", 1.02)
    assert run("import", tmp_path / "two.json", "--gas", tmp_path / "gas.json", "--out", tmp_path / "a", *flags)[0] == 0
    options = {"drop": ["shunt", "controller"], "stages": 3, "load_growth": 0.02, "substation_voltage": 1.02}
    case = hubplan.from_pandapower(net, gas=gas, out=tmp_path / "b", **options)
    assert case == hubplan.load_case(tmp_path / "a") == hubplan.load_case(tmp_path / "b")
    assert (pandapower.to_json(net), pandapipes.to_json(gas)) == (power_text, gas_text)
    assert "in 1 shunt: told to leave that out" in caplog.text and "out of service: load 1" in caplog.text
    assert hubplan.verify(case, tmp_path / "b" / "as-imported.json").status == "feasible"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": "controller"}, r'add drop=\["shunt"\]'),
        ({"stages": 1.5}, "stages: expected a whole number"),
        ({"substation_voltage": 1, "transformer_impedance": True}, "expected substation_voltage for a tap changer"),
        ({"gas": "gas.json"}, "gas: expected a pandapipesNet, got str"),
    ],
)
def test_a_refusal_names_the_keyword(net, options, message):
    with pytest.raises(ValueError, match=message):
        hubplan.from_pandapower(net, **{"drop": ["shunt", "controller"]} | options)
