"""`hubplan regret` on one line with one upgrade, against hand calculations.

The line carries 1 MW for two stages of a year, with no discounting. The upgrade costs 20,000, and removes its losses.
"""

import math
import shutil

import distributed
import pytest

import hubplan
from hubplan.harness.cli import main
from hubplan.harness.reporting.regret_page import RegretReport
from hubplan.harness.running import child, cluster, cores, runner
from hubplan.harness.running.jobs import CompletedJob
from hubplan.harness.running.store import ResultStore, Run
from support.drafts import one_line
from support.runs import read_csv

UPGRADE, LOSSES = 20_000, (5 - math.sqrt(24)) ** 2 * 8760 * 100
PRICE, LOAD = "profiles.electricity_price_per_mwh.scale", "buses.peak_kw.scale"
PRICES = [("cheap", 0.16, PRICE, 0.5), ("usual", 0.8, PRICE, 1), ("dear", 0.04, PRICE, 5)]
WAIT = [LOSSES, 2 * LOSSES, 5 * LOSSES + UPGRADE]
"""The cost in each of those futures if stage 1 builds nothing. Only at the dear price does stage 2 then upgrade."""


def arguments(folder, futures):
    if not (folder / "case").exists():
        types = [("A", 1.5, 1, 0), ("B", 5, 0, 0.01, "", UPGRADE)]
        one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types).format_2(stages=2).write(folder / "case")
    tables = (f'[[future]]\nname = "{n}"\nprobability = {p}\nset.{key} = {value}\n' for n, p, key, value in futures)
    (folder / "futures.toml").write_text("format = 1\n" + "".join(tables))
    flags = ["--scenario", "dp", "--threads", "1", "--time-limit", "60", "--out", str(folder / "out")]
    return ["regret", str(folder / "case"), str(folder / "futures.toml"), *flags]


def solving_here(patch, module=runner, most=math.inf):
    """Cells run without a process of their own, and Ctrl-C comes after `most`. Returns a list of their labels."""
    labels = []

    def solve(request, *_):
        if len(labels) >= most:
            raise KeyboardInterrupt
        labels.append(request.job.label)
        return CompletedJob(request.job, child._outcome(request))

    patch.setattr(module, "run_isolated", solve)
    return labels


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regret")
    with pytest.MonkeyPatch.context() as patch:
        labels = solving_here(patch)
        assert main(arguments(folder, PRICES)) == 0
    return folder, labels


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored[0], tmp_path / "copy")


def column(folder, name, file="regret.csv"):
    return [float(row[name]) if row[name] else None for row in read_csv(folder / "out" / file)]


def test_costs_and_regrets_lie_in_their_ranges(folder):
    least = [LOSSES, 2 * LOSSES, UPGRADE]
    costs = [*WAIT, *[UPGRADE] * 3]
    regrets = [cost - best for cost, best in zip(costs, least * 2, strict=True)]
    assert column(folder, "total") == pytest.approx(costs) and column(folder, "regret") == pytest.approx(regrets)
    for low, regret, high in zip(column(folder, "regret_low"), regrets, column(folder, "regret_high"), strict=True):
        assert regret - 100 < low <= regret + 1e-3 and regret - 1e-3 <= high < regret + 100
    expected = 0.16 * WAIT[0] + 0.8 * WAIT[1] + 0.04 * WAIT[2]
    assert column(folder, "expected_cost", "first-stages.csv") == pytest.approx([expected, UPGRADE])
    assert column(folder, "worst_regret", "first-stages.csv") == pytest.approx([5 * LOSSES, UPGRADE - LOSSES])


def test_the_two_measures_choose_differently_and_the_plan_can_be_used(folder, run):
    status, out, _ = run("report", folder / "out")
    assert status == 0 and out.count("The bounds prove that none of the others is better") == 2
    assert "Least expected cost: the first stage of cheap / usual, at 18,322" in out
    assert "Least worst regret: the first stage of dear, at 11,060" in out and "plans/3-dear.json" in out
    assert "Common to all 3 plans: nothing." in out
    assert hubplan.verify(folder / "case", folder / "out" / "plans" / "3-dear.json").exact.total == UPGRADE


def test_a_shared_first_stage_is_solved_once(stored):
    held = ["cheap / usual in future dear", "dear in future cheap", "dear in future usual"]
    assert stored[1] == ["future cheap", "future usual", "future dear", *(f"first stage of {one}" for one in held)]


def test_new_probabilities_need_no_solve(folder, run, monkeypatch):
    labels = solving_here(monkeypatch)
    futures = [("low", 0, *PRICES[0][2:]), ("usual", 0.5, *PRICES[1][2:]), ("high", 0.5, *PRICES[2][2:])]
    status, out, _ = run(*arguments(folder, futures))
    assert (status, labels) == (0, []) and "Least expected cost: the first stage of high, at 20,000" in out


def test_an_interrupted_run_keeps_the_earlier_report_and_resumes(folder, stored, run, monkeypatch):
    before = (folder / "out" / "regret.csv").read_text()
    command = [*arguments(folder, PRICES), "--seed", 1]
    solving_here(monkeypatch, most=4)
    status, out, _ = run(*command)
    assert status == 1 and "Incomplete" in out and "not run" in out and "bounds prove" not in out
    assert (folder / "out" / "regret.csv").read_text() == before and (folder / "out/attempt-1/regret.csv").exists()
    labels = solving_here(monkeypatch)
    assert run(*command)[0] == 0 and labels == stored[1][4:]


def summary_with(folder, label, **changes):
    """As if one solve had ended otherwise."""
    run = ResultStore(folder / "out").read()
    [key] = [job.key for job in run.manifest.jobs if job.label == label]
    outcome = run.outcomes[key].model_copy(update={"result": run.outcomes[key].result.model_copy(update=changes)})
    return RegretReport(Run(run.manifest, run.outcomes | {key: outcome})).summary()


def test_ranges_that_overlap_prove_no_winner(folder):
    """With a bound of 10,000 on the cost of waiting, its regret may be nothing."""
    text = summary_with(folder, "first stage of cheap / usual in future dear", lower_bound=10_000.0)
    [line] = [line for line in text.splitlines() if line.startswith("Least worst regret")]
    assert "44,699 (0 to " in text and "not proved: within the bounds, the first stage of cheap / usual may" in line


def test_a_first_stage_with_no_plan_found_is_neither_chosen_nor_ruled_out(folder):
    text = summary_with(folder, "first stage of cheap / usual in future dear", status="no_solution", exact=None)
    [line] = [line for line in text.splitlines() if line.startswith("Least expected cost")]
    assert "no plan found" in text and "infeasible" not in text
    assert "the first stage of dear, at 20,000" in line and "not proved" in line


def test_an_infeasible_first_stage_is_ruled_out_and_a_future_with_no_plan_left_out(folder, run, monkeypatch):
    """The old line cannot carry 2 MW, and the new one cannot carry 6."""
    labels = solving_here(monkeypatch)
    status, out, _ = run(*arguments(folder, [PRICES[1], ("more", 0.1, LOAD, 2), ("too much", 0.1, LOAD, 6)]))
    assert status == 0 and labels == ["future more", "future too much", "first stage of usual in future more"]
    assert "Future too much is proved to have no feasible plan" in out and out.count("The bounds prove") == 2
    assert [row["status"] for row in read_csv(folder / "out" / "regret.csv")][:2] == ["certified", "infeasible"]
    assert column(folder, "expected_cost", "first-stages.csv") == [None, pytest.approx(UPGRADE)]
    assert "feeder L carries" in (folder / "out" / "regret.md").read_text("utf-8")


def test_what_every_plan_builds_is_named(folder, run, monkeypatch):
    labels = solving_here(monkeypatch)
    status, out, _ = run(*arguments(folder, [("dear", 0.5, PRICE, 5), ("more", 0.5, LOAD, 2)]))
    assert (status, labels) == (0, ["future more"]) and "Common to both plans: feeder L (B, stage 1)." in out


def test_both_rounds_run_on_a_scheduler(folder, stored, run, monkeypatch):
    monkeypatch.setattr(cores.tempfile, "tempdir", str(folder))
    labels, expected = solving_here(monkeypatch, cluster), column(folder, "regret")
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "local_directory": str(folder)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **settings) as local:
        assert run(*arguments(folder, PRICES), "--fresh", "--scheduler", local.scheduler_address)[0] == 0
    assert labels == stored[1] and column(folder, "regret") == pytest.approx(expected)
