"""`hubplan candidates`: which types a site gets, and that nothing of the user's is lost."""

from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from openpyxl.chart import BarChart
from openpyxl.comments import Comment

import hubplan
from hubplan.cases.catalogue import STANDARD, read_catalogue
from support.drafts import one_line, with_gas

HEADER = (
    "kind,type,base_kv,rating_mva,rating_m3h,r_ohm_per_km,x_ohm_per_km,diameter_mm,upgrade_cost_per_km,upgrade_cost"
)
ROWS = (
    "feeder,same,,5,,0.5,0.1,,10,",
    "feeder,big,,8,,0.125,0.1,,20,",
    "substation,T16,,16,,,,,,300",
    "pipe,narrow,,,6000,,,60,30,",
    "pipe,wide,,,7000,,,100,40,",
    "City Gate,small,,,8000,,,,,500",
)


@pytest.fixture
def catalogue(tmp_path):
    def write(*rows):
        (path := tmp_path / "prices.csv").write_text("\n".join([HEADER, *(rows or ROWS)]))
        return path

    return write


@pytest.fixture
def folder(tmp_path):
    """Its feeder has 5 MVA, its substation 10 MVA, its pipe 5,000 m³/h and 73.6 mm, and its gate 9,000 m³/h."""
    return with_gas(feeders=[("L", "s", "a", 1, "A"), ("corridor", "s", "a", 2, "", "A")]).write(tmp_path / "case")


def contents(path):
    return {file.name: file.read_bytes() for file in (path.iterdir() if path.is_dir() else [path])}


def test_each_existing_asset_gets_the_larger_types(run, folder, catalogue):
    status, out, _ = run("candidates", folder, "--catalogue", catalogue())
    case = hubplan.load_case(folder)
    sites = (*case.feeders, *case.substations, *case.pipes, *case.city_gates)
    assert [site.candidate_types for site in sites] == [("big",), ("A",), ("T16",), ("wide",), ()]
    assert (case.feeder_types[1].r_ohm_per_km, case.feeder_types[1].upgrade_cost_per_km) == (0.125, 20)
    assert status == 0 and "no larger type for C." in out and "placeholder" not in out
    assert (folder / "case.toml").read_text().startswith("format = 1")


@pytest.mark.parametrize(
    ("most", "ratings"),
    [(1, [6]), (2, [6, 24]), (3, [6, 12, 24]), (6, [6, 7, 8, 12, 24, 50]), (9, [6, 7, 8, 12, 24, 50, 90])],
)
def test_the_sizes_reach_from_the_next_to_four_times_the_rating(run, folder, catalogue, most, ratings):
    path = catalogue(*(f"feeder,{mva},,{mva},,0.1,0.1,,10," for mva in (90, 4, 6, 7, 8, 12, 24, 50)))
    out = run("candidates", folder, "--catalogue", path, "--most", most)[1]
    assert hubplan.load_case(folder).feeders[0].candidate_types == tuple(map(str, ratings))
    assert ("--most" in out) == (most < 7)


def test_a_feeder_of_the_next_voltage_level_keeps_its_current(run, folder, catalogue):
    rows = (f"feeder,for {kv},{kv},12,,0.1,0.1,,10," for kv in (6, 15, 20))
    run("candidates", folder, "--catalogue", catalogue(*rows))
    assert [(spec.name, spec.rating_mva) for spec in hubplan.load_case(folder).feeder_types[1:]] == [("for 15", 8)]


def test_a_type_of_the_case_keeps_its_name_and_a_corrected_price(run, folder, catalogue):
    path, types = catalogue("feeder,A,,8,,0.1,0.1,,777,"), folder / "feeder_types.csv"
    assert "'A (2)', as the case has another 'A'" in run("candidates", folder, "--catalogue", path)[1]
    types.write_text(types.read_text().replace("777", "888"))
    run("candidates", folder, "--catalogue", path)
    found = [(spec.name, spec.upgrade_cost_per_km) for spec in hubplan.load_case(folder).feeder_types]
    assert found == [("A", 1000), ("A (2)", 888)]


def test_the_standard_catalogue_says_that_its_prices_are_placeholders(run, folder):
    assert {product.note for product in read_catalogue(STANDARD)} == {"placeholder price"}
    out = run("candidates", folder)[1]
    assert "prices and lifetimes are placeholders" in out and "now in format 2" in out
    assert "placeholder price" in (folder / "pipe_types.csv").read_text()


def test_the_standard_cables_are_pandapowers():
    from pandapower.std_types import basic_line_std_types

    known, products = basic_line_std_types(), {p.type.name: p for p in read_catalogue(STANDARD)}
    names = {f"NAYY 4x{mm2}": f"NAYY 4x{mm2} SE" for mm2 in (120, 150)}
    for kv in ("6/10", "12/20"):
        names |= {f"NA2XS2Y {mm2} {kv} kV": f"NA2XS2Y 1x{mm2} RM/25 {kv} kV" for mm2 in (95, 150, 240)}
    for own, theirs in names.items():
        spec, kv, cable = products[own].type, products[own].base_kv, known[theirs]
        assert spec.rating_mva == pytest.approx(3**0.5 * kv * cable["max_i_ka"], rel=5e-4)
        assert all(getattr(spec, key) == cable[key] for key in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"))


def test_a_folder_keeps_its_comments_columns_and_spelling(run, folder):
    settings, types = folder / "case.toml", folder / "feeder_types.csv"
    settings.write_text(settings.read_text().replace("format = 1", "# Mine\nformat = 1  # too"))
    own = 'Kabel für Süd\n\nType;Rating MVA;r_ohm_per_km;x_ohm_per_km;install_cost_per_km;Maker\nA;5;0,5;0;1;"x;\ny"\n'
    types.write_bytes(own.encode("cp1252"))
    types.chmod(0o600)
    (folder / "notes.txt").write_text("kept")
    before, mode = contents(folder), types.stat().st_mode
    assert run("candidates", folder, "--most", 1)[0] == 0
    assert settings.read_text().startswith("# Mine\nformat = 2  # too\n") and types.stat().st_mode == mode
    assert types.read_text("utf-8-sig") == (
        "Kabel für Süd\n\nType;Rating MVA;r_ohm_per_km;x_ohm_per_km;install_cost_per_km;Maker;"
        'lifetime_years;upgrade_cost_per_km;c_nf_per_km;note\nA;5;0,5;0;1;"x;\ny";;;;\n'
        "NA2XS2Y 150 6/10 kV;5,456;0,206;0,11;110000;;40;110000;360;placeholder price\n"
    )
    after = contents(folder)
    assert after.keys() == before.keys() and all(after[name] == before[name] for name in ("notes.txt", "buses.csv"))


@pytest.fixture
def book(run, folder, tmp_path):
    def edited(change):
        run("convert", folder, path := tmp_path / "case.xlsx")
        change(workbook := openpyxl.load_workbook(path))
        workbook.save(path)
        return path

    return edited


def annotate(workbook):
    workbook.create_sheet("Notes").append(["to do", 0.25])
    workbook["feeders"].insert_rows(1, 2)
    workbook["feeders"]["A1"], workbook["feeders"]["H3"], workbook["feeders"]["H4"] = "Lines", "Owner", "town"
    workbook["buses"]["B3"].comment = Comment("measured", "planner")


def test_a_workbook_keeps_its_sheets_titles_and_comments_and_gets_what_a_folder_does(run, folder, book):
    path = book(annotate)
    assert run("candidates", path)[0] == run("candidates", folder)[0] == 0
    workbook = openpyxl.load_workbook(path)
    assert [*workbook["Notes"].values] == [("to do", 0.25)] and workbook["buses"]["B3"].comment.text == "measured"
    assert [workbook["feeders"][place].value for place in ("A1", "H3", "H4")] == ["Lines", "Owner", "town"]
    assert hubplan.load_case(path) == hubplan.load_case(folder)


def test_a_second_run_changes_nothing(run, folder, book):
    for case in (book(annotate), folder):
        run("candidates", case)
        before = contents(case)
        assert "Nothing to add" in run("candidates", case)[1] and contents(case) == before


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda workbook: workbook.create_sheet("Sums").append(["=1+1"]), "formulas"),
        (lambda workbook: workbook["buses"].add_chart(BarChart()), "charts"),
        (lambda workbook: workbook["pipe_types"].merge_cells("A3:B3"), "merged cells"),
    ],
)
def test_a_workbook_that_would_lose_something_is_only_copied(run, book, tmp_path, change, lost):
    before = contents(path := book(change))
    status, _, err = run("candidates", path)
    assert status == 2 and lost in err and "--out" in err
    assert run("candidates", path, "--out", tmp_path / "copy")[0] == 0 and contents(path) == before
    assert hubplan.load_case(tmp_path / "copy").pipes[0].candidate_types


def test_a_workbook_with_sparklines_is_not_changed(run, folder, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "sparks.xlsx") as copy:
        run("convert", folder, tmp_path / "plain.xlsx")
        for sheet in openpyxl.load_workbook(tmp_path / "plain.xlsx"):
            own = copy.add_worksheet(sheet.title)
            for number, row in enumerate(sheet.values):
                own.write_row(number, 0, row)
        copy.add_worksheet("Trends").add_sparkline("A1", {"range": "buses!B2:B3"})
    before = contents(path)
    assert "sparklines; write a copy" in run("candidates", path)[2] and contents(path) == before


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_failed_write_leaves_the_case_whole(run, folder, monkeypatch, step):
    before, original, calls = contents(folder), getattr(Path, step), []

    def third_fails(path, argument):
        calls.extend([path] * (path.parent == folder.resolve()))
        if len(calls) == 3:
            raise OSError(28, "No space left on device")
        return original(path, argument)

    monkeypatch.setattr(Path, step, third_fails)
    status, _, err = run("candidates", folder)
    assert status == 2 and ".csv: cannot be written: No space left" in err and contents(folder) == before


def test_a_bundled_case_is_only_copied(run, tmp_path, monkeypatch):
    bundle = one_line().write(tmp_path / "bundle" / "tiny").parent
    for module in ("editing", "loading"):
        monkeypatch.setattr(f"hubplan.cases.{module}.BUNDLED", bundle)
    before = contents(bundle / "tiny")
    status, _, err = run("candidates", "tiny")
    assert status == 2 and "write a copy with --out" in err
    assert run("candidates", "tiny", "--out", tmp_path / "copy")[0] == 0 and contents(bundle / "tiny") == before


def test_a_users_file_does_not_become_a_table_of_format_2(run, folder):
    (folder / "loads.csv").write_text("load,bus,peak_kw\nmine,a,900\n")
    before = contents(folder)
    status, _, err = run("candidates", folder)
    assert status == 2 and "would read your own loads.csv" in err and contents(folder) == before


def test_a_lifetime_shorter_than_the_horizon_is_refused(run, tmp_path):
    folder = one_line().format_2(years_per_stage=45).write(tmp_path / "case")
    assert "standard.csv, column lifetime_years: expected a blank, or at least" in run("candidates", folder)[2]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("feder,x,,8,,0.1,0.1,,10,", "row 3, column kind: expected one of feeder, substation, pipe, city_gate"),
        ("feeder,x,,8,,0.1,0.1,,,", "row 3, column upgrade_cost_per_km: expected a number for a feeder, got a blank"),
        ("feeder,x,,,,0.1,0.1,,10,", "row 3, column rating_mva: expected a number for a feeder"),
        ("feeder,x,,-8,,0.1,0.1,,10,", "row 3, column rating_mva: expected a number above 0"),
        ("feeder,x,,8,,0,0,,10,", "row 3, column r_ohm_per_km: expected a resistance or a reactance"),
        ("substation,x,,16,,,,,10,300", "row 3, column upgrade_cost_per_km: expected a blank for a substation"),
        ("feeder,x|y,,8,,0.1,0.1,,10,", "row 3, column type: expected a name without '|'"),
        ("feeder,big,,9,,0.1,0.1,,10,", "row 3, column type: expected a unique name"),
    ],
)
def test_a_fault_in_a_catalogue_names_its_place(run, folder, catalogue, row, words):
    status, _, err = run("candidates", folder, "--catalogue", catalogue(ROWS[1], row))
    assert status == 2 and f"prices.csv, {words}" in err


@pytest.mark.parametrize("name", ["absent.csv", "absent.xlsx"])
def test_a_missing_catalogue_is_named(run, folder, tmp_path, name):
    status, _, err = run("candidates", folder, "--catalogue", tmp_path / name)
    assert status == 2 and name in err


def test_a_catalogue_reads_alike_with_decimal_commas_and_as_a_workbook(catalogue, tmp_path):
    clean, workbook = read_catalogue(path := catalogue()), openpyxl.Workbook()
    for line in ["Prices", *path.read_text().splitlines()]:
        workbook.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
    workbook.save(tmp_path / "prices.xlsx")
    path.write_text("Preise\n" + path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    assert read_catalogue(path) == clean == read_catalogue(tmp_path / "prices.xlsx")


def test_a_type_keeps_its_failure_rate_or_takes_that_of_the_type_it_replaces(run, folder, tmp_path):
    case = hubplan.load_case(folder)
    types = case.tables()["feeder_types"].assign(failures_per_km_year=0.1, repair_hours=6)
    case.replace(feeder_types=types).save(folder, force=True)
    header = "kind,type,rating_mva,r_ohm_per_km,x_ohm_per_km,upgrade_cost_per_km,failures_per_km_year,repair_hours"
    (prices := tmp_path / "rates.csv").write_text(f"{header}\nfeeder,rated,8,1,1,20,0.02,9\nfeeder,blank,9,1,1,20,,")
    assert "New type 'blank': failure rate of A" in run("candidates", folder, "--catalogue", prices)[1]
    rates = hubplan.load_case(folder).tables()["feeder_types"][["failures_per_km_year", "repair_hours"]]
    assert rates.loc[["rated", "blank"]].to_numpy().tolist() == [[0.02, 9], [0.1, 6]]
    assert "Nothing to add" in run("candidates", folder, "--catalogue", prices)[1]
