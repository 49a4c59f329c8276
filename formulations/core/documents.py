"""Reading JSON documents that carry a format version: results, plans, stored runs and baselines."""

import json
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hubplan.cases.errors import CaseError
from hubplan.cases.files import check_format, faults_of, read_text
from hubplan.cases.limits import RESULT_BYTES

Document = TypeVar("Document", bound=BaseModel)


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def read_versioned(model: type[Document], path: Path, newest_format: int) -> Document:
    """Raises `CaseError` unless the file holds a `model` in a format that this release reads."""
    document, label = read_json(path), str(path)
    if faults := check_format(document, newest_format, label):
        raise CaseError(faults)
    return parse(model, document, label)


def read_json(path: Path) -> dict[str, Any]:
    label = str(path)
    text = read_text(path, label, RESULT_BYTES)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise CaseError.at(label, f"expected JSON: {error}") from None
    if not isinstance(document, dict):
        raise CaseError.at(label, "expected a JSON object")
    return document


def parse(model: type[Document], document: dict[str, Any], label: str) -> Document:
    """`label` names the document in messages."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise CaseError(faults_of(error, model, label)) from None


def file_in(path: str | os.PathLike[str], name: str) -> Path:
    """The file `name` in `path` if that is a folder, and else `path` itself."""
    return Path(path) / name if os.path.isdir(path) else Path(path)  # noqa: PTH112 - never raises


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice in one object")
        found[key] = value
    return found
