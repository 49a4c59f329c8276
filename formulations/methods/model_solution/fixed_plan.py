"""The model solution for a fixed plan: a formulation's own voltages, pressures and flows. It uses no load flow."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.grouping import grouped
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan, StageState
from hubplan.formulations.methods.model_solution.tangent_flow import StageSolution, TangentFlow, tangent_flow
from hubplan.formulations.methods.outer_approximation import TIGHT, OuterApproximation
from hubplan.formulations.methods.radial_trees import nodes_of, subsystems_of
from hubplan.formulations.model.fixed_plan import define_flows
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.solvers.outcome import Solution, SolverRequest

SWEEP_SECONDS_PER_FLOW, SOLVER_SECONDS_PER_FLOW = 1e-4, 2e-3
"""Measured, for one link or source in one period of one stage."""
FLOWS_PER_MODEL = 3000
"""Periods share a model up to so many links and sources in all, which bounds its memory."""


@dataclass(frozen=True)
class ModelSolution:
    stages: list[StageState]
    total: float


def seconds_needed(case: Case, formulation: Formulation, *, meshed: bool = False) -> float:
    """An estimate of the time that `model_solutions` takes. `meshed` is whether either network may be.

    Generators can bring a subsystem to a limit, which leaves it to the solver. One flow in twenty is allowed for that.
    """
    flows = (len(case.buses) + len(case.gas_nodes)) * len(case.profiles) * case.horizon.stages
    if meshed or not formulation.refined:
        return flows * SOLVER_SECONDS_PER_FLOW
    return flows * (SWEEP_SECONDS_PER_FLOW + bool(case.generators) * SOLVER_SECONDS_PER_FLOW / 20)


def model_solutions(spec: ModelSpec, plan: Plan, budget: Budget) -> tuple[ModelSolution, ModelSolution] | None:
    """At the initial fineness, and after refinement. None if the formulation is infeasible for the plan.

    A plan may pass a limit by the exact check's tolerance, so the limits are relaxed by twice that.
    """
    problem, relaxed = spec.problem, _relaxed(spec, 2 * TOLERANCE)
    invested = plan.net_cost(problem) + sum(map(problem.gas_load_cost, problem.stages))
    days = []
    for stage in problem.stages:
        if (day := _solve_stage(relaxed, plan, stage, budget)) is None:
            return None
        days.append(day)
    initial, refined = (
        ModelSolution([day.state for day in version], invested + _operating_cost(problem, plan, version))
        for version in zip(*days, strict=True)
    )
    return initial, refined


def _solve_stage(spec: ModelSpec, plan: Plan, stage: int, budget: Budget) -> list[StageSolution] | None:
    """By sweeps where they give the model's optimum, and by its solver elsewhere."""
    problem, units = spec.problem, spec.units
    if spec.formulation.refined and not any(network.meshed for network in problem.assets.networks):
        flow = tangent_flow(spec, plan, stage, budget)
        days, unsolved = [flow.initial, flow.refined], _failing_subsystems(problem, plan, stage, flow)
    else:
        days = [StageSolution.empty(problem.demands[stage]) for _ in range(2)]
        unsolved = {plan.in_service[stage]: list(problem.periods)}
    for sites, periods in unsolved.items():
        part = replace(plan, in_service=(sites,) * len(problem.stages))
        for batch in _batches(spec, len(sites), periods):
            built = define_flows(spec, budget, part, stage, batch)
            for day, solution in zip(days, _solutions(built, budget), strict=True):
                if solution is None:
                    return None
                value = built.model.reader(solution.values)
                for period, hour in zip(batch, built.operations, strict=True):
                    exported = sum(max(-value(p), 0.0) for p in hour.exporting)
                    totals = units.mva * value(hour.losses), units.mva * exported, units.m3h * value(hour.total_fuel)
                    day.assign(period, hour.read(value), *totals)
    return days


def _failing_subsystems(
    problem: Problem, plan: Plan, stage: int, flow: TangentFlow
) -> dict[frozenset[Site[Any]], list[int]]:
    """The periods that the sweeps did not solve, grouped by the sites of their failing subsystems."""
    sites: dict[int, set[Site[Any]]] = defaultdict(set)
    for part in subsystems_of(problem.assets, plan, stage):
        failing = np.vstack([flow.failing_buses[nodes_of(part.feeders)], flow.failing_gas_nodes[nodes_of(part.pipes)]])
        for period in np.flatnonzero(failing.any(axis=0)).tolist():
            sites[period].update(part.sites)
    return grouped(sorted(sites), lambda period: frozenset(sites[period]))


def _batches(spec: ModelSpec, sites: int, periods: list[int]) -> list[list[int]]:
    """SCIP is far quicker on one period at a time, and HiGHS on many unless each has directions to choose."""
    together = spec.formulation.linear and not spec.problem.assets.gas.meshed
    size = max(FLOWS_PER_MODEL // max(sites, 1), 1) if together else 1
    return [periods[first : first + size] for first in range(0, len(periods), size)]


def _operating_cost(problem: Problem, plan: Plan, days: Sequence[StageSolution]) -> float:
    """The losses; or if energy is bought, all that the substations supply and the fuel."""
    total = 0.0
    for stage, (demand, day) in enumerate(zip(problem.demands, days, strict=True)):
        power = day.losses_mw.sum(axis=0)
        if problem.buys_energy:
            power += demand.p_mw.sum(axis=0) + day.exported_mw.sum(axis=0)
            for site, points in plan.set_points[stage].items():
                live = site.bus in day.state.voltage_pu and site.gas_node in day.state.pressure_bar_abs
                power -= points.p_mw if live and plan.installed(site, stage) else 0
            total += float(demand.gas_price_per_m3h @ day.fuel_m3h.sum(axis=0))
        total += float(demand.loss_price_per_mw @ power)
    return total


def _relaxed(spec: ModelSpec, share: float) -> ModelSpec:
    assets = spec.problem.assets
    electricity, gas = (replace(n, low=n.low * (1 - share), high=n.high * (1 + share)) for n in assets.networks)
    problem = replace(spec.problem, assets=replace(assets, electricity=electricity, gas=gas))
    return replace(spec, problem=problem, units=replace(spec.units, overload=share))


def _with_directions(relaxation: OuterApproximation, budget: Budget) -> tuple[Solution | None, Solution | None]:
    """In a mesh of pipes, the relaxation chooses their directions, and chooses again if its tangents rule them out."""
    first = None
    while (outcome := relaxation.highs.solve(budget, SolverRequest(gap=1e-9, full_presolve=True))).status == "optimal":
        assert outcome.solution is not None
        first = first or outcome.solution
        with relaxation.highs.fixing(relaxation.highs.binaries_in(outcome.solution)):
            if last := relaxation.tighten(budget, TIGHT):
                return first, last
        budget.check()
    budget.check()
    return None, None


def _solutions(day: NetworkModel, budget: Budget) -> tuple[Solution | None, Solution | None]:
    formulation = day.spec.formulation
    if formulation.refined:
        relaxation = OuterApproximation(day)
        if day.model.size.binaries:
            return _with_directions(relaxation, budget)
        return relaxation.tighten(budget, TIGHT, rounds=1), relaxation.tighten(budget, TIGHT)
    # Exact equations have one solution, so any gap serves. Others must be at their optimum to leave no slack.
    gap = 0.01 if formulation.nature == "exact" else 1e-9 if formulation.linear else 1e-6
    request = SolverRequest(gap=gap, tolerance=1e-6 if formulation.linear else 1e-7, full_presolve=True)
    outcome = formulation.solve(day.model, budget, request)
    if outcome.status == "infeasible":  # On a short link, presolve can lose the one solution of exact equations.
        outcome = formulation.solve(day.model, budget, replace(request, full_presolve=False, propagation=False))
    if outcome.status == "stopped":
        raise OutOfTime
    return outcome.solution, outcome.solution
