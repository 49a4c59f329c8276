"""What a report says, on runs whose values are known or made up for the purpose."""

import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt

from hubplan.formulations import solve as solving
from hubplan.harness.cli import main
from hubplan.harness.reporting.benchmark_pages import write_report
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.charts.layout import positions
from hubplan.harness.reporting.charts.speed import shared_problems, time_ratios
from hubplan.harness.reporting.formats.document import BulletList, Page, Paragraph, ReportTable
from hubplan.harness.reporting.formats.latex import as_latex
from hubplan.harness.reporting.formats.markdown import as_markdown
from hubplan.harness.reporting.sections.claims import claims
from hubplan.harness.running.store import Run
from support import hostile
from support.drafts import Draft, one_line, random_draft
from support.runs import read_csv, run_here, write_suite

TIGHT = {"case": "tight", "scenario": "dp", "start": "none"}


@pytest.fixture
def tight(tmp_path):
    """Its substation can carry the load, but not the losses too."""
    plant = {"substations": [("S", "s", 1, "M", "big")], "substation_types": [("M", 1.005), ("big", 5, "", 50_000)]}
    one_line(**plant).write(tmp_path / "tight")
    return lambda *runs, more="illustrate = []\npaper = true": run_here(
        write_suite(tmp_path / "s.toml", *runs, more=more), tmp_path
    )


def page_of(run, folder):
    write_report(run, folder)
    return (folder / "benchmark.md").read_text(encoding="utf-8")


def timed(run, *endings):
    """The same run, as if each cell had taken so many seconds. A negative time is of one that its limit stopped."""
    outcomes = {}
    for job, seconds in zip(run.manifest.jobs, endings, strict=True):
        outcome = run.outcomes[job.key]
        changes = {"seconds": outcome.result.seconds.model_copy(update={"total": abs(seconds)})}
        if seconds < 0:
            changes["model"] = outcome.result.model.model_copy(update={"status": "time_limit"})
        outcomes[job.key] = outcome.model_copy(update={"result": outcome.result.model_copy(update=changes)})
    return Run(run.manifest, outcomes)


def claim_rows(run):
    return {row[0]: row[2:] for row in list(claims(Cells(run)))[-1].rows}


def test_findings_come_first_and_each_run_is_shown_beside_the_paper(tight, tmp_path):
    run = tight(TIGHT | {"formulation": ["milp", "minlp", "milp-paper"], "method": ["benders", "benders-classic"]})
    page = page_of(timed(run, 1, 4, 2, 0.5, 0.5), tmp_path)
    summary, findings = page.split("## ")[1:3]
    assert summary.startswith("Summary") and "Use milp-paper only to study it: physics rejects 2 of its 2" in summary
    assert "physics rejects 2 of milp-paper's 2, and accepts all of milp, minlp" in findings
    assert "Methods for milp. benders is faster than benders-classic (2.67×)." in findings
    assert "| minlp benders-classic | not applicable |" in findings
    # The upgrade costs 50,000, and the line loses (5 − √24)² MW all year at 100 a MWh.
    assert "| small | dp | all | 50,000 | 0 | 8,940 | 58,940 |" in page
    assert "substation S is at 1.01021 MVA, above its limit of 1.005" in page
    assert "| paper |  | its MILP |  | 0.41 | 0.62 | 0.18 | 2.8 | 2.5 | 0.92 |" in page
    assert all(
        words in page for words in ("1.3% to 1.8%", "14.1%", "23.2%", "-31.1%", "4.5× to 6.5×", "is not counted")
    )
    assert claim_rows(run)["The MILP's plan can be operated"][:2] == ["not reproduced", "0 of 1"]
    assert claim_rows(run)["cpd costs less than dp"][0] == "not tested"
    assert str(tmp_path) not in page


def test_a_run_that_its_limit_stopped_is_never_solved_and_repeats_show_their_spread(tight, tmp_path):
    run = tight(TIGHT | {"method": ["benders", "monolithic"], "repeats": 3})
    assert "| 10 (8 to 20) | - | 2 (1 to 6) | - | 5× |" in page_of(timed(run, 1, 6, 2, 8, 20, 10), tmp_path)
    stopped = timed(run, 1, 6, 2, 8, -20, 10)
    page = page_of(stopped, tmp_path)
    assert "| milp monolithic | time limit (2 of 3 solved) |" in page and "| at least 5× |" in page
    assert "| milp monolithic | milp | 1 | 0 |" in page and r"\> 10 (8 to 20)" in page
    assert time_ratios(shared_problems(Cells(stopped))) == {"milp benders": [1], "milp monolithic": []}


@pytest.mark.parametrize(
    ("monolithic", "benders", "expected"),
    [
        (6, 2, ["reproduced", "1 of 1", "3×"]),
        (1, 4, ["not reproduced", "0 of 1", "0.25×"]),
        (3, 2, ["undecided", "1 open", "1.5×"]),
        (-6, 2, ["reproduced", "1 of 1", "at least 3×"]),
        (1, -4, ["not reproduced", "0 of 1", "at most 0.25×"]),
        (-2, 4, ["undecided", "1 open", "at least 0.5×"]),
        (-4, -4, ["undecided", "1 open", ""]),
    ],
)
def test_a_claim_about_speed_is_decided_only_as_far_as_the_limits_allow(tight, monolithic, benders, expected):
    run = tight(TIGHT | {"formulation": "milp-paper", "method": ["monolithic", "benders-classic"]})
    assert claim_rows(timed(run, monolithic, benders))["Its Benders method speeds the MILP up"] == expected


def target(measure, must, aim, more="", scenario="dp"):
    keys = {"measure": measure, "case": "small", "scenario": [scenario], "must": must, "aim": aim}
    return "\n".join(["[[target]]", *(f"{key} = {value!r}" for key, value in keys.items()), more, ""])


def test_each_target_says_what_it_meets(tight, tmp_path):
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
    usual = {"case": "tight", "scenario": "dp"}
    run = tight(usual, usual | {"method": "monolithic", "time_limit": 0}, more="".join(targets))
    rows = [line.split(" | ") for line in page_of(run, tmp_path).split("## ")[3].splitlines() if "| small |" in line]
    assert [row[3] for row in rows] == ["must", "neither", "aim", "neither", "aim", "must", "neither", "must"]
    assert rows[1][4] == "not run" and rows[5][4].startswith("at least")
    assert float(read_csv(tmp_path / "history.csv")[-1]["cost"]) == pytest.approx(58_939.69, abs=0.5)


def test_a_whole_report_keeps_names_as_text_and_is_drawn_again_without_solving(tmp_path, monkeypatch):
    out = tmp_path / "out"
    run = run_here(hostile.hostile_suite(tmp_path), out)
    write_report(run, out)
    first = {path: path.read_bytes() for path in out.rglob("*.*") if "results" not in path.parts}
    for path in first:
        path.unlink()
    (out / "figures" / "mine.svg").write_text("<svg/>")
    (out / "figures" / "outdated.svg").write_bytes(next(data for path, data in first.items() if path.suffix == ".svg"))
    monkeypatch.setattr(solving._Solve, "run", None)
    assert main(["report", str(out)]) == 0
    assert {path: path.read_bytes() for path in first} == first
    assert (out / "figures" / "mine.svg").exists() and not (out / "figures" / "outdated.svg").exists()

    pages = "".join(path.read_text(encoding="utf-8") for path in out.glob("*.md"))
    assert {f"figures/{path.name}" for path in first if path.suffix == ".svg"} == set(
        re.findall(r"figures/\S+svg", pages)
    )
    drawn = {text for path in first if path.suffix == ".svg" for text in ElementTree.parse(path).getroot().itertext()}
    assert {
        f"{hostile.SUBSTATION} (L)",
        f"hub {hostile.HUB}",
        "voltage (pu)",
        "laid out automatically, not to scale",
    } <= drawn
    page = (out / "benchmark.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page and hostile.CASE in html.unescape(page)
    assert {f"'{hostile.SUBSTATION}", "007"} <= {row["site"] for row in read_csv(out / "investments.csv")}
    assert {row["hub_model"] for row in read_csv(out / "hubs.csv")} == {"off", "exact", "linear"}
    for claim in ("cpd costs less than dp", "With hubs on, their bill falls", "With hubs on, their gas bill rises"):
        assert claim_rows(run)[claim][:2] == ["reproduced", "1 of 1"]


NAMES = [hostile.CASE, hostile.SUBSTATION, hostile.HUB, "# a", "1. b", "- c", "+ d", "`e`", "~~f~~", "![g](h)", "a\\|b"]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_renders_as_itself_in_markdown(name):
    page = Page("p", name, [Paragraph(name), BulletList([name]), ReportTable("t", ["head"], [[name]], 1)])
    rendered = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(as_markdown(page))
    assert [html.unescape(text) for text in re.findall(r"<(?:h1|p|li|td[^>]*)>([^<]*)</", rendered)] == [name] * 4


def test_a_name_is_text_in_latex():
    rows = as_latex(ReportTable("t", ["a"], [[hostile.SUBSTATION], ["[1]--x_y^$#~"]], 1)).splitlines()[5:7]
    assert rows == [
        r"=S\textbar{}\textless{}b\textgreater{}\&\textbackslash{}input\{x\}\% \\",
        r"{[}1{]}-{}-x\_y\textasciicircum{}\$\#\textasciitilde{} \\",
    ]


def test_a_network_is_drawn_where_it_lies_or_else_laid_out_with_its_nodes_apart():
    at, real = positions(Draft.bundled("town5").load(), 0)
    assert real and at[0].tolist() == [0.68, 2.93]
    draft = random_draft(3, loads=9)
    draft.tables["buses"].append(draft.tables["buses"][0] | {"bus": "alone"})
    at, real = positions(draft.load(), 0)
    apart = np.linalg.norm(at[:, None] - at, axis=2)[np.triu_indices(len(at), 1)]
    assert not real and apart.min() > 0.05 * apart.max()
