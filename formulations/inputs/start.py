"""Fits a starting plan to a case. Whatever does not fit is left out, and a note says so."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from pydantic import Field

from hubplan.cases.assets import Kind, assets_of
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.schema import Case
from hubplan.formulations.core.choices import OptionError, ServiceKind
from hubplan.formulations.core.documents import Record, parse
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import GIVEN_PLAN, STARTS
from hubplan.formulations.inputs.plan_file import StatedDispatch, StatedInvestment

MOST_NAMED = 5


class StartStage(Record):
    stage: int | None = Field(default=None, ge=1)
    in_service: dict[ServiceKind, tuple[str, ...]]
    generators: dict[str, StatedDispatch] = Field(default_factory=dict)


class Start(Record):
    """The part of a plan that a start reads. Once fitted, it has each of the case's stages in order, or none."""

    investments: tuple[StatedInvestment, ...] = ()
    stages: tuple[StartStage, ...] = ()


def start_option(start: object) -> str:
    """`DEFAULTS.start` for what a user gave: one of its words, or a plan."""
    if isinstance(start, str) and start in STARTS:
        return start
    if isinstance(start, Result | Mapping):
        return GIVEN_PLAN
    if isinstance(start, str | os.PathLike) and os.path.exists(start):  # noqa: PTH110 - never raises
        return GIVEN_PLAN
    given = os.fspath(start) if isinstance(start, os.PathLike) else start
    raise OptionError(
        f"start: expected {', '.join(STARTS)}, or a plan's file or folder that exists, "
        f"got {given!r:.300}{suggestion(str(given), STARTS)}"
    )


def fitted_start(case: Case, scenario: str, document: dict[str, Any], label: str) -> tuple[Start, tuple[str, ...]]:
    """The start and its notes. Raises `CaseError` if the document is no plan, or has no site of the case."""
    if not document.keys() & Start.model_fields.keys():
        raise CaseError.at(label, "expected a plan, with investments or stages")
    stated, fitter = parse(Start, document, label), _Fitter(case, scenario)
    numbers = [stage.stage or index + 1 for index, stage in enumerate(stated.stages)]
    if faults := _faults(stated, numbers, label):
        raise CaseError(faults)
    named = {(made.kind, made.site) for made in stated.investments}
    named |= {(kind, name) for stage in stated.stages for kind, names in stage.in_service.items() for name in names}
    if named and not named & fitter.sites.keys():
        some = _listed(sorted(_title(*site) for site in named))
        raise CaseError.at(label, f"expected a plan for {case.name}, which has none of this one's sites: {some}")
    investments = tuple(filter(fitter.takes, stated.investments))
    stages = fitter.stages(dict(zip(numbers, stated.stages, strict=True)))
    return Start(investments=investments, stages=stages), fitter.notes


def _faults(stated: Start, numbers: list[int], label: str) -> list[Fault]:
    """What would be wrong for any case."""
    faults = [
        Fault(label, f"expected a stage from 1 on, got {made.stage}", column=f"investments[{index}].stage")
        for index, made in enumerate(stated.investments)
        if made.stage < 1
    ]
    faults += [
        Fault(label, f"expected at most one investment at {site}", column="investments")
        for site, count in Counter(_title(made.kind, made.site) for made in stated.investments).items()
        if count > 1
    ]
    if len(set(numbers)) < len(numbers):
        faults.append(Fault(label, f"expected each stage once, got {numbers}", column="stages"))
    return faults


class _Fitter:
    def __init__(self, case: Case, scenario: str) -> None:
        self._stages, self._periods, self._scenario = case.horizon.stages, len(case.profiles), scenario
        self.sites = {(site.kind, site.name): site for site in assets_of(case).sites}
        self._first_stage = {key: 1 for key, site in self.sites.items() if site.existing}
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._remarks: list[str] = []

    @property
    def notes(self) -> tuple[str, ...]:
        left = (f"Left out of the starting plan, {why}: {_listed(what)}." for why, what in self._left_out.items())
        return (*left, *self._remarks)

    def takes(self, made: StatedInvestment) -> bool:
        if not self._has(made.kind, made.site):
            return False
        title = f"{made.type} at {_title(made.kind, made.site)}"
        if all(option.name != made.type for option in self.sites[made.kind, made.site].candidates):
            return self._leave_out("as the type is no candidate there", title)
        if made.stage > self._stages:
            return self._leave_out(f"as the case ends with stage {self._stages}", title)
        self._first_stage.setdefault((made.kind, made.site), made.stage)
        return True

    def stages(self, stated: Mapping[int, StartStage]) -> tuple[StartStage, ...]:
        """A stage that the plan lacks is run as the one before it, or else as the plan's first."""
        if not stated:
            return ()
        own = range(1, self._stages + 1)
        taken = [max((number for number in stated if number <= stage), default=min(stated)) for stage in own]
        for number in sorted(stated.keys() - set(taken)):
            self._leave_out(f"as the case ends with stage {self._stages}", f"stage {number}")
        if lacking := [str(stage) for stage in own if stage not in stated]:
            self._remarks.append(f"The starting plan has no stage {_listed(lacking)}, so another of its stages serves.")
        fitted = {number: self._stage(stated[number], number) for number in dict.fromkeys(taken)}
        return tuple(fitted[number] for number in taken)

    def _stage(self, stage: StartStage, number: int) -> StartStage:
        in_service = {
            kind: tuple(name for name in names if self._is_installed(kind, name, number))
            for kind, names in stage.in_service.items()
        }
        generators = {
            name: dispatch
            for name, dispatch in stage.generators.items()
            if self._is_installed("generator", name, number) and self._spans_periods(name, dispatch)
        }
        return StartStage(in_service=in_service, generators=generators)

    def _has(self, kind: Kind, name: str) -> bool:
        if (kind, name) not in self.sites:
            return self._leave_out("as the case has no such site", _title(kind, name))
        if kind == "generator" and self._scenario == "dp":
            return self._leave_out("as the dp scenario has no generators", _title(kind, name))
        return True

    def _is_installed(self, kind: Kind, name: str, stage: int) -> bool:
        if not self._has(kind, name):
            return False
        built = self._first_stage.get((kind, name), stage + 1) <= stage
        return built or self._leave_out("where it is used before anything is installed there", _title(kind, name))

    def _spans_periods(self, name: str, dispatch: StatedDispatch) -> bool:
        spans = len(dispatch.p_mw) == len(dispatch.q_mvar) == self._periods
        return spans or self._leave_out("as the case has other periods", f"the set points of {name}")

    def _leave_out(self, why: str, what: str) -> Literal[False]:
        self._left_out[why].append(what)
        return False


def _title(kind: str, name: str) -> str:
    return f"{kind.replace('_', ' ')} {name}"


def _listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - MOST_NAMED
    return ", ".join(distinct[:MOST_NAMED]) + f" and {more:,} more" * (more > 0)
