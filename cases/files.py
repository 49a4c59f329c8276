"""Reading users' text files, reporting the faults in TOML and JSON documents, and atomic writes."""

import csv
import io
import logging
import os
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault, suggestion

logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # It warns of undecodable characters in an empty file.


@contextmanager
def reporting_os_errors(label: str | Path, action: str) -> Iterator[None]:
    """Turn an `OSError` into a `CaseError`. `action` is "read" or "written"."""
    try:
        yield
    except OSError as error:
        raise CaseError.at(str(label), f"cannot be {action}: {error.strerror}") from None


@contextmanager
def reporting_library_errors(label: str, expected: str) -> Iterator[None]:
    """Ignore a reader's warnings, and turn the many kinds of error that a damaged file causes into a `CaseError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except CaseError:
        raise
    except Exception as error:
        raise CaseError.at(label, f"expected {expected}: {type(error).__name__}: {error!s:.200}") from None


def read_text(path: Path, label: str, most_bytes: int = limits.FILE_BYTES) -> str:
    """A file's text with Unix line ends, from UTF-8, UTF-16 or Windows-1252. `label` names the file in faults."""
    from bs4.dammit import UnicodeDammit  # Slow to import.

    too_large = CaseError.at(label, f"expected a file of up to {most_bytes / 1e6:g} MB")
    with reporting_os_errors(label, "read"), path.open("rb") as file:
        if path.stat().st_size > most_bytes:
            raise too_large
        data = file.read(-1 if path.is_file() else most_bytes + 1)  # A pipe or a device does not report its size.
    if len(data) > most_bytes:
        raise too_large
    # Latin-1 accepts any bytes, so the library never goes on to a statistical guess. It is refused below.
    decoded = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"])
    text, marked = decoded.unicode_markup or "", decoded.detector.sniffed_encoding
    if "\0" in text or decoded.original_encoding not in ([marked] if marked else ["utf-8", "cp1252"]):
        raise CaseError.at(label, "expected a text file; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path, label: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, label))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise CaseError.at(label, f"expected TOML: {error}") from None


def check_format(document: dict[str, Any], newest: int, label: str) -> list[Fault]:
    """Faults in a document's `format`. A newer format raises at once, as the rest cannot be validated."""
    version = document.get("format")
    if type(version) is int and version > newest:
        message = f"this file has format {version}, and this hubplan reads up to {newest}; upgrade hubplan"
        raise CaseError.at(label, message, column="format")
    if type(version) is int and version >= 1:
        return []
    got = "nothing" if version is None else repr(version)
    return [Fault(label, f"expected the format version, {newest}, got {got}", column="format")]


def faults_of(error: ValidationError, model: type[BaseModel], label: str, within: str = "") -> list[Fault]:
    """Pydantic's errors in a TOML or JSON document, as faults with dotted keys. `within` is the key of `model`."""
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


def encodable(text: str) -> str:
    """Text from a file's name may hold bytes that are not UTF-8. Each becomes a question mark."""
    return text.encode(errors="replace").decode()


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The rows as CSV. Text that is not ASCII starts with a byte-order mark, which Excel needs to read it as UTF-8."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    text = buffer.getvalue()
    return text if text.isascii() else f"\ufeff{text}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and then rename it to `path`, so that no reader sees a partial file.

    If that fails, the old file is left whole, and the `OSError` has `path` as its `filename`.
    """
    with _draft_of(path) as draft, naming(path):
        yield draft
        draft.replace(path)


def write_text(path: Path, text: str) -> None:
    write_texts({path: text})


def write_texts(files: Mapping[Path, str | bytes]) -> None:
    """Like `replacing`, for files that belong together. All are written before any replaces an old one."""
    with ExitStack() as stack:
        drafts = {path: stack.enter_context(_draft_of(path)) for path in files}
        for path, draft in drafts.items():
            with naming(path):
                draft.write_bytes(content.encode() if isinstance(content := files[path], str) else content)
        for path, draft in drafts.items():
            with naming(path):
                draft.replace(path)


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """An unused, hidden name beside `path`."""
    with naming(path), suppress(FileExistsError):  # If the folder is a file, the write gives the clearer error.
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.parent / f".{os.urandom(6).hex()}.draft"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Give an `OSError` this `filename`. One in writing has none, and one in opening a draft has the draft's."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
