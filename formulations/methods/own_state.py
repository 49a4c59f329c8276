"""What a formulation itself says of a plan's voltages, pressures and flows. No load flow is used."""

from dataclasses import dataclass, replace

from hubplan.cases.schema import Case
from hubplan.formulations.curves.cuts import TIGHT, Cutter
from hubplan.formulations.exact.limits import TOLERANCE
from hubplan.formulations.plan import Plan, StageState, State, over_periods
from hubplan.formulations.planning.models import Blueprint, OperatingModel
from hubplan.formulations.planning.physics import Formulation
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.outcome import Request, Solution


@dataclass(frozen=True)
class OwnState:
    stages: list[StageState]
    total: float


def seconds_needed(case: Case, formulation: Formulation) -> float:
    """An estimate of the time that `own_states` takes."""
    flows = (len(case.buses) + len(case.gas_nodes)) * len(case.profiles) * case.horizon.stages
    return flows * (0.001 if formulation.refined else 0.002)


def own_states(blueprint: Blueprint, plan: Plan, budget: Budget) -> tuple[OwnState, OwnState] | None:
    """At the initial fineness, and after refinement. None if the formulation cannot carry the plan.

    A plan may pass a limit by the exact check's tolerance, so the limits are eased by twice that.
    """
    problem, eased = blueprint.problem, _eased(blueprint, 2 * TOLERANCE)
    invested = sum(made.present_value(problem.case.horizon) for made in plan.investments.values())
    invested += sum(map(problem.gas_load_cost, problem.stages))
    states: tuple[list[StageState], list[StageState]] = ([], [])
    totals = [invested, invested]
    # SCIP is far quicker on one period at a time, and HiGHS on all together unless each has directions to choose.
    groups = (
        [list(problem.periods)]
        if blueprint.formulation.linear and not problem.assets.gas.meshed
        else [[h] for h in problem.periods]
    )
    for stage in problem.stages:
        hours: tuple[list[State[float]], list[State[float]]] = ([], [])
        for periods in groups:
            day = OperatingModel(eased, budget, plan, stage, periods, as_planned=True)
            for index, solution in enumerate(_solutions(day, budget)):
                if solution is None:
                    return None
                value = day.model.reader(solution.values)
                hours[index].extend(operation.read(value) for operation in day.operations)
                totals[index] += sum(value(operation.cost) for operation in day.operations)
        for own, found in zip(states, hours, strict=True):
            own.append(over_periods(found))
    return OwnState(states[0], totals[0]), OwnState(states[1], totals[1])


def _eased(blueprint: Blueprint, share: float) -> Blueprint:
    assets = blueprint.problem.assets
    electricity, gas = (replace(n, low=n.low * (1 - share), high=n.high * (1 + share)) for n in assets.networks)
    problem = replace(blueprint.problem, assets=replace(assets, electricity=electricity, gas=gas))
    return replace(blueprint, problem=problem, units=replace(blueprint.units, overload=share))


def _directed(cutter: Cutter, budget: Budget) -> tuple[Solution | None, Solution | None]:
    """In a mesh of pipes, the relaxation chooses their directions, and chooses again if its tangents rule them out."""
    first = None
    while (outcome := cutter.highs.solve(budget, Request(gap=1e-9, proves=False))).status == "optimal":
        assert outcome.solution is not None
        first = first or outcome.solution
        with cutter.highs.fixing(cutter.highs.binaries_in(outcome.solution)):
            if last := cutter.tighten(budget, TIGHT):
                return first, last
        budget.check()
    budget.check()
    return None, None


def _solutions(day: OperatingModel, budget: Budget) -> tuple[Solution | None, Solution | None]:
    formulation = day.blueprint.formulation
    if formulation.refined:
        cutter = Cutter(day)
        if day.model.size.binaries:
            return _directed(cutter, budget)
        return cutter.tighten(budget, TIGHT, rounds=1), cutter.tighten(budget, TIGHT)
    # Exact equations have one solution, so any gap serves. Others must be at their optimum to leave no slack.
    gap = 0.01 if formulation.nature == "exact" else 1e-9 if formulation.linear else 1e-6
    request = Request(gap=gap, tolerance=1e-6 if formulation.linear else 1e-7, proves=False)
    outcome = formulation.solve(day.model, budget, request)
    if outcome.status == "stopped":
        raise OutOfTime
    return outcome.solution, outcome.solution
