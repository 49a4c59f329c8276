"""A set of options climbs a ladder of cases until one is not solved."""

import pytest

import hubplan
from hubplan.harness.cli import main
from hubplan.harness.gate.baseline import baseline_of
from hubplan.harness.running import runner
from hubplan.harness.suites.suite import load_suite
from support.drafts import one_line
from support.made_up import RUNGS, made_up_run
from support.runs import in_this_process, write_suite

RUN = {"case": RUNGS[::-1], "scenario": "dp", "method": ["benders", "monolithic"], "seed": [0, 1]}


def names(jobs, method):
    return [(job.case, job.options["seed"]) for job in jobs if job.options["method"] == method]


def failing_at(*place):
    return lambda job: -9 if (job.options["method"], job.case, job.options["seed"]) == ("monolithic", *place) else 1


def test_a_failure_leaves_out_the_other_seeds_and_the_larger_cases_of_its_own_options(tmp_path):
    started = []
    run = made_up_run(tmp_path, failing_at("middling", 0), RUN, started=started)
    assert names(started, "monolithic") == [("small", 0), ("small", 1), ("middling", 0)]
    assert names(started, "benders") == [(case, seed) for case in RUNGS for seed in (0, 1)]
    assert run.complete and len(baseline_of(run).cells) == 9


def test_a_resumed_run_goes_no_higher_and_a_fresh_one_forgets_what_was_above_its_failure(tmp_path):
    made_up_run(tmp_path, failing_at("large", 0), RUN)
    started = []
    assert len(made_up_run(tmp_path, failing_at("small", 0), RUN, started=started).outcomes) == 11 and not started
    run = made_up_run(tmp_path, failing_at("small", 0), RUN, fresh=True)
    assert names(run.jobs, "monolithic") == [("small", 0)] and len(run.outcomes) == 7 and run.complete


def test_a_ladder_names_only_cases_that_are_run(tmp_path):
    with pytest.raises(hubplan.CaseError, match=r"ladder\[1\]: expected the name of a case"):
        load_suite(str(write_suite(tmp_path / "s.toml", {"case": "town5"}, more='ladder = ["town5", "town8"]')))


def test_the_results_so_far_are_named_at_once_and_outlast_an_interruption(tmp_path, monkeypatch, capsys):
    def interrupted(requests, starting):
        assert "partial.md" in capsys.readouterr().err
        raise KeyboardInterrupt

    one_line().write(tmp_path / "line")
    arguments = ["benchmark", "--suite", str(write_suite(tmp_path / "s.toml", {"case": "line"})), "--no-figures"]
    partial = tmp_path / "out" / "results" / "partial.md"
    monkeypatch.setattr(runner, "one_at_a_time", interrupted)
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 1
    assert "0 of 1 cells have run" in partial.read_text(encoding="utf-8")
    monkeypatch.setattr(runner, "one_at_a_time", in_this_process)
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 0 and not partial.exists()
