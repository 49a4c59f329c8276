"""Commands that write files: on a full disk, beside a case, and with awkward names."""

import os
import sys

import pandapower as pp
import pytest

import hubplan
from support.disks import contents, full_disk
from support.drafts import one_line, with_gas
from support.runs import read_csv, run_here, write_suite

CELL = {"case": "case", "scenario": "dp", "method": "monolithic", "start": "none", "threads": 1}
NOT_UTF8 = "caf\udce9"
any_bytes = pytest.mark.skipif(sys.platform != "linux", reason="needs a file system that takes any bytes as a name")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with a case, its plan and a stored run of it."""
    monkeypatch.chdir(tmp_path)
    with_gas().write(tmp_path / "case")
    run = run_here(write_suite(tmp_path / "suite.toml", CELL, more="illustrate = []"), tmp_path / "run")
    [outcome] = run.outcomes.values()
    outcome.result.write(tmp_path / "plan")
    return tmp_path


@pytest.mark.parametrize(
    ("words", "old", "room"),
    [
        ("convert grid54 old --force", "old/buses.csv", 1000),
        ("convert case old.xlsx --force", "old.xlsx", 5000),
        ("export case plan --out old", "old/pandapower.json", 1000),
        ("export case --model old.mps", "old.mps", 1000),
        ("export case --model old.lp", "old.lp", 1000),
        ("export case --model old.cip --formulation minlp", "old.cip", 1000),
        ("report run", "run/runs.csv", 3000),
        ("compare old.json run --accept", None, 100),
    ],
)
def test_a_full_disk_is_named_and_nothing_changes(here, run, words, old, room):
    if old:
        (here / old).parent.mkdir(exist_ok=True)
        (here / old).write_text("old")
    else:
        assert run(*words.split())[0] == 0
    before = contents(here)
    with full_disk(room):
        status, out, err = run(*words.split())
    [message] = err.splitlines()
    assert status in (2, 3) and "rote" not in out and ("run/" if "report" in words else "old") in message
    assert contents(here) == before


def test_a_report_does_not_replace_a_cases_table(here, run):
    assert run("convert", "town5", "run", "--force")[0] == 0
    status, _, err = run("report", "run")
    assert status == 2 and "hubs.csv" in err
    assert hubplan.load_case("run") == hubplan.load_case("town5")


def test_a_case_is_not_converted_onto_another_name_of_itself(tmp_path, run):
    """Two links to one file stand for two spellings of it on a file system that ignores case."""
    run("new", tmp_path / "one.xlsx")
    os.link(tmp_path / "one.xlsx", tmp_path / "other.xlsx")
    status, _, err = run("convert", tmp_path / "one.xlsx", tmp_path / "other.xlsx", "--force")
    assert status == 2 and "the case's own" in err


def test_only_formulas_are_guarded_and_names_join_across_tables(tmp_path, run):
    plain = ["01", "1e3", "1-2", "1.0", "TRUE", "08:00", "-1", "+2.5", "-", "a=b", "'s-Hertogenbosch"]
    formulas = ["=1+1", "+a", "-1-2", "@a"]
    names = plain + formulas
    buses, feeders = [("s", 0), *((name, 1) for name in names)], [(name, "s", name, 1, "A") for name in names]
    mine = one_line(buses=buses, feeders=feeders, profiles=[("01", 24, 1, 0, 100)]).write(tmp_path / "mine")
    assert run("convert", mine, tmp_path / "copy")[0] == 0
    assert hubplan.load_case(tmp_path / "copy") == hubplan.load_case(mine)
    hubplan.solve(mine, scenario="dp", time_limit=60, out=tmp_path / "plan")
    written = {*plain, *(f"'{name}" for name in formulas)}
    for file, column in (
        ("copy/buses.csv", "bus"),
        ("copy/feeders.csv", "to_bus"),
        ("plan/voltages.csv", "bus"),
        ("plan/flows.csv", "site"),
    ):
        assert {row[column] for row in read_csv(tmp_path / file)} - {"s"} == written
    assert {row["period"] for row in read_csv(tmp_path / "plan" / "voltages.csv")} == {"01"}


@any_bytes
@pytest.mark.parametrize("ending", ["", ".xlsx"])
def test_a_case_is_named_after_a_path_that_is_not_utf8(tmp_path, run, ending):
    sys.stdout.reconfigure(errors="replace")  # As the program does when it starts.
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 10)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pp.create_load(net, 1, 1)
    pp.to_json(net, str(network := tmp_path / f"{NOT_UTF8}.json"))
    new, imported = (tmp_path / f"{name}{ending}" for name in (NOT_UTF8, "imported"))
    assert run("new", new)[0] == run("import", network, "--out", imported)[0] == 0
    assert hubplan.load_case(new).name == hubplan.load_case(imported).name == "caf?"


@any_bytes
def test_a_suite_and_models_may_have_paths_that_are_not_utf8(here, run):
    sys.stdout.reconfigure(errors="replace")
    assert run_here((here / "suite.toml").rename(f"{NOT_UTF8}.toml"), here / "run").manifest.suite == "caf?"
    for file, formulation in (("model.mps", "milp"), ("model.cip", "minlp")):
        assert run("export", "case", "--model", here / NOT_UTF8 / file, "--formulation", formulation)[0] == 0
        assert "feeder_L" in (here / NOT_UTF8 / file).read_text()
