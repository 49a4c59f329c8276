import csv

import pytest

import hubplan
from hubplan.harness import runner
from hubplan.harness.cli import main
from hubplan.harness.scaling import copied, copied_plan
from hubplan.harness.suite import load_suite
from support.drafts import Draft, one_line, with_gas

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
        ("time_limit = 0", '[[target]]\nmeasure = "speed"', "target[0].measure: expected 'certified'"),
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


TARGETS = """format = 1
[[run]]
case = "tight"
scenario = "dp"
[[run]]
case = "tight"
scenario = ["dp", "cpd"]
method = "monolithic"
time_limit = 0
"""


def target(measure, must, aim, more="", scenario="dp"):
    keys = {"measure": measure, "case": "small", "scenario": [scenario], "must": must, "aim": aim}
    return "\n".join(["[[target]]", *(f"{key} = {value!r}" for key, value in keys.items()), more, ""])


def test_each_target_says_what_it_meets(suite):
    targets = [
        target("certified", 1e6, 0),
        target("certified", 1e6, 1e6, scenario="cpd"),
        target("reached", 1e6, 1e6, "cost = 58_900"),
        target("reached", 1e6, 1e6, "cost = 58_800"),
        target("gap", 0.1, 0.1),
        target("speed-up", 0, 1e6, 'over = { method = "monolithic" }'),
        target("memory", 1, 1),
        target("growth", 1e6, 0, "copies = 3"),
    ]
    suite.write_text(TARGETS + "".join(targets))
    page, tables = report(suite)
    rows = [line.split(" | ") for line in page.split("## ")[1].splitlines() if "| small |" in line]
    assert [row[3] for row in rows] == ["must", "neither", "aim", "neither", "aim", "must", "neither", "must"]
    assert rows[1][4] == "not run" and rows[5][4].startswith("at least")
    assert float(tables["history"][-1]["cost"]) == pytest.approx(58_939.69, abs=0.5)


def test_copies_of_a_case_carry_copies_of_its_plan():
    case = with_gas(generators=[("DG", "a", "n", "G")], pipe_types=[("PE", 99, 612.5)]).load()
    result, larger = hubplan.solve(case, scenario="cpd"), copied(case, 3)
    assert (len(larger.buses), len(larger.feeders), len(larger.pipes)) == (6, 5, 5)
    assert hubplan.verify(larger, copied_plan(result, 3)).exact.total == pytest.approx(3 * result.exact.total)


def test_the_headline_suite_has_a_run_for_each_target():
    headline = load_suite("headline")
    runs = {(cell.case.name, cell.options.scenario) for cell in headline.cells}
    assert {(target.case, scenario) for target in headline.targets for scenario in target.scenario} == runs
