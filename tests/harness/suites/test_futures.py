"""Reading a futures file."""

import pytest

import hubplan
from hubplan.harness.suites.futures import load_futures
from support.drafts import one_line
from support.runs import ROOT

TEXT = """format = 1
[[future]]
name = "slow"
probability = 0.4
[[future]]
name = "fast"
probability = 0.6
set = { horizon.load_growth = 0.05 }
"""


@pytest.fixture(scope="module")
def case():
    return one_line().load()


def load(path, case, text, common=None, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return load_futures(str(path), case, common or {})


def test_the_example_fits_its_case():
    futures = load_futures(str(ROOT / "examples" / "futures.toml"), hubplan.load_case("town8"), {})
    assert futures[2].overrides == {"horizon.load_growth": 0.09, "feeder_types.install_cost_per_km.scale": 1.2}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_with_rounded_probabilities_and_common_overrides(tmp_path, case, encoding):
    text = TEXT.replace("slow", "träge").replace("0.4", "0.333").replace("0.6", "0.666").replace("\n", "\r\n")
    slow, fast = load(tmp_path / "f.toml", case, text, {"buses.peak_kw.scale": 2}, encoding)
    assert (slow.name, slow.probability, slow.overrides) == ("träge", pytest.approx(1 / 3), {"buses.peak_kw.scale": 2})
    assert fast.overrides == {"buses.peak_kw.scale": 2, "horizon.load_growth": 0.05}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "", "expected the format version"),
        ("format = 1", "format = 2", "upgrade hubplan"),
        ("[[future]]", "[[futures]]", "did you mean 'future'"),
        ("0.6", "0.5", "sum to 1, got 0.4 + 0.5 = 0.9"),
        ("0.6", "60", "future 2, probability: expected a number from 0 to 1, got 60"),
        ("0.6", '"0.6"', "without quotes"),
        ("probability = 0.4", "probabilty = 0.4", "did you mean 'probability'"),
        ('"fast"', '"slow "', "each name once, got 'slow' 2 times"),
        ("load_growth", "growth", "future 'fast', horizon.growth: expected a setting"),
        ("0.05", "-7", "future 'fast', horizon.load_growth"),
        ("0.05", "[0.05]", "expected a number"),
        ("0.05", '0.05, "horizon.load_growth" = 0.06', "each key once"),
        ("0.05", "0", "'slow' and 'fast' give the same case"),
        (
            "load_growth = 0.05",
            "stages = 2",
            "horizon.stages: expected the same in every future, got 1 in 'slow', 2 in",
        ),
        ("load_growth = 0.05", "years_per_stage = 2", "horizon.years_per_stage: expected the same"),
        ("horizon.load_growth = 0.05", 'feeders.candidate_types = "B"', "expected a setting"),
        (TEXT[TEXT.rindex("[[") :], "", "two or more"),
    ],
)
def test_a_fault_is_named(tmp_path, case, old, new, words):
    with pytest.raises(hubplan.CaseError) as error:
        load(tmp_path / "f.toml", case, TEXT.replace(old, new))
    assert words in str(error.value)


def test_a_future_may_not_repeat_a_key_of_set(tmp_path, case):
    with pytest.raises(hubplan.CaseError, match="each key once, here or in --set"):
        load(tmp_path / "f.toml", case, TEXT, {"horizon.load_growth": 0.01})
