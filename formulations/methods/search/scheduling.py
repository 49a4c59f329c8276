"""Fits investments into the stages' budgets, by making some earlier than they are needed."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Investment

Key = TypeVar("Key")


def affordable_stages(needs: Mapping[Key, tuple[float, int]], budgets: Sequence[float], first: int) -> dict[Key, int]:
    """For each investment's cost and the stage that needs it, the latest stage up to then that can still pay.

    This is first-fit decreasing, the earliest needs first. What fits nowhere stays in the stage that needs it.
    Nothing moves into or out of the stages before `first`.
    """
    left, stages = list(budgets), {}
    for key, (cost, needed) in sorted(needs.items(), key=lambda item: (item[1][1], -item[1][0])):
        stages[key] = next((stage for stage in range(needed, first - 1, -1) if cost <= left[stage]), needed)
        left[stages[key]] -= cost
    return stages


def brought_forward(problem: Problem, investments: Mapping[Key, Investment]) -> dict[Key, Investment]:
    """The same investments, made earlier where their own stages' budgets cannot pay for them."""
    needs = {key: (made.option.cost, made.stage) for key, made in investments.items()}
    stages = affordable_stages(needs, problem.budgets or (), problem.first_free_stage)
    return {key: Investment(made.option, stages[key]) for key, made in investments.items()}
