"""What a solve changes of its case: settings that are overridden, investments that are held, and a start."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from hubplan.cases.assets import Link, Site
from hubplan.cases.errors import CaseError
from hubplan.cases.overrides import overridden
from hubplan.cases.problem import Problem, build_problem
from hubplan.cases.schema import Case
from hubplan.formulations.core.documents import Record
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.inputs.options import GIVEN_PLAN, Options
from hubplan.formulations.inputs.plan_file import PlanSource, StatedInvestment, read_document, read_investments
from hubplan.formulations.inputs.start import Start, StartStage, fitted_start
from hubplan.formulations.model.registry import formulation_named

Held = TypeVar("Held", bound=Site[Any])


class WhatIf(Record):
    """With `held`, just those investments are made, and only the operation is chosen."""

    overrides: dict[str, str | int | float] = Field(default_factory=dict)
    held: tuple[StatedInvestment, ...] | None = None
    start: Start | None = None
    notes: tuple[str, ...] = ()
    """For the result: what was left out of the start."""


NO_CHANGES = WhatIf()


def apply_what_if(
    case: Case,
    options: Options,
    overrides: Mapping[str, Any],
    fix: PlanSource | None,
    start: PlanSource,
    label: str = "--set",
) -> tuple[Case, WhatIf]:
    """The case with its overrides, and the other changes.

    `start` is read if the options say that it is a plan. Otherwise the search starts from the stages of `fix`, if any.
    Raises `CaseError` if the overrides do not fit the case, or a plan the case with them, and `NotOffered` if the
    formulation cannot model the case.
    """
    changed, scenario = overridden(case, overrides, label), options.scenario
    numbers = {key: int(value) if isinstance(value, Integral) else float(value) for key, value in overrides.items()}
    held, fitted, notes = None, None, tuple[str, ...]()
    if fix is not None:
        document, file = read_document(fix)
        held = read_investments(changed, document, file)
        if scenario == "dp" and (units := [made.site for made in held if made.kind == "generator"]):
            message = f"expected no generator in the dp scenario, got {', '.join(units)}; choose cpd or ipdh"
            raise CaseError.at(file, message, column="investments")
        if options.start == "search" and document.get("stages") and formulation_named(options.formulation).certifies:
            try:
                fitted, notes = fitted_start(changed, scenario, document, file)
            except CaseError:
                notes = ("The held plan's stages could not be read, so the search did not start from them.",)
    if options.start == GIVEN_PLAN:
        fitted, notes = fitted_start(changed, scenario, *read_document(start))
    require_support(changed, options, held)
    return changed, WhatIf(overrides=dict(numbers), held=held, start=fitted, notes=notes)


def require_support(case: Case, options: Options, held: tuple[StatedInvestment, ...] | None = None) -> None:
    """Raises `NotOffered` if the case needs what the formulation lacks. It solves nothing, so it takes no time."""
    if not (formulation := formulation_named(options.formulation)).charging:
        problem = build_problem(case, "cpd")
        formulation.require_support_for(problem if held is None else holding(problem, held))


def starting_plan(problem: Problem, what_if: WhatIf) -> Plan | None:
    """The start in the problem's own sites and options, with any held investments in place of its own.

    Only installed sites are in service or have set points, but the plan need not be feasible or radial. Where the
    start has no site of some kind in service, all installed ones are, but for the links that are open today.
    """
    if (start := what_if.start) is None:
        return None
    stated = {(one.kind, one.site): one for one in (start.investments if what_if.held is None else what_if.held)}
    investments = {
        site: Investment(option, made.stage - 1)
        for site in problem.assets.sites
        if (made := stated.get((site.kind, site.name))) and made.stage <= len(problem.stages)
        for option in site.candidates
        if option.name == made.type
    }
    built, stages = Plan(investments, (), ()), start.stages or (StartStage(in_service={}),)
    in_service, set_points = [], []
    for stage in problem.stages:
        own, closed = stages[min(stage, len(stages) - 1)], list[Site[Any]]()
        named = {(kind, name) for kind, names in own.in_service.items() for name in names}
        for network in problem.assets.networks:
            for sites in (network.links, network.sources):
                installed = [site for site in sites if built.installed(site, stage)]
                today = [site for site in installed if not (isinstance(site, Link) and site.open_today)]
                closed += [site for site in installed if (site.kind, site.name) in named] or today
        in_service.append(frozenset(closed))
        set_points.append(
            {
                unit: SetPoints(np.array(dispatch.p_mw), np.array(dispatch.q_mvar))
                for unit in problem.assets.generators
                if (dispatch := own.generators.get(unit.name)) and built.installed(unit, stage)
            }
        )
    return Plan(investments, tuple(in_service), tuple(set_points))


def holding(problem: Problem, investments: tuple[StatedInvestment, ...]) -> Problem:
    """Fix these investments. The other candidates are removed, which also tightens the flows' ranges."""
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
    installed = (frozenset(option for option, first in since.items() if first <= stage + 1) for stage in problem.stages)
    return replace(problem, assets=assets, held=tuple(installed))
