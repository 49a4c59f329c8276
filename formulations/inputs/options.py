"""The options of a solve. Importing this loads no solver, as the command line's help is made from it."""

from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from hubplan.cases.errors import suggestion
from hubplan.cases.scenario import Scenario
from hubplan.formulations.core.choices import (
    ExpansionPoint,
    HubDispatch,
    HubModelName,
    Method,
    NotOffered,
    Objective,
    OptionError,
    TopologyName,
    YearChoice,
)
from hubplan.formulations.core.result import Criteria
from hubplan.formulations.model.registry import BUILT_IN, as_plugin, formulation_named, formulation_names

if TYPE_CHECKING:
    from hubplan.formulations.model.formulation import Formulation

PROBLEM_OPTIONS = (
    "objective",
    "hub_model",
    "hub_dispatch",
    "topology",
    "gas_topology",
    "year",
    "max_saidi",
    "n_minus_1",
)
"""With the case and the scenario, these define the problem. The others only affect how it is solved."""
STARTS, GIVEN_PLAN = ("search", "none"), "plan"
"""The words that a user may give for `start`, and its value where they gave a plan. That plan is in `WhatIf`."""


class Options(BaseModel):
    """Raises `OptionError` with every bad value. Once made, `method` is auto only if the case decides it.

    `formulation` may be given as a `Formulation`. The field then holds its name, and `definition` the object.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    scenario: Scenario = Field("ipdh", description="dp: no generators or hubs; cpd: generators; ipdh: both")
    formulation: str = Field("milp", description="the upper level's equations")
    method: Literal["auto", Method] = Field("auto", description="how it is solved; auto chooses by the case")
    objective: Objective = Field("network", description="investment, plus feeder losses or plus all energy bought")
    hub_model: HubModelName = Field("exact", description="the lower level's equations")
    hub_dispatch: HubDispatch = Field("stage", description="how often a hub may change the share of gas to its CHP")
    topology: TopologyName = Field("radial", description="of the feeders")
    gas_topology: TopologyName = Field("radial", description="of the pipes")
    year: YearChoice = Field("check", description="whether the plan must hold in every step of series.csv")
    max_saidi: float | None = Field(None, ge=0, le=8760, description="the most SAIDI in any stage, in hours a year")
    n_minus_1: bool = Field(False, description="switching must restore all load after any one feeder's fault")
    start: Literal["search", "none", "plan"] = Field(
        "search", description="begin from the local search's plan, from none, or from yours"
    )
    gap: float = Field(0.001, ge=0, le=0.99, description="stop at this certified gap, a fraction: 0.001 is 0.1%")
    time_limit: float = Field(600.0, ge=0, le=10**9, description="seconds for all the work")
    threads: int = Field(2, ge=1, le=256, description="subproblems solved at once, or HiGHS's threads; SCIP uses one")
    seed: int = Field(0, ge=0, le=2**31 - 1, description="for the solvers and the search")
    segments: int = Field(4, ge=1, le=1000, description="chords of each square, or initial tangents of each cone")
    polygon_sides: int = Field(12, ge=3, le=1000, description="sides of the polygon around each MVA circle")
    expansion_point: ExpansionPoint = Field(
        "nominal", description="of milp-paper's Taylor terms; v-min is as published"
    )

    _given: "Formulation | None" = None

    def __init__(self, **chosen: Any) -> None:
        from hubplan.formulations.model.formulation import Formulation

        given = as_plugin(chosen.pop("formulation")) if isinstance(chosen.get("formulation"), Formulation) else None
        try:
            super().__init__(**chosen)
        except ValidationError as error:
            faults = (_fault(str(found["loc"][0]), found["input"]) for found in error.errors())
            raise OptionError("\n".join(faults)) from None
        if given:
            self._given = given
            object.__setattr__(self, "formulation", given.name)
        object.__setattr__(self, "method", self._supported_method())

    @field_validator("*", mode="before")
    @classmethod
    def _accept_numpy_numbers(cls, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, Real):
            return value
        return int(value) if isinstance(value, Integral) else float(value)

    @field_validator("formulation")
    @classmethod
    def _is_installed(cls, name: str) -> str:
        if name not in formulation_names():
            raise ValueError("unknown formulation")
        return name

    @property
    def definition(self) -> "Formulation":
        return self._given or formulation_named(self.formulation)

    @property
    def meshed(self) -> bool:
        return "meshed" in (self.topology, self.gas_topology)

    @property
    def criteria(self) -> Criteria:
        return Criteria(max_saidi_hours=self.max_saidi, n_minus_1=self.n_minus_1)

    def _supported_method(self) -> Literal["auto", Method]:
        """Raises `NotOffered` unless the formulation supports the criteria, topologies and method."""
        name, formulation = self.formulation, self.definition
        if self.criteria and (self.topology == "meshed" or not formulation.certifies):
            why = f"{name}, whose own plan is reported as it comes" if self.topology == "radial" else "meshed feeders"
            raise NotOffered(f"{'n-minus-1' if self.n_minus_1 else 'max-saidi'}: not offered for {why}")
        for flag, topology, field in (
            ("topology", self.topology, "topologies"),
            ("gas-topology", self.gas_topology, "gas_topologies"),
        ):
            if topology not in getattr(formulation, field):
                able = " or ".join(other for other in BUILT_IN if topology in getattr(formulation_named(other), field))
                exact_loop = (flag, topology, formulation.nature) == ("topology", "meshed", "exact")
                why = ", as a loop needs the buses' angles" * exact_loop
                raise NotOffered(f"{flag}: {topology} is not offered for {name}{why}; expected --formulation {able}")
        methods = formulation.supported_methods(meshed=self.meshed)
        if self.method == "auto" and "branch-and-price" in methods:
            return "auto"
        method = next(iter(methods), formulation.methods[0]) if self.method == "auto" else self.method
        if reason := formulation.why_unsupported(method, meshed=self.meshed):
            expected = " or ".join(methods) or "another formulation"
            raise NotOffered(f"method: {method} is not offered for {name}, as {reason}; expected {expected}")
        return method


DEFAULTS = Options.model_construct()
"""Its method is still auto."""


def choices_of(option: str) -> tuple[str, ...]:
    """Empty for an option that is a number or a switch."""
    words = (word for word in get_args(Options.model_fields[option].annotation) if isinstance(word, str))
    return formulation_names() if option == "formulation" else tuple(words)


def _fault(option: str, value: object) -> str:
    flag = option.replace("_", "-")
    if option not in Options.model_fields:
        return f"{flag}: unknown option"
    if choices := choices_of(option):
        return f"{flag}: expected one of {', '.join(choices)}, got {value!r}{suggestion(str(value), choices)}"
    field = Options.model_fields[option]
    if field.annotation is bool:
        return f"{flag}: expected true or false, got {value!r}"
    kind, (low, high) = "whole number" if field.annotation is int else "number", field.metadata
    return f"{flag}: expected a {kind} from {low.ge:,} to {high.le:,}, got {value!r}"
