"""What a solve changes of its case: settings that are overridden, investments that are held, and a start."""

import math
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
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import Case, Horizon
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.documents import Record
from hubplan.formulations.core.plan import Investment, Plan, SetPoints, with_held
from hubplan.formulations.inputs.circuit_scope import Unsuited, obstacle
from hubplan.formulations.inputs.options import GIVEN_PLAN, Options
from hubplan.formulations.inputs.plan_file import PlanSource, StatedInvestment, read_document, read_investments
from hubplan.formulations.inputs.start import Start, StartStage, fitted_start

Held = TypeVar("Held", bound=Site[Any])


class WhatIf(Record):
    """With `held`, just those investments are made, and only the operation is chosen."""

    overrides: dict[str, str | int | float] = Field(default_factory=dict)
    held: tuple[StatedInvestment, ...] | None = None
    held_until: int | None = None
    """The last stage that is held, counted from 1, if investments may be chosen after it."""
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
    fix_until: int | None = None,
) -> tuple[Case, WhatIf]:
    """The case with its overrides, and the other changes.

    `start` is read if the options say that it is a plan. Otherwise the search starts from the stages of `fix`, if any.
    Raises `CaseError` if the overrides do not fit the case, or a plan the case with them, and `NotOffered` if the
    formulation cannot model the case.
    """
    changed, scenario = overridden(case, overrides, label), options.scenario
    plain = {key: _plain(value) for key, value in overrides.items()}
    held, fitted, notes = None, None, tuple[str, ...]()
    if fix is None and fix_until is not None:
        raise OptionError("fix-until: expected a plan to hold too, given with fix")
    last = None if fix_until is None else _stage_number(changed.horizon, fix_until)
    until = None if last == changed.horizon.stages else last
    if fix is not None:
        document, file = read_document(fix)
        held = read_investments(changed, document, file, last or math.inf)
        if scenario == "dp" and (units := [made.site for made in held if made.kind == "generator"]):
            message = f"expected no generator in the dp scenario, got {', '.join(units)}; choose cpd or ipdh"
            raise CaseError.at(file, message, column="investments")
        if options.start == "search" and document.get("stages"):
            try:
                fitted, notes = fitted_start(changed, scenario, document, file)
            except CaseError:
                notes = ("The held plan's stages could not be read, so the search did not start from them.",)
    if options.start == GIVEN_PLAN:
        fitted, notes = fitted_start(changed, scenario, *read_document(start))
    require_support(changed, options, None if until else held)
    return changed, WhatIf(overrides=plain, held=held, held_until=until, start=fitted, notes=notes)


def _plain(value: Any) -> str | int | float:
    """As JSON holds it. A number may be NumPy's."""
    return value if isinstance(value, str) else int(value) if isinstance(value, Integral) else float(value)


def _stage_number(horizon: Horizon, given: object) -> int:
    """From a stage's number, or from any of its calendar years."""
    first, span = horizon.start_year, horizon.years_per_stage
    years = range(0) if first is None else range(first, first + horizon.stages * span)
    if isinstance(given, Integral) and not isinstance(given, bool):
        if 1 <= (number := int(given)) <= horizon.stages:
            return number
        if number in years:
            return years.index(number) // span + 1
    or_year = f", or a year from {years[0]} to {years[-1]}" if years else ""
    raise OptionError(f"fix-until: expected a stage from 1 to {horizon.stages}{or_year}, got {given!r}")


def require_support(case: Case, options: Options, held: tuple[StatedInvestment, ...] | None = None) -> None:
    """Raises `NotOffered` if the case needs what the formulation or the method lacks. It solves nothing."""
    if options.method == "branch-and-price":
        scenario: Scenario = "dp" if options.scenario == "dp" else "cpd"
        if reason := obstacle(build_problem(case, scenario, objective=options.objective)):
            raise Unsuited(reason)
    if not (formulation := options.definition).charging:
        problem = build_problem(case, "cpd")
        formulation.require_support_for(problem if held is None else holding(problem, held))


def starting_plan(problem: Problem, what_if: WhatIf) -> Plan | None:
    """The start in the problem's own sites and options, with any held investments in place of its own.

    What else it builds in the held stages is put off until after them, or left out if all are held.

    Only installed sites are in service or have set points, but the plan need not be feasible or radial. Where the
    start has no site of some kind in service, all installed ones are, but for the links that are open today.
    """
    if (start := what_if.start) is None:
        return None
    stated = {(one.kind, one.site): one for one in start.investments}
    wanted = {
        site: Investment(option, made.stage - 1)
        for site in problem.assets.sites
        if (made := stated.get((site.kind, site.name))) and made.stage <= len(problem.stages)
        for option in site.candidates
        if option.name == made.type
    }
    investments = with_held(problem, wanted)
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


def holding(problem: Problem, investments: tuple[StatedInvestment, ...], until: int | None = None) -> Problem:
    """Fix these investments, as the only ones up to the stage `until`, or else in all stages.

    Candidates that can then never be built are removed, which also tightens the flows' ranges.
    """
    made = {(one.kind, one.site): one for one in investments}

    def narrowed(sites: tuple[Held, ...]) -> tuple[Held, ...]:
        kept = ((site, made.get((site.kind, site.name))) for site in sites)
        return tuple(
            replace(s, candidates=tuple(o for o in s.candidates if (o.name == one.type if one else until)))
            for s, one in kept
        )

    electricity, gas = (
        replace(n, links=narrowed(n.links), sources=narrowed(n.sources)) for n in problem.assets.networks
    )
    assets = replace(problem.assets, electricity=electricity, gas=gas, generators=narrowed(problem.assets.generators))
    since = {o: made[s.kind, s.name].stage for s in assets.sites if (s.kind, s.name) in made for o in s.candidates}
    installed = tuple(frozenset(o for o, first in since.items() if first <= stage + 1) for stage in problem.stages)
    if until:
        return replace(problem, assets=assets, held_early=installed[:until])
    return replace(problem, assets=assets, held=installed)
