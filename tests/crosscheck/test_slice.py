"""A quick slice of the cross-check, and the faults that it must report."""

import pytest

import hubplan
from crosscheck import run
from crosscheck.cases import extreme_trial
from crosscheck.checking import SETTINGS
from hubplan.formulations import solve as solving


@pytest.mark.parametrize(
    ("seed", "kind"), [*((seed, "format1") for seed in (19, 20, 22, 23, 24)), (1, "format2"), (13, "format2")]
)
def test_no_claim_is_false(seed, kind, tmp_path):
    findings = run.check_seed(seed, kind, tmp_path, time_limit=120)
    assert findings.faults == [] and findings.certified + findings.infeasible > 0 and not any(tmp_path.iterdir())


def false_bound(spec, options, state, budget):
    state.raise_bound(1e12, lambda *_: [])


def false_infeasible(spec, options, state, budget):
    state.ending = "infeasible"


def crash(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("method", "words"), [(false_bound, "false bound"), (false_infeasible, "false infeasible"), (crash, "crash")]
)
def test_a_fault_is_reported_and_its_case_kept(monkeypatch, tmp_path, method, words):
    monkeypatch.setitem(solving.METHODS, "monolithic", method)
    monkeypatch.setattr(solving.Diagnosis, "conclude", lambda *_, **__: [])  # Its search would refute the claims.
    monkeypatch.setattr(run, "certifying_ways", lambda *_: [{"method": "monolithic", "start": "none"}])
    [fault] = run.check_seed(23, "format1", tmp_path, time_limit=60).faults
    assert words in fault and words in (tmp_path / "23-format1" / "faults.txt").read_text(encoding="utf-8")
    assert hubplan.load_case(tmp_path / "23-format1") == extreme_trial(23).draft.load()


def test_an_lp_that_highs_solves_only_without_scaling():
    trial = run.TRIALS["format2"](56)
    result = hubplan.solve(
        trial.draft.load(), **trial.problem, **SETTINGS, method="benders-classic", seed=56, time_limit=120
    )
    assert result.status == "feasible" and result.model.status != "error"
