"""A case as DataFrames: reading, editing, making and saving it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hubplan
from hubplan.cases.schema import case_hash
from support.runs import ROOT

SAMPLES = ROOT / "tests" / "formats"


@pytest.fixture(scope="module")
def town5():
    return hubplan.load_case("town5")


@pytest.fixture(scope="module")
def small():
    return hubplan.load_case(SAMPLES / "2" / "case")


def faults(case, **changes):
    with pytest.raises(hubplan.CaseError) as raised:
        case.replace(**changes)
    return str(raised.value).splitlines()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("source", "version"), [("grid54", 1), (SAMPLES / "2" / "case", 2)])
def test_frames_and_files_keep_the_hash_and_the_format(source, version, tmp_path):
    """grid54 has a coordinate of -0.0."""
    case = hubplan.load_case(source)
    again = case.replace(**case.tables())
    saved = [hubplan.load_case(again.save(tmp_path / name)) for name in ("folder", "book.xlsx")]
    assert {case_hash(one) for one in (again, *saved)} == {case_hash(case)} and again == case
    assert (tmp_path / "folder" / "case.toml").read_text().startswith(f"format = {version}\n")


def test_the_frames_hold_what_pandas_reads_from_the_files(small):
    for name, frame in small.tables().items():
        read = pd.read_csv(
            SAMPLES / "2" / "case" / f"{name}.csv", index_col=0, true_values=["yes"], false_values=["no"]
        )
        assert frame.index.equals(read.index) and frame.index.name == read.index.name
        assert all(frame.loc[key, column] == value for column in read for key, value in read[column].dropna().items())


def test_the_dtypes_do_not_depend_on_the_data(town5, small):
    ours, theirs = town5.tables(), small.tables()
    assert ours["loads"].empty and ours["loads"].dtypes.equals(theirs["loads"].dtypes)
    assert ours["buses"].dtypes[["peak_kw", "peak_kvar", "first_stage"]].tolist() == [float, float, int]
    assert ours["feeders"].switchable.dtype == bool and ours["buses"].peak_kvar.isna().all()


def test_an_edit_reaches_only_the_new_case(town5):
    buses = town5.tables()["buses"]
    buses.loc["1", "peak_kw"] = 1234.5
    buses.loc["new", "peak_kw"] = 7
    before = buses.copy()
    changed = town5.replace(buses=buses)
    assert (changed.buses[0].peak_kw, changed.buses[-1].name, changed.buses[-1].first_stage) == (1234.5, "new", 1)
    assert town5.buses[0].peak_kw == town5.tables()["buses"].peak_kw["1"] == 1510 and buses.equals(before)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.reset_index(),
        lambda frame: frame.reset_index().set_index(frame.index),
        lambda frame: frame.rename_axis("snapshot"),
        lambda frame: frame.set_index("day", append=True) if "day" in frame else frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object).where(frame.notna(), pd.NA),
        lambda frame: frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32")),
        lambda frame: frame.astype(dict.fromkeys(frame.select_dtypes(object), "category")),
        lambda frame: frame.reset_index().to_dict("records"),
        lambda frame: frame.reset_index().reindex(range(len(frame) + 1)),
    ],
    ids=["column", "both", "renamed", "levels", "nullable", "NA", "float32", "category", "records", "blank row"],
)
def test_any_usual_form_of_a_frame_gives_the_same_case(small, form):
    assert small.replace(**{name: form(frame) for name, frame in small.tables().items()}) == small


def test_numbers_name_rows_and_lists_name_candidates(town5):
    tables = town5.tables()
    feeders = tables["feeders"].astype({"from_bus": np.int32, "to_bus": float})
    feeders["candidate_types"] = feeders.candidate_types.str.split("|")
    assert town5.replace(buses=tables["buses"].rename(index=int), feeders=feeders, hubs=town5.hubs) == town5
    long_ids = tables["feeders"].set_axis(2**60 + np.arange(8))
    assert town5.replace(feeders=long_ids).feeders[1].name == "1152921504606846977"


def test_a_series_may_be_indexed_by_dates(small):
    series = small.tables()["series"]
    assert small.replace(series=series.set_axis(pd.to_datetime(series.index))) == small
    assert small.replace(series=None).series is None


def test_settings_change_one_at_a_time(small):
    horizon = {"load_growth": np.float64(0.03), "currency": None, "budget_per_stage": np.array([1, 2])}
    changed = small.replace(name="other", horizon=horizon, electricity=pd.Series({"base_kv": 11}))
    assert (changed.name, changed.electricity.base_kv, changed.electricity.frequency_hz) == ("other", 11, 60)
    assert dict(changed.horizon) == dict(small.horizon) | horizon | {"budget_per_stage": (1, 2)}
    sections = {"horizon": small.horizon, "electricity": small.electricity, "gas": small.gas}
    assert hubplan.make_case("small", **sections, **small.tables()) == small


def test_every_fault_names_its_table_row_and_column(small):
    tables = small.tables()
    tables["buses"].loc["a", "peak_kw"] = -1
    tables["feeders"].loc["tie", "to_bus"] = "x"
    tables["series"].iloc[2, 0] = np.nan
    tables["hubs"].pop("chp_kw")
    assert [line.partition(": ")[0] for line in faults(small, **tables, horizon={"discount_rate": 7})] == [
        "settings, horizon.discount_rate",
        "table buses, row 1 (bus 'a'), column peak_kw",
        "table feeders, row 2 (feeder 'tie'), column to_bus",
        "table hubs, column chp_kw",
        "table series, row 2 (time '2031-01-02 00:00'), column electric",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bus": None}, "bus: not a table of a case (did you mean 'buses'?)"),
        ({"stages": 3}, "stages: not a table of a case (a setting is given as horizon={'stages': ...})"),
        ({"buses": None}, "table buses: expected this table"),
        ({"buses": "buses.csv"}, "table buses: expected a DataFrame, a dict of columns or a list of rows, got: str"),
    ],
)
def test_a_wrong_keyword_is_explained(town5, changes, message):
    assert faults(town5, **changes) == [message]


def test_a_profile_that_was_never_given_is_still_missing():
    case = hubplan.load_case("munoz138")
    [fault, *_] = faults(case, loads=[{"load": "heat pump", "bus": 1, "peak_kw": 5, "shape": "heat"}])
    assert fault.startswith("table profiles, row 0") and "column heat: expected a number" in fault


def test_an_ignored_column_is_named(town5, caplog):
    assert town5.replace(buses=town5.tables()["buses"].assign(pv_kw=5)) == town5
    assert caplog.messages == ["These are not columns of a case, and are ignored: buses.pv_kw"]


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_only_force_replaces_a_case(town5, small, tmp_path, name):
    path = small.save(tmp_path / name)
    (notes := (path if path.is_dir() else tmp_path) / "notes.txt").write_text("mine")
    with pytest.raises(hubplan.CaseError, match="force=True"):
        town5.save(path)
    assert hubplan.load_case(path) == small
    assert hubplan.load_case(town5.save(path, force=True)) == town5 and notes.read_text() == "mine"


def test_not_even_force_loses_what_is_no_part_of_a_case(town5, town5_folder, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "Buses.csv").write_text("my own")
    (tmp_path / "file.txt").write_text("my own")
    openpyxl.Workbook().save(tmp_path / "other.xlsx")
    book = openpyxl.load_workbook(town5.save(tmp_path / "case.xlsx"))
    book.create_sheet("sums")
    book.save(tmp_path / "case.xlsx")
    own_column = town5_folder(("buses.csv", "y_km", "y_km,street"))
    before = contents(tmp_path)
    lost = {"data": "Buses.csv", "file.txt": "another file", "other.xlsx": "would lose", "case.xlsx": "sheet sums"}
    for name, what in (lost | {own_column.name: "buses.street"}).items():
        with pytest.raises(hubplan.CaseError, match=what):
            town5.save(tmp_path / name, force=True)
    assert contents(tmp_path) == before


def test_a_case_is_shown_briefly_with_its_names_as_text(town5):
    assert repr(town5) == str(town5) == "<Case 'town5': 7 buses, 8 feeders, 5 gas nodes, 1 hub, 2 stages, 4 periods>"
    page = town5.replace(name="<script>")._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "buses (7)" in page
