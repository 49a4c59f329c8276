"""Files in each format version, as a release wrote them. They must keep opening with nothing lost."""

import json
import shutil
from pathlib import Path

import pytest

import hubplan
from hubplan.cases.schema import case_hash
from hubplan.harness.cli import main
from hubplan.harness.gate.baseline import read_baseline
from hubplan.harness.running.store import ResultStore
from hubplan.harness.suites.futures import load_futures
from hubplan.harness.suites.suite import load_suite

each_version = pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "formats").iterdir()), ids=lambda p: p.name
)


def within(old, new):
    """Whether all of `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


@each_version
def test_a_result_opens_in_full_and_still_fits_its_case(folder):
    result, case = hubplan.read_result(folder), hubplan.load_case(folder / "case")
    assert within(json.loads((folder / "result.json").read_text()), json.loads(result.to_json()))
    assert result.case_hash == case_hash(case) and hubplan.load_case(folder / "case.xlsx") == case
    verified = hubplan.verify(case, folder)
    assert (verified.status, verified.notes) == ("feasible", ())
    assert verified.exact.total == pytest.approx(result.exact.total, rel=1e-9)


@each_version
def test_a_suite_opens(folder):
    assert [cell.options.scenario for cell in load_suite(str(folder / "suite.toml")).cells] == ["dp", "ipdh"]


@each_version
def test_a_stored_run_and_its_baseline_open_in_full_and_agree(folder, tmp_path):
    run, baseline = ResultStore(folder / "run").read(), folder / "baseline.json"
    records = {"run": run.manifest, **run.outcomes}
    for file in (folder / "run" / "results").glob("*.json"):
        assert within(json.loads(file.read_text()), json.loads(records[file.stem].model_dump_json()))
    assert within(json.loads(baseline.read_text()), json.loads(read_baseline(str(baseline)).model_dump_json()))
    copy = str(shutil.copytree(folder / "run", tmp_path / "run"))
    assert run.complete and main(["compare", str(baseline), copy]) == main(["report", copy]) == 0


def test_a_futures_file_opens():
    folder = Path(__file__).parent / "formats" / "2"
    futures = load_futures(str(folder / "futures.toml"), hubplan.load_case(folder / "case"), {})
    assert [tuple(dict(future).values()) for future in futures] == [
        ("as planned", 0.75, {}),
        ("Wärmepumpen", 0.25, {"horizon.discount_rate": 0.05, "loads.peak_kw.scale": 1.2}),
    ]


def test_a_newer_result_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 99}')
    with pytest.raises(hubplan.CaseError, match="upgrade hubplan"):
        hubplan.read_result(tmp_path)
