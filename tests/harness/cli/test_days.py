"""`hubplan days`, on a hand-made year whose typical days and extreme steps are known."""

import sys

import openpyxl
import pytest

import hubplan
from support.drafts import Draft, one_line

WORKDAY = {"electric": (0.2, 0.8), "sun": (0, 0.1), "electricity_price_per_mwh": (60, 120)}
HOLIDAY = {"electric": (0.1, 0.3), "sun": (0, 0.9), "electricity_price_per_mwh": (50, 20)}


def year():
    """265 workdays and 100 holidays in steps of 12 h, with 1 MW of load and 2 MW of solar.

    The load is at 0.9 on the 10th day's afternoon, step 20, and the sun at 1 on the last day's, step 730.
    """
    columns = {name: [*WORKDAY[name] * 265, *HOLIDAY[name] * 100] for name in WORKDAY}
    columns["electric"][19], columns["sun"][729] = 0.9, 1
    draft = one_line(renewables=[("farm", "a", 2000, "sun")]).format_2().columns("shapes", period=["day"], sun=[0.5])
    return draft.columns("series", time=[f"t{step + 1}" for step in range(730)], **columns)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_two_kinds_of_day_are_found_with_their_weights_extremes_and_errors(tmp_path, run):
    status, out, _ = run("days", folder := year().write(tmp_path / "case"), "--typical", 2)
    case = hubplan.load_case(folder)
    assert status == 0 and [(day.name, day.days_per_year) for day in case.days] == [
        *(("typical 1", 265), ("typical 2", 100), ("t20 (step 20)", 0), ("t730 (step 730)", 0))
    ]
    assert [period.hours for period in case.profiles] == [12] * 6
    assert [period.electric for period in case.profiles] == pytest.approx(
        [0.2, 0.8 + 0.1 / 265, 0.1, 0.3, 0.9, 0.3], abs=1e-6
    )
    assert case.shapes[0].values == pytest.approx([0, 0.1, 0, 0.9 + 0.1 / 100, 0.1, 1], abs=1e-6)
    assert [period.electricity_price_per_mwh for period in case.profiles] == [60, 120, 50, 20, 120, 20]
    text = " ".join(out.split())
    assert "t20 (step 20): the highest net load in stage 1 - t730 (step 730): the highest in-feed" in text
    # 12 h × (265 × 1 + 100 × 0.4 + 0.1) MW is 3,661 MWh, and 0.8004 / 0.9 is 11.1% short.
    assert "load 3,661 MWh +0.0% 0.900 MW -11.1% +0.0%" in text
    # 12 h × (100 × 1.5 + 0.2) MW is 1,802 MWh, and 1.502 / 1.7 is 11.6% short.
    assert "net export 1,802 MWh +0.0% 1.700 MW -11.6% +0.0%" in text


def test_one_day_keeps_the_load_but_not_the_export(tmp_path, run):
    """The mean afternoon has 0.663 MW of load and 0.639 MW of sun."""
    out = " ".join(run("days", year().write(tmp_path / "case"), "--typical", 1)[1].split())
    assert "load 3,661 MWh +0.0%" in out and "net export 1,802 MWh -100.0%" in out


def test_it_is_repeatable_and_keeps_the_users_files_and_stress_cases(tmp_path, run):
    draft = year().set(days=[("usual", 365), ("storm", 0)], profiles=[("day", 24, 1, 0, 100), ("gust", 1, 2, 0, 100)])
    draft.columns("profiles", day=["usual", "storm"], remark=["mine", "too"]).tables.pop("shapes")
    folder = draft.columns("shapes", period=["day", "gust"], sun=[0.5, 0.25]).write(tmp_path / "case")
    profiles = folder / "profiles.csv"
    profiles.write_text("# By hand\n" + profiles.read_text().replace(",", ";").replace(";2;", ";2,5;"))
    before = contents(folder)
    assert "storm: kept" in run("days", folder, "--typical", 2)[1]
    first, case = contents(folder), hubplan.load_case(folder)
    assert (case.profiles[4].name, case.profiles[4].electric, case.shapes[0].values[4]) == ("gust", 2.5, 0.25)
    assert b"typical 1 00:00;typical 1;12;0,2;" in first["profiles.csv"]
    replaced = {f"{name}.csv": f"{name} (old).csv" for name in ("profiles", "days", "shapes")}
    assert {name: first[replaced.get(name, name)] for name in before} == before
    assert "as it was" in run("days", folder, "--typical", 2)[1] and contents(folder) == first
    assert "profiles (old 2).csv" in run("days", folder, "--typical", 1)[1]
    assert contents(folder)["profiles (old).csv"] == before["profiles.csv"]
    assert run("days", folder, "--typical", 2)[0] == 0 and hubplan.load_case(folder) == case


def test_a_workbook_gets_the_same_days_and_keeps_its_other_sheets(tmp_path, run):
    folder, path = year().write(tmp_path / "case"), tmp_path / "case.xlsx"
    run("convert", folder, path)
    book = openpyxl.load_workbook(path)
    book.create_sheet("notes")["A1"] = "mine"
    book.save(path)
    assert (
        run("days", path, "--typical", 2)[0] == run("days", folder, "--typical", 2, "--out", tmp_path / "copy")[0] == 0
    )
    assert hubplan.load_case(path) == hubplan.load_case(tmp_path / "copy") and not (folder / "days.csv").exists()
    book = openpyxl.load_workbook(path)
    assert [book[title][at].value for title, at in (("notes", "A1"), ("profiles (old)", "A2"))] == ["mine", "day"]
    assert book["profiles"]["A1"].value == "period"


def test_a_case_with_hubs_and_gas_keeps_each_columns_mean_and_its_gas_peak(tmp_path, run):
    assert "write a copy with --out" in run("days", "seasons8", "--typical", 1)[2]
    status, out, _ = run("days", "seasons8", "--typical", 4, "--hours", 6, "--out", tmp_path / "case")
    case, series = hubplan.load_case(tmp_path / "case"), Draft.bundled("seasons8").tables["series"]
    days = {day.name: day.days_per_year for day in case.days}
    assert status == 0 and "highest gas load" in out and sum(days[p.day] > 0 for p in case.profiles) == 16
    for column in ("electric", "heat", "cooling", "electricity_price_per_mwh", "gas_price_per_mwh"):
        energy = sum(getattr(period, column) * period.hours * days[period.day] for period in case.profiles)
        assert energy == pytest.approx(sum(float(step[column]) for step in series), rel=1e-5)


@pytest.mark.parametrize(
    ("draft", "flags", "words"),
    [
        (one_line, [], "series.csv: expected this table"),
        (year, ["--typical", 0], "from 1 to 365, got 0"),
        (year, ["--typical", 366], "from 1 to 365, got 366"),
        (year, ["--hours", 4], "(12, 24), got 4"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, run, draft, flags, words):
    before = contents(folder := draft().write(tmp_path / "case"))
    status, _, err = run("days", folder, *flags)
    assert status == 2 and words in err and contents(folder) == before


def test_without_tsam_it_names_the_extra(tmp_path, run, monkeypatch):
    monkeypatch.delitem(sys.modules, "hubplan.cases.typical_days", raising=False)
    monkeypatch.setitem(sys.modules, "tsam", None)
    monkeypatch.delitem(sys.modules, "tsam.timeseriesaggregation", raising=False)
    status, _, err = run("days", year().write(tmp_path / "case"))
    assert status == 2 and "tsam" in err and 'pip install ".[days]"' in err
