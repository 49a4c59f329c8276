"""Reads a plan from JSON and resolves its names in a case. A plan that cannot be evaluated is bad input."""

import math
import os
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hubplan.cases.assets import Assets, Generator, Kind, Site, assets_of
from hubplan.cases.demands import Imports, hub_days
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import check_format
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import LARGEST, Case
from hubplan.formulations.core.choices import HubDispatch, Objective, ServiceKind
from hubplan.formulations.core.documents import Record, file_in, parse, read_json
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.core.result import FILE_NAME, FORMAT, Criteria, Result, Topologies

PlanSource = Result | Mapping[str, Any] | str | os.PathLike[str]
Numbers = tuple[Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)], ...]


class StatedInvestment(Record):
    kind: Kind
    site: str
    type: str
    stage: int


class StatedDispatch(Record):
    p_mw: Numbers
    q_mvar: Numbers


class StatedImports(Record):
    electric_kw: Numbers
    gas_kw: Numbers


class StatedStage(Record):
    stage: int | None = None
    in_service: dict[ServiceKind, tuple[str, ...]]
    generators: dict[str, StatedDispatch] = Field(default_factory=dict)
    hubs: dict[str, StatedImports] = Field(default_factory=dict)


class StatedInvestments(Record):
    investments: tuple[StatedInvestment, ...]


class StatedStep(Record):
    step: int = Field(ge=1)
    stage: int = 1
    reason: str = ""


class StatedPlan(Record):
    """The part of a result that a verification reads."""

    scenario: Scenario
    objective: Objective = "network"
    hub_dispatch: HubDispatch = "stage"
    topology: Topologies = Topologies()
    overrides: dict[str, str | int | float] = Field(default_factory=dict)
    criteria: Criteria | None = None
    case_hash: str | None = None
    investments: tuple[StatedInvestment, ...]
    stages: tuple[StatedStage, ...]
    added_steps: tuple[StatedStep, ...] = ()

    def in_own_periods(self) -> "StatedPlan":
        return parse(StatedPlan, _in_own_periods(self.model_dump()), "the plan")


def read_stated(source: PlanSource) -> tuple[StatedPlan, str]:
    """The plan, and its name for messages."""
    document, label = _read_whole(source)
    return parse(StatedPlan, document, label), label


def read_investments(
    case: Case, document: dict[str, Any], label: str, until: float = math.inf
) -> tuple[StatedInvestment, ...]:
    """A plan's investments alone, up to a stage, once they are known to fit the case."""
    investments = parse(StatedInvestments, document, label).investments
    idle = (StatedStage(in_service={}),) * case.horizon.stages
    Resolver(case, StatedPlan(scenario="cpd", investments=investments, stages=idle), label, until)
    return tuple(made for made in investments if made.stage <= until)


def read_document(source: PlanSource) -> tuple[dict[str, Any], str]:
    """The plan as JSON would hold it, without any steps that its solve added, and its name for messages."""
    document, label = _read_whole(source)
    return _in_own_periods(document), label


def _in_own_periods(document: dict[str, Any]) -> dict[str, Any]:
    """What is malformed is left as it is, for the parser to name."""
    added = document.get("added_steps")
    if not added or not isinstance(added, list | tuple):
        return document

    def shortened(part: Any, key: str) -> Any:
        if isinstance(part, Mapping):
            return {name: shortened(value, name) for name, value in part.items()}
        if not isinstance(part, list | tuple):
            return part
        if key == "stages":
            return [shortened(stage, "") for stage in part]
        return part[: -len(added)] if key in (*StatedDispatch.model_fields, *StatedImports.model_fields) else part

    return {**shortened(document, ""), "added_steps": ()}


def _read_whole(source: PlanSource) -> tuple[dict[str, Any], str]:
    if isinstance(source, Result):
        label, document = "the result", source.model_dump(exclude={"stages": {"__all__": {"model", "exact"}}})
    elif isinstance(source, Mapping):
        label, document = "the plan", dict(source)
    else:
        file = file_in(source, FILE_NAME)
        label, document = str(file), read_json(file)
    document = {"format": FORMAT, **document}
    if faults := check_format(document, FORMAT, label):
        raise CaseError(faults)
    if document.get("stages") in ([], ()) and "status" in document:
        raise CaseError.at(label, f"expected a plan, got a result with none (status {document['status']!r})")
    return document, label


class Resolver:
    """Looks a stated plan's names up in a case. Raises `CaseError` with every one that does not fit.

    Investments after the stage `until` are left out.
    """

    def __init__(self, case: Case, stated: StatedPlan, label: str, until: float = math.inf) -> None:
        self._periods = len(case.profiles) + len(stated.added_steps)
        self._case, self._scenario, self._label = case, stated.scenario, label
        self._faults: list[Fault] = []
        self.assets: Assets = assets_of(case, stated.topology.electricity, stated.topology.gas)
        self._sites = {(site.kind, site.name): site for site in self.assets.sites}
        stages = self._in_order(stated.stages)
        self.plan = Plan(
            self._investments(stated.investments, until),
            tuple(self._in_service(stage, key) for key, stage in stages),
            tuple(self._set_points(stage, key) for key, stage in stages),
        )
        self.imports = [self._imports(stage, key, index) for index, (key, stage) in enumerate(stages)]
        steps = len(case.series.times) if case.series else 0
        for index, added in enumerate(stated.added_steps):
            if added.step > steps or added.step in (other.step for other in stated.added_steps[:index]):
                self._complain(f"added_steps[{index}].step", f"expected one of the case's {steps:,} steps, each once")
        if self._faults:
            raise CaseError(self._faults)

    def _complain(self, key: str, message: str) -> None:
        self._faults.append(Fault(self._label, message, column=key))

    def _in_order(self, stages: tuple[StatedStage, ...]) -> list[tuple[str, StatedStage]]:
        numbers = [index + 1 if stage.stage is None else stage.stage for index, stage in enumerate(stages)]
        if sorted(numbers) != list(range(1, self._case.horizon.stages + 1)):
            self._complain("stages", f"expected each of stages 1 to {self._case.horizon.stages} once, got {numbers}")
        return [(f"stages[{index}]", stages[index]) for index in sorted(range(len(stages)), key=numbers.__getitem__)]

    def _site(self, kind: Kind, name: str, key: str) -> Site[Any] | None:
        site = self._sites.get((kind, name))
        if site is None:
            known = [other for other_kind, other in self._sites if other_kind == kind]
            self._complain(key, f"expected a {kind} of this case, got {name!r}{suggestion(name, known)}")
        return site

    def _investments(self, stated: tuple[StatedInvestment, ...], until: float) -> dict[Site[Any], Investment]:
        found: dict[Site[Any], Investment] = {}
        for index, made in enumerate(stated):
            if made.stage > until:
                continue
            key = f"investments[{index}]"
            if not 1 <= made.stage <= self._case.horizon.stages:
                self._complain(f"{key}.stage", f"expected 1 to {self._case.horizon.stages}, got {made.stage}")
            if site := self._site(made.kind, made.site, f"{key}.site"):
                candidates = {option.name: option for option in site.candidates}
                if made.type not in candidates:
                    offered = ", ".join(candidates) or "it has none"
                    self._complain(f"{key}.type", f"expected a candidate of {site.name} ({offered}), got {made.type!r}")
                elif site in found:
                    self._complain(f"{key}.site", f"expected at most one investment at {site.kind} {site.name}")
                else:
                    found[site] = Investment(candidates[made.type], made.stage - 1)
        return found

    def _in_service(self, stage: StatedStage, key: str) -> frozenset[Site[Any]]:
        named = ((kind, name) for kind, names in stage.in_service.items() for name in names)
        return frozenset(site for kind, name in named if (site := self._site(kind, name, f"{key}.in_service.{kind}")))

    def _set_points(self, stage: StatedStage, key: str) -> dict[Generator, SetPoints]:
        found = {}
        for name, dispatch in stage.generators.items():
            self._check_lengths(dispatch, f"{key}.generators.{name}")
            if isinstance(site := self._site("generator", name, f"{key}.generators"), Generator):
                found[site] = SetPoints(np.array(dispatch.p_mw), np.array(dispatch.q_mvar))
        return found

    def _imports(self, stage: StatedStage, key: str, index: int) -> dict[str, Imports]:
        """Outside `ipdh` the hubs are off, so the case alone settles what their sites take."""
        if self._scenario != "ipdh":
            return {}
        active = [day.hub.name for day in hub_days(self._case, index)]
        for name, imports in stage.hubs.items():
            self._check_lengths(imports, f"{key}.hubs.{name}")
            idle = any(hub.name == name for hub in self._case.hubs) and not any(imports.electric_kw + imports.gas_kw)
            if name not in active and not idle:
                message = f"expected a hub that has load in this stage, got {name!r}"
                self._complain(f"{key}.hubs", message + suggestion(name, active))
        return {name: Imports(hub.electric_kw, hub.gas_kw) for name, hub in stage.hubs.items()}

    def _check_lengths(self, record: Record, key: str) -> None:
        for name, values in record:
            if len(values) != self._periods:
                self._complain(f"{key}.{name}", f"expected {self._periods} periods, got {len(values)}")
