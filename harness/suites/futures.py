"""A futures file: named sets of overrides, each with a probability."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, faults_of, read_toml
from hubplan.cases.overrides import Overrides, overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.documents import Record

FORMAT = 1
KEYS = ("format", "future")
ROUNDING = 0.0025
"""Probabilities that sum to 1 within this, as three of 0.333 do, are scaled to sum to it exactly."""
SHARED_SETTINGS = ("stages", "years_per_stage", "start_year", "currency")
"""Of the horizon. Without them in common, a first stage or a cost would not mean the same in every future."""


class Future(Record):
    name: str
    probability: float
    overrides: Overrides


class _StatedFuture(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    name: str = Field(min_length=1, description="a name")
    probability: float = Field(strict=True, ge=0, le=1, description="a number from 0 to 1")
    set: dict[str, Any] = Field(default_factory=dict, description="a table, such as { horizon.load_growth = 0.03 }")


def load_futures(path: str, case: Case, common: Overrides) -> tuple[Future, ...]:
    """Each future gets the `common` overrides too. Raises `CaseError` with all that is wrong, here or for the case."""
    overridden(case, common)
    stated, faults, cases = _read(path), list[Fault](), list[Case]()
    for future in stated:
        label, own = f"{path}, future {future.name!r}", [*_flattened(future.set)]
        repeated = (key for key, count in Counter([*common, *(key for key, _ in own)]).items() if count > 1)
        faults += [Fault(label, "expected each key once, here or in --set", column=key) for key in repeated]
        try:
            cases.append(overridden(case, common | dict(own), label))
        except CaseError as error:
            faults += error.problems
    if faults := [*_conflicts(stated, path), *(faults or _differences(stated, cases, path))]:
        raise CaseError(faults)
    total = math.fsum(future.probability for future in stated)
    return tuple(
        Future(name=one.name, probability=one.probability / total, overrides=common | dict(_flattened(one.set)))
        for one in stated
    )


def _read(path: str) -> list[_StatedFuture]:
    document = read_toml(Path(path), path)
    faults, tables, stated = check_format(document, FORMAT, path), document.get("future"), []
    faults += [Fault(path, f"unknown key{suggestion(key, KEYS)}", column=key) for key in document if key not in KEYS]
    if not isinstance(tables, list) or len(tables) < 2 or not all(isinstance(table, dict) for table in tables):
        raise CaseError([*faults, Fault(path, "expected two or more tables, each headed [[future]]")])
    for number, table in enumerate(tables, 1):
        try:
            stated.append(_StatedFuture.model_validate(table))
        except ValidationError as error:
            faults += faults_of(error, _StatedFuture, f"{path}, future {number}")
    if faults:
        raise CaseError(faults)
    return stated


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        yield from (
            _flattened(value, f"{prefix}{key}.") if value and isinstance(value, dict) else [(prefix + key, value)]
        )


def _conflicts(stated: list[_StatedFuture], path: str) -> Iterator[Fault]:
    for name, count in Counter(future.name for future in stated).items():
        if count > 1:
            yield Fault(path, f"expected each name once, got {name!r} {count} times")
    if abs((total := math.fsum(future.probability for future in stated)) - 1) > ROUNDING:
        terms = " + ".join(f"{future.probability:g}" for future in stated)
        yield Fault(path, f"expected probabilities that sum to 1, got {terms} = {total:g}")


def _differences(stated: list[_StatedFuture], cases: list[Case], path: str) -> Iterator[Fault]:
    """What must be the same in all futures and is not, and futures that are the same in everything."""
    for setting in SHARED_SETTINGS:
        values = [getattr(case.horizon, setting) for case in cases]
        if len(set(values)) > 1:
            got = ", ".join(f"{value or 'none'} in {one.name!r}" for one, value in zip(stated, values, strict=True))
            yield Fault(path, f"expected the same in every future, got {got}", column=f"horizon.{setting}")
    for index, case in enumerate(cases):
        if (first := cases.index(case)) < index:
            names = f"{stated[first].name!r} and {stated[index].name!r}"
            yield Fault(path, f"expected futures that differ, but {names} give the same case; make them one")
