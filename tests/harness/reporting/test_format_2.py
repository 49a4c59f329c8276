"""What summaries, pages and charts show of days, renewables, money and switching."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

import hubplan
from hubplan.cases.assets import assets_of
from hubplan.harness.reporting.benchmark_pages import write_report
from hubplan.harness.reporting.case_summary import summarise_case
from hubplan.harness.reporting.charts.days import main_shapes
from hubplan.harness.reporting.charts.profiles import reversing
from hubplan.harness.reporting.charts.timeline import Timeline
from hubplan.harness.reporting.terminal import summarise
from support.runs import read_csv, run_here, write_suite
from support.two_seasons import two_seasons, two_seasons_plan


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def summary_of(draft):
    case = draft.load()
    return lines(summarise(case, hubplan.verify(case, two_seasons_plan())))


def test_check_shows_the_days_and_each_stages_peaks_and_budget():
    found = lines(summarise_case(two_seasons().load()))
    assert "Loads: 2. Gas loads: 1. Renewables: 1. Shapes: 2. Growth paths: 1." in found
    assert "Links without a switch: 1. Links open today: 1. Substations that may export: 1." in found
    assert "winter 165 2 24" in found and "storm stress case 1 1" in found
    # The storm has 1 + 0.8 + 0.1 MW. A summer's day has 0.5 + 0.05 − 3, and a winter's night 0.4 + 0.8 + 0.04.
    assert "2 (2036–2040) 1.900 3.000 -2.450 to 1.240 700 50,000" in found


def test_a_summary_has_the_currency_the_residual_value_and_the_budget():
    found = summary_of(two_seasons())
    # 4 km at 10,000, paid after 5 years. Three quarters of it are left after 10.
    assert "2 (2036–2040) feeder T bus s to b B A 24,837" in found and "residual value 0 -11,566 -11,566" in found
    losses, total = (int(line.split()[-1].replace(",", "")) for line in found if line.startswith(("losses ", "total ")))
    assert total == pytest.approx(24_837 - 11_566 + losses, abs=1.5)
    assert f"The plan is exactly feasible, and costs {total:,} EUR." in found
    assert "invested 0 40,000" in found and "budget 0 50,000" in found
    assert "The plan is over budget: see its violations." in summary_of(two_seasons().format_2(budget_per_stage=100))


@pytest.mark.parametrize(
    ("open_today", "expected"),
    [
        ("yes", [(2, "opens", "M"), (2, "closes", "T")]),
        ("no", [(1, "opens", "T"), (2, "opens", "M"), (2, "closes", "T")]),
    ],
)
def test_switching_is_listed_as_changes_from_today(open_today, expected):
    found = summary_of(two_seasons().columns("feeders", open_today=["no", "no", open_today]))
    years = {1: "2031–2035", 2: "2036–2040"}
    sentences = [f"Stage {stage} ({years[stage]}) {verb} the existing feeder {name}." for stage, verb, name in expected]
    assert [line for line in found if "the existing" in line] == sentences


def test_days_lie_side_by_side_though_their_periods_alternate():
    timeline = Timeline(two_seasons().load())
    assert timeline.edges.tolist() == [0, 16, 24, 25.5, 39.5, 49.5, 51, 57]
    np.testing.assert_equal(timeline.arranged(np.arange(5.0)), [0, 2, math.nan, 1, 3, math.nan, 4])


def test_the_shapes_are_drawn_in_the_order_of_the_power_that_follows_them():
    """500 m³/h are 5,000 kW. The pumps have 800 kW, and the bakery 2,000."""
    assert list(main_shapes(two_seasons().load())) == ["heat", "sun", "pump", "electric"]


def test_reverse_flow_does_not_depend_on_which_end_a_feeder_is_from():
    """In the first stage, b's 300 kW of sun flow to a, whose load is greater. M is from b, and T is from s."""
    case = two_seasons().load()
    first, second = hubplan.verify(case, two_seasons_plan()).stages
    line, middle, tie = assets_of(case).electricity.links
    assert list(reversing([line, middle], {0: 0, 1: 2, 2: 5}, first)) == [middle]
    assert list(reversing([line, tie], {0: 0, 1: 2, 2: 4}, second)) == [tie]


def test_a_benchmarks_report_is_in_the_cases_currency_and_its_costs_add_up(tmp_path):
    draft = two_seasons().columns("feeder_types", rating_mva=[2.6, 8])  # Too little for the solar farm.
    draft.write(tmp_path / "seasons")
    suite = write_suite(tmp_path / "s.toml", {"case": "seasons", "scenario": "dp", "time_limit": 60})
    write_report(run_here(suite, tmp_path), tmp_path)
    page = (tmp_path / "benchmark.md").read_text(encoding="utf-8")
    assert "Money is present value in EUR." in page
    [row] = (line.split(" | ") for line in page.splitlines() if line.startswith("| small | dp | all |"))
    *parts, total = (int(cell.replace(",", "")) for cell in row[3:8])
    assert parts[3] == -11_566 and total == pytest.approx(sum(parts), abs=2)
    last = read_csv(tmp_path / "costs.csv")[-1]
    assert last["years"] == "2036–2040" and round(float(last["residual_value"])) == 11_566
    drawn = {text for path in tmp_path.glob("figures/*.svg") for text in ElementTree.parse(path).getroot().itertext()}
    assert {"cost (million EUR)", "price (EUR/MWh)", "165 days", "stress case", "renewable", "reverse flow"} <= drawn
    assert not any("$" in text for text in drawn)
