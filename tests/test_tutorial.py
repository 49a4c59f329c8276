"""Follows the tutorials: writes their files, runs their commands, and looks for the output that they show."""

import re
import shlex

import pandapower as pp
import pytest

import hubplan
from support.runs import ROOT
from support.simbench_grids import assert_imports_match, use_grid

BLOCK = re.compile(r"(?:`(?P<file>[\w/]+\.(?:csv|toml))`:\n\n)?```(?P<kind>\w+)\n(?P<text>.*?)```", re.DOTALL)
NUMBER = re.compile(r"[+-]?\d[\d,.]*")


def follow(page, run, folder, compared=str, solve_flags=()):
    """Returns each command's exit status. Lines of output are compared as `compared` gives them."""
    output, shown, statuses = "", 0, []
    for block in BLOCK.finditer((ROOT / "docs" / page).read_text(encoding="utf-8")):
        if block["file"]:
            (folder / block["file"]).write_text(block["text"])
        elif block["kind"] == "python":
            exec(block["text"], {})
        elif block["kind"] == "sh":
            commands = [shlex.split(line)[1:] for line in block["text"].replace("\\\n", "").splitlines()]
            outcomes = [run(*words, *(solve_flags if words[0] == "solve" else ())) for words in commands]
            assert [err for status, _, err in outcomes if status not in (0, 1)] == []
            output = compared(" ".join(" ".join(out for _, out, _ in outcomes).split()))
            statuses += [status for status, _, _ in outcomes]
        else:
            assert [line for line in block["text"].splitlines() if compared(" ".join(line.split())) not in output] == []
            shown += 1
    assert shown >= 3 and "<img" in (folder / "plan" / "report.html").read_text(encoding="utf-8")
    return statuses


def test_from_simbenchs_rural_grid_to_a_plan_that_holds_all_year(tmp_path, monkeypatch, run):
    """To be quick, the year is thinned and any gap will do, so the page's figures are not compared.

    The grid is slow to load, so its import is compared with pandapower here too.
    """
    monkeypatch.chdir(tmp_path)
    code = "1-MV-rural--0-sw"
    assert_imports_match(run, use_grid(monkeypatch, code), code, tmp_path / "compared")
    statuses = follow(
        "tutorial.md", run, tmp_path, lambda text: NUMBER.sub("#", text), ["--gap", 0.99, "--time-limit", 20]
    )
    result = hubplan.read_result("plan")
    assert statuses == [0, 1, 0, 0, 0, 0] and len(result.stages) == 3 and result.investments

    pp.runpp(net := pp.from_json("networks/pandapower.json"), numba=False)
    period = [net.name.endswith(period.name) for period in hubplan.load_case("rural").profiles].index(True)
    ours = {bus: day[period] for bus, day in result.stages[2].exact.voltage_pu.items()}
    assert net.res_bus.vm_pu.set_axis(net.bus.name).dropna().to_dict() == pytest.approx(ours, abs=1e-7)
    assert len(net.sgen) > 100 and (net.line.c_nf_per_km > 0).all()


def test_a_hub_and_a_gas_network_by_hand(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    assert follow("tutorial-hub.md", run, tmp_path) == [0, 0, 1, 0, 0]
