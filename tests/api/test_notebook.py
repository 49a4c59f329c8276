"""The example notebook. Its cells run in this process, and to save time so do those of its benchmark."""

import json

import pytest

from support.runs import ROOT, in_this_process


def test_it_is_stored_without_outputs_and_runs(monkeypatch):
    monkeypatch.setattr("hubplan._benchmarks.one_at_a_time", in_this_process)
    notebook = json.loads((ROOT / "examples" / "planning.ipynb").read_text(encoding="utf-8"))
    found = {}
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        assert not cell["outputs"] and cell["execution_count"] is None
        exec(compile("".join(cell["source"]), cell["id"], "exec"), found)
    # In stage 2 the load is 1.5 MW × 1.04¹⁰ / 0.95 = 2.34 MVA, on 2.1 MVA. The upgrade costs 70,000 after five years.
    upgrade = [["first", "large", 2, pytest.approx(70_000 / 1.05**5)]]
    assert found["plan"]["investments"][["site", "type", "stage", "cost"]].to_numpy().tolist() == upgrade
    # Each feeder fails 0.05 times a year. The first leaves all out for 8 h, the second 200 for 8 h and 300 for 1 h.
    assert found["plan"]["reliability"].saidi_hours[1] == pytest.approx(0.05 * (8 + (200 * 8 + 300) / 500))
    assert (found["checked"].status, found["tried"].formulation) == ("rejected", "lossless")
    assert found["tried"].model.total == upgrade[0][-1]
    assert found["baran_wu"].tables()["loads"].peak_kw.sum() == pytest.approx(3715)
    assert found["stored"]["runs"].exact_total.tolist() == pytest.approx([found["result"].exact.total] * 2)
