"""Fixtures for the importers' tests."""

import copy
from functools import cache

import pandapower as pp
import pandapower.networks
import pytest

import hubplan


@pytest.fixture
def run_import(tmp_path, run):
    """Imports a network. Returns the case, the verified stage as it was switched, and the command's output."""

    def imported(net, *flags, ending=".json"):
        file = tmp_path / f"net{ending}"
        if isinstance(net, str):
            file.write_text(net)
        else:
            (pp.to_json if ending == ".json" else pp.to_excel)(net, str(file))
        status, out, err = run("import", file, *flags, "--out", tmp_path / "case", "--force")
        if status:
            assert status == 2 and not (tmp_path / "case").exists()
            return None, None, err
        case = hubplan.load_case(tmp_path / "case")
        return case, hubplan.verify(case, tmp_path / "case" / "as-imported.json").stages[0], out

    return imported


@pytest.fixture
def two_lines():
    """Two 20 kV lines in series, from an external grid to one load."""
    return copy.deepcopy(_two_lines())


@cache
def _two_lines():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0, 1.02)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, 2.0, 0.4, 0.3, 0, 0.3)
    pp.create_load(net, 2, 3.0, 1.0)
    return net
