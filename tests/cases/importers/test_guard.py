"""A network file that names code to run, or is not a network, is refused."""

import json
import sys

import openpyxl
import pandapower as pp
import pandapower.networks
import pytest

PAYLOAD = {"_module": "marks_its_import", "_class": "anything", "_object": "x"}


def in_a_cell(document, text):
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][0] = "HERE"
    document["_object"]["bus"]["_object"] = json.dumps(table).replace('"HERE"', text)


@pytest.mark.parametrize(
    "inject",
    [
        lambda document: document["_object"].update(name=PAYLOAD),
        lambda document: document.update(PAYLOAD),
        lambda document: document["_object"].update(name=PAYLOAD | {"_module": "builtins", "_class": "print"}),
        lambda document: document["_object"].update(
            name=PAYLOAD | {"_module": "pandapower.file_io", "_class": "from_pickle"}
        ),
        lambda document: in_a_cell(document, json.dumps(PAYLOAD)),
        lambda document: in_a_cell(document, json.dumps(PAYLOAD).replace("_module", "\\u005fmodule")),
        lambda document: document["_object"]["bus"].update(_object="/other/file.json"),
        lambda document: document["_object"]["bus"].update(engine="pyarrow"),
        lambda document: document["_object"]["controller"].update(_object=json.dumps({"data": [[PAYLOAD]]})),
    ],
)
def test_a_json_file_cannot_run_code(run_import, two_lines, tmp_path, monkeypatch, inject):
    (tmp_path / "marks_its_import.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    inject(document := json.loads(pp.to_json(two_lines)))
    assert "would run code" in run_import(json.dumps(document))[2] and "marks_its_import" not in sys.modules


def test_a_workbook_or_a_pickle_cannot_run_code(run_import, two_lines, tmp_path, monkeypatch):
    (tmp_path / "marks_its_import.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    net = two_lines
    net.load["recycle"] = "HERE"
    pp.to_excel(net, str(tmp_path / "plain.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "plain.xlsx")
    book["load"].cell(2, book["load"].max_column, f"[{json.dumps(PAYLOAD)}, unfinished")
    monkeypatch.setattr(pp, "to_excel", lambda _, file: book.save(file))
    assert "would run code" in run_import(net, ending=".xlsx")[2] and "marks_its_import" not in sys.modules
    assert "a pickle can run code" in run_import("", ending=".p")[2]


@pytest.mark.parametrize(
    ("text", "ending"),
    [("", ".json"), ("[]", ".json"), ("[" * 10**5, ".json"), ("x", ".xlsx"), ("", ".m")],
    ids=range(5),
)
def test_a_file_that_is_not_a_network_is_refused(run_import, text, ending):
    assert f"net{ending}: expected" in run_import(text, ending=ending)[2]
