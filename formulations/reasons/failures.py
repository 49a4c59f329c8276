"""A stage's violations in groups, each with a phrase for a reader who is no engineer."""

from collections.abc import Iterable, Sequence

from hubplan.cases.demands import renewable_mw
from hubplan.cases.grouping import grouped
from hubplan.cases.problem import Problem
from hubplan.cases.wording import counted, listed
from hubplan.formulations.core.result import Failure, Violation

GRAVEST_FIRST = ("unserved", "diverged", "rating", "voltage", "pressure", "export", "n_minus_1", "saidi")
"""The other kinds are faults in how a plan is stated, or of its budget, and no consequence of a missing asset."""


def is_low(violation: Violation) -> bool:
    return violation.value is not None and violation.limit is not None and violation.value < violation.limit


def excess(violation: Violation) -> float:
    """As a share of the limit, unless that is zero. A broken rule has none."""
    value, limit = violation.value or 0.0, violation.limit or 0.0
    return abs(value - limit) / (limit or 1.0)


def named(noun: str, name: str) -> str:
    """Such as "bus 7", but not "bus Bus 7"."""
    return name if name.lower().startswith(f"{noun} ") else f"{noun} {name}"


def failures_of(problem: Problem, violations: Iterable[Violation]) -> list[Failure]:
    """Of one stage, the gravest first."""
    counted_kinds = (violation for violation in violations if violation.kind in GRAVEST_FIRST)
    groups = grouped(counted_kinds, lambda own: (own.kind, own.element, is_low(own))).values()
    found = [
        Failure(count=len(group), worst=(worst := max(group, key=excess)), message=_phrase(problem, worst, group))
        for group in groups
    ]
    return sorted(found, key=lambda failure: (GRAVEST_FIRST.index(failure.worst.kind), -excess(failure.worst)))


def _phrase(problem: Problem, worst: Violation, group: Sequence[Violation]) -> str:
    noun, value, limit = worst.element.replace("_", " "), worst.value or 0.0, worst.limit or 0.0
    subject, several = named(noun, worst.name), counted(len(group), noun) if len(group) > 1 else None
    match worst.kind:
        case "unserved":
            names = [violation.name for violation in group]
            who = f"{several} ({listed(names, 4)}) have" if several else f"{subject} has"
            return f"{who} no supply{_load_of(problem, worst, set(names))}"
        case "diverged":
            return "the load flow has no solution, as when the voltage collapses"
        case "rating":
            loaded = f"loaded to {_apart(100 * value / limit, 100, 0)}% of its rating"
            return f"{several} are overloaded ({subject} is {loaded})" if several else f"{subject} is {loaded}"
        case "voltage" | "pressure":
            unit, decimals = ("pu", 3) if worst.kind == "voltage" else ("bar", 2)
            moves, side = ("falls", "below") if is_low(worst) else ("rises", "above")
            reached = f"{moves} to {_apart(value, limit, decimals)} {unit}" if value else "falls to nothing"
            if several:
                return f"{several} are {side} the {worst.kind} limit of {limit:g} {unit} ({subject} {reached})"
            return f"the {worst.kind} at {subject} {reached}, {side} its limit of {limit:g}"
        case "export":
            return f"the flow through {several or subject} reverses, which is not allowed"
        case "n_minus_1":
            if several:
                return f"a fault of any of {several} leaves load unserved (up to {value:,.0f} kW, for {subject})"
            return f"a fault of {subject} leaves {value:,.0f} kW unserved"
    return f"SAIDI is {_apart(value, limit, 2)} hours a year, above its limit of {limit:g}"


def _load_of(problem: Problem, worst: Violation, names: set[str]) -> str:
    """The coincident peak of these nodes' loads, before renewables."""
    demand, stage = problem.demands[worst.stage - 1], worst.stage - 1
    if worst.element == "bus":
        nodes, unit = problem.assets.electricity.nodes, "kW"
        loads = 1000 * (demand.p_mw + (renewable_mw(problem.case, stage) if problem.case.renewables else 0))
    else:
        nodes, unit, loads = problem.assets.gas.nodes, "m³/h", demand.gas_m3h
    peak = float(loads[[name in names for name in nodes]].sum(axis=0).max())
    return f" for {peak:,.0f} {unit} of load" if round(peak) else ""


def _apart(value: float, limit: float, decimals: int) -> str:
    """With as many more decimals as it takes to differ from the limit."""
    enough = next((own for own in range(decimals, 8) if round(value, own) != round(limit, own)), 8)
    return f"{value:,.{enough}f}"
