"""Users' files in and out: text however it was saved, and writes that are never left half done."""

import codecs
import csv
import io
import os
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault, suggestion

CHUNK_BYTES = 100_000


def read_text(path: Path, label: str, most_bytes: int = limits.FILE_BYTES) -> str:
    """A file's text with Unix line ends, from UTF-8, UTF-16 or Windows-1252. Faults are named by `label`."""
    try:
        if path.stat().st_size > most_bytes:
            data = None
        else:
            with path.open("rb") as file:  # A pipe or a device does not say how much it holds.
                data = b"".join(islice(iter(partial(file.read, CHUNK_BYTES), b""), most_bytes // CHUNK_BYTES + 1))
    except OSError as error:
        raise CaseError([Fault(label, f"cannot be read: {error.strerror}")]) from None
    if data is None or len(data) > most_bytes:
        raise CaseError([Fault(label, f"expected a file of up to {most_bytes / 1e6:g} MB")])
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if utf16 else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise CaseError([Fault(label, "expected a text file; save it as UTF-8")])


def read_toml(path: Path, label: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, label))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise CaseError([Fault(label, f"expected TOML: {error}")]) from None


def check_format(document: dict[str, Any], newest: int, label: str) -> list[Fault]:
    """Faults in a document's `format`. A newer one raises at once, as nothing else in it can be judged."""
    version = document.get("format")
    if type(version) is int and version > newest:
        message = f"this file has format {version}, and this hubplan reads up to {newest}; upgrade hubplan"
        raise CaseError([Fault(label, message, column="format")])
    if type(version) is int and version >= 1:
        return []
    got = "nothing" if version is None else repr(version)
    return [Fault(label, f"expected the format version, {newest}, got {got}", column="format")]


def faults_of(error: ValidationError, model: type[BaseModel], label: str, within: str = "") -> list[Fault]:
    """Pydantic's findings on a TOML or JSON document, each with its dotted key."""
    faults = []
    for found in error.errors():
        path = [within, *(f"[{key}]" if isinstance(key, int) else key for key in found["loc"])]
        field = model.model_fields.get(str(found["loc"][0])) if len(found["loc"]) == 1 else None
        expected = f"expected {field.description}" if field and field.description else None
        if found["type"] == "extra_forbidden":
            message = "unknown key" + suggestion(str(found["loc"][-1]), model.model_fields)
        elif found["type"] == "missing":
            message = f"{expected or 'expected a value'}, got nothing"
        else:
            reason = found["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            message = f"{expected or reason}, got {found['input']!r:.60}"
            if found["type"] in ("float_type", "int_type") and isinstance(found["input"], str):
                message += " (write a number without quotes)"
            elif found["type"] == "string_type":
                message += " (write a name in quotes)"
        key = ".".join(filter(None, path)).replace(".[", "[")
        faults.append(Fault(label, message, column=key or None))
    return faults


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The rows as CSV. Text that is not ASCII starts with a byte-order mark, which Excel needs to read it as UTF-8."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    text = buffer.getvalue()
    return text if text.isascii() else f"\ufeff{text}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the file's place. A reader sees the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.stem}.{os.getpid()}.draft{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
