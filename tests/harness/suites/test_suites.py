from itertools import product

import pytest

import hubplan
from hubplan.harness.cli import main
from hubplan.harness.running.growth import copied, copied_plan
from hubplan.harness.suites.suite import Selection, load_suite
from support.drafts import Draft, one_line, with_gas

SUITE = """format = 1
[[run]]
case = "line"
scenario = "dp"
formulation = ["milp", "minlp", "milp-paper"]
[[run]]
case = "hubs"
formulation = "milp"
time_limit = 0
"""
SCENARIOS = ("dp", "cpd", "ipdh")


@pytest.fixture
def suite(tmp_path):
    one_line().write(tmp_path / "line")
    Draft.bundled("town5").write(tmp_path / "hubs")
    (tmp_path / "suite.toml").write_text(SUITE)
    return tmp_path / "suite.toml"


def combinations(name, **flags):
    cells = load_suite(str(name), Selection(**flags)).cells
    return [(c.case.name, c.options.scenario, c.options.formulation, c.options.method) for c in cells]


def test_the_default_suite_has_the_papers_comparison_from_three_loads_up_to_grid54():
    suite = load_suite("default")
    approaches = [*product(["milp-paper"], ["monolithic", "benders-classic"])]
    approaches += product(["minlp-polar"], ["monolithic", "benders"])
    wanted = {(*problem, *approach) for problem in product(suite.ladder, SCENARIOS) for approach in approaches}
    assert wanted <= set(combinations("default"))
    cases = [next(cell.case for cell in suite.cells if cell.case.name == name) for name in suite.ladder]
    sizes = [len(case.buses) * case.horizon.stages * len(case.profiles) for case in cases]
    assert (sizes[0], cases[-1].name) == (4, "grid54") and sizes == sorted(set(sizes))
    assert all(case.hubs and case.generators for case in cases)


def test_the_full_suite_has_every_distinct_computation_on_the_whole_ladder():
    approaches = [*product(["milp", "milp-paper"], ["monolithic", "benders-classic"]), ("milp", "branch-and-price")]
    approaches += product(["minlp", "minlp-polar", "misocp"], ["monolithic"])
    approaches += product(["minlp-polar", "milp-paper"], ["benders"])
    problems = product(load_suite("default").ladder, SCENARIOS)
    assert {(*problem, *approach) for problem in problems for approach in approaches} <= set(combinations("full"))
    assert ("minlp", "benders-classic") in load_suite("full").not_applicable


@pytest.mark.parametrize("name", ["default", "full"])
@pytest.mark.parametrize(
    ("case", "formulation", "method"),
    [("town5", "minlp", "benders"), ("town5", "milp", "benders-classic"), ("grid54", "minlp", "benders")],
)
def test_flags_reach_a_formulation_with_a_method_that_the_suite_runs_for_another(name, case, formulation, method):
    found = combinations(name, case=[case], scenario=["dp"], formulation=[formulation], method=[method])
    assert set(found) == {(case, "dp", formulation, method)}


def test_the_headline_suite_has_a_run_for_each_target():
    headline = load_suite("headline")
    runs = {(cell.case.name, cell.options.scenario) for cell in headline.cells}
    assert {(target.case, scenario) for target in headline.targets for scenario in target.scenario} == runs


def test_flags_narrow_a_suite_or_bring_a_case_or_formulation_of_their_own(suite):
    assert combinations(suite, case=["hubs"]) == [("town5", "ipdh", "milp", "benders")]
    assert [row[0] for row in combinations(suite, case=["town8"])] == ["town8"] * 3
    assert combinations(suite, scenario=["dp"], formulation=["minlp"]) == [("small", "dp", "minlp", "benders")]
    assert combinations(suite, formulation=["misocp"], method=["monolithic"], case=["line"]) == [
        ("small", "dp", "misocp", "monolithic")
    ]
    cells = load_suite(str(suite), Selection(case=["hubs"], time_limit=7, repeats=2)).cells
    assert [(cell.options.time_limit, cell.repeat) for cell in cells] == [(7, 1), (7, 2)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "monolithic"], "that the flags keep"),
        (["--formulation", "mlip"], "did you mean 'milp'"),
        (["--repeats", "0"], "from 1 to 1,000"),
        (["--time-limit", "-1"], "time-limit: expected"),
        (["--scenario", "dp", "--out", "reports"], "whole suites"),
        (["--case", "town5", "--out", "reports/full"], "whole suites"),
    ],
)
def test_bad_flags_are_refused_and_published_reports_are_left_alone(suite, flags, words, capsys, monkeypatch):
    monkeypatch.chdir(suite.parent)
    (suite.parent / "reports").mkdir()
    (suite.parent / "reports" / ".published").touch()
    assert main(["benchmark", "--suite", str(suite), *flags]) == 2 and words in capsys.readouterr().err
    assert [path.name for path in (suite.parent / "reports").iterdir()] == [".published"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 9", "upgrade hubplan"),
        ("format = 1", "format = 1\nilustrate = []", "did you mean 'illustrate'"),
        ("format = 1", 'format = 1\nillustrate = ["line"]', "illustrate[0]: expected the name of a case"),
        ("time_limit", "timelimit", "run[1].timelimit: unknown key (did you mean 'time_limit'?)"),
        ("time_limit = 0", "repeats = 2.5", "run[1].repeats: expected a whole number"),
        ("time_limit = 0", "memory_limit = [1, 2]", "run[1].memory_limit: expected one value"),
        ("time_limit = 0", f"seed = {[*range(400)]}\nsegments = {[*range(400)]}", "up to 100,000 combinations"),
        ('"minlp"', '"nlp"', "run[0]: formulation: expected one of"),
        ('"minlp"', '["minlp"]', "run[0]: formulation: expected one of"),
        ('"dp"', "[]", "at least one value"),
        ('case = "line"', "", "run[0].case: expected"),
        ("time_limit = 0", '[[target]]\nmeasure = "speed"', "target[0].measure: expected 'certified'"),
        ('"line"', '"missing"', "expected a case folder"),
        ('"line"', '["line", "hubs", "renamed"]', "a name of its own"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_suite_is_refused(suite, old, new, words):
    one_line(buses=[("s", 0), ("a", 5)]).write(suite.parent / "renamed")
    suite.write_text(SUITE.replace(old, new))
    with pytest.raises(hubplan.CaseError) as raised:
        load_suite(str(suite))
    assert words in str(raised.value)


def test_copies_of_a_case_carry_copies_of_its_plan():
    case = with_gas(generators=[("DG", "a", "n", "G")], pipe_types=[("PE", 99, 612.5)]).load()
    result, larger = hubplan.solve(case, scenario="cpd"), copied(case, 3)
    assert (len(larger.buses), len(larger.feeders), len(larger.pipes)) == (6, 5, 5)
    assert hubplan.verify(larger, copied_plan(result, 3)).exact.total == pytest.approx(3 * result.exact.total)
