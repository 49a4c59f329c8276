"""The cases that a suite names: generated from its [[case]] sections, read from files, bundled, or built."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.loading import bundled_cases, load_case
from hubplan.cases.schema import Case
from hubplan.cases.sources import SETTINGS
from hubplan.cases.synthetic import made_up_series, synthetic

OBERRHEIN = "oberrhein3"
ALWAYS_BUNDLED = ("town5", "town8", "town16", "grid54")
"""A folder beside the suite overrides any other bundled name, so that bundling a case changes no existing suite."""


class SyntheticCaseSpec(BaseModel):
    """A made-up case, as `hubplan new` writes it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(min_length=1)
    loads: int = Field(ge=1, le=limits.ROWS // 2, strict=True)
    stages: int = Field(2, ge=1, le=limits.STAGES, strict=True)
    periods: int | None = Field(None, ge=1, le=limits.PERIODS, strict=True)
    seed: int = Field(0, strict=True)
    steps_per_day: int | None = Field(None, ge=1, le=288, strict=True)
    """Of a made-up series.csv. Without it, the case has none."""
    load_scale: float = Field(1, gt=0, le=100, strict=True)
    """Multiplies the peak of every bus and gas node."""

    def case(self) -> Case:
        sheets = synthetic(self.name, self.loads, self.seed, self.stages, self.periods)
        for table, column in (("buses", "peak_kw"), ("gas_nodes", "peak_m3h")):
            for row in sheets.tables[table]:
                row[column] = round(row[column] * self.load_scale)
        if self.steps_per_day:
            sheets.tables["series"] = made_up_series(sheets.tables["profiles"], self.steps_per_day, self.seed)
        return sheets.case()


def case_paths(names: Iterable[str], folder: Path) -> dict[str, str]:
    """For a suite in `folder`, the path of each case that is not a bundled one."""
    bundled = (*bundled_cases(), OBERRHEIN)
    return {
        name: str(folder / name)
        for name in names
        if name not in bundled or (name not in ALWAYS_BUNDLED and _is_case_folder(folder / name))
    }


def load_cases(
    names: Iterable[str], paths: Mapping[str, str], generated: Iterable[SyntheticCaseSpec], given: Mapping[str, Case]
) -> dict[str, Case]:
    """Reports identify a case by its name, so two different cases may not share one."""
    makers = {one.name: one.case for one in generated}
    cases, faults, by_name = {}, [], dict[str, Case]()
    for key in dict.fromkeys(names):
        place = key if key in makers or key in given else paths.get(key, key)
        try:
            case = cases[key] = given.get(key) or (makers[key]() if key in makers else _load(place))
        except CaseError as error:
            faults += [
                Fault(f.file if f.file == place else f"{place}/{f.file}", f.message, f.row, f.column)
                for f in error.problems
            ]
            continue
        if by_name.setdefault(case.name, case) != case:
            message = f"expected a name of its own, got {case.name!r} again"
            faults.append(Fault(place if key in given else f"{place}/case.toml", message, column="name"))
    if faults:
        raise CaseError(faults)
    return cases


def _load(place: str) -> Case:
    return _oberrhein3() if place == OBERRHEIN and not _is_case_folder(Path(place)) else load_case(place)


def _is_case_folder(folder: Path) -> bool:
    return os.path.isfile(folder / SETTINGS)  # noqa: PTH113 - never raises


def _oberrhein3() -> Case:
    try:
        from hubplan.cases.importers.oberrhein import oberrhein3
    except ModuleNotFoundError as error:
        message = (
            f"this case is built from pandapower's mv_oberrhein, and {error.name} is not installed; in the checkout, "
            'run pip install ".[networks]", or choose the other cases with --case'
        )
        raise CaseError.at(OBERRHEIN, message) from None
    return oberrhein3()
