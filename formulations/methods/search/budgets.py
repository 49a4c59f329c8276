"""Kernels that keep account of each stage's budget. Where a case has no budgets, their loops are empty."""

from typing import Any

from hubplan.formulations.methods.compiling import inlined
from hubplan.formulations.methods.search.arrays import NONE, Graph, PlanArrays, UndoLog


@inlined
def book(graph: Graph, log: UndoLog, made: Any, sign: float) -> None:
    """Add an investment to its stage's spending, or with a sign of −1 take it off."""
    if len(graph.budgets) and made.option != NONE:
        log.spent[made.stage] += sign * graph.options[made.option].cost


@inlined
def book_all(graph: Graph, plan: PlanArrays, log: UndoLog) -> None:
    """Sum the spending afresh, between moves."""
    log.spent.fill(0.0)
    for made in plan.investments:
        book(graph, log, made, 1.0)
    for stage in range(len(graph.budgets)):
        log.spent_before[stage] = log.spent[stage]


@inlined
def violation(graph: Graph, spent: Any) -> float:
    """The spending above the budgets, as a multiple of the mean candidate's cost."""
    excess = 0.0
    for stage in range(len(graph.budgets)):
        excess += max(spent[stage] - graph.budgets[stage], 0.0)
    return excess / graph.mean_cost


@inlined
def overspending(graph: Graph, log: UndoLog, made: Any, candidate: int, stage: int) -> float:
    """How much of a candidate's cost a stage's budget cannot pay, if it replaces the investment `made` at its site."""
    if not len(graph.budgets):
        return 0.0
    left = graph.budgets[stage] - log.spent[stage]
    if made.option != NONE and made.stage == stage:
        left += graph.options[made.option].cost
    return float(max(graph.options[candidate].cost - max(left, 0.0), 0.0))
