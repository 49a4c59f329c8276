"""What a solve changes of its case: settings that are overridden, and investments that are held."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeVar

from pydantic import Field

from hubplan.cases.assets import Site
from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.overrides import overridden
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.result import Record
from hubplan.formulations.stated_plan import PlanSource, StatedInvestment, read_investments

Held = TypeVar("Held", bound=Site[Any])


class WhatIf(Record):
    """With `held`, just those investments are made, and only the operation is chosen."""

    overrides: dict[str, str | int | float] = Field(default_factory=dict)
    held: tuple[StatedInvestment, ...] | None = None


AS_IT_IS = WhatIf()


def what_if(
    case: Case, scenario: str, overrides: Mapping[str, Any], plan: PlanSource | None, label: str = "--set"
) -> WhatIf:
    """Raises `CaseError` if the overrides do not fit the case, or the plan's investments the case with them."""
    changed = overridden(case, overrides, label)
    numbers = {key: int(value) if isinstance(value, Integral) else float(value) for key, value in overrides.items()}
    if plan is None:
        return WhatIf(overrides=dict(numbers))
    investments, file = read_investments(changed, plan)
    if scenario == "dp" and (units := [made.site for made in investments if made.kind == "generator"]):
        message = f"expected no generator in the dp scenario, got {', '.join(units)}; choose cpd or ipdh"
        raise CaseError([Fault(file, message, column="investments")])
    return WhatIf(overrides=dict(numbers), held=investments)


def holding(problem: Problem, investments: tuple[StatedInvestment, ...]) -> Problem:
    """No other candidate is left, which also makes the ranges of the flows tighter."""
    made = {(one.kind, one.site): one for one in investments}

    def narrowed(sites: tuple[Held, ...]) -> tuple[Held, ...]:
        kept = ((site, made.get((site.kind, site.name))) for site in sites)
        return tuple(
            replace(s, candidates=tuple(o for o in s.candidates if one and o.name == one.type)) for s, one in kept
        )

    electricity, gas = (
        replace(n, links=narrowed(n.links), sources=narrowed(n.sources)) for n in problem.assets.networks
    )
    assets = replace(problem.assets, electricity=electricity, gas=gas, generators=narrowed(problem.assets.generators))
    since = {option: made[site.kind, site.name].stage for site in assets.sites for option in site.candidates}
    standing = (frozenset(option for option, first in since.items() if first <= stage + 1) for stage in problem.stages)
    return replace(problem, assets=assets, held=tuple(standing))
