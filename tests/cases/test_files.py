"""Reading text in each supported encoding, and writes that fail."""

import codecs
import os
import random
import threading

import pytest

from hubplan.cases.errors import CaseError
from hubplan.cases.files import csv_text, read_text, replacing, write_text, write_texts
from support.disks import contents, full_disk

ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"", "cp1252"),
]
WESTERN = ["bus", "é", "ü", "Zürich", "ß", "5 €", "m³/h", "‘a’", "Œ", "Øst", "1,5", "<?xml encoding='cp437'?>"]
OTHER = ["Łódź", "東京", "Ω", "🏭", "Ã©"]


@pytest.fixture
def read(tmp_path):
    def read_bytes(data):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", "file")

    return read_bytes


@pytest.mark.parametrize(("mark", "encoding"), ENCODINGS)
def test_short_texts_read_back_exactly(read, mark, encoding):
    """Short texts with one or two accents are those that a statistical guess of the encoding gets wrong."""
    rng, words = random.Random(0), WESTERN if encoding == "cp1252" else WESTERN + OTHER
    for _ in range(200):
        text = "".join(rng.choice(words) + rng.choice(",; \n") for _ in range(rng.randint(1, 4)))
        saved = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        assert read(mark + saved.encode(encoding)) == text


@pytest.mark.parametrize("data", [b"", codecs.BOM_UTF8])
def test_an_empty_file_is_empty_text_and_logs_nothing(read, caplog, data):
    assert read(data) == "" and not caplog.records


@pytest.mark.parametrize(
    "data",
    [
        b"PK\3\4\0\0",
        "bus".encode("utf-16-le"),
        "東京".encode("utf-16")[:-1],
        "Łódź ü".encode() + "é".encode("cp1252"),
        codecs.BOM_UTF8 + "ü".encode() + "é".encode("cp1252"),
        "Grün".encode("cp437"),
    ],
    ids=["binary", "UTF-16 with no mark", "truncated UTF-16", "mixed", "mixed after a mark", "not Windows-1252"],
)
def test_other_bytes_are_refused(read, data):
    with pytest.raises(CaseError, match="file: expected a text file; save it as UTF-8"):
        read(data)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_the_size_limit_applies_to_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[b"x" * 11], daemon=True).start()
    with pytest.raises(CaseError, match="expected a file of up to"):
        read_text(pipe, "pipe", most_bytes=10)


def test_csv_has_a_byte_order_mark_only_if_it_needs_one():
    assert csv_text([["a,b", 1]]) == '"a,b",1\n'
    assert csv_text([["é"]]) == "\ufeffé\n"


def test_a_write_to_a_full_disk_names_its_file_and_changes_none(tmp_path):
    small, large = tmp_path / "small.csv", tmp_path / "large.csv"
    write_texts({small: "old", large: "old"})
    with pytest.raises(OSError) as raised, full_disk(100):
        write_texts({small: "new", large: "new" * 100})
    assert raised.value.filename == str(large)
    assert contents(tmp_path) == {"small.csv": b"old", "large.csv": b"old"}


@pytest.mark.parametrize("name", ["folder", "file/below", "file/further/below"])
def test_a_path_that_cannot_be_a_file_is_named(tmp_path, name):
    write_texts({tmp_path / "file": "old", tmp_path / "folder" / "file": "old"})
    with pytest.raises(OSError) as raised:
        write_text(tmp_path / name, "new")
    assert raised.value.filename == str(tmp_path / name)
    assert contents(tmp_path) == {"file": b"old", "folder/file": b"old"}


def test_two_writers_of_one_file_do_not_share_a_draft(tmp_path):
    with replacing(path := tmp_path / "result.json") as draft:
        draft.write_bytes(b"last")
        write_text(path, "first")
    assert contents(tmp_path) == {"result.json": b"last"}
