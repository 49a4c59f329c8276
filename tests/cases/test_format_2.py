"""Format 2's tables and settings: what they mean, how they may be saved, and what is refused."""

import codecs
import datetime
import re
import shutil

import openpyxl
import pytest

import hubplan
from hubplan.cases import limits
from hubplan.cases.demands import demand_of
from hubplan.cases.overrides import overridden, parse_overrides
from hubplan.cases.schema import case_hash
from support.drafts import one_line
from support.runs import ROOT, read_csv

SAMPLE = ROOT / "tests" / "formats" / "2" / "case"


@pytest.fixture(scope="module")
def sample():
    return hubplan.load_case(SAMPLE)


@pytest.fixture
def changed(tmp_path):
    """Makes a copy of the sample with some text replaced: changed(("days.csv", "182", "x"), ...)."""

    def make(*changes):
        folder = shutil.copytree(SAMPLE, tmp_path / "case")
        for file, old, new in changes:
            text = (folder / file).read_text()
            assert old in text
            (folder / file).write_text(text.replace(old, new, 1))
        return folder

    return make


def faults(case):
    with pytest.raises(hubplan.CaseError) as raised:
        hubplan.load_case(case)
    return raised.value.problems


def test_the_settings_switches_and_steps_are_read(sample):
    horizon, series = sample.horizon, sample.series
    assert (horizon.start_year, horizon.currency, horizon.budget_per_stage) == (2031, "EUR", (60_000, 20_000))
    assert [(f.switchable, f.open_today) for f in sample.feeders] == [(False, False), (True, False), (True, True)]
    assert (series.hours, len(series.times), series.times[29]) == (12, 730, "2031-01-15 12:00")
    assert [column.values[29] for column in series.columns] == [0.9, 0.8, 0, 0, 1, 0.7, 150, 22]


def test_the_customers_and_failure_rates_are_read(sample):
    assert ([bus.customers for bus in sample.buses], sample.electricity.switching_hours) == ([0, 400, 100], 0.5)
    assert [(spec.failures_per_km_year, spec.repair_hours) for spec in sample.feeder_types] == [(0.1, 4), (0.02, 8)]


def test_what_is_left_out_has_its_default():
    case = one_line().format_2().load()
    feeder, spec = case.feeders[0], case.feeder_types[0]
    assert (feeder.switchable, feeder.open_today, case.substations[0].may_export) == (True, False, False)
    assert (spec.c_nf_per_km, spec.lifetime_years, case.electricity.frequency_hz) == (0, None, 50)
    assert case_hash(case) == case_hash(one_line().load())


def test_a_rows_power_is_its_peak_times_its_growth_times_its_shape(sample):
    """The winter day. Bus b has the shops and the farm from stage 2, and gas node n has the bakery."""
    first, second = (demand_of(sample.model_copy(update={"hubs": ()}), stage, {}) for stage in (0, 1))
    shops, tan_phi = 200.5 * 1.01**10 * 0.9, (1 - 0.95**2) ** 0.5 / 0.95
    assert 1000 * first.p_mw[1:, 1] == pytest.approx([1000 * 1.01**5 * 0.9 + 1200 * 0.4 * 0.7 - 1500 * 0.5 * 0.15, 0])
    assert 1000 * first.q_mvar[1, 1] == pytest.approx(1000 * 1.01**5 * 0.9 * tan_phi + 300 * 0.4 * 0.6)
    assert 1000 * second.p_mw[2, 1] == pytest.approx(shops - 800 * 0.15)
    assert 1000 * second.q_mvar[2, 1] == pytest.approx(shops * tan_phi + 100 * 0.6)
    assert second.gas_m3h[1, 1] == pytest.approx(1.01**10 * (100 * 0.8 + 20.5 * 0.9) + 300 * 0.6 * 0.8)
    assert (first.loaded_buses, second.loaded_buses, second.stress_periods) == ({1}, {1, 2}, (4,))


@pytest.mark.parametrize(
    ("file", "old", "new", "row", "column", "words"),
    [
        ("days.csv", "182", "180", 4, "days_per_year", "sum to 365 or 366, got 363"),
        ("days.csv", "182", "-1", 2, "days_per_year", "from 0 to 366"),
        ("days.csv", "summer,183", "summer,183\nautumn,0", 4, "day", "has periods in profiles.csv"),
        ("days.csv", "summer,183", "winter,183", 3, "day", "unique name"),
        ("profiles.csv", "night,winter", "night,Winter", 2, "day", "did you mean 'winter'"),
        ("profiles.csv", "night,winter", "night,", 2, "day", "a day from days.csv"),
        ("profiles.csv", "winter,12", "winter,11", 3, "hours", "sum to 24 on the day 'winter', got 23"),
        ("profiles.csv", "summer night", "winter night", 4, "period", "as in row 2"),
        ("shapes.csv", "0.15", "-0.15", 3, "solar", "a number from 0"),
        ("shapes.csv", "0.15", "15%", 3, "solar", "digits only"),
        ("shapes.csv", "0.15", "", 3, "solar", "got a blank"),
        ("shapes.csv", "0.15", "0,15", 3, "reactive", "beyond the last column"),
        ("shapes.csv", "winter day", "winter dya", 3, "period", "did you mean 'winter day'"),
        ("shapes.csv", "summer day", "winter day", 5, "period", "once"),
        ("shapes.csv", "sunny noon,1,0.1,0.2", "", None, "period", "none for sunny noon"),
        ("shapes.csv", "reactive", "heat", 1, "heat", "another name"),
        ("shapes.csv", "reactive", "solar", 1, "solar", "once"),
        ("growth.csv", "0.5", "nan", 2, "solar", "got 'nan'"),
        ("growth.csv", "2,1,1,0.6", "2036,1,1,0.6", 3, "stage", "a stage from 1 to 2"),
        ("growth.csv", "2,1,1,0.6", "", None, "stage", "none for 2"),
        ("loads.csv", "shops,b", "shops,c", 3, "bus", "from buses.csv"),
        ("loads.csv", "1200", "-1200", 2, "peak_kw", "from 0"),
        ("loads.csv", "heat_pump,", "heatpump,", 2, "shape", "did you mean 'heat_pump'"),
        ("loads.csv", ",reactive,", ",q,", 2, "reactive_shape", "a column of shapes.csv"),
        ("loads.csv", "heat_pumps", "cars", 2, "growth", "a column of growth.csv"),
        ("loads.csv", ",,2", ",,3", 3, "first_stage", "from 1 to 2"),
        ("loads.csv", "growth", "grwoth", 1, "grwoth", "expected 'growth'"),
        ("gas_loads.csv", "bakery,n", "bakery,a", 3, "gas_node", "from gas_nodes.csv"),
        ("renewables.csv", "1500,,solar", "1500,,", 2, "shape", "got a blank"),
        ("feeders.csv", "no,no", "maybe,no", 2, "switchable", "yes or no"),
        ("feeders.csv", "no,no", "no,yes", 2, "open_today", "always in service"),
        ("feeders.csv", "4,A,,", "4,,A,", 4, "open_today", "no existing_type"),
        ("pipes.csv", "yes,yes", "yes,2", 3, "open_today", "yes or no"),
        ("substations.csv", "yes", "ja", 2, "may_export", "yes or no"),
        ("feeder_types.csv", "250", "-250", 3, "c_nf_per_km", "from 0"),
        ("feeder_types.csv", "15000,40", "15000,9", 3, "lifetime_years", "the horizon's 10 years"),
        ("series.csv", "00:00,0.5", "00:00,n/a", 2, "electric", "got 'n/a'"),
        ("series.csv", "2031-01-01 12:00", "", 3, "time", "a label"),
        ("series.csv", "2031-01-01 00:00,0.5,1,0,0,0.9,0.5,60,22\n", "", None, None, "365 or 366 rows"),
        ("series.csv", "solar", "sollar", 1, "solar", "is 'sollar' meant"),
        ("series.csv", "gas_price_per_mwh", "other", 1, "gas_price_per_mwh", "as the case uses it"),
        ("series.csv", "time", "date", 1, None, "a header row with the columns time"),
        ("case.toml", "[60000, 20000]", "[1, 2, 3]", None, "horizon.budget_per_stage", "a list of 3"),
        ("case.toml", "[60000, 20000]", "[1, -2]", None, "horizon.budget_per_stage", "from 0"),
        ("case.toml", "[60000, 20000]", '"1 M"', None, "horizon.budget_per_stage", "an amount"),
        ("case.toml", "2031", "20.5", None, "horizon.start_year", "a year"),
        ("case.toml", "60.0", "0", None, "electricity.frequency_hz", "Hz"),
        ("case.toml", "format = 2", "format = 1", None, "horizon.currency", "set format = 2"),
    ],
)
def test_a_fault_names_its_place_and_what_was_expected(changed, file, old, new, row, column, words):
    found = faults(changed((file, old, new)))
    assert any((f.file, f.row, f.column) == (file, row, column) and words in f.message for f in found), found


def test_a_missing_or_misnamed_table_is_named(changed):
    folder = changed()
    (folder / "days.csv").unlink()
    (folder / "loads.csv").rename(folder / "Load.csv")
    text = "\n".join(map(str, faults(folder)))
    assert "column day: expected days.csv" in text and "loads.csv: expected this file" in text and "'Load.csv'" in text


def test_a_leap_year_is_accepted_and_stated_hours_must_fit_the_steps():
    draft = one_line().format_2().set(days=[("all", 366)]).columns("profiles", day=["all"])
    draft.columns("series", time=range(732), electric=[1] * 732, electricity_price_per_mwh=[9] * 732, hours=[12] * 732)
    assert draft.load().series.hours == 12
    draft.tables["series"][5]["hours"] = 6
    with pytest.raises(hubplan.CaseError, match="row 7, column hours: expected 12"):
        draft.load()


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("STEPS", 729, "series.csv, row 731: expected up to 729 rows"),
        ("CELLS", 5000, "5,000 filled cells"),
        ("SERIES_BYTES", 10_000, "series.csv: expected a file of up to 0.01 MB"),
        ("SERIES_LOADS", 3000, "nodes × steps up to 3,000, got 5 × 730"),
        ("PERIODS", 1, "periods on the day 'winter'"),
        ("ALL_PERIODS", 4, "up to 4 periods in all"),
    ],
)
def test_each_limit_is_named(monkeypatch, limit, value, words):
    monkeypatch.setattr(limits, limit, value)
    assert words in "\n".join(map(str, faults(SAMPLE)))


def test_only_the_first_faults_of_a_series_are_listed(changed):
    path = changed() / "series.csv"
    path.write_text(path.read_text().replace(",22\n", ",x\n"))
    found = faults(path.parent)
    assert (len(found), found[-1].message) == (101, "and 630 more faults")


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines()).encode()


def yes_and_no_as(yes, no):
    return lambda text: re.sub(r"\byes\b", yes, re.sub(r"\bno\b", no, text)).encode()


SAVED_AS = {
    "byte-order mark and CRLF": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.", ",", text.replace(",", ";")).encode(),
    "title and empty rows": lambda text: f"Grid of Zürich\n\n{text},,\n\n".encode("cp1252"),
    "other case in the header": lambda text: re.sub("^.*", lambda m: m[0].title().replace("_", " "), text).encode(),
    "quotes and trailing commas": each_line(lambda line: '"' + line.replace(",", '","') + '",,'),
    "spaces": each_line(lambda line: line.replace(",", " , ")),
    "reordered and extra columns": each_line(lambda line: ",".join(["remark", *reversed(line.split(","))])),
    "TRUE and False": yes_and_no_as("TRUE", "False"),
    "1 and 0": yes_and_no_as("1", "0"),
    "Yes and NO": yes_and_no_as("Yes", "NO"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them_have_the_same_hash(changed, sample, form):
    folder = changed()
    for path in folder.glob("*.csv"):
        path.write_bytes(SAVED_AS[form](path.read_text()))
    assert case_hash(hubplan.load_case(folder)) == case_hash(sample)


def test_shapes_and_growth_may_be_in_any_order(changed, sample):
    folder = changed(("growth.csv", "\n1,", "\n1.0,"))
    for path in (folder / "shapes.csv", folder / "growth.csv"):
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header, *reversed(rows)]))
    assert hubplan.load_case(folder) == sample


def test_shapes_that_differ_only_in_letter_case_stay_apart():
    draft = one_line().format_2().set(loads=[("x", "a", 1, "pv"), ("y", "a", 1, "PV")])
    shapes = draft.columns("shapes", period=["day"], pv=[0.25], PV=[0.75]).load().shapes
    assert {shape.name: shape.values for shape in shapes} == {"pv": (0.25,), "PV": (0.75,)}


def test_times_are_labels_in_any_spelling_and_may_repeat(changed, sample):
    times = ("1/1/2031 0:00", "1/1/2031 0:00", "47850.5")
    folder = changed(*(("series.csv", old, new) for old, new in zip(sample.series.times, times, strict=False)))
    series = hubplan.load_case(folder).series
    assert (series.times[:3], series.columns) == (times, sample.series.columns)


@pytest.fixture
def book(tmp_path):
    def edited(change):
        workbook = openpyxl.load_workbook(SAMPLE.with_suffix(".xlsx"))
        change(workbook)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return edited


def test_a_workbook_may_hold_dates_truth_values_and_decimal_commas(book, sample):
    def as_typed(workbook):
        for cell in workbook["series"]["A"][1:]:
            cell.number_format = "dd/mm/yyyy hh:mm"
            cell.value = datetime.datetime.fromisoformat(cell.value) - datetime.timedelta(milliseconds=5)
        for cell in (cell for row in workbook["feeders"] for cell in row):
            cell.value = {"yes": True, "no": False}.get(cell.value, cell.value)
        workbook["shapes"]["B3"] = "0,15"

    assert hubplan.load_case(book(as_typed)) == sample


def test_a_fault_in_a_workbook_names_its_place(book):
    def spoil(workbook):
        workbook["series"]["A3"], workbook["series"]["B4"], workbook["growth"]["B2"] = "#REF!", "=1+1", "#N/A"

    text = "\n".join(map(str, faults(book(spoil))))
    assert "sheet series, row 3, column time: expected a label" in text
    assert "sheet series, row 4, column B: expected a value, got a formula" in text
    assert "sheet growth, row 2, column solar: expected a number" in text


def test_a_newer_workbook_is_refused_as_such_whatever_its_settings(book):
    def newer(workbook):
        workbook["case"]["B2"] = 3
        workbook["case"].append(["horizon.country", "CH"])

    [fault] = faults(book(newer))
    assert "upgrade hubplan" in fault.message


def test_a_round_trip_through_a_workbook_loses_nothing(changed, tmp_path, run):
    folder = changed(("series.csv", "00:00,0.5", f"00:00,{0.1 + 0.2}"), ("shapes.csv", "0.15", "1.234"))
    (folder / "growth.csv").write_text("stage,solar,heat_pumps,boilers,Source\n2,1,1,1,a guess\n1,0,1,1,=study\n")
    assert run("convert", folder, tmp_path / "case.xlsx")[0] == 0
    assert run("convert", tmp_path / "case.xlsx", tmp_path / "second")[0] == 0
    assert hubplan.load_case(tmp_path / "second") == hubplan.load_case(folder)
    assert [row["Source"] for row in read_csv(tmp_path / "second" / "growth.csv")] == ["'=study", "a guess"]


@pytest.mark.parametrize(("switchable", "version"), [("yes", 1), ("no", 2)])
def test_format_1_is_written_wherever_it_suffices(tmp_path, run, switchable, version):
    folder = one_line().format_2().columns("feeders", switchable=[switchable]).write(tmp_path / "first")
    run("convert", folder, tmp_path / "second")
    assert (tmp_path / "second" / "case.toml").read_text().startswith(f"format = {version}\n")
    assert ("switchable" in read_csv(tmp_path / "second" / "feeders.csv")[0]) == (version == 2)


def test_format_1_ignores_format_2s_names_and_says_so(tmp_path, run, caplog):
    draft = one_line().columns("feeders", switchable=["by hand"]).set(loads=[("x", "a", 500)])
    folder = draft.write(tmp_path / "first")
    assert hubplan.load_case(folder) == one_line().load()
    assert "ignores loads.csv, column switchable of feeders.csv. Set format = 2" in caplog.text
    run("convert", folder, tmp_path / "second")
    assert read_csv(tmp_path / "second" / "feeders.csv")[0]["switchable"] == "by hand"
    assert hubplan.load_case(tmp_path / "second") == one_line().load()


def test_replacing_a_case_removes_its_tables_and_never_a_users_file_of_that_name(changed, tmp_path, run):
    folder = changed()
    assert run("new", folder, "--force")[0] == 0
    assert not (folder / "series.csv").exists()
    (folder / "loads.csv").write_text("mine")
    status, _, err = run("convert", SAMPLE, folder, "--force")
    assert (status, (folder / "loads.csv").read_text()) == (2, "mine") and "this file is your own" in err


def with_set(case, *texts):
    return overridden(case, parse_overrides(texts))


def test_settings_and_columns_can_be_overridden(sample):
    texts = ("horizon.budget_per_stage=5000", "horizon.currency=CHF", "renewables.peak_kw.scale=2")
    case = with_set(sample, *texts, "growth.solar.scale=3", "shapes.heat_pump.scale=0.5")
    assert (case.horizon.budget_per_stage, case.horizon.currency, case.renewables[0].peak_kw) == (5000, "CHF", 3000)
    assert case.growth[0].values == (1.5, 3)
    assert (case.shapes[1].values[0], case.series.columns[4].values[0]) == (0.45, 0.45)
    assert with_set(one_line().load(), texts[0]).horizon.budget_per_stage == 5000


def test_a_shorter_horizon_keeps_its_own_growth_and_budgets():
    draft = one_line().format_2(stages=3, budget_per_stage=[1, 2, 3]).set(loads=[("x", "a", 1, "", "cars")])
    case = with_set(draft.columns("growth", stage=[1, 2, 3], cars=[4, 5, 6]).load(), "horizon.stages=2")
    assert (case.horizon.budget_per_stage, case.growth[0].values) == ((1, 2), (4, 5))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizon.stages=3", "one for each of the 3, got a list of 2"),
        ("horizon.years_per_stage=15", "at least the horizon's 30 years"),
        ("growth.sollar.scale=2", "did you mean 'growth.solar.scale'"),
        ("shapes.solar.scale=-1", "a number from 0"),
        ("horizon.budget_per_stage=[1,2]", "one amount for all stages"),
    ],
)
def test_an_override_that_spoils_the_case_is_refused(sample, text, words):
    with pytest.raises(hubplan.CaseError, match=re.escape(words)):
        with_set(sample, text)
