"""Simulated annealing of one region, with the supply assets fixed. This is the kernel that Python calls."""

import math
import random

from hubplan.formulations.methods.compiling import entry_point, inlined, kernel
from hubplan.formulations.methods.search import arrays, budgets, moves, sizing, sweep, undo_log
from hubplan.formulations.methods.search.accessors import fed_by, present_value
from hubplan.formulations.methods.search.arrays import NONE, AnnealingRun, Graph, Loads, PlanArrays, UndoLog, Workspace

MAX_SWEEPS = 30
LOOSE_TOLERANCE, TIGHT_TOLERANCE = 1e-3, 1e-8
"""Sweeps end when no potential changes by more: the first while annealing, the second for the cost returned."""
EXCHANGES, RESIZINGS = 0.78, 0.1
"""Shares of the moves on edges. The others change a link's minimum size."""
RESCHEDULINGS, ENERGISINGS = 0.15, 0.03
"""The shares that these moves take first: where there are budgets, and where feeders have charging."""
SIZING_NOISE = 3.0
"""A resizing move multiplies the costs by which it ranks upgrades by random factors of up to 1 plus this."""
GENERATOR_WEIGHT = 12
"""A generator is drawn this many times as often as an edge."""
LAST_STAGE = 0.35
"""This share of the moves starts from the last stage, which decides most investments. The others start from any."""
BURN_IN = 0.1
"""The best plan is not recorded in this first share of the cooling, so that an offspring moves away from its parent."""
DESCENT, DESCENT_PENALTY = 0.12, 1000.0
"""The last share of the steps is a descent from the best plan, with the penalty weight multiplied by the second."""


@entry_point
def anneal(
    graph: Graph, loads: Loads, plan: PlanArrays, best: PlanArrays, work: Workspace, log: UndoLog, run: AnnealingRun
) -> tuple[float, float]:
    """Improve `plan` in place, and return its cost and violation. `best` is scratch space of the same shape.

    Even with no steps, links are sized for their flows and minimum sizes.
    """
    random.seed(run.seed)
    move, best_value = log.move[0], math.inf
    (hot, cold), (first_penalty, last_penalty) = run.temperatures, run.penalties
    descent_penalty = max(DESCENT_PENALTY * last_penalty, graph.big_m)
    move.tolerance, cooling_steps = LOOSE_TOLERANCE, int((1 - DESCENT) * run.steps)
    cost, violation = _evaluate_all(graph, loads, plan, work, log) if run.steps else (0.0, 0.0)
    for step in range(run.steps):
        value = cost + descent_penalty * violation
        if step < cooling_steps:
            progress = step / cooling_steps
            move.penalty = first_penalty * (last_penalty / first_penalty) ** progress
            threshold = -math.log(1 - random.random()) * hot * (cold / hot) ** progress  # The Metropolis criterion.
            if progress > BURN_IN and value < best_value - arrays.EPSILON * abs(cost):
                best_value = value
                _copy(plan, best)
        else:
            move.penalty, threshold = descent_penalty, 0.0
            if step == cooling_steps and best_value < value:
                _copy(best, plan)
                _evaluate_all(graph, loads, plan, work, log)
        added_cost, added_violation = _step(graph, loads, plan, work, log, run, threshold)
        cost, violation = cost + added_cost, violation + added_violation
    move.tolerance = TIGHT_TOLERANCE
    return _evaluate_all(graph, loads, plan, work, log)


@inlined
def _step(
    graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, log: UndoLog, run: AnnealingRun, threshold: float
) -> tuple[float, float]:
    """Make a move, and accept it if it adds at most `threshold`. Returns the change in cost and in violation."""
    move, edges, stages, kind = log.move[0], run.edges, len(plan.branches), random.random()
    stage = stages - 1 if random.random() < LAST_STAGE else moves.draw_index(stages)
    drawn = moves.draw_index(len(edges) + GENERATOR_WEIGHT * len(run.generators))
    unit = run.generators[(drawn - len(edges)) // GENERATOR_WEIGHT] if drawn >= len(edges) else NONE
    resizes, noise, cost, violation = True, 0.0, 0.0, 0.0
    if unit != NONE:
        undo_log.save_controls(plan, log, stage, unit)
        found, resizes = moves.adjust_generator(graph, plan, work, log, unit, stage), kind < 0.5
    elif len(graph.budgets) and random.random() < RESCHEDULINGS:
        found, resizes = moves.reschedule(graph, plan, log, edges[drawn]), False
    elif graph.has_charging and random.random() < ENERGISINGS:
        found = moves.energise(graph, loads, plan, work, log, edges[drawn], stage)
    elif kind < EXCHANGES:
        exchange, (first, last) = moves.draw_exchange(graph, plan, edges, stage), moves.draw_stages(stage, stages)
        found = exchange[0] != NONE
        if found and first < last and moves.branch_exchange(graph, plan, work, log, exchange, last, last):
            # The last stage alone rejects most exchanges. The earlier ones may save the opened link's investment.
            made = plan.investments[exchange[2]]
            saving = present_value(graph, made)
            if len(graph.budgets) and made.option != NONE:
                saving += move.penalty * graph.options[made.option].cost / graph.mean_cost
            move.evaluations += 1
            found = _resize(graph, loads, plan, work, log, noise, 2 * threshold + saving)
            undo_log.end_move(plan, work, log, False)
        found = found and moves.branch_exchange(graph, plan, work, log, exchange, first, last)
    elif kind < EXCHANGES + RESIZINGS:
        node, noise = fed_by(graph, plan, stage, edges[drawn]), SIZING_NOISE * random.random()
        found = node != NONE
        if found:
            undo_log.mark(graph, plan, work, log, stage, node)
    else:
        found, resizes = moves.change_min_size(graph, plan, log, edges[drawn], stage), False
    move.evaluations += found
    accept = found and (not resizes or _resize(graph, loads, plan, work, log, noise, threshold))
    if accept:
        if undo_log.added_overspending(graph, log) > 0:
            sizing.relieve_budgets(graph, plan, log)
        sizing.mark_resized(graph, plan, work, log)
        move.sweeps = MAX_SWEEPS
        sweep.evaluate(graph, loads, plan, work, log)
        cost, violation = undo_log.delta(graph, plan, log)
        accept = cost + move.penalty * violation <= threshold
    undo_log.end_move(plan, work, log, accept)
    if unit != NONE and not accept:
        undo_log.restore_controls(plan, log, stage, unit)
    return (cost, violation) if accept else (0.0, 0.0)


@kernel
def _resize(
    graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, log: UndoLog, noise: float, threshold: float
) -> bool:
    """Size the links of the marked circuits after one sweep. False as soon as the move adds more than `threshold`."""
    move, circuits = log.move[0], log.circuits[: log.move[0].circuits]
    move.sweeps = 1
    sweep.evaluate(graph, loads, plan, work, log)
    for circuit in circuits:
        if not circuit.is_source:
            sizing.size_for_ratings(graph, plan, work, log, circuit)
    for index in range(move.branches):
        stage, node = log.branch_indices[index, 0], log.branch_indices[index, 1]
        if log.branches[stage, node].site != plan.branches[stage, node].site:  # Its old link may now be open.
            sizing.size_link(graph, plan, log, log.branches[stage, node].site)
    if undo_log.added_overspending(graph, log) > 0:
        sizing.relieve_budgets(graph, plan, log)
    for circuit in circuits:
        circuit.needs_sizing = not circuit.is_source and sizing.estimate_resized(graph, plan, work, circuit)
    cost, violation = undo_log.delta(graph, plan, log)
    threshold -= cost + move.penalty * violation
    for circuit in circuits[::-1]:
        if threshold >= 0 and circuit.needs_sizing:
            cost, violation = sizing.size_for_potentials(graph, plan, work, log, circuit, noise, threshold)
            threshold -= cost + move.penalty * violation
    return bool(threshold >= 0)


@kernel
def _copy(source: PlanArrays, target: PlanArrays) -> None:
    undo_log.assign(target.branches, source.branches)
    undo_log.assign(target.investments, source.investments)
    undo_log.assign(target.running, source.running)
    undo_log.assign(target.controls, source.controls)


@kernel
def _evaluate_all(graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, log: UndoLog) -> tuple[float, float]:
    log.move[0].sweeps = MAX_SWEEPS
    for stage in range(len(plan.branches)):
        for node, branch in enumerate(plan.branches[stage]):
            if branch.site != NONE and (branch.parent == NONE or plan.branches[stage, branch.parent].parent == NONE):
                undo_log.mark(graph, plan, work, log, stage, node)
    sweep.evaluate(graph, loads, plan, work, log)
    if work.exports_unpaid.any():  # Sizing needs the losses' weights, which depend on what the sources have found.
        sweep.evaluate(graph, loads, plan, work, log)
    budgets.book_all(graph, plan, log)
    for site in range(len(graph.sites)):
        sizing.size_link(graph, plan, log, site)
    if budgets.violation(graph, log.spent):
        sizing.relieve_budgets(graph, plan, log)
    if log.move[0].investments:
        sweep.evaluate(graph, loads, plan, work, log)
    undo_log.end_move(plan, work, log, True)
    budgets.book_all(graph, plan, log)
    cost, violation = 0.0, budgets.violation(graph, log.spent)
    for branch in plan.branches.flat:
        cost, violation = cost + branch.cost, violation + branch.violation
    for made in plan.investments:
        cost += present_value(graph, made)
    return cost, violation
