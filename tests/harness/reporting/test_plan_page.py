"""A plan's page and summary, and drawing the page again. test_browser.py has what needs a browser."""

import html
import json
import re
import shutil
from types import SimpleNamespace

import pytest

import hubplan
from hubplan.formulations.core.documents import read_versioned
from hubplan.harness.reporting import plan_page, solve_output
from hubplan.harness.reporting.plan_folder import FORMAT, StoredCase
from hubplan.harness.reporting.sections import case_charts
from hubplan.harness.reporting.terminal import summarise
from support.drafts import one_line
from support.rings import ring
from support.runs import ROOT, read_csv
from support.two_seasons import two_seasons, two_seasons_plan


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    monkeypatch.setattr(case_charts, "_chart", lambda *_: lambda: SimpleNamespace(svg=lambda: "<svg/>"))


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"<(script|style|nav|title)\b.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.fixture
def verified(tmp_path, run):
    """The folder of a verification of `two_seasons`, whose case is beside it."""
    (tmp_path / "plan.json").write_text(json.dumps(two_seasons_plan()))
    assert (
        run("verify", two_seasons().write(tmp_path / "case"), tmp_path / "plan.json", "--out", tmp_path / "out")[0] == 0
    )
    return tmp_path / "out"


def test_the_page_opens_with_the_decision_and_ends_with_the_solver(verified):
    """4 km at 10,000 are paid after 5 years at 10%."""
    text = text_of(verified)
    in_order = [
        "Investment plan for small, 2031–2040 This plan keeps the limits and the budget in every stage, but is not",
        "1 investment, for 40,000 EUR as paid, or 24,837 EUR in present value",
        "Stage 2 (2036–2040) 1 feeder replaced (T) 40,000 24,837 50,000",
        "If nothing is done",
        "Replace feeder T (bus s to b): type A by B Without it",
        "Stage 2 (2036–2040) opens the existing feeder M. Stage 2 (2036–2040) closes the existing feeder T.",
        "Solver details small, dp: feasible",
    ]
    places = [text.index(words) for words in in_order]
    assert places == sorted(places) and places[0] == 0 and "paper" not in text and "dollars" not in text
    [row] = read_csv(verified / "investments.csv")
    assert row["reason"] == hubplan.read_result(verified).investments[0].reason.message and row["reason"] in text


@pytest.mark.parametrize(
    ("substation", "flags", "words"),
    [
        (5, [], "This plan keeps the limits in every stage. No other plan can save more than"),
        (1.005, ["--formulation", "milp-paper"], "This plan does not work as it stands."),
        (0.5, [], "No plan exists. It is proved"),
        (5, ["--time-limit", 0], "No plan was found. That does not show that none exists."),
    ],
)
def test_a_solves_standing_is_at_the_top(tmp_path, run, substation, flags, words):
    run("solve", one_line(substation_types=[("M", substation)]).write(tmp_path / "case"), *flags, "--out", tmp_path)
    assert (text := text_of(tmp_path)).startswith(f"Investment plan for small {words}")
    assert ("above its limit of 1.005" in text) == (substation == 1.005)
    assert run("report", tmp_path)[0] == 0 and text_of(tmp_path) == text


def test_reliability_and_what_it_costs(tmp_path):
    hubplan.solve(ring(tie=("", "A")).load(), n_minus_1=True, time_limit=60, out=tmp_path)
    text = text_of(tmp_path)
    assert "Every stage has N-1 security. That costs 4,000 more than" in text and "SAIDI, hours a year 0.3" in text
    assert "Unserved (kW) sa sa bc 0" in text


def test_report_adds_what_the_time_limit_left_out(tmp_path, run, monkeypatch):
    monkeypatch.setattr(solve_output, "OVERTIME_SECONDS", -1e6)
    monkeypatch.setattr(solve_output, "OVERTIME_SHARE", -1e6)
    types = [("A", 0.8, 1, 0), ("B", 5, 0.5, 0, "", 1000)]
    hubplan.solve(one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types).load(), out=tmp_path)
    page, result = tmp_path / "report.html", (tmp_path / "result.json").read_bytes()
    assert "<img" not in page.read_text(encoding="utf-8") and 'id="map-data"' in page.read_text(encoding="utf-8")
    assert text_of(tmp_path).count("Run hubplan report") == 5
    assert run("report", tmp_path)[:2] == (0, f"Wrote {page}\n") and page.read_text(encoding="utf-8").count("<img") == 3
    assert "left no time" not in (text := text_of(tmp_path)) and text.count("L is loaded to 126% of its rating") == 2
    assert (tmp_path / "result.json").read_bytes() == result


def test_report_needs_only_the_result_and_the_copy_of_its_case(verified, run, tmp_path):
    moved = tmp_path / "moved"
    moved.mkdir()
    for name in ("result.json", "result-case.json"):
        (moved / name).write_bytes(b"\xef\xbb\xbf" + (verified / name).read_bytes().replace(b"\n", b"\r\n"))
    shutil.rmtree(tmp_path / "case")
    assert run("report", moved)[0] == 0
    written = [path.name for path in verified.iterdir() if path.suffix != ".json"]
    assert len(written) == 6 and all((moved / name).read_bytes() == (verified / name).read_bytes() for name in written)


def test_a_case_that_is_missing_or_changed_is_named_and_the_page_is_kept(verified, run, tmp_path):
    copy, page = verified / "result-case.json", (verified / "report.html").read_bytes()

    def refused(*flags):
        status, _, errors = run("report", verified, *flags)
        assert status == 2 and (verified / "report.html").read_bytes() == page
        return errors

    copy.write_text(copy.read_text().replace('"length_km":4.0', '"length_km":5.0'))
    assert str(copy) in refused() and "one that differs" in refused()
    copy.write_text('{"format": 99}')
    assert "upgrade hubplan" in refused()
    copy.unlink()
    assert "give the case with --case" in refused() and "one that differs" in refused("--case", "town5")
    assert run("report", verified, "--case", tmp_path / "case")[0] == run("report", verified)[0] == 0
    result = verified / "result.json"
    result.write_text(result.read_text(encoding="utf-8").replace('"type": "B"', '"type": "C"'), encoding="utf-8")
    assert "expected a candidate of T" in refused()
    assert "which has a plan's result.json, or" in run("report", tmp_path / "case")[2]


def test_the_first_releases_result_gets_a_page_alone_and_a_whole_one_with_its_case(tmp_path, run):
    first = ROOT / "tests" / "formats" / "1"
    shutil.copy(first / "result.json", tmp_path)
    built = hubplan.read_result(first).investments
    assert run("report", tmp_path)[0] == run("report", tmp_path)[0] == 0
    assert plan_page.WITHOUT_CASE in (text := text_of(tmp_path)) and all(f"{b.cost:,.0f}" in text for b in built)
    (tmp_path / "report.html").write_text("the first release's page, with its maps")
    assert run("report", tmp_path)[0] == 2
    assert run("report", tmp_path, "--case", first / "case.xlsx")[0] == 0
    assert text_of(tmp_path).count("Without it") == len(built) and "as paid" in text_of(tmp_path)
    assert all(row["loading_percent"] for name in ("flows", "sources") for row in read_csv(tmp_path / f"{name}.csv"))


def test_a_stored_case_opens():
    folder = ROOT / "tests" / "formats" / "2"
    assert read_versioned(StoredCase, folder / "result-case.json", FORMAT).case == hubplan.load_case(folder / "case")


def test_a_large_plans_summary_fits_a_screen():
    """In each of 15 stages, 4 feeders are replaced, and the other side's 60 are overloaded or switched."""
    buses = [f"b{index}" for index in range(60)]
    feeders = [(f"{side}{bus}", "s", bus, 1, "A", "B") for side in "LR" for bus in buses]
    types = [("A", 0.05, 1, 0), ("B", 5, 1, 0, "", 1000)]
    draft = one_line(buses=[("s", 0), *((bus, 100) for bus in buses)], feeders=feeders, feeder_types=types)
    case = draft.format_2(stages=15, start_year=2030, budget_per_stage=1e6).load()
    built = [{"kind": "feeder", "site": f"L{bus}", "type": "B", "stage": i // 4 + 1} for i, bus in enumerate(buses)]
    stages = [{"in_service": {"feeder": ["LR"[t % 2] + bus for bus in buses], "substation": ["S"]}} for t in range(15)]
    result = hubplan.verify(case, {"scenario": "dp", "investments": built, "stages": stages})
    lines = summarise(case, result).splitlines()
    assert len(lines) <= 48 and max(map(len, lines)) <= 120 and "--full" in lines[-1]
    assert "All 60 investments 60,000 60,000" in [" ".join(line.split()) for line in lines]
    assert f"  and {len(result.exact.violations) - 5} more" in lines
    assert all(violation.message in summarise(case, result, full=True) for violation in result.exact.violations[::50])
