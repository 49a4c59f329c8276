"""A network's year of profiles, compared with pandapower's flow in its steps. test_tutorial.py has the rural grid."""

import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hubplan
from hubplan.cases.series import at_steps
from support.simbench_grids import assert_imports_match, use_grid


def test_simbenchs_urban_grid_matches_pandapower(tmp_path, monkeypatch, run):
    code = "1-MV-urban--0-sw"
    assert_imports_match(run, use_grid(monkeypatch, code), code, tmp_path / "case")


@pytest.fixture
def with_year(two_lines):
    """Two steps a day. The load's reactive power and the store's active power change sign."""
    net = two_lines
    pp.create_sgen(net, 1, 4.0, 0.5)
    pp.create_storage(net, 2, -1.0, 5, name="battery")
    pp.create_load(net, 1, 0.3, 0.1)
    net.load["profile"], net.sgen["profile"], net.storage["profile"] = ["H0", None], "PV", "PV"
    columns = {
        "load": {"H0_pload": (0.4, 0.9), "H0_qload": (-0.2, 0.6)},
        "renewables": {"PV": (0, 0.8)},
        "storage": {"PV": (0.5, -0.7)},
    }
    net["profiles"] = {
        name: pd.DataFrame({column: np.tile(day, 365) for column, day in own.items()}) for name, own in columns.items()
    }
    return net


def test_each_element_follows_its_profile_with_its_sign_and_growth(run_import, with_year, tmp_path):
    """In two years, loads grow by 1.21 and renewables by 1.44. The store does not grow."""
    net, growth = with_year, ["--years-per-stage", 2, "--load-growth", 0.1, "--renewable-growth", 0.2]
    case, _, out = run_import(net, "--typical", 1, *growth)
    assert (len(case.series.times), case.series.hours) == (730, 12) and "1 typical day in periods of 12 h" in out
    stage = hubplan.verify(at_steps(case, [0, 1]), tmp_path / "case" / "as-imported.json").stages[0]
    net.load["scaling"], net.sgen["scaling"] = 1.21, 1.44
    for step, (p, q, sun, store) in enumerate([(1.2, -0.2, 0, -0.5), (2.7, 0.6, 3.2, 0.7)]):
        net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen["p_mw"], net.storage["p_mw"] = (p, q), sun, store
        pp.runpp(net, numba=False)
        assert [stage.exact.voltage_pu[bus][step] for bus in "012"] == pytest.approx(list(net.res_bus.vm_pu), abs=1e-8)


def test_a_missing_profile_is_refused_unless_all_are_dropped(run_import, with_year):
    with_year.sgen["profile"] = "wind"
    assert "sgen 0, column profile: expected a column 'wind'" in run_import(with_year)[2]
    case, _, out = run_import(with_year, "--drop", "profiles")
    assert case.series is None and len(case.profiles) == 1 and out.startswith("Dropped:")


def test_without_tsam_the_year_is_imported_with_no_typical_days(run_import, with_year, monkeypatch):
    monkeypatch.setitem(sys.modules, "tsam", None)
    case, _, out = run_import(with_year)
    assert case.series and not case.days and 'pip install ".[days]"' in out


def test_a_mistyped_simbench_code_gets_a_suggestion(tmp_path, run):
    status, _, err = run("import", "simbench:1-MV-rurall--1-sw", "--out", tmp_path / "case")
    assert status == 2 and "'1-MV-rural--1-sw'" in err
