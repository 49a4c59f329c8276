"""The options of a solve. Light to import, as the command line's help is made from it."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from hubplan.cases.errors import suggestion
from hubplan.formulations.entry_points import offered

ALL_METHODS = ("benders", "monolithic", "benders-classic")
METHODS_OF = {"milp": ALL_METHODS, "minlp": ALL_METHODS[:2], "minlp-polar": ALL_METHODS[:2], "milp-paper": ALL_METHODS}
POLAR = ("minlp-polar", "milp-paper")
POSING = ("objective", "hub_model", "hub_dispatch", "topology", "gas_topology")
"""With the case and the scenario, these options make the problem."""
STARTS, GIVEN_PLAN = ("search", "none"), "plan"
"""What a user may write for `start`, and its value where they gave a plan. The plan itself is in `WhatIf`."""


class OptionError(ValueError):
    """An option has a value, or a combination has a meaning, that is not offered."""


class NotOffered(OptionError):
    """The method or the topology does not apply to the formulation."""


def methods_of(formulation: str) -> tuple[str, ...]:
    """The first is its default."""
    if formulation in METHODS_OF:
        return METHODS_OF[formulation]
    from hubplan.formulations.registry import formulation_named

    return ALL_METHODS if formulation_named(formulation).linear else ("monolithic",)


def is_approximation(formulation: str) -> bool:
    """An approximation's own plan is reported as it comes, so it gets no start."""
    if formulation in METHODS_OF:
        return formulation == "milp-paper"
    from hubplan.formulations.registry import formulation_named

    return formulation_named(formulation).nature == "approximation"


def _choice(default: str, *others: str, text: str) -> Any:
    return field(default=default, metadata={"choices": (default, *others), "help": text})


def _number(default: float, kind: type, low: float, high: float, text: str) -> Any:
    return field(default=default, metadata={"kind": kind, "low": low, "high": high, "help": text})


@dataclass(frozen=True, kw_only=True)
class Options:
    scenario: str = _choice("ipdh", "dp", "cpd", text="dp: no generators or hubs; cpd: generators; ipdh: both")
    formulation: str = _choice(*(METHODS_OF | offered()), text="the upper level's equations")
    method: str = _choice("auto", *ALL_METHODS, text="how it is solved; auto is benders wherever that is offered")
    objective: str = _choice("network", "system", text="investment, plus feeder losses or plus all energy bought")
    hub_model: str = _choice("exact", "linear", text="the lower level's equations")
    hub_dispatch: str = _choice("stage", "hourly", text="how often a hub may change the share of gas to its CHP")
    topology: str = _choice("radial", "meshed", text="of the feeders")
    gas_topology: str = _choice("radial", "meshed", text="of the pipes")
    start: str = _choice(*STARTS, GIVEN_PLAN, text="begin from the local search's plan, from none, or from yours")
    gap: float = _number(0.001, float, 0, 0.99, "stop at this certified gap, a fraction: 0.001 is 0.1%")
    time_limit: float = _number(600.0, float, 0, 10**9, "seconds for all the work")
    threads: int = _number(2, int, 1, 256, "subproblems solved at once, or HiGHS's threads; SCIP uses one")
    seed: int = _number(0, int, 0, 2**31 - 1, "for the solvers and the search")
    segments: int = _number(4, int, 1, 1000, "chords of each square, or first tangents of each cone")
    polygon_sides: int = _number(12, int, 3, 1000, "sides of the polygon around each MVA circle")
    expansion_point: str = _choice("nominal", "v-min", text="of milp-paper's Taylor terms; v-min is as published")

    def __post_init__(self) -> None:
        faults = []
        for option in fields(self):
            value = getattr(self, option.name)
            if reason := _fault(value, option.metadata):
                faults.append(f"{option.name.replace('_', '-')}: {reason}")
            elif "kind" in option.metadata:
                object.__setattr__(self, option.name, option.metadata["kind"](value))
        if faults:
            raise OptionError("\n".join(faults))
        if self.start == GIVEN_PLAN and is_approximation(self.formulation):
            raise NotOffered(
                f"start: {self.formulation} takes no starting plan, as it is an approximation, whose own plan is "
                "reported as it comes; leave --start out, or choose another --formulation"
            )
        methods, why = methods_of(self.formulation), "it takes its cuts from the duals of linear subproblems"
        if self.topology == "meshed" and self.formulation not in POLAR:
            raise NotOffered(
                f"topology: meshed is not offered for {self.formulation}, as a loop needs the buses' angles; "
                f"expected --formulation {' or '.join(POLAR)}"
            )
        if self.gas_topology == "meshed" and self.formulation not in METHODS_OF:
            raise NotOffered(f"gas-topology: meshed is offered only for {', '.join(METHODS_OF)}")
        if "meshed" in (self.topology, self.gas_topology) and self.formulation != "milp-paper":
            methods = methods[1:]
            why = "its subproblems are written for radial networks" if self.method == "benders" else why
        if self.method == "auto":
            object.__setattr__(self, "method", methods[0])
        elif self.method not in methods:
            choices = " or ".join(methods)
            raise NotOffered(
                f"method: {self.method} is not offered for {self.formulation}, as {why}; expected {choices}"
            )


def _fault(value: object, rules: Any) -> str | None:
    if "choices" in rules:
        choices = ", ".join(rules["choices"])
        if value not in rules["choices"]:
            return f"expected one of {choices}, got {value!r}{suggestion(str(value), rules['choices'])}"
        return None
    whole = rules["kind"] is int
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    number: Any = value if is_number else math.nan
    if not rules["low"] <= number <= rules["high"]:
        return f"expected a {'whole ' * whole}number from {rules['low']:,} to {rules['high']:,}, got {value!r}"
    return None
