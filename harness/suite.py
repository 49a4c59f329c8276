"""A suite file: which cases, scenarios and formulations a benchmark runs, and with what options."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format, read_toml
from hubplan.cases.loading import bundled_cases, load_case
from hubplan.cases.problem import Scenario
from hubplan.cases.schema import Case
from hubplan.formulations.options import OptionError, Options
from hubplan.formulations.result import parse

FORMAT = 1
SHIPPED = Path(__file__).parent / "suites"
OPTIONS = [option.name for option in fields(Options)]


class Target(BaseModel):
    """A figure that the runs with default options are held to. docs/benchmark.md says what each measure is."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    measure: Literal["certified", "reached", "gap", "speed-up", "memory", "growth"]
    case: str
    scenario: tuple[Scenario, ...]
    must: float
    aim: float
    cost: float = 0.0
    over: dict[Literal["formulation", "method"], str] = {}
    copies: int = Field(10, ge=1, le=100)


class _Targets(BaseModel):
    target: tuple[Target, ...] = ()


@dataclass(frozen=True)
class Cell:
    case: Case
    options: Options


@dataclass(frozen=True)
class Suite:
    name: str
    cells: tuple[Cell, ...]
    targets: tuple[Target, ...] = ()


def load_suite(name: str, only: Sequence[str] = ()) -> Suite:
    """A case in `only` that the suite has keeps its own runs. Any other gets those of the suite's first case."""
    shipped = sorted(path.stem for path in SHIPPED.glob("*.toml"))
    path = SHIPPED / f"{name}.toml" if name in shipped else Path(name)
    if not path.is_file():
        raise CaseError(
            [Fault(name, f"expected a suite file, or one of {', '.join(shipped)}{suggestion(name, shipped)}")]
        )
    document = read_toml(path, name)
    runs, targets = _runs(document, name), parse(_Targets, document, name).target
    places = {case: case if case in bundled_cases() else str(path.parent / case) for case, _ in runs}
    if only:
        listed, first = set(places), runs[0][0]
        runs = [(case, options) for case in only for own, options in runs if own == (case if case in listed else first)]
        places = {case: places.get(case, case) for case in only}
    cases = _cases(places)
    cells, names = (
        tuple(dict.fromkeys(Cell(cases[case], options) for case, options in runs)),
        {c.name for c in cases.values()},
    )
    if strangers := [number for number, target in enumerate(targets) if target.case not in names and not only]:
        text = "expected the name of a case that the suite runs"
        raise CaseError(Fault(name, text, column=f"target[{number}].case") for number in strangers)
    return Suite(path.stem, cells, tuple(target for target in targets if target.case in names))


def _runs(document: dict[str, Any], label: str) -> list[tuple[str, Options]]:
    """Each [[run]] gives `case` and any options, each as a value or a list. Every combination is run."""
    faults = check_format(document, FORMAT, label)
    faults += [Fault(label, "unknown key", column=key) for key in document if key not in ("format", "run", "target")]
    tables = document.get("run")
    if not tables or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise CaseError([*faults, Fault(label, "expected at least one [[run]] section", column="run")])
    runs = []
    for number, table in enumerate(tables):
        lists = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
        cases = lists.pop("case", [])
        wrong = {key: "unknown key" + suggestion(key, ["case", *OPTIONS]) for key in lists if key not in OPTIONS}
        wrong |= {key: "expected at least one value" for key, values in lists.items() if not values}
        if not cases or not all(isinstance(case, str) for case in cases):
            wrong["case"] = "expected a case's name or folder, or a list of them"
        faults += [Fault(label, message, column=f"run[{number}].{key}") for key, message in wrong.items()]
        for case, *values in product(cases, *lists.values()) if not wrong else ():
            try:
                runs.append((case, Options(**dict(zip(lists, values, strict=True)))))
            except OptionError as error:
                faults += [Fault(label, line, column=f"run[{number}]") for line in str(error).splitlines()]
    if faults:
        raise CaseError(dict.fromkeys(faults))
    return runs


def _cases(places: dict[str, str]) -> dict[str, Case]:
    """Reports know a case by its name, so two different cases may not share one."""
    cases, faults, by_name = {}, [], dict[str, Case]()
    for key, place in places.items():
        try:
            case = cases[key] = load_case(place)
        except CaseError as error:
            faults += [
                Fault(f.file if f.file == place else f"{place}/{f.file}", f.message, f.row, f.column)
                for f in error.problems
            ]
            continue
        if by_name.setdefault(case.name, case) != case:
            faults.append(
                Fault(f"{place}/case.toml", f"expected a name of its own, got {case.name!r} again", column="name")
            )
    if faults:
        raise CaseError(faults)
    return cases
