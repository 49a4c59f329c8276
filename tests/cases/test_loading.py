import codecs
import re
from pathlib import Path

import pydantic
import pytest

import hubplan
from hubplan.cases import limits
from hubplan.cases.loading import BUNDLED
from support.drafts import Draft, one_line


def faults(folder):
    with pytest.raises(hubplan.CaseError) as raised:
        hubplan.load_case(folder)
    return raised.value.problems


@pytest.mark.parametrize(
    ("name", "buses", "gas_nodes", "hubs", "periods"),
    [
        ("town5", 7, 5, 1, 4),
        ("town8", 10, 8, 1, 4),
        ("town16", 18, 16, 3, 24),
        ("grid54", 54, 50, 9, 24),
        ("munoz138", 138, 0, 0, 3),
    ],
)
def test_bundled_cases_load(name, buses, gas_nodes, hubs, periods):
    case = hubplan.load_case(name)
    sizes = (len(case.buses), len(case.gas_nodes), len(case.hubs), len(case.profiles))
    assert sizes == (buses, gas_nodes, hubs, periods)


def test_a_case_is_typed_and_immutable():
    case = hubplan.load_case("town5")
    assert (case.feeders[0].length_km, case.feeders[0].candidate_types) == (1.91, ("B", "C"))
    with pytest.raises(pydantic.ValidationError):
        case.buses[0].peak_kw = 0


def test_names_are_text():
    names = ["NA", "1", "01", "1e3", "007", "7", "two words", "nan", "Zürich"]
    draft = one_line(buses=[("s", 0), ("a", 1), *((name, 0) for name in names)])
    assert [bus.name for bus in draft.load().buses[2:]] == names


def test_electricity_alone_is_a_case():
    case = one_line().load()
    assert (case.gas, case.pipes, case.hubs) == (None, (), ())


@pytest.mark.parametrize(
    ("file", "old", "new", "row", "column", "words"),
    [
        ("buses.csv", "1510", "lots", 2, "peak_kw", "expected a number from 0"),
        ("buses.csv", "1510", "NaN", 2, "peak_kw", "got 'NaN'"),
        ("buses.csv", "1510", "1e999", 2, "peak_kw", "got '1e999'"),
        ("buses.csv", "1510", "1_510", 2, "peak_kw", "digits only"),
        ("buses.csv", "1510", "", 2, "peak_kw", "got a blank"),
        ("buses.csv", "1510", '"1,510"', 2, "peak_kw", "ambiguous: write 1510 or 1.5100"),
        ("buses.csv", "1510", "1,510", 2, "y_km", "beyond the last column"),
        ("buses.csv", "727,1", "727,3", 3, "first_stage", "from 1 to 2"),
        ("buses.csv", "727,1", "727,1.5", 3, "first_stage", "whole number"),
        ("buses.csv", "7,0,1,7,1.8", "7,0,1,7,1.8\n7,0,1,7,1.8", 9, "bus", "as in row 8"),
        ("buses.csv", "7,0,1,7,1.8", "7,0,1,7,1.8\nTotal,4892,,,", 9, "bus", "row of totals"),
        ("hubs.csv", "H1,4,", "H1,4.0,", 2, "bus", "did you mean '4'"),
        ("case.toml", "13.5", '"13.5"', None, "electricity.base_kv", "without quotes"),
        ("buses.csv", "peak_kw", "peak_mw", 1, "peak_kw", "is 'peak_mw' meant"),
        ("buses.csv", "first_stage", "frist_stage", 1, "frist_stage", "expected 'first_stage'"),
        ("buses.csv", "x_km", "peak_kw", 1, "peak_kw", "once"),
        ("feeders.csv", "1.91", "0", 2, "length_km", "above 0"),
        ("feeders.csv", "L1,1,2", "L1,1,22", 2, "to_bus", "did you mean '2'"),
        ("feeders.csv", "L1,1,2", "L1,1,1", 2, "to_bus", "two different ends"),
        ("feeders.csv", "L1,1,2", ",1,2", 2, "feeder", "expected a name"),
        ("feeders.csv", "A,B|C", "a,B|C", 2, "existing_type", "did you mean 'A'"),
        ("feeders.csv", "A,B|C", "A,B|D", 2, "candidate_types", "from feeder_types.csv, got 'D'"),
        ("feeders.csv", "A,B|C", "A,B|B", 2, "candidate_types", "once"),
        ("feeder_types.csv", "0.445,0.334", "0,0", 2, "r_ohm_per_km", "no impedance"),
        ("feeder_types.csv", "25030,19140", "25030,", 3, "upgrade_cost_per_km", "feeders.csv, row 2"),
        ("substations.csv", "1.04", "1.06", 2, "voltage_pu", "0.95 to 1.05"),
        ("city_gates.csv", "CG1,1,5", "CG1,1,0.5", 2, "pressure_bar_abs", "gauge"),
        ("generators.csv", "DG1,4,4", "DG1,4,9", 2, "gas_node", "gas_nodes.csv"),
        ("hubs.csv", "township", "village", 2, "hub_type", "hub_types.csv"),
        ("hub_types.csv", "0.98", "98", 2, "transformer_efficiency", "up to 1"),
        ("hub_types.csv", "0.35", "0.65", 2, "chp_heat_efficiency", "sum to at most 1"),
        ("profiles.csv", "1,8,", "1,7,", 5, "hours", "sum to 24, got 23"),
        ("profiles.csv", ",60,", ",-60,", 2, "electricity_price_per_mwh", "from 0"),
        ("profiles.csv", "0.5,0.68", "0.5,", 2, "heat", "gas loads or hubs use it"),
        ("profiles.csv", "cooling", "other", 1, "cooling", "hubs use it"),
        ("case.toml", "0.071", "7.1", None, "horizon.discount_rate", "0.071 for 7.1%"),
        ("case.toml", "stages = 2", "stages = true", None, "horizon.stages", "whole number"),
        ("case.toml", "base_kv = 13.5", "base_kv = nan", None, "electricity.base_kv", "kV"),
        ("case.toml", "load_growth", "load_grwth", None, "horizon.load_grwth", "did you mean 'load_growth'"),
        ("case.toml", "v_max_pu = 1.05", "v_max_pu = 0.9", None, "electricity.v_max_pu", "more than v_min_pu"),
        ("case.toml", "288.15", "15", None, "gas.temperature_k", "kelvin"),
        ("case.toml", "[gas]", "[gass]", None, "gas", "expected a [gas] section"),
        ("case.toml", "format = 1", "format = 3", None, "format", "upgrade hubplan"),
        ("case.toml", "format = 1", "", None, "format", "got nothing"),
        ("case.toml", "format = 1", "format = = 1", None, None, "expected TOML"),
    ],
)
def test_a_fault_names_its_place_and_what_was_expected(town5_folder, file, old, new, row, column, words):
    found = faults(town5_folder((file, old, new)))
    assert any((f.file, f.row, f.column) == (file, row, column) and words in f.message for f in found), found


def test_all_faults_are_reported_at_once_and_cause_no_others(town5_folder):
    folder = town5_folder(
        ("case.toml", "0.9\n", "90\n"),
        ("buses.csv", "1510", "-1"),
        ("feeders.csv", "L3,2,3,3.22", "L3,2,x,far"),
        ("pipe_types.csv", "73.6", ""),
    )
    assert {(f.file, f.row, f.column) for f in faults(folder)} == {
        ("case.toml", None, "electricity.power_factor"),
        ("buses.csv", 2, "peak_kw"),
        ("feeders.csv", 4, "to_bus"),
        ("feeders.csv", 4, "length_km"),
        ("pipe_types.csv", 2, "diameter_mm"),
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "expected this file"),
        (b"", "header row"),
        (b"PK\3\4\0\0", "text file"),
        (b'bus,peak_kw\n"1,2\n', "quote"),
    ],
)
def test_an_unreadable_table_is_one_fault(town5_folder, content, words):
    path = town5_folder() / "buses.csv"
    path.unlink() if content is None else path.write_bytes(content)
    [fault] = faults(path.parent)
    assert fault.file == "buses.csv" and words in fault.message


def test_a_misnamed_optional_table_is_not_dropped(town5_folder):
    folder = town5_folder()
    (folder / "hubs.csv").rename(folder / "hub.csv")
    assert "'hub.csv'" in faults(folder)[0].message


def test_an_unknown_case_lists_the_bundled_ones():
    assert "did you mean 'town5'" in faults("Town5x")[0].message


def test_a_local_case_takes_precedence_over_a_bundled_one_but_an_output_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one_line().write(tmp_path / "town5")
    (tmp_path / "town8").mkdir()
    assert [hubplan.load_case(name).name for name in ("town5", "town8")] == ["small", "town8"]


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines()).encode()


SAVED_AS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.", ",", text.replace(",", ";")).encode(),
    "title and empty rows": lambda text: f"Grid of Zürich\n\n{text},,\n\n".encode("cp1252"),
    "other case in the header": lambda text: re.sub("^.*", lambda m: m[0].title().replace("_", " "), text).encode(),
    "trailing commas": each_line(lambda line: f"{line},,"),
    "spaces": each_line(lambda line: line.replace(",", " , ")),
    "reordered and extra columns": each_line(lambda line: ",".join(["remark", *reversed(line.split(","))])),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them_read_alike(tmp_path, form):
    folder = Draft.bundled("town5").write(tmp_path / "case")
    for path in folder.glob("*.csv"):
        path.write_bytes(SAVED_AS[form]((BUNDLED / "town5" / path.name).read_text()))
    assert hubplan.load_case(folder) == hubplan.load_case("town5")


def test_a_point_beside_decimal_commas_is_not_guessed(town5_folder):
    path = town5_folder() / "buses.csv"
    path.write_text(path.read_text().replace(",", ";").replace(".", ",").replace("1510", "1.510"))
    assert "ambiguous" in faults(path.parent)[0].message


def test_each_limit_is_named(town5_folder):
    def with_buses(text):
        (path := town5_folder() / "buses.csv").write_text(text)
        return path

    with with_buses("").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "a file of up to 50 MB" in str(faults(Path(file.name).parent))
    assert "up to 100,000 rows" in str(faults(with_buses("bus,peak_kw\n" + "a,1\n" * 100_001).parent))
    assert "and 2,899 more faults" in str(faults(with_buses("bus,peak_kw\n" + "a,1\n" * 3000).parent))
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
