"""A case as a workbook, the way between that and a folder, and the limits on what is read."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest

import hubplan
from hubplan.cases import limits
from support.drafts import Draft, one_line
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


def test_there_and_back_loses_nothing(tmp_path, run):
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
        (put("case", "B2", 2), "upgrade hubplan"),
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
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_000_000)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    assert "1 MB unpacked" in refusal(path)


@pytest.mark.parametrize("content", [b"", b"bus,peak_kw\n", b"PK\5\6" + bytes(18)])
def test_what_is_no_workbook_is_refused(tmp_path, content):
    (tmp_path / "case.xlsx").write_bytes(content)
    assert "expected an .xlsx workbook" in refusal(tmp_path / "case.xlsx")


def test_each_limit_is_named(town5_folder):
    def with_buses(text):
        (path := town5_folder() / "buses.csv").write_text(text)
        return path

    with with_buses("").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "a file of up to 50 MB" in refusal(Path(file.name).parent)
    assert "up to 100,000 rows" in refusal(with_buses("bus,peak_kw\n" + "a,1\n" * 100_001).parent)
    assert "and 2,899 more faults" in refusal(with_buses("bus,peak_kw\n" + "a,1\n" * 3000).parent)
    periods = [(hour, 24 / 1500, 1, 1, 100) for hour in range(1500)]
    with pytest.raises(hubplan.CaseError, match="up to 1,440 periods"):
        one_line(profiles=periods).load()
    draft = one_line(
        profiles=[(hour, 0.02, 1, 1, 100) for hour in range(1200)],
        buses=[("s", 0), ("a", 1), *((n, 0) for n in range(200))],
    )
    draft.settings["horizon"]["stages"] = 100
    with pytest.raises(hubplan.CaseError, match="nodes × periods × stages up to 20,000,000"):
        draft.load()


def test_a_case_is_replaced_only_if_asked_and_then_whole_or_not_at_all(tmp_path, run, monkeypatch):
    folder = Draft.bundled("town5").write(tmp_path / "case")
    (folder / "mine.txt").write_text("kept")
    small = one_line().write(tmp_path / "small")
    status, _, err = run("convert", small, folder)
    assert status == 2 and "--force" in err
    assert run("convert", folder, folder, "--force")[0] == 2
    rename = Path.rename

    def full_disk(path, target):
        if path.name == "substations.csv" and path.parent.name.startswith(".hubplan"):
            raise OSError(28, "No space left on device")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", full_disk)
        assert run("convert", small, folder, "--force")[0] == 2
    assert hubplan.load_case(folder) == hubplan.load_case("town5") and not list(folder.glob(".*"))
    assert run("convert", small, folder, "--force")[0] == 0
    assert hubplan.load_case(folder) == hubplan.load_case(small) and (folder / "mine.txt").read_text() == "kept"


def test_the_starter_is_commented_and_has_a_plan(tmp_path, run):
    assert run("new", tmp_path / "mine")[0] == 0
    assert "# a year: 0.071 is 7.1%" in (tmp_path / "mine" / "case.toml").read_text()
    assert (tmp_path / "mine" / "feeders.csv").read_text().startswith("# Corridors")
    assert hubplan.solve(tmp_path / "mine").status == "certified"


@pytest.mark.parametrize(("loads", "stages"), [(1, 1), (13, 3), (300, 2)])
def test_a_synthetic_case_has_its_size_repeats_by_seed_and_can_be_served(tmp_path, run, loads, stages):
    cases = []
    for number, seed in enumerate((4, 4, 5)):
        run("new", tmp_path / str(number) / "case", "--loads", loads, "--stages", stages, "--seed", seed)
        cases.append(hubplan.load_case(tmp_path / str(number) / "case"))
    case = cases[0]
    assert case == cases[1] != cases[2] and sum(bool(bus.peak_kw) for bus in case.buses) == loads
    # The largest of everything, on the first corridor to each load.
    plan = {"scenario": "dp", "investments": [], "stages": [{"in_service": {}}] * stages}
    for kind, end in (("feeder", "to_bus"), ("pipe", "to_node"), ("substation", "bus"), ("city_gate", "gas_node")):
        first = {getattr(site, end): site for site in reversed(getattr(case, f"{kind}s"))}
        sites = [
            site
            for node, site in first.items()
            if not end.startswith("to") or node not in {s.bus for s in case.substations}
        ]
        plan["investments"] += [
            {"kind": kind, "site": s.name, "type": s.candidate_types[-1], "stage": 1} for s in sites
        ]
        plan["stages"][0]["in_service"][kind] = [site.name for site in sites]
    assert hubplan.verify(case, plan).exact.violations == ()
