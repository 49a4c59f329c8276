"""Every hub in every stage, in either hub model."""

from typing import Literal

from hubplan.cases.assets import Assets
from hubplan.cases.demands import HubDay, Imports, conventional_imports, hub_days
from hubplan.cases.problem import Problem, Scenario, pose
from hubplan.cases.schema import Case
from hubplan.formulations.hub.exact import solve_exact
from hubplan.formulations.hub.linear import solve_linear
from hubplan.formulations.hub.model import HubInfeasible, billed
from hubplan.formulations.result import HubOperation
from hubplan.formulations.solvers.budget import Budget

HubModelName = Literal["exact", "linear"]
Hubs = list[dict[str, HubOperation]]
"""For each stage, the operation of each hub that has load in it."""

REMEMBERED = 4096
_solved: dict[tuple[HubDay, HubModelName], HubOperation] = {}


def solve_hub(day: HubDay, hub_model: HubModelName, budget: Budget) -> HubOperation:
    return solve_exact(day, budget) if hub_model == "exact" else solve_linear(day, budget)


def operate_hub(day: HubDay, stage: int, hub_model: HubModelName, budget: Budget) -> HubOperation:
    """A day is solved once in a process, so that formulations under comparison serve the very same imports."""
    if (operation := _solved.get((day, hub_model))) is None:
        try:
            operation = solve_hub(day, hub_model, budget)
        except HubInfeasible as reason:
            raise HubInfeasible(f"stage {stage + 1}: hub {day.hub.name} is too small: {reason}") from None
        if len(_solved) >= REMEMBERED:
            _solved.clear()
        _solved[day, hub_model] = operation
    return operation


def operate_hubs(
    case: Case, scenario: Scenario, hub_model: HubModelName, budget: Budget, *, hourly: bool = False
) -> Hubs:
    """Outside `ipdh` the hubs are off, and their sites are conventional consumers."""
    return [
        {
            day.hub.name: operate_hub(day, stage, hub_model, budget)
            if scenario == "ipdh"
            else billed(day, conventional_imports(day))
            for day in hub_days(case, stage, hourly=hourly)
        }
        for stage in range(case.horizon.stages)
    ]


def pose_with(
    case: Case, scenario: Scenario, hubs: Hubs, objective: str = "network", assets: Assets | None = None
) -> Problem:
    imports = [{name: Imports(hub.electric_kw, hub.gas_kw) for name, hub in stage.items()} for stage in hubs]
    return pose(case, scenario, imports, objective, assets)
