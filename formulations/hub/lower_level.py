"""Every hub in every stage, in either hub model."""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import wait
from dataclasses import replace
from functools import cache

from hubplan.cases.assets import Assets
from hubplan.cases.demands import HubDay, Imports, conventional_imports, hub_days
from hubplan.cases.problem import Problem, build_problem
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.choices import HubModelName
from hubplan.formulations.core.result import HubOperation
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.hub.exact import solve_exact
from hubplan.formulations.hub.linear import solve_linear
from hubplan.formulations.hub.model import HubInfeasible, billed

Hubs = list[dict[str, HubOperation]]
"""For each stage, the operation of each hub that has load in it."""

CACHE_SIZE = 4096
MOST_THREADS = 16
_solved: dict[tuple[HubDay, HubModelName], HubOperation] = {}


def solve_hub(day: HubDay, hub_model: HubModelName, budget: Budget) -> HubOperation:
    return solve_exact(day, budget) if hub_model == "exact" else solve_linear(day, budget)


def operate_hub(day: HubDay, stage: int, hub_model: HubModelName, budget: Budget) -> HubOperation:
    """A day is solved once in a process, so that formulations under comparison serve the very same imports."""
    key = anonymous(day), hub_model
    if (operation := _solved.get(key)) is None:
        try:
            operation = solve_hub(day, hub_model, budget)
        except HubInfeasible as reason:
            raise HubInfeasible(f"stage {stage + 1}: hub {day.hub.name} is too small: {reason}") from None
        if len(_solved) >= CACHE_SIZE:
            _solved.clear()
        _solved[key] = operation
    return operation


def operate_hubs(
    case: Case, scenario: Scenario, hub_model: HubModelName, budget: Budget, *, hourly: bool = False, threads: int = 1
) -> Hubs:
    """Outside `ipdh` the hubs are off, and their sites are conventional consumers.

    Each hub is solved on one thread, so the answers do not depend on `threads`.
    """
    stages = [hub_days(case, stage, hourly=hourly) for stage in range(case.horizon.stages)]
    if scenario != "ipdh":
        return [{day.hub.name: billed(day, conventional_imports(day)) for day in days} for days in stages]
    distinct: dict[HubDay, tuple[HubDay, int]] = {}
    for stage, days in enumerate(stages):
        for day in days:
            distinct.setdefault(anonymous(day), (day, stage))
    operations = dict(zip(distinct, _operate_all([*distinct.values()], hub_model, budget, threads), strict=True))
    return [{day.hub.name: operations[anonymous(day)] for day in days} for days in stages]


def build_problem_with_hubs(
    case: Case, scenario: Scenario, hubs: Hubs, objective: str = "network", assets: Assets | None = None
) -> Problem:
    imports = [{name: Imports(hub.electric_kw, hub.gas_kw) for name, hub in stage.items()} for stage in hubs]
    return build_problem(case, scenario, imports, objective, assets)


def anonymous(day: HubDay) -> HubDay:
    """Without what the owner's problem does not depend on, so that identical hubs compare equal."""
    return replace(day, hub=day.hub.model_copy(update={"name": "", "bus": "", "gas_node": "", "first_stage": 1}))


def _operate_all(
    days: Sequence[tuple[HubDay, int]], hub_model: HubModelName, budget: Budget, threads: int
) -> list[HubOperation]:
    """Days are started in order and none after a failure, so the error raised is that of the first that fails."""
    waiting = deque(enumerate(days))
    operations: dict[int, HubOperation] = {}
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors:
            try:
                index, (day, stage) = waiting.popleft()
            except IndexError:
                return
            try:
                operations[index] = operate_hub(day, stage, hub_model, budget)
            except Exception as error:
                errors[index] = error

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(days), MOST_THREADS) - 1)]
    try:
        work()
    finally:
        waiting.clear()
    wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
    return [operations[index] for index in range(len(days))]


@cache
def _pool(process: int) -> ThreadPool:
    """One for each process, as SCIP's automatic differentiation has room for only so many threads in its life."""
    return ThreadPool(MOST_THREADS - 1, thread_name_prefix="hubplan-hub")
