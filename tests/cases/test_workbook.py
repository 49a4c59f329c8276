"""A case as a workbook, and conversion between that and a folder."""

import datetime
import zipfile

import openpyxl
import pytest

import hubplan
from hubplan.cases import limits
from support.drafts import one_line
from support.runs import read_csv


@pytest.fixture
def book(tmp_path, run):
    """Makes town5's workbook, after some change to it."""
    assert run("convert", "town5", tmp_path / "clean.xlsx")[0] == 0

    def changed(change):
        workbook = openpyxl.load_workbook(tmp_path / "clean.xlsx")
        change(workbook)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return changed


def refusal(path):
    with pytest.raises(hubplan.CaseError) as raised:
        hubplan.load_case(path)
    return str(raised.value)


def test_a_round_trip_through_a_workbook_loses_nothing(tmp_path, run):
    names = ["=A1", "007", "7", "1e3", "1.0", "NA", 'Zürich, "Ost"', "TRUE", "#N/A"]
    draft = one_line(buses=[("s", 0), ("a", 0.1 + 0.2, 1.234), *((name, 0) for name in names)])
    draft.settings["name"] = '1.0 "é"\\'
    for row in draft.tables["buses"]:
        row["My Remark"] = f"near {row['bus']}"
    first = draft.write(tmp_path / "first")
    (first / "notes.txt").touch()
    assert "not copied: notes.txt" in run("convert", first, tmp_path / "case.xlsx")[1]
    assert run("convert", tmp_path / "case.xlsx", tmp_path / "second")[0] == 0
    assert (
        hubplan.load_case(first) == hubplan.load_case(tmp_path / "case.xlsx") == hubplan.load_case(tmp_path / "second")
    )
    assert [row["My Remark"] for row in read_csv(tmp_path / "second" / "buses.csv")][2:] == [f"near {n}" for n in names]


@pytest.mark.parametrize("name", ["town8", "grid54"])
def test_a_bundled_case_is_the_same_as_a_workbook(tmp_path, run, name):
    run("convert", name, tmp_path / "case.xlsx")
    assert hubplan.load_case(tmp_path / "case.xlsx") == hubplan.load_case(name)


def each_sheet(change):
    return lambda workbook: [change(sheet) for sheet in workbook]


def each_cell(change, rows=slice(1, None)):
    def edit(sheet):
        for cell in (cell for row in list(sheet.rows)[rows] for cell in row if cell.value is not None):
            cell.value = change(cell.value)

    return each_sheet(edit)


def titled(sheet):
    sheet.insert_rows(1, 2)
    sheet["A1"] = "Network data, 2026"
    sheet.insert_rows(5)
    sheet.insert_cols(1)


def reordered(sheet):
    rows = [["remark", *reversed(row)] for row in sheet.values]
    sheet.delete_rows(1, len(rows))
    for number, row in enumerate(rows, start=1):
        for column, value in enumerate(row, start=1):
            sheet.cell(number, column, value)


SAVED_AS = {
    "names as numbers": each_cell(lambda v: float(v) if isinstance(v, str) and v.isdigit() else v),
    "numbers as text": each_cell(str),
    "text with decimal commas": each_cell(
        lambda v: str(v).replace(".", ",") if isinstance(v, float) and v != 0.071 else v
    ),
    "spaces": each_cell(lambda v: f" {v} " if isinstance(v, str) else v),
    "other case in headers": each_cell(lambda v: v.title().replace("_", " "), slice(1)),
    "titles and empty rows": each_sheet(titled),
    "reordered and extra columns": each_sheet(reordered),
    "other case in sheet names": each_sheet(
        lambda sheet: setattr(sheet, "title", f"{sheet.title.upper().replace('_', ' ')} ")
    ),
    "another sheet": lambda workbook: workbook.create_sheet("Notes", 0).append(["to do", 1]),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_workbooks_as_people_save_them_read_alike(book, form):
    assert hubplan.load_case(book(SAVED_AS[form])) == hubplan.load_case("town5")


def put(sheet, place, value):
    return lambda workbook: workbook[sheet].__setitem__(place, value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            put("buses", "B2", "1,200"),
            "sheet buses, row 2, column peak_kw: expected a number from 0 to 1e12, got '1,200', which is ambiguous",
        ),
        (put("buses", "B2", "=1500+10"), "row 2, column B: expected a value, got a formula that was never calculated"),
        (put("buses", "B2", "#REF!"), "a date or an error"),
        (put("feeders", "A2", datetime.date(2026, 1, 2)), "row 2, column feeder: expected a name"),
        (put("feeders", "C2", 22), "expected a bus from book.xlsx, sheet buses, got '22' (did you mean '2'?)"),
        (put("feeders", "D2", -1), "above 0"),
        (put("buses", "C1", "frist stage"), "expected 'first_stage'"),
        (put("case", "B2", 3), "upgrade hubplan"),
        (put("case", "B6", 7.1), "sheet case, horizon.discount_rate: expected a yearly fraction"),
        (put("case", "A5", "horizon.stages"), "each setting once"),
        (lambda workbook: workbook.remove(workbook["case"]), "a sheet called case"),
        (lambda workbook: setattr(workbook["hubs"], "title", "Hub"), "is 'Hub' meant to be it?"),
        (lambda workbook: workbook["buses"].cell(3, 1500, "far"), "up to 100,000 rows and 1,000 columns"),
    ],
)
def test_a_fault_in_a_workbook_names_its_place(book, change, words):
    assert words in refusal(book(change))


def test_a_workbook_that_would_unpack_too_far_is_refused_unopened(book, monkeypatch):
    path = book(lambda _: None)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/zeros", bytes(2_000_000))
    monkeypatch.setattr(limits, "UNPACKED_CASE_BYTES", 1_000_000)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    assert "1 MB unpacked" in refusal(path)


@pytest.mark.parametrize("content", [b"", b"bus,peak_kw\n", b"PK\5\6" + bytes(18)])
def test_a_file_that_is_not_a_workbook_is_refused(tmp_path, content):
    (tmp_path / "case.xlsx").write_bytes(content)
    assert "expected an .xlsx workbook" in refusal(tmp_path / "case.xlsx")
