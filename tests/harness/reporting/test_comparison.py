"""How a report compares approaches: what is one row, what is ranked, and what the paper's figures are beside."""

import pytest

from hubplan.harness.cli import main
from hubplan.harness.reporting.benchmark_pages import tables_so_far
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.sections.claims import claims
from hubplan.harness.reporting.sections.paper_milp import against_minlp, least_fineness
from support.drafts import one_line
from support.made_up import RUNGS, made_up_run
from support.runs import read_csv, run_here, write_suite

EVERY_RUNG = {"case": RUNGS, "scenario": "ipdh"}
PAPERS = (
    EVERY_RUNG | {"formulation": "milp-paper", "method": ["monolithic", "benders-classic"]},
    EVERY_RUNG | {"formulation": "minlp-polar", "method": ["monolithic", "benders"]},
)
PAPER_SECONDS = {
    ("milp-paper", "monolithic"): (1, 2, 4),
    ("milp-paper", "benders-classic"): (3, 8, -10),
    ("minlp-polar", "monolithic"): (5, -10),
    ("minlp-polar", "benders"): (0.1, 0.2, 0.3),
}


def paper_run(folder, more="paper = true"):
    def seconds(job):
        return PAPER_SECONDS[job.options["formulation"], job.options["method"]][RUNGS.index(job.case)]

    return made_up_run(folder, seconds, *PAPERS, more=more)


def test_a_ladder_decides_each_claim_about_speed(tmp_path):
    rows = {row[0]: row[2:] for row in list(claims(Cells(paper_run(tmp_path))))[-1].rows}
    assert rows["The MILP is faster than the MINLP"] == ["reproduced", "2 of 2", "5× to at least 5×"]
    assert rows["In ipdh the MILP solves a case that the MINLP does not"] == ["reproduced", "1 of 1", "middling"]
    assert rows["Its Benders method speeds the MILP up"] == ["not reproduced", "0 of 3", "0.25× to at most 0.4×"]


def test_the_first_screen_has_the_largest_case_that_all_four_solved_and_how_far_each_got(tmp_path):
    summary = tables_so_far(paper_run(tmp_path)).split("## ")[1]
    assert "The paper's comparison, on small (4 buses)." in summary
    rows = [line.strip("| ").split(" | ") for line in summary.splitlines() if line.startswith("| ipdh")]
    assert [(row[1], *row[-2:]) for row in rows] == [
        ("MINLP", "5", "small (4 buses)"),
        ("MINLP, Benders", "0.1", "large (10 buses)"),
        ("MILP", "1", "large (10 buses)"),
        ("MILP, Benders", "3", "middling (7 buses)"),
    ]
    assert "For a plan with a proof, use minlp-polar benders." in summary


def test_the_advice_is_for_the_approach_that_climbs_highest_though_it_is_slower_at_the_foot(tmp_path):
    times = {"benders": (3, 3, 3), "monolithic": (0.1, 0.1, -10)}
    run = made_up_run(
        tmp_path, lambda job: times[job.options["method"]][RUNGS.index(job.case)], EVERY_RUNG | {"method": [*times]}
    )
    assert "For a plan with a proof, use milp benders. It certified 3 of 3" in tables_so_far(run)


def test_a_suite_that_does_not_ask_has_nothing_of_the_papers(tmp_path):
    page = tables_so_far(paper_run(tmp_path, more=""))
    assert "paper" not in page.replace("milp-paper", "") and "## Time against size" in page


@pytest.mark.parametrize(
    ("minlp", "words"),
    [
        ((4, 5, 9), "milp is faster than minlp (2.5×)."),
        ((2.9, 5, 9), "None is faster than another beyond the spread."),
    ],
)
def test_seeds_are_repeats_and_a_winner_is_named_only_beyond_their_spread(tmp_path, minlp, words):
    def seconds(job):
        return (minlp if job.options["formulation"] == "minlp" else (1, 2, 3))[job.options["seed"]]

    run = {"case": RUNGS, "formulation": ["milp", "minlp"], "method": "monolithic", "seed": [0, 1, 2]}
    page = tables_so_far(made_up_run(tmp_path, seconds, run))
    assert f"Formulations under monolithic. {words}" in page and "| 2 (1 to 3) |" in page and "seed=" not in page


def test_runs_of_one_computation_are_one_row_and_are_not_ranked(tmp_path):
    def seconds(job):
        return {"milp": 1, "minlp": 5, "minlp-polar": 30}[job.options["formulation"]]

    runs = {"case": RUNGS, "formulation": ["milp", "minlp", "minlp-polar"]}, {"case": "small", "method": "auto"}
    page = tables_so_far(made_up_run(tmp_path, seconds, *runs))
    rows = page.split("## Plans and times")[1].split("## ")[0].splitlines()
    [row] = [line for line in rows if line.startswith("| small")]
    assert "| milp/minlp/minlp-polar benders and auto |" in row and row.endswith("| 3 (1 to 30) |")
    assert "| compact relaxation |" in row and "Formulations under" not in page


@pytest.mark.parametrize(
    ("worst", "expected"),
    [
        ((9, 3, 0.9, 0.5), ("8", "")),
        ((0.9, 3, 0.9, 0.5), ("8", "")),
        ((0.9, 0.8, 0.7, 0.5), ("2 or fewer", "")),
        ((16, 8, 4, 2), ("none up to 16", "It is still falling.")),
        ((4, 3, 2.1, 2), ("none", "It levels off at 2%. The power balance leaves out the losses.")),
    ],
)
def test_the_least_fineness_is_the_one_from_which_on_a_deviation_is_met(worst, expected):
    assert least_fineness("active_power", (2, 4, 8, 16), worst, 1) == expected


def test_the_milps_solution_is_compared_with_the_minlps(tmp_path):
    # The MILP has 0.99 pu and 1 MW. Exactly, V = (1 + √0.96) / 2 = 0.989898 pu, and P = 1 / V.
    one_line(feeder_types=[("A", 1.02, 1, 0)]).write(tmp_path / "line")
    run = {"case": "line", "scenario": "dp", "formulation": ["milp-paper", "minlp-polar"], "method": "monolithic"}
    found = run_here(write_suite(tmp_path / "s.toml", run, more="paper = true"), tmp_path)
    _, (*names, voltage, _, _, active, _, _, _) = list(against_minlp(Cells(found)))[-1].rows
    assert names == ["small", "dp", "nothing"]
    assert (float(voltage), float(active)) == pytest.approx((0.0103, 1.01), abs=1e-3)


def test_figures_come_as_pdf_too_or_not_at_all(tmp_path):
    paper_run(tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "figures" / "ladder.pdf").read_bytes().startswith(b"%PDF")
    assert len(read_csv(tmp_path / "runs.csv")) == 11
    assert main(["report", str(tmp_path), "--no-figures"]) == 0
    assert not list(tmp_path.glob("figures/*")) and "![" not in (tmp_path / "benchmark.md").read_text(encoding="utf-8")
