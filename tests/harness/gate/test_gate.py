"""The gate must fail for each kind of regression, and for nothing else."""

from typing import get_args

import pytest

from hubplan.formulations.core.choices import Method
from hubplan.formulations.methods.branch_and_cut import worker as workers
from hubplan.formulations.model import problem
from hubplan.formulations.model.linearisation import chord_curves as chords
from hubplan.formulations.model.parameters import equipment
from hubplan.formulations.solvers.linear_program import Rows
from hubplan.harness.cli import main
from hubplan.harness.gate.baseline import Baseline, CellMetrics, baseline_of, read_baseline
from hubplan.harness.gate.comparison import compare, near_their_limits
from hubplan.harness.running.jobs import JobRequest
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.running.store import Run
from hubplan.harness.suites.suite import Selection, load_suite
from support.runs import ROOT, in_this_process

COMMITTED = str(ROOT / "tests" / "baseline.json")


def ci_cells(**flags):
    """Some of the gate's own cells, run now."""
    manifest = manifest_of(load_suite("ci", Selection(case=["hamlet"], scenario=["cpd"], **flags)), narrowed=True)
    requests = [JobRequest(job=job, case=manifest.cases[job.case]) for job in manifest.jobs]
    return baseline_of(
        Run(manifest, {done.job.key: done.outcome for done in in_this_process(requests, lambda _: None)})
    )


def wrong_weymouth_constant(monkeypatch):
    monkeypatch.setattr(equipment, "WEYMOUTH", 1.02 * equipment.WEYMOUTH)


def invalid_cut(monkeypatch):
    """Every cut that a subproblem finds is a little too deep."""
    tighten = workers.LazyProgram.tighten

    def deeper(separate):
        def cut(values, tolerance):
            rows = separate(values, tolerance)
            return Rows(rows.lengths, rows.columns, rows.coefficients, rows.upper - 0.002 * curved(separate))

        return cut

    def curved(separate):
        return type(separate).__name__ == "LossCuts"

    monkeypatch.setattr(
        workers.LazyProgram, "tighten", lambda own, found, *rest: tighten(own, list(map(deeper, found)), *rest)
    )


def coarser_polygon(monkeypatch):
    polygon = chords.polygon
    monkeypatch.setattr(chords, "polygon", lambda sides: polygon(sides // 2))


def no_peak_cover(monkeypatch):
    monkeypatch.setattr(problem, "require_peak_cover", lambda *_: None)


@pytest.mark.parametrize(
    ("inject", "formulation", "words"),
    [
        (wrong_weymouth_constant, "milp", "refined pressure deviation grew"),
        (invalid_cut, "milp", "its status went from certified"),
        (coarser_polygon, "milp-paper", "moved by"),
        (no_peak_cover, "milp-paper", "root bound fell"),
    ],
)
def test_an_injected_fault_is_caught(monkeypatch, inject, formulation, words):
    flags = {"formulation": [formulation], "method": ["benders"]}
    clean = ci_cells(**flags)
    assert compare(clean, ci_cells(**flags)).passed
    inject(monkeypatch)
    faulty = ci_cells(**flags)
    for baseline in (clean, read_baseline(COMMITTED)):
        result = compare(baseline, faulty)
        assert not result.passed and words in str(result)


def test_the_committed_baseline_is_of_the_ci_suite_and_fit_to_gate():
    baseline, jobs = read_baseline(COMMITTED), manifest_of(load_suite("ci")).jobs
    assert [(cell.case_hash, cell.options) for cell in baseline.cells] == [
        (job.case_hash, job.identifying_options) for job in jobs
    ]
    assert all(cell.solved and cell.options["threads"] == 1 for cell in baseline.cells)
    assert {cell.options["method"] for cell in baseline.cells if cell.root_bound} == set(get_args(Method))
    assert near_their_limits(baseline.cells) == [] and {"highspy", "pyscipopt"} <= set(baseline.versions)


def cell(**changes):
    options = {"scenario": "dp", "formulation": "milp", "method": "benders", "time_limit": 100, "threads": 1}
    options |= changes.pop("options", {})
    metrics = {
        "status": "certified",
        "ending": "optimal",
        "cost": 1000.0,
        "lower_bound": 999.5,
        "deviations": {"initial voltage": 0.1},
        "sizes": {"constraints": 100},
        "iterations": {"rounds": 10, "plans_to_first": 3},
        "root_bound": 950.0,
        "seconds": 2.0,
    }
    return CellMetrics(**{"case": "c", "case_hash": "h", "options": options, **metrics, **changes})


def run(*cells, **more):
    return Baseline(suite="s", versions={"highspy": "1"}, cells=cells, **more)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"status": "feasible"}, "went from certified to feasible"),
        ({"status": "rejected", "lower_bound": None}, "went from certified to rejected"),
        ({"status": "infeasible", "ending": "infeasible"}, "went from certified to infeasible"),
        ({"status": "hung"}, ": hung"),
        ({"ending": "time_limit"}, "now ends with time_limit"),
        ({"cost": 1002.0}, "cost moved by 0.2%, from 1,000 to 1,002, beyond its gap of 0.1%"),
        ({"cost": 990.0, "lower_bound": 989.5}, "cost moved by -1%"),
        ({"lower_bound": 997.0}, "lower bound moved by -0.25%"),
        ({"lower_bound": None}, "now it has none"),
        ({"deviations": {"initial voltage": 0.12}}, "initial voltage deviation grew from 0.1% to 0.12%"),
        ({"deviations": {}}, "no longer has deviations"),
        ({"sizes": {"constraints": 120}}, "constraints grew from 100 to 120"),
        ({"iterations": {"rounds": 30}}, "rounds grew from 10 to 30, 3.00 times"),
        ({"iterations": {"plans_to_first": 12}}, "plans_to_first grew from 3 to 12"),
        ({"root_bound": 930.0}, "root bound fell from 950 to 930"),
        ({"root_bound": None}, "root bound was 950, and now it has none"),
        ({"case_hash": "other"}, "its case has changed"),
        ({"options": {"seed": 1}}, "it is missing"),
    ],
)
def test_each_regression_fails_and_says_how_far(changes, words):
    result = compare(run(cell()), run(cell(**changes)))
    assert not result.passed and words in str(result)


def test_what_is_within_the_gap_or_smaller_passes():
    new = cell(cost=1000.4, lower_bound=999.9, deviations={"initial voltage": 0.01}, iterations={"rounds": 18})
    assert str(compare(run(cell()), run(new))) == "Passed: cells compared: 1; failures: 0; warnings: 0."


def test_a_cell_that_its_limit_stopped_may_improve_or_move_within_its_own_gap():
    stopped = {"status": "feasible", "ending": "time_limit", "lower_bound": 950.0}
    for cost, passes in ((1040.0, True), (960.0, True), (1100.0, False)):
        new = cell(**stopped, cost=cost, iterations={"rounds": 900})
        assert compare(run(cell(**stopped)), run(new)).passed == passes


APPROXIMATE = {"status": "feasible", "lower_bound": None, "own_bound": 900.0}


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (
            {},
            {"options": {"method": "monolithic"}, "cost": 1010.0, "lower_bound": 1009.5},
            "lower bound, 1,010, is above",
        ),
        (
            {},
            {"options": {"scenario": "cpd"}, "cost": 1010.0, "lower_bound": 1009.5},
            "above the feasible plan of c dp",
        ),
        ({}, {"options": {"seed": 1}, "status": "infeasible", "cost": None}, "claims that there is no plan"),
        (APPROXIMATE, APPROXIMATE | {"options": {"method": "monolithic"}, "own_bound": 910.0}, "900 and 910"),
    ],
)
def test_a_broken_invariant_fails_even_against_itself(one, other, words):
    both = run(cell(**one), cell(**other))
    assert words in str(compare(both, both)) and compare(both, both).errors


def test_dp_may_cost_more_than_cpd():
    both = run(cell(), cell(options={"scenario": "cpd"}, cost=700.0, lower_bound=699.5))
    assert compare(both, both).passed


def test_time_only_warns_and_only_as_a_ratio_within_its_run():
    def timed(*seconds):
        return run(*(cell(options={"seed": seed}, seconds=spent) for seed, spent in enumerate(seconds)))

    assert compare(timed(1, 1, 1), timed(5, 5, 5)).warnings == []
    result = compare(timed(1, 1, 1), timed(2, 2, 12))
    assert result.passed and [line[-26:] for line in result.warnings] == ["it takes 6.0 times as long"]


def test_compare_gives_the_result_and_accepts_only_a_fit_baseline(tmp_path, capsys):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    run(cell()).write(old)
    for unfit in ({"status": "crashed"}, {"seconds": 21.0}, {"options": {"threads": 2}}):
        run(cell(**unfit)).write(new)
        assert main(["compare", str(old), str(new), "--accept"]) == 1 and read_baseline(str(old)) == run(cell())
    run(cell(sizes={"constraints": 200})).write(new)
    statuses = [main(["compare", str(old), str(new), *flags]) for flags in ([], ["--accept"], [])]
    assert statuses == [1, 0, 0] and "FAIL c dp milp benders threads=1: its constraints grew" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"), [(None, "cannot be read"), ('{"format": 7}', "upgrade"), ("dir", "run.json")]
)
def test_compare_refuses_what_is_no_run(tmp_path, capsys, text, words):
    if text:
        (tmp_path / "new").mkdir() if text == "dir" else (tmp_path / "new").write_text(text)
    assert main(["compare", COMMITTED, str(tmp_path / "new")]) == 2 and words in capsys.readouterr().err
