import csv

import pytest

import hubplan
from hubplan.harness import runner
from hubplan.harness.cli import main
from hubplan.harness.suite import load_suite
from support.drafts import Draft, one_line

SUITE = """format = 1
[[run]]
case = "tight"
scenario = "dp"
formulation = ["milp", "minlp", "milp-paper"]
[[run]]
case = "hubs"
formulation = "milp"
time_limit = 0
"""


@pytest.fixture
def suite(tmp_path):
    tight = one_line(
        substations=[("=S|<b>", "s", 1, "M", "big")], substation_types=[("M", 1.005), ("big", 5, "", 50_000)]
    )
    tight.write(tmp_path / "tight")
    Draft.bundled("town5").write(tmp_path / "hubs")
    (tmp_path / "suite.toml").write_text(SUITE)
    return tmp_path / "suite.toml"


def report(suite, status=0):
    assert main(["benchmark", "--suite", str(suite), "--out", str(suite.parent / "out")]) == status
    page = "\n".join(
        " ".join(line.split()) for line in (suite.parent / "out" / "benchmark.md").read_text().splitlines()
    )
    return page, {
        p.stem: list(csv.DictReader(p.read_text().splitlines())) for p in (suite.parent / "out").glob("*.csv")
    }


def test_a_report_shows_each_run_as_it_came_beside_the_paper(suite):
    page, tables = report(suite)
    assert [row["status"] for row in tables["runs"]] == ["certified", "certified", "rejected", "no_solution"]
    assert float(tables["costs"][0]["total"]) == pytest.approx(58_939.69, abs=0.5)
    assert {row["hub_model"] for row in tables["hubs"]} == {"off", "exact", "linear"}
    assert {row["fineness"] for row in tables["deviations"]} == {"initial", "refined"}
    assert "| small | dp | all | 50,000 | 0 | 8,940 | 58,940 |" in page
    assert "| paper | | its MILP | | 0.41 | 0.62 | 0.18 | 2.8 | 2.5 | 0.92 |" in page
    assert "| town5 | ipdh | milp | time limit |" in page
    assert all(words in page for words in ("1.3% to 1.8%", "14.1%", "23.2%", "31.1%", "cost is not counted"))
    assert str(suite.parent) not in page


def test_names_stay_text(suite):
    page, tables = report(suite)
    assert r"substation =S\|\<b\> is at" in page and tables["investments"][0]["site"] == "'=S|<b>"


def test_ctrl_c_keeps_the_runs_so_far(suite, monkeypatch):
    solve = runner.solve_case

    def stop_at_minlp(case, options):
        if options.formulation == "minlp":
            raise KeyboardInterrupt
        return solve(case, options)

    monkeypatch.setattr(runner, "solve_case", stop_at_minlp)
    page, tables = report(suite, status=1)
    assert "Incomplete: 1 of 4 runs" in page and len(tables["runs"]) == 1


def test_the_default_suite_has_every_formulation_and_case_in_every_scenario():
    cells = {(cell.case.name, cell.options.formulation, cell.options.scenario) for cell in load_suite("default").cells}
    for scenario in ("dp", "cpd", "ipdh"):
        assert {("town5", name, scenario) for name in ("minlp", "minlp-polar", "milp", "milp-paper")} <= cells
        assert {(name, "milp", scenario) for name in ("town8", "town16", "grid54")} <= cells


def test_case_narrows_a_suite_or_brings_its_own(suite):
    assert [cell.case.name for cell in load_suite(str(suite), ["hubs"]).cells] == ["town5"]
    assert [cell.case.name for cell in load_suite(str(suite), ["town8"]).cells] == ["town8"] * 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 9", "upgrade hubplan"),
        ("time_limit", "timelimit", "run[1].timelimit: unknown key (did you mean 'time_limit'?)"),
        ('"minlp"', '"nlp"', "run[0]: formulation: expected one of"),
        ('"dp"', "[]", "at least one value"),
        ('case = "tight"', "", "run[0].case: expected"),
        ('"tight"', '"missing"', "expected a case folder"),
        ('"tight"', '["tight", "hubs", "renamed"]', "a name of its own"),
    ],
)
def test_a_bad_suite_is_refused(suite, old, new, words):
    one_line().write(suite.parent / "renamed")
    suite.write_text(SUITE.replace(old, new))
    with pytest.raises(hubplan.CaseError) as raised:
        load_suite(str(suite))
    assert words in str(raised.value)
