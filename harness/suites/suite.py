"""A suite file: which cases, scenarios and formulations a benchmark runs, and with what options."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, encodable, faults_of, read_toml
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import Case
from hubplan.formulations.core.choices import NotOffered, OptionError
from hubplan.formulations.core.documents import parse
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.inputs.options import DEFAULTS, STARTS, Options
from hubplan.formulations.inputs.what_if import require_support
from hubplan.harness.suites import SHIPPED, SUITES
from hubplan.harness.suites.suite_cases import SyntheticCaseSpec, case_paths, load_cases

FORMAT = 1
OPTIONS = list(Options.model_fields)
NAMING_OPTIONS = ("scenario", "formulation", "method")
"""With the case, these options name a cell."""
UNNAMED = None
"""The method of a run that gives none."""
MOST_COMBINATIONS = 100_000
MEMORY_LIMIT = 8000

Axis = Literal["buses", "stages", "periods"]


class Target(BaseModel):
    """A performance target for the runs with default options. docs/benchmark.md defines each measure."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    measure: Literal["certified", "first-plan", "reached", "gap", "speed-up", "memory", "growth", "year-check"]
    case: str
    scenario: tuple[Scenario, ...]
    must: float
    aim: float
    cost: float = 0.0
    within: float = Field(0.001, ge=0)
    aim_within: float | None = Field(None, ge=0)
    after: float | None = Field(None, ge=0)
    aim_after: float | None = Field(None, ge=0)
    seeds: tuple[int, ...] = Field((DEFAULTS.seed,), min_length=1)
    over: dict[Literal["formulation", "method", "case"], str] = {}
    copies: int = Field(10, ge=1, le=100)

    def tolerance(self, level: str) -> float:
        """The fraction by which a plan may exceed `cost` and still reach it. `level` is must or aim."""
        return self.aim_within if level == "aim" and self.aim_within is not None else self.within

    def seconds(self, level: str) -> float | None:
        """When a gap is read. None is the end of the run."""
        return self.aim_after if level == "aim" and self.aim_after is not None else self.after


class _SuiteSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: object = None
    run: object = None
    case: tuple[SyntheticCaseSpec, ...] = ()
    target: tuple[Target, ...] = ()
    scale: dict[Axis, tuple[str, ...]] = {}
    ladder: tuple[str, ...] = Field((), description="a list of the names of cases, smallest first")
    paper: bool = Field(False, strict=True, description="true or false")
    hub_time_limit: float = Field(300, ge=0, le=1e9, strict=True, description="a number of seconds")
    illustrate: tuple[str, ...] | None = Field(None, description="a list of the names of cases")


class _RunLimits(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    repeats: int = Field(1, ge=1, le=1000, description="a whole number from 1 to 1,000")
    memory_limit: float = Field(MEMORY_LIMIT, gt=0, description="a number of megabytes")
    stop_early: bool = Field(False, description="true or false")


@dataclass(frozen=True)
class Cell:
    """One repeat of one case under one set of options."""

    case: Case
    options: Options
    repeat: int
    memory_limit: float
    stop_early: bool


@dataclass(frozen=True)
class Suite:
    name: str
    cells: tuple[Cell, ...]
    not_applicable: tuple[tuple[str, str], ...]
    """Each formulation with a method, or a case, that the suite lists for it, but that is not offered."""
    targets: tuple[Target, ...]
    hub_time_limit: float
    illustrate: tuple[str, ...]
    scale: dict[Axis, tuple[str, ...]]
    """The cases that the report plots against each measure of size."""
    ladder: tuple[str, ...]
    """Cases of growing size. A set of options is run on each only if it solved the one before."""
    paper: bool
    """Whether the report has the paper's figures and claims."""


@dataclass(frozen=True)
class Selection:
    """The command line's changes. A case or formulation that the suite lacks gets the runs of its first one."""

    case: Sequence[str] = ()
    scenario: Sequence[str] = ()
    formulation: Sequence[str] = ()
    method: Sequence[str] = ()
    time_limit: float | None = None
    repeats: int | None = None


NO_SELECTION = Selection()
Row = dict[str, Any]
"""One combination of a [[run]]'s values."""


def load_suite(name: str, selection: Selection = NO_SELECTION, given: Mapping[str, Case] = {}) -> Suite:
    """`given` holds cases in memory, by the keys that the selection has for them."""
    path = SHIPPED / f"{name}.toml" if name in SUITES else Path(name)
    if not os.path.isfile(path):  # noqa: PTH113 - never raises
        hint = suggestion(name, SUITES)
        raise CaseError.at(name, f"expected a suite file, or one of {', '.join(SUITES)}{hint}")
    return suite_of(read_toml(path, name), name, path, selection, given)


def suite_of(document: dict[str, Any], name: str, path: Path, selection: Selection, given: Mapping[str, Case]) -> Suite:
    """`name` labels its faults. It is called after `path`, and its cases are looked for beside that."""
    rows, settings = _rows(document, name), parse(_SuiteSettings, document, name)
    if faults := list(_conflicts(settings, name)):
        raise CaseError(faults)
    paths = case_paths((row["case"] for row in rows), path.parent)
    rows = _selected(rows, selection)
    cases = load_cases((row["case"] for row in rows), paths, settings.case, given)
    cells: dict[tuple[str, Options, int], Cell] = {}
    not_offered, refusals = list[tuple[str, str]](), list[Fault]()
    for row in rows:
        case, limits = cases[row["case"]], _RunLimits.model_validate(row)
        if (options := _options(row)) is None:
            not_offered.append((row["formulation"], _unsupported_method(row)))
            continue
        try:
            require_support(case, options)
        except NotOffered as reason:
            where = f"on {case.name}, whose cable charging it does not model"
            if isinstance(reason, Unsuited):
                where = f"{options.method} on {case.name}, where {reason.reason}"
            not_offered.append((options.formulation, where))
            refusals.append(Fault(name, f"case {case.name}: {reason}"))
            continue
        for repeat in range(1, limits.repeats + 1):
            cell = Cell(case, options, repeat, limits.memory_limit, limits.stop_early)
            cells.setdefault((case.name, options, repeat), cell)
    if refusals and not cells:
        raise CaseError(dict.fromkeys(refusals))
    if not cells:
        flags = "" if selection == NO_SELECTION else ", and that the flags keep"
        raise CaseError.at(name, f"expected a run whose method is offered for its formulation{flags}")
    names = tuple(dict.fromkeys(case.name for case in cases.values()))
    named = {f"target[{n}].case": target.case for n, target in enumerate(settings.target)}
    named |= {f"target[{n}].over.case": t.over["case"] for n, t in enumerate(settings.target) if "case" in t.over}
    named |= {f"scale.{axis}[{n}]": case for axis, listed in settings.scale.items() for n, case in enumerate(listed)}
    named |= {f"illustrate[{n}]": case for n, case in enumerate(settings.illustrate or ())}
    named |= {f"ladder[{n}]": case for n, case in enumerate(settings.ladder)}
    if unknown := [key for key, case in named.items() if case not in names and selection == NO_SELECTION]:
        raise CaseError(Fault(name, "expected the name of a case that the suite runs", column=key) for key in unknown)
    return Suite(
        encodable(path.stem),
        tuple(cells.values()),
        tuple(dict.fromkeys(not_offered)),
        tuple(target for target in settings.target if target.case in names),
        settings.hub_time_limit,
        tuple(n for n in names if settings.illustrate is None or selection.case or n in settings.illustrate),
        {axis: kept for axis, listed in settings.scale.items() if (kept := tuple(n for n in listed if n in names))},
        tuple(dict.fromkeys(n for n in settings.ladder if n in names)),
        settings.paper,
    )


def _conflicts(settings: _SuiteSettings, label: str) -> Iterator[Fault]:
    names = [generated.name for generated in settings.case]
    for number, name in enumerate(names):
        if name in names[:number]:
            yield Fault(label, f"expected a name of its own, got {name!r} again", column=f"case[{number}].name")
    for number, target in enumerate(settings.target):
        if "case" in target.over and target.measure not in ("first-plan", "memory"):
            message = "expected a ratio between cases only for first-plan or memory"
            yield Fault(label, message, column=f"target[{number}].over.case")


def _options(row: Row) -> Options | None:
    """None if its method is not offered for its formulation."""
    try:
        options = Options(**{key: value for key, value in row.items() if key in OPTIONS and value is not UNNAMED})
    except NotOffered:
        return None
    # A run that names no method keeps to one, so that its cells match those of earlier runs and baselines.
    unnamed = row.get("method") is UNNAMED and options.method == "auto"
    return options.model_copy(update={"method": "benders"}) if unnamed else options


def _rows(document: dict[str, Any], label: str) -> list[Row]:
    """Each [[run]] gives `case` and any options, each as a value or a list. Every combination is run."""
    faults, tables = check_format(document, FORMAT, label), document.get("run")
    if not tables or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise CaseError([*faults, Fault(label, "expected at least one [[run]] section", column="run")])
    rows, known = [], ["case", *OPTIONS, *_RunLimits.model_fields]
    for number, table in enumerate(tables):
        lists = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
        lists.setdefault("case", [])
        wrong = {key: "unknown key" + suggestion(key, known) for key in lists if key not in known}
        wrong |= {key: "expected at least one value" for key, values in lists.items() if not values}
        wrong |= {key: "expected one value" for key in _RunLimits.model_fields if isinstance(table.get(key), list)}
        if not lists["case"] or not all(isinstance(case, str) for case in lists["case"]):
            wrong["case"] = "expected a case's name or folder, or a list of them"
        if any(start not in STARTS for start in lists.get("start", ())):
            wrong["start"] = f"expected {' or '.join(STARTS)}, as a suite takes no starting plan"
        faults += [Fault(label, message, column=f"run[{number}].{key}") for key, message in wrong.items()]
        if math.prod(map(len, lists.values())) > MOST_COMBINATIONS:
            faults.append(Fault(label, f"expected up to {MOST_COMBINATIONS:,} combinations", column=f"run[{number}]"))
            continue
        for values in product(*lists.values()) if not wrong else ():
            row = {key: getattr(DEFAULTS, key) for key in NAMING_OPTIONS} | {"method": UNNAMED}
            row |= dict(zip(lists, values, strict=True))
            try:
                _RunLimits.model_validate(row)
                _options(row)
            except ValidationError as error:
                faults += faults_of(error, _RunLimits, label, f"run[{number}]")
            except OptionError as error:
                faults += [Fault(label, line, column=f"run[{number}]") for line in str(error).splitlines()]
            rows.append(row)
    if faults:
        raise CaseError(dict.fromkeys(faults))
    return rows


def _selected(rows: list[Row], selection: Selection) -> list[Row]:
    for key in NAMING_OPTIONS:
        for value in getattr(selection, key):
            _options({key: value})  # Raises for an unknown value.
    if selection.repeats is not None:
        parse(_RunLimits, {"repeats": selection.repeats}, "--repeats")
    rows = _with(rows, "case", selection.case)

    def narrowed(some: list[Row]) -> list[Row]:
        some = [row for row in some if row["scenario"] in (selection.scenario or [row["scenario"]])]
        return [row for row in some if not selection.method or _method(row) in selection.method]

    kept = narrowed(_with(rows, "formulation", selection.formulation))
    kept = kept or narrowed(_with(narrowed(rows), "formulation", selection.formulation))
    changes = {key: value for key in ("time_limit", "repeats") if (value := getattr(selection, key)) is not None}
    return [row | changes for row in kept]


def _with(rows: list[Row], key: str, wanted: Sequence[str]) -> list[Row]:
    """The rows with the wanted values, if any are. A value that no row has gets the rows of the first."""
    if not wanted or not rows:
        return rows
    listed, first = {row[key] for row in rows}, rows[0][key]
    return [row | {key: v} for v in wanted for row in rows if row[key] == (v if v in listed else first)]


def _unsupported_method(row: Row) -> str:
    meshed = (f"{key}=meshed" for key in ("topology", "gas_topology") if row.get(key) == "meshed")
    return " ".join([row["method"] or DEFAULTS.method, *meshed])


def _method(row: Row) -> str:
    return options.method if (options := _options(row)) else str(row["method"] or DEFAULTS.method)
