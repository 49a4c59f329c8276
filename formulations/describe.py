"""An evaluated plan as the fields of a result: names in place of indices, and tuples in place of arrays."""

import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any

from hubplan.cases.assets import KINDS, Assets, Generator, Link, Site, Source
from hubplan.cases.grouping import grouped
from hubplan.cases.horizon import stage_years
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case, case_hash
from hubplan.cases.series import with_stress_cases
from hubplan.formulations.core.choices import YearChoice
from hubplan.formulations.core.plan import Plan, StageState
from hubplan.formulations.core.result import (
    Built,
    Criteria,
    Dispatch,
    Exact,
    NetworkState,
    PeriodLabel,
    Result,
    Series,
    StageResult,
    Switching,
    Violation,
)
from hubplan.formulations.hub.lower_level import Hubs
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.powerflow.stage import StageEvaluation
from hubplan.formulations.reliability.indices import has_failure_rates, reliability_of, violations_of
from hubplan.formulations.solvers import highs, scip
from hubplan.formulations.year.check import PlanYear, limit_of


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("hubplan", "pyomo", "pyscipopt")}
    return packages | {"scip": scip.version(), "highs": highs.version(), "python": platform.python_version()}


def describe_case(case: Case) -> dict[str, Any]:
    return {"case": case.name, "case_hash": case_hash(case), "currency": case.horizon.currency, "versions": versions()}


def skipped_notes(case: Case, year: YearChoice) -> list[str]:
    return ["The plan is not checked against series.csv, as --year is skip."] if case.series and year == "skip" else []


def case_of_result(case: Case, result: Result) -> Case:
    """The case whose periods the result's series follow: `case`, with the steps that the solve added."""
    return with_stress_cases(case, [added.step - 1 for added in result.added_steps]) if result.added_steps else case


def describe_plan(
    problem: Problem,
    hubs: Hubs,
    evaluation: Evaluation,
    model_states: Sequence[StageState] | None = None,
    more_violations: Sequence[Violation] = (),
    year: PlanYear | None = None,
    criteria: Criteria | None = None,
) -> dict[str, Any]:
    plan, sites = evaluation.plan, problem.assets.sites
    rules = {limit_of(violation) for violation in evaluation.violations if violation.period is None}
    in_year = [breach.violation for breach in year.breaches] if year else []
    violations = (*more_violations, *evaluation.violations, *(v for v in in_year if limit_of(v) not in rules))
    studied = criteria or has_failure_rates(problem.case)
    reliability = reliability_of(problem, plan) if studied else [None] * len(problem.stages)
    violations += tuple(violations_of(criteria, reliability)) if criteria else ()
    extremes = tuple(extreme for check in evaluation.stages for extreme in check.checks.extremes)
    investments = [
        Built(
            kind=site.kind,
            site=site.name,
            type=made.option.name,
            stage=made.stage + 1,
            cost=made.present_value(problem.case.horizon),
            where=_where(problem.assets, site),
            replaces=site.existing.name if site.existing else None,
            residual_value=made.residual_value(problem.case.horizon),
            paid=made.option.cost,
        )
        for site in sites
        if (made := plan.investments.get(site))
    ]
    stages = [
        StageResult(
            stage=stage + 1,
            in_service={
                kind: tuple(site.name for site in sites if site.kind == kind and site in plan.in_service[stage])
                for kind in KINDS
                if kind != "generator"
            },
            generators={
                site.name: Dispatch(p_mw=_series(points.p_mw), q_mvar=_series(points.q_mvar))
                for site, points in plan.set_points[stage].items()
            },
            hubs=hubs[stage],
            costs=evaluation.stage_costs[stage],
            losses_kw=None if check.losses_mw is None else _series(1000 * check.losses_mw),
            model=_named(problem, model_states[stage]) if model_states else None,
            exact=_named(problem, check.state),
            opened={
                n.link_kind: tuple(
                    link.name for link in n.links if link.existing and link not in plan.in_service[stage]
                )
                for n in problem.assets.networks
            },
            switching=describe_switching(problem.assets, plan, stage),
            years=stage_years(problem.case.horizon, stage),
            year=year.stages[stage].record if year else None,
            reliability=reliability[stage],
            **describe_loadings(check),
        )
        for stage, check in enumerate(evaluation.stages)
    ]
    return {
        "exact": Exact(**dict(evaluation.costs), feasible=not violations, violations=violations, extremes=extremes),
        "investments": sorted(investments, key=lambda built: built.stage),
        "stages": stages,
        "criteria": criteria or None,
        "periods": period_labels(problem.case),
    }


def period_labels(case: Case) -> tuple[PeriodLabel, ...]:
    return tuple(PeriodLabel(name=period.name, day=period.day) for period in case.profiles)


def describe_loadings(check: StageEvaluation) -> dict[str, Any]:
    """The fields of a stage that say how loaded each site is, and what the sources supply."""
    rated = grouped(filter(check.loadings.__contains__, check.problem.assets.sites), lambda site: site.kind)
    substations, gates = (
        {site.name: check.supplied[site] for site in network.sources if site in check.supplied}
        for network in check.problem.assets.networks
    )
    return {
        "loading_percent": {
            kind: {site.name: _series((100 * check.loadings[site]).round(6)) for site in sites}
            for kind, sites in rated.items()
        },
        "substations": {
            name: Dispatch(p_mw=_series(mva.real), q_mvar=_series(mva.imag)) for name, mva in substations.items()
        },
        "city_gates_m3h": {name: _series(flow) for name, flow in gates.items()},
    }


def describe_switching(assets: Assets, plan: Plan, stage: int) -> Switching:
    opens, closes = {}, {}
    for network in assets.networks:
        existing, now = [link for link in network.links if link.existing], plan.in_service[stage]
        before = plan.in_service[stage - 1] if stage else {link for link in existing if not link.open_today}
        opens[network.link_kind] = tuple(link.name for link in existing if link in before and link not in now)
        closes[network.link_kind] = tuple(link.name for link in existing if link in now and link not in before)
    return Switching(opens=opens, closes=closes)


def _where(assets: Assets, site: Site[Any]) -> str:
    if isinstance(site, Generator):
        return f"bus {assets.electricity.nodes[site.bus]}, gas node {assets.gas.nodes[site.gas_node]}"
    network = next(network for network in assets.networks if site.kind in (network.link_kind, network.source_kind))
    assert isinstance(site, Link | Source)
    nodes = site.ends if isinstance(site, Link) else (site.node,)
    return f"{network.node_kind.replace('_', ' ')} {' to '.join(network.nodes[node] for node in nodes)}"


def _series(values: Array) -> Series:
    return tuple(values.tolist())


def _named(problem: Problem, state: StageState) -> NetworkState:
    electricity, gas = problem.assets.networks

    def at_nodes(names: Sequence[str], values: Mapping[int, Array]) -> dict[str, Series]:
        return {names[node]: _series(values[node]) for node in sorted(values)}

    def on_links(links: Sequence[Any], values: Mapping[Any, Array]) -> dict[str, Series]:
        return {link.name: _series(values[link]) for link in links if link in values}

    return NetworkState(
        voltage_pu=at_nodes(electricity.nodes, state.voltage_pu),
        angle_deg=at_nodes(electricity.nodes, state.angle_deg),
        p_mw=on_links(electricity.links, state.p_mw),
        q_mvar=on_links(electricity.links, state.q_mvar),
        pressure_bar_abs=at_nodes(gas.nodes, state.pressure_bar_abs),
        flow_m3h=on_links(gas.links, state.flow_m3h),
    )
