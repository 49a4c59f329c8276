"""The neighbourhood: kernels that make one random move and mark its circuits. Each returns whether it made one."""

import math
import random

from hubplan.formulations.methods.compiling import inlined, kernel
from hubplan.formulations.methods.search import sizing, undo_log
from hubplan.formulations.methods.search.accessors import child_through, fed_by, installed
from hubplan.formulations.methods.search.arrays import NONE, Graph, Indices, Loads, PlanArrays, UndoLog, Workspace

Exchange = tuple[int, int, int]
"""An open edge to close, one of its nodes, and an edge upstream of that node to open."""

TRIES = 200
STEP_UPSTREAM, LONG_EXCHANGES = 0.4, 0.15
"""The probability of each further step upstream to the edge to open, and the share of exchanges that double it."""
ALL_STAGES, UP_TO_STAGE, ONE_STAGE = 0.5, 0.15, 0.15
"""Shares of the exchanges. The others apply from their stage on."""
STOPS, RESETS, ALL_CLUSTERS = 0.03, 0.2, 0.25
"""Shares of a generator's moves."""
MAX_OFFSET = 3.0
SIZE_LIMITS = 0.4
"""Where feeders have charging, the share of the changes to a link's size that make it smaller."""
ANOTHER_RESCHEDULED = 0.6
"""The probability that a rescheduling takes in one more investment."""


@inlined
def draw_index(count: int) -> int:
    return int(random.random() * count)


@inlined
def draw_exchange(graph: Graph, plan: PlanArrays, edges: Indices, stage: int) -> Exchange:
    """All three are `NONE` if no edge that can be closed is drawn."""
    for _ in range(TRIES):
        closing = edges[draw_index(len(edges))]
        if _can_close(graph, plan, closing, stage):
            site = graph.sites[closing]
            near = site.end if site.start == NONE or random.random() < 0.5 else site.start
            top, further = near, STEP_UPSTREAM * (1 + (random.random() < LONG_EXCHANGES))
            while plan.branches[stage, top].parent != NONE and (
                _has_no_switch(graph, plan, stage, top) or random.random() < further
            ):
                top = plan.branches[stage, top].parent
            return closing + 0, near + 0, plan.branches[stage, top].site + 0  # Numba needs one type of integer.
    return NONE, NONE, NONE


@inlined
def draw_stages(stage: int, stages: int) -> tuple[int, int]:
    """The first and the last of some consecutive stages that include this one."""
    span = random.random()
    first = 0 if span < ALL_STAGES + UP_TO_STAGE else stage
    return first, stage if ALL_STAGES <= span < ALL_STAGES + UP_TO_STAGE + ONE_STAGE else stages - 1


@kernel
def branch_exchange(
    graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, exchange: Exchange, first: int, last: int
) -> bool:
    """Make the exchange in each of these stages in which it keeps the network radial."""
    (closing, near, opening), found = exchange, False
    far = graph.sites[closing].start + graph.sites[closing].end - near
    for stage in range(first, last + 1):
        if _can_close(graph, plan, closing, stage):
            top = fed_by(graph, plan, stage, opening)
            top = near if top == NONE else top
            near_inside = _in_subtree(plan, stage, near, top)
            if near_inside != _in_subtree(plan, stage, far, top) and not _has_no_switch(graph, plan, stage, top):
                _reroot(graph, plan, work, log, stage, closing, near if near_inside else far, top)
                found = True
    return found


@inlined
def _can_close(graph: Graph, plan: PlanArrays, site: int, stage: int) -> bool:
    is_open = fed_by(graph, plan, stage, site) == NONE
    return is_open and (graph.sites[site].sized or installed(graph, plan, site, stage) != NONE)


@inlined
def _has_no_switch(graph: Graph, plan: PlanArrays, stage: int, node: int) -> bool:
    """Whether the link that feeds a node can never be opened."""
    return bool(graph.sites[plan.branches[stage, node].site].always_in_service)


@inlined
def _in_subtree(plan: PlanArrays, stage: int, node: int, top: int) -> bool:
    while node != NONE and node != top:
        node = plan.branches[stage, node].parent
    return node != NONE


@inlined
def _reroot(
    graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, stage: int, site: int, node: int, top: int
) -> None:
    """Feed `node` through `site`, reverse the path from it up to `top`, and open the branch that fed `top`."""
    parent, child, size = graph.sites[site].start + graph.sites[site].end - node, node, 0
    while parent != top:
        undo_log.save_branch(plan, log, stage, child)
        branch = plan.branches[stage, child]
        site, size, branch.site, branch.min_size = branch.site, branch.min_size, site, size
        branch.parent, parent, child, branch.size_limit = parent, child, branch.parent, 0
    if child != NONE:
        undo_log.mark(graph, plan, work, log, stage, child)
    undo_log.mark(graph, plan, work, log, stage, node)
    if plan.branches[stage, node].parent == NONE:
        for index in range(graph.nodes[node].first_edge, graph.nodes[node].end):
            head = child_through(graph, plan, stage, node, graph.incident[index])
            if head != NONE:
                undo_log.mark(graph, plan, work, log, stage, head)


@kernel
def change_min_size(graph: Graph, plan: PlanArrays, log: UndoLog, link: int, stage: int) -> bool:
    """Set or clear a link's minimum size. A change of type can relieve a source or suit the generators.

    Sizing does not see what a type's charging costs, so with charging it may instead bar the link's present size.
    """
    node, site = fed_by(graph, plan, stage, link), graph.sites[link]
    if node == NONE or not site.sized or not plan.branches[stage, node].live:
        return False
    undo_log.save_branch(plan, log, stage, node)
    branch, candidate = plan.branches[stage, node], draw_index(site.end_candidate - site.first_candidate)
    if graph.has_charging and random.random() < SIZE_LIMITS:
        branch.min_size, branch.size_limit = 0, graph.options[branch.option].size
    else:
        size = graph.options[site.first_candidate + candidate].size
        branch.min_size, branch.size_limit = 0 if branch.min_size else size, 0
    sizing.size_link(graph, plan, log, link)
    return bool(log.move[0].investments)


@kernel
def reschedule(graph: Graph, plan: PlanArrays, log: UndoLog, link: int) -> bool:
    """Take back a link's investment and a few others, and make them again in that order, within the budgets.

    So the first gets the stage and type that suit it, and another is brought forward, made cheaper or left out.
    """
    if not graph.sites[link].sized:
        return False
    undo_log.invest(graph, plan, log, link, NONE, 0)
    while log.move[0].investments == 1 or random.random() < ANOTHER_RESCHEDULED:
        other = _draw_invested_link(graph, plan)
        if other == NONE:
            break
        undo_log.invest(graph, plan, log, other, NONE, 0)
    for other in log.sites[: log.move[0].investments]:
        sizing.size_link(graph, plan, log, other)
    return True


@inlined
def _draw_invested_link(graph: Graph, plan: PlanArrays) -> int:
    """The next after a random site, or `NONE` if there is none."""
    sites = len(graph.sites)
    first = draw_index(sites)
    for index in range(first, first + sites):
        if plan.investments[index % sites].option != NONE and graph.sites[index % sites].sized:
            return index % sites
    return NONE


@kernel
def energise(
    graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, log: UndoLog, feeder: int, stage: int
) -> bool:
    """Put a feeder that serves no load in service for its charging, or take it out, in some consecutive stages."""
    node = fed_by(graph, plan, stage, feeder)
    if node == NONE or graph.nodes[node].gas or graph.sites[feeder].start == NONE:
        return False
    own = plan.branches[stage, node]
    if own.live and not own.energised:
        return False
    (first, last), energised = draw_stages(stage, len(plan.branches)), not own.energised
    for each in range(first, last + 1):
        undo_log.mark(graph, plan, work, log, each, node)
        plan.branches[each, node].energised = energised and not loads.loaded[each, node]
    return True


@kernel
def adjust_generator(graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, unit: int, stage: int) -> bool:
    """Stop or start a generator, or change its cap or its offset in one cluster or in all."""
    if installed(graph, plan, unit, stage) == NONE:
        return False
    controls, kind, scale = plan.controls[stage, unit], random.random(), 0.5 * math.exp(-5 * random.random())
    first, switches = draw_index(len(controls)), random.random() < STOPS or not plan.running[stage, unit]
    first, end = (0, len(controls)) if random.random() < ALL_CLUSTERS else (first, first + 1)
    step = scale * random.normalvariate(0.0, 1.0)
    shift = complex(step, 0.5 * step + scale * random.normalvariate(0.0, 0.5))
    plan.running[stage, unit] ^= switches
    for cluster in range(len(controls) if switches else 0):  # It restarts with a random cap, as fuel may be short.
        controls[cluster].cap = min(2 * kind, 1.0)
    for cluster in range(first, first if switches else end):
        control, resets = controls[cluster], kind % 0.5 < RESETS / 2
        if kind < 0.5:
            control.cap = 1.0 if resets else min(max(control.cap + step, 0.0), 1.0)
        else:
            control.offset = 0j if resets or abs(control.offset + shift) > MAX_OFFSET else control.offset + shift
    undo_log.mark(graph, plan, work, log, stage, graph.sites[unit].end)
    if kind < 0.5 or switches:
        undo_log.mark(graph, plan, work, log, stage, graph.sites[unit].start)
    return True
