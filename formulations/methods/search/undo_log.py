"""Kernels that record what a move changes, so that it can be evaluated incrementally, and then kept or undone."""

from typing import Any

from hubplan.formulations.methods.compiling import inlined, kernel
from hubplan.formulations.methods.search import budgets
from hubplan.formulations.methods.search.accessors import child_through, present_value
from hubplan.formulations.methods.search.arrays import NONE, Graph, PlanArrays, UndoLog, Workspace


@inlined
def assign(target: Any, source: Any) -> None:
    """`target[...] = source`, which Numba cannot compile without allocating."""
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@inlined
def save_branch(plan: PlanArrays, log: UndoLog, stage: int, node: int) -> None:
    if not log.branch_saved[stage, node]:
        move = log.move[0]
        log.branch_saved[stage, node] = True
        log.branches[stage, node] = plan.branches[stage, node]
        log.branch_indices[move.branches, 0], log.branch_indices[move.branches, 1] = stage, node
        move.branches += 1


@inlined
def invest(graph: Graph, plan: PlanArrays, log: UndoLog, site: int, option: int, stage: int) -> None:
    """Replace the investment at a site. An option of `NONE` leaves it without one."""
    made = plan.investments[site]
    if not log.site_saved[site]:
        move = log.move[0]
        log.site_saved[site] = True
        log.investments[site] = made
        log.sites[move.investments] = site
        move.investments += 1
    budgets.book(graph, log, made, -1.0)
    made.option, made.stage = option, stage
    budgets.book(graph, log, made, 1.0)


@inlined
def save_controls(plan: PlanArrays, log: UndoLog, stage: int, unit: int) -> None:
    log.move[0].was_running = plan.running[stage, unit]
    assign(log.controls, plan.controls[stage, unit])


@inlined
def restore_controls(plan: PlanArrays, log: UndoLog, stage: int, unit: int) -> None:
    plan.running[stage, unit] = log.move[0].was_running
    assign(plan.controls[stage, unit], log.controls)


@kernel
def mark(graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, stage: int, node: int) -> None:
    """Mark the node's circuit and its source for evaluation. The stage's forest must not change after this."""
    branches, move, head, root = plan.branches[stage], log.move[0], node, node
    while branches[root].parent != NONE:
        head, root = root, branches[root].parent
    for top in (head, root):
        if not log.marked[stage, top]:
            log.marked[stage, top] = True
            circuit = log.circuits[move.circuits]
            circuit.stage, circuit.head, circuit.first, circuit.is_source = stage, top, move.nodes, top == root
            work.order[move.nodes] = top
            position, end = move.nodes, move.nodes + 1
            while position < end:  # Breadth first, so that parents come before their children.
                parent = work.order[position]
                save_branch(plan, log, stage, parent)
                for index in range(graph.nodes[parent].first_edge, graph.nodes[parent].end if top != root else 0):
                    child = child_through(graph, plan, stage, parent, graph.incident[index])
                    if child != NONE:
                        work.order[end] = child
                        end += 1
                position += 1
            assign(log.sent[stage, top], work.sent[stage, top])
            circuit.end = move.nodes = end
            move.circuits += 1


@inlined
def delta(graph: Graph, plan: PlanArrays, log: UndoLog) -> tuple[float, float]:
    """What the move adds to the cost, and to the violation."""
    move, cost, violation = log.move[0], 0.0, 0.0
    for index in range(move.branches):
        stage, node = log.branch_indices[index, 0], log.branch_indices[index, 1]
        cost += plan.branches[stage, node].cost - log.branches[stage, node].cost
        violation += plan.branches[stage, node].violation - log.branches[stage, node].violation
    for site in log.sites[: move.investments]:
        cost += present_value(graph, plan.investments[site])
        cost -= present_value(graph, log.investments[site])
    return cost, violation + added_overspending(graph, log)


@inlined
def added_overspending(graph: Graph, log: UndoLog) -> float:
    return budgets.violation(graph, log.spent) - budgets.violation(graph, log.spent_before)


@inlined
def end_move(plan: PlanArrays, work: Workspace, log: UndoLog, keep: bool) -> None:
    """Keep the move or undo it, and clear the log."""
    move = log.move[0]
    for index in range(move.branches):
        stage, node = log.branch_indices[index, 0], log.branch_indices[index, 1]
        log.branch_saved[stage, node] = False
        if not keep:
            plan.branches[stage, node] = log.branches[stage, node]
    for site in log.sites[: move.investments]:
        log.site_saved[site] = False
        if not keep:
            plan.investments[site] = log.investments[site]
    for circuit in log.circuits[: move.circuits]:
        log.marked[circuit.stage, circuit.head] = False
        if not keep:
            assign(work.sent[circuit.stage, circuit.head], log.sent[circuit.stage, circuit.head])
    for stage in range(len(log.spent)):
        log.spent[stage] = log.spent_before[stage] = log.spent[stage] if keep else log.spent_before[stage]
    move.branches = move.investments = move.circuits = move.nodes = 0
