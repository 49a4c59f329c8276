"""The table of what is applied, listed or refused: it covers the libraries, and it decides what an import does."""

import inspect
import json
import math
import re
from fnmatch import fnmatchcase
from pathlib import Path

import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.pf.pipeflow_setup import default_options
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from hubplan.cases.importers.fields import MATPOWER, PANDAPIPES, PANDAPOWER
from hubplan.cases.importers.matpower_script import COLUMNS
from hubplan.cases.importers.treatments import Listed, SourceTable


def unknown_to(source, net, more_columns=lambda table: ()):
    missing = [name for name in net if name[0] != "_" and not any(fnmatchcase(name, key) for key in source)]
    for name, table in source.items():
        if isinstance(table, SourceTable) and not table.unsupported:
            missing += [f"{name}.{c}" for c in {*net[name], *more_columns(name)} if c not in table.columns]
    return missing


def test_every_table_column_and_option_of_pandapower_has_an_entry():
    def optional_columns(table):
        schema = (Path(pp.__file__).parent / "network_schema" / f"{table}.py").read_text(encoding="utf-8")
        columns = re.findall(r'"(\w+)": pa\.Column', schema.partition(f"res_{table}")[0])
        assert "name" in columns
        return columns

    assert unknown_to(PANDAPOWER, pp.create_empty_network(), optional_columns) == []
    saved = re.findall(r"'(\w+)'[,\]]", inspect.getsource(pp.set_user_pf_options).partition("standard_parameters")[2])
    options = {*saved, *inspect.signature(pp.runpp).parameters} - {"net", "kwargs", "user_pf_options"}
    assert "switch_rx_ratio" in options and options <= PANDAPOWER["user_pf_options"].entries.keys()


def test_every_table_column_and_option_of_pandapipes_has_an_entry():
    net = ps.create_empty_network(fluid="hgas")
    assert unknown_to(PANDAPIPES, net) == []
    assert default_options.keys() <= PANDAPIPES["user_pf_options"].entries.keys()
    assert net.fluid.all_properties.keys() <= PANDAPIPES["fluid"].entries.keys()


@pytest.mark.parametrize(
    ("table", "indices", "count"), [("bus", idx_bus, 17), ("gen", idx_gen, 25), ("branch", idx_brch, 21)]
)
def test_every_column_of_matpower_has_an_entry_and_pypowers_position(table, indices, count):
    names = COLUMNS[table].split()
    assert set(names) == MATPOWER[table].columns.keys()
    assert [getattr(indices, name) for name in names] == list(range(count))


def test_whatever_holds_data_and_is_not_applied_is_listed(run_import, two_lines):
    net = two_lines
    assert "Not applied" not in run_import(net)[2]
    net.load["pv_kw"], net.line["empty"], net.load["const_z_p_percent"] = 30.0, None, 20.0
    net.line["temperature_degree_celsius"], net.ext_grid["max_p_mw"] = 80.0, 2.0
    net["profiles"], net["tariffs"] = {"load": pd.DataFrame({"H0": [0.2, 0.4]})}, pd.DataFrame({"price": [1.0]})
    net["no_rows"] = pd.DataFrame({"price": []})
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    pp.create_group(net, ["line"], [[0]])
    pp.set_user_pf_options(net, ac=False, my_option=3)
    case, _, out = run_import(net)
    listed = {line.rpartition(": ")[0]: line.rpartition(": ")[2] for line in out.split("\n\n")[0].splitlines()[1:]}
    assert set(listed.pop("- Unknown to hubplan").rstrip(".").split(", ")) == {
        "load.pv_kw",
        "tariffs",
        "user_pf_options.my_option",
    }
    assert set(listed.values()) == {
        *("load.const_z_p_percent.", "line.temperature_degree_celsius.", "ext_grid.max_p_mw (2).", "profiles."),
        *("switch.in_ka (0.1).", "group.", "user_pf_options.ac."),
    }
    assert case.feeder_types[0].r_ohm_per_km == 0.4 and "Warning: that" not in out


def test_a_column_that_the_table_lists_does_not_reach_the_importer(run_import, two_lines, monkeypatch):
    monkeypatch.setitem(PANDAPOWER["line"].columns, "df", Listed("Derating"))
    assert "KeyError: 'df'" in run_import(two_lines)[2]


@pytest.mark.parametrize(
    ("table", "column", "value", "ending", "words"),
    [
        ("load", "in_service", None, ".json", "true or false (1 or 0), got a blank"),
        ("line", "in_service", None, ".xlsx", "true or false (1 or 0), got a blank"),
        ("bus", "in_service", "no", ".json", "true or false (1 or 0), got 'no'"),
        ("load", "q_mvar", math.nan, ".json", "a number, got a blank"),
        ("load", "p_mw", "3 MW", ".xlsx", "a number, got '3 MW'"),
        ("load", "bus", 7, ".json", "the number of a bus, got 7"),
    ],
)
def test_a_bad_cell_gets_one_message_with_its_row_and_column(
    run_import, two_lines, table, column, value, ending, words
):
    two_lines[table][column] = [value, *two_lines[table][column][1:]]
    (message,) = run_import(two_lines, ending=ending)[2].splitlines()
    assert message.endswith(f"net{ending}, {table} 0, column {column}: expected {words}")


def test_a_blank_is_found_in_a_column_that_the_file_calls_boolean(run_import, two_lines):
    document = json.loads(pp.to_json(two_lines))
    loads = document["_object"]["load"]
    loads["_object"], document["_object"]["format_version"] = loads["_object"].replace("true", "null"), "3.1.0"
    assert loads["dtype"]["in_service"] == "bool"
    assert "load 0, column in_service: expected true or false" in run_import(json.dumps(document))[2]
