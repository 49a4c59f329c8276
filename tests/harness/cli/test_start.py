"""A plan given as a start: what of it reaches the search, and what the user is told."""

import json

import pytest

import hubplan
from hubplan.cases.overrides import overridden
from hubplan.cases.problem import build_problem
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import apply_what_if, holding, starting_plan
from hubplan.harness.running.jobs import digest
from hubplan.harness.running.manifests import sweep_manifest
from hubplan.harness.suites.suite import load_suite
from support.drafts import with_gas
from support.runs import write_suite

CABLE = {"kind": "feeder", "site": "tie", "type": "T", "stage": 1}
UNIT = {"kind": "generator", "site": "DG", "type": "G", "stage": 2}
SOURCES = {"substation": ["S"], "pipe": ["P"], "city_gate": ["C"]}
FIRST = {"in_service": {"feeder": ["L"], **SOURCES}}
SECOND = {"in_service": {"feeder": ["tie"], **SOURCES}, "generators": {"DG": {"p_mw": [0.1, 0.2], "q_mvar": [0, 0]}}}
PLAN = {"investments": [CABLE, UNIT], "stages": [FIRST, SECOND]}
BUILT = {"tie": ("T", 0), "DG": ("G", 1)}


@pytest.fixture
def draft():
    draft = with_gas(
        profiles=[("night", 12, 0.5, 1, 50), ("day", 12, 1, 1, 50)],
        feeders=[("L", "s", "a", 1, "T"), ("tie", "s", "a", 1, "", "T")],
        feeder_types=[("T", 5, 0.3, 0.3, 1000)],
        generators=[("DG", "a", "n", "", "G")],
        generator_types=[("G", 1, 100, 0, 1000)],
    )
    draft.settings["horizon"]["stages"] = 2
    return draft


def started(draft, start="search", *, scenario="cpd", fix=None, stages=2):
    """What is built, each stage's feeders in service and generators' output, and the notes."""
    case, options = draft.load(), Options(scenario=scenario, start=start if isinstance(start, str) else "plan")
    _, changes = apply_what_if(case, options, {"horizon.stages": stages}, fix, start)
    problem = build_problem(overridden(case, changes.overrides), scenario)
    problem = problem if fix is None else holding(problem, changes.held)
    if (plan := starting_plan(problem, changes)) is None:
        return None
    assert set(plan.investments).union(*plan.in_service, *plan.set_points) <= set(problem.assets.sites)
    assert all(made.option in site.candidates for site, made in plan.investments.items())
    return (
        {site.name: (made.option.name, made.stage) for site, made in plan.investments.items()},
        [sorted(site.name for site in sites if site.kind == "feeder") for sites in plan.in_service],
        [[points.p_mw.tolist() for points in stage.values()] for stage in plan.set_points],
        " ".join(changes.notes),
    )


def test_a_plan_that_fits_is_used_unchanged(draft):
    assert started(draft, PLAN) == (BUILT, [["L"], ["tie"]], [[], [[0.1, 0.2]]], "")
    assert started(draft) is started(draft, "none") is None


def test_with_investments_only_all_that_is_installed_is_in_service(draft):
    later = {"investments": [CABLE | {"stage": 2}]}
    assert started(draft, later) == ({"tie": ("T", 1)}, [["L"], ["L", "tie"]], [[], []], "")


def test_dp_leaves_out_the_generators(draft):
    *plan, notes = started(draft, PLAN, scenario="dp")
    assert plan == [{"tie": ("T", 0)}, [["L"], ["tie"]], [[], []]] and "no generators: generator DG" in notes


def test_a_plan_serves_a_longer_or_shorter_horizon(draft):
    *plan, notes = started(draft, PLAN, stages=3)
    assert plan == [BUILT, [["L"], ["tie"], ["tie"]], [[], [[0.1, 0.2]], [[0.1, 0.2]]]] and "no stage 3" in notes
    *plan, notes = started(draft, PLAN, stages=1)
    assert plan == [{"tie": ("T", 0)}, [["L"]], [[]]] and "ends with stage 1: G at generator DG, stage 2" in notes


def test_what_an_edited_case_lacks_is_left_out_and_named(draft):
    draft.set(profiles=[("day", 24, 1, 1, 50)])
    edited = PLAN | {"investments": [CABLE | {"type": "old"}, CABLE | {"site": "gone"}, UNIT]}
    *plan, notes = started(draft, edited)
    assert plan == [{"DG": ("G", 1)}, [["L"], ["L"]], [[], []]]
    assert all(words in notes for words in ("old at feeder tie", "no such site: feeder gone", "set points of DG"))


def test_a_fixed_plan_is_the_start_if_it_has_stages_and_no_other_is_given(draft):
    assert started(draft, fix=PLAN) == started(draft, PLAN)
    assert started(draft, "none", fix=PLAN) is started(draft, fix={"investments": [CABLE]}) is None
    assert started(draft, fix=PLAN | {"stages": "unread"}) is None
    assert started(draft, PLAN, fix={"investments": []})[:3] == ({}, [["L"], ["L"]], [[], []])


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", ["--start", "serach"], "did you mean 'search'"),
        ("", ["--start", "plan"], "a plan's file or folder that exists, got 'plan'"),
        ("", ["--start", "small"], "result.json: cannot be read"),
        ("{", [], "expected JSON"),
        ('{"cells": []}', [], "expected a plan, with investments or stages"),
        ('{"status": "infeasible", "stages": []}', [], "a result with none"),
        ('{"stages": [{"in_service": {"feeders": []}}]}', [], "stages[0].in_service.feeders"),
        ('{"stages": [{"in_service": {"feeder": ["x"]}}]}', [], "none of this one's sites: feeder x"),
        (json.dumps({"investments": [CABLE | {"stage": 0}]}), [], "investments[0].stage"),
        (json.dumps({"investments": [CABLE, CABLE]}), [], "at most one investment at feeder tie"),
        (json.dumps({"stages": [FIRST | {"stage": 2}, FIRST]}), [], "each stage once"),
    ],
    ids=range(11),
)
def test_a_bad_start_is_refused(draft, run, tmp_path, monkeypatch, text, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "start.json").write_text(text)
    status, _, errors = run("solve", draft.write(tmp_path / "small"), "--start", "start.json", *flags)
    assert status == 2 and words in errors


def test_a_suite_takes_no_plan(tmp_path):
    with pytest.raises(hubplan.CaseError, match="expected search or none"):
        load_suite(str(write_suite(tmp_path / "suite.toml", {"case": "town5", "start": "plan"})))


def test_a_solve_may_replace_its_start_and_records_no_path(draft, tmp_path):
    first = hubplan.verify(draft.load(), PLAN | {"scenario": "cpd"})
    first.write(tmp_path)
    result = hubplan.solve(draft.load(), scenario="dp", start=tmp_path, out=tmp_path)
    assert (result.status, result.options["start"]) == ("certified", "plan")
    assert hubplan.read_result(tmp_path) == result and tmp_path.name not in result.to_json()
    assert any("generator DG" in note for note in result.notes)


def test_a_solve_that_finds_no_plan_keeps_the_start_that_it_would_replace(draft, run, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(PLAN))
    flags = ["--set", "buses.peak_kw.scale=1000", "--start", tmp_path, "--out", tmp_path]
    status, summary, _ = run("solve", draft.write(tmp_path / "small"), *flags)
    assert status == 1 and "kept as start.json" in summary
    assert json.loads((tmp_path / "start.json").read_text()) == PLAN
    assert hubplan.read_result(tmp_path).status == "infeasible"


def test_another_start_makes_a_sweeps_cell_stale_and_changes_no_key(draft):
    def job(option, start):
        options = Options(scenario="cpd", start=option)
        return sweep_manifest(draft.load(), options, "horizon.stages=1,2", {}, None, start).jobs[0]

    plain, one, other = job("search", "search"), job("plan", PLAN), job("plan", {"investments": []})
    changes = {"overrides": {"horizon.stages": 1}, "held": None}
    assert plain.key == digest("solve", "small", plain.identifying_options, 1, 1, changes)[:16]
    assert one.key == other.key and one.fingerprint != other.fingerprint
