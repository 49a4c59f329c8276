"""What `check` lists as not used."""

import openpyxl
import pytest

import hubplan
from hubplan.cases.loading import bundled_cases
from support.drafts import GAS, Draft, one_line, with_gas


@pytest.fixture
def unused(run):
    def lines(case):
        status, out, _ = run("check", case)
        assert status == 0
        return [line.strip() for line in out.partition("Not used:\n")[2].splitlines()]

    return lines


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_has_nothing_unused(unused, name):
    assert unused(name) == []


@pytest.mark.parametrize("name", ["mine", "mine.xlsx"])
def test_a_new_case_has_nothing_unused(tmp_path, run, unused, name):
    run("new", tmp_path / name)
    assert unused(tmp_path / name) == []


def test_columns_and_rows_are_named_and_do_not_change_the_case(town5_folder, unused):
    folder = town5_folder()
    header, first, *rest = (folder / "buses.csv").read_text().splitlines()
    rows = ['"# a comment, quoted"', "9,500", f"{header},pv_kw,,,Remark", f"{first},40,,7", *rest]
    (folder / "buses.csv").write_text("\n".join(rows))
    assert unused(folder) == [
        "buses.csv: '9,500' is above the header",
        "buses.csv, column pv_kw: not a column of this table",
        "buses.csv, column Remark: not a column of this table",
        f"buses.csv, column {header.count(',') + 4}: it has values and no heading",
    ]
    assert hubplan.load_case(folder) == hubplan.load_case("town5")


def test_a_users_files_are_named_and_the_systems_are_not(town5_folder, unused):
    folder, mine = town5_folder(), ["buses (1).csv", "buses.xlsx", "flows.csv", "solar.csv"]
    for name in [*mine, ".DS_Store", "._buses.csv", ".~lock.buses.csv#", "~$buses.xlsx", "Thumbs.db", "Desktop.ini"]:
        (folder / name).touch()
    for name in ("weather", "__MACOSX", ".git"):
        (folder / name).mkdir()
    assert unused(folder) == [f"{name}: not a file of a case" for name in [*mine, "weather"]]


def test_the_second_file_of_a_table_is_named(town5_folder, unused):
    if (other := town5_folder() / "Buses.csv").exists():
        pytest.skip("the file system ignores case")
    other.touch()
    assert unused(other.parent) == ["Buses.csv: not a file of a case"]


def test_hubplans_own_output_is_not_named(tmp_path, run, unused):
    folder = with_gas(generator_types=[]).write(tmp_path / "case")
    hubplan.solve(folder, scenario="dp", time_limit=60, out=folder).write(folder / "plan")
    for out in (folder, folder / "networks"):
        assert run("export", folder, folder, "--out", out)[0] == 0
    assert run("export", folder, "--model", folder / "model.lp")[0] == 0
    (folder / "solar.csv").touch()
    assert unused(folder) == ["solar.csv: not a file of a case"]


def test_valid_data_that_nothing_refers_to_is_named(tmp_path, unused):
    draft = one_line(pipe_types=[("PE", 73.6, 5000)], generator_types=[("G", 2, 200, 50)])
    draft.settings["gas"] = GAS
    draft.tables["profiles"][0] |= {"cooling": 0, "gas_price_per_mwh": 30}
    assert unused(draft.write(tmp_path / "case")) == [
        "case.toml, section gas: the case has no gas nodes",
        "generator_types.csv: the case has no generators",
        "pipe_types.csv: the case has no pipes",
        "profiles.csv, column heat: no gas load or hub uses it",
        "profiles.csv, column gas_price_per_mwh: no gas load or hub uses it",
    ]


def test_a_workbooks_sheets_and_cells_are_named(tmp_path, run, unused):
    run("convert", "town5", path := tmp_path / "town.xlsx")
    book = openpyxl.load_workbook(path)
    book.create_sheet("Solar")
    for row in (["horizon.inflation"], [None, 0.02]):
        book["case"].append(row)
    book["case"]["C3"] = "from the utility"
    book["buses"].cell(1, len(Draft.bundled("town5").tables["buses"][0]) + 1, "pv_kw")
    book["feeders"].insert_rows(1)
    book["feeders"]["B1"] = "Lines"
    book.save(path)
    assert unused(path) == [
        "sheet Solar: not a table of a case",
        "town.xlsx, sheet case: 'from the utility' is not part of a setting with a value",
        "town.xlsx, sheet case: 'horizon.inflation' is not part of a setting with a value",
        "town.xlsx, sheet case: '0.02' is not part of a setting with a value",
        "town.xlsx, sheet buses, column pv_kw: not a column of this table",
        "town.xlsx, sheet feeders: 'Lines' is above the header",
    ]


def test_shapes_paths_and_measurements_that_nothing_uses_are_named(tmp_path, unused):
    draft = one_line().format_2().set(renewables=[("roof", "a", 50, "solar")])
    draft.tables["profiles"][0]["heat"] = 0
    draft.columns("shapes", period=["day"], solar=[0.2], wind=[0.3], Source=["a guess"])
    draft.columns("growth", stage=[1], cars=[2])
    measured = dict.fromkeys(("electric", "solar", "electricity_price_per_mwh", "humidity"), [1] * 365)
    draft.columns("series", time=range(365), **measured, temperature=[-3] * 365)
    assert unused(draft.write(tmp_path / "case")) == [
        "shapes.csv, column wind: no load or renewable uses it",
        "shapes.csv, column Source: not a column of numbers from 0",
        "growth.csv, column cars: no load or renewable uses it",
        "series.csv, column humidity: no load or renewable uses it",
        "series.csv, column temperature: not a column of numbers from 0",
    ]


def test_format_2s_names_in_a_case_of_format_1_are_named_with_the_fix(tmp_path, unused):
    draft = one_line().set(loads=[("x", "a", 500)]).columns("substations", may_export=["yes"])
    draft.tables["profiles"][0]["heat"] = 0
    assert unused(draft.write(tmp_path / "case")) == [
        "loads.csv: read only if the case says format = 2",
        "substations.csv, column may_export: read only if the case says format = 2",
    ]


def test_the_summary_has_days_infeed_and_budgets(tmp_path, run):
    draft = one_line(profiles=[("all", 24, 1, 1, 100), ("noon", 1, 0.5, 1, 100)], days=[("usual", 365), ("sunny", 0)])
    draft.format_2(start_year=2031, currency="EUR").set(renewables=[("roof", "a", 2000, "solar")])
    draft.columns("profiles", day=["usual", "sunny"]).columns("shapes", period=["all", "noon"], solar=[0.1, 1])
    out = run("check", draft.write(tmp_path / "case"), "--set", "horizon.budget_per_stage=7000")[1]
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"sunny stress case 1 1", "1 (2031) 1.000 2.000 -1.500 to 0.800 0 7,000"} <= set(lines)
