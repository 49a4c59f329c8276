"""Conductor and pipe sizing: kernels that choose each link's type and stage, for the flows last evaluated."""

import math
import random
from typing import Any

from hubplan.formulations.methods.compiling import inlined, kernel
from hubplan.formulations.methods.search import budgets, sweep, undo_log
from hubplan.formulations.methods.search.accessors import assumed_option, fed_by, potential_drop
from hubplan.formulations.methods.search.arrays import NONE, Graph, PlanArrays, UndoLog, Workspace

SAME_FLOW = 0.003
"""A link whose flow a move changes by less than this share keeps its type, unless it violates a limit."""
OVERSPENDING_PENALTY, OVERSPENDING_WEIGHT = 0.02, 10.0
"""Overspending counts as this share of the big-M, plus this multiple of the excess: more than any losses, and less
than breaking a physical limit.
"""


@inlined
def _cheapest_investment(graph: Graph, plan: PlanArrays, log: UndoLog, link: int) -> tuple[float, float, int, int]:
    """The least cost of investment and losses over all stages, what it overspends, its candidate and its stage.

    The candidate may be `NONE`. A stage before the link is needed is chosen if the later ones' budgets are spent.
    """
    site, branches, made = graph.sites[link], plan.branches, plan.investments[link]
    best, chosen, when, unchanged, saved, overspent = 0.0, NONE, 0, 0.0, 0.0, 0.0
    for candidate in range(site.first_candidate, site.end_candidate):
        saving = unchanged = 0.0
        for stage in range(len(branches) - 1, graph.first_free_stage - 1, -1):
            at_end = branches[stage, site.end]
            branch = at_end if at_end.site == link else branches[stage, site.start]
            if branch.site == link and branch.live:
                existing = _operating_cost(graph, branch, site.existing)
                unchanged += existing
                saving += existing - _operating_cost(graph, branch, candidate)
            gain = saving - graph.net_cost[candidate, stage]
            if gain > best:
                excess = budgets.overspending(graph, log, made, candidate, stage)
                penalty = OVERSPENDING_PENALTY * graph.big_m + OVERSPENDING_WEIGHT * excess if excess else 0.0
                if gain - penalty > best:
                    best, chosen, when, saved, overspent = gain - penalty, candidate, stage, gain, excess
    return unchanged - saved, overspent, chosen, when


@inlined
def _operating_cost(graph: Graph, branch: Any, index: int) -> float:
    """An option's losses, plus big-M penalties if its size is not allowed, or it is overloaded, or `NONE`."""
    if index == NONE:
        return 1000 * graph.big_m
    option = graph.options[index]
    cost: float = branch.loss_weight * option.r + graph.big_m * (option.size < branch.min_size)
    if branch.size_limit and option.size >= branch.size_limit:
        cost += graph.big_m
    if branch.peak > option.rating:
        cost += graph.big_m * (3 - option.rating / branch.peak)
    return cost


@inlined
def size_link(graph: Graph, plan: PlanArrays, log: UndoLog, link: int) -> None:
    if graph.sites[link].sized:
        _, _, option, stage = _cheapest_investment(graph, plan, log, link)
        made = plan.investments[link]
        if option != made.option or stage != made.stage:
            undo_log.invest(graph, plan, log, link, option, stage)


@kernel
def relieve_budgets(graph: Graph, plan: PlanArrays, log: UndoLog) -> None:
    """While a stage overspends, size its links again, from a random one on: earlier, cheaper, or not at all."""
    sites = len(graph.sites)
    first = int(random.random() * sites)
    for index in range(first, first + sites):
        made = plan.investments[index % sites]
        if made.option != NONE and log.spent[made.stage] > graph.budgets[made.stage]:
            size_link(graph, plan, log, index % sites)


@inlined
def size_for_ratings(graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, circuit: Any) -> None:
    """Choose the cheapest types that carry the flows, ignoring the voltage or pressure limits."""
    for node in work.order[circuit.first : circuit.end]:
        branch, before = plan.branches[circuit.stage, node], log.branches[circuit.stage, node]
        unchanged = abs(branch.peak - before.peak) <= SAME_FLOW * branch.peak and branch.site == before.site
        if branch.min_size or branch.violation or not unchanged:
            branch.min_size = branch.size_limit = 0
            size_link(graph, plan, log, branch.site)


@inlined
def estimate_resized(graph: Graph, plan: PlanArrays, work: Workspace, circuit: Any) -> bool:
    """Update each branch's losses and overload for its new type. Returns whether the potentials need checking."""
    needs_check = False
    for node in work.order[circuit.first : circuit.end]:
        branch = plan.branches[circuit.stage, node]
        now = assumed_option(graph, plan, branch.site, circuit.stage)
        if branch.live and (branch.violation or now != branch.option):
            needs_check = True
            branch.cost += branch.loss_weight * (graph.options[now].r - graph.options[branch.option].r)
            branch.violation = max(branch.peak / graph.options[now].rating - 1, 0.0)
    return needs_check


@kernel
def size_for_potentials(
    graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog, circuit: Any, noise: float, threshold: float
) -> tuple[float, float]:
    """While a potential violates its limits, make the most cost-effective upgrade upstream of the worst node.

    A lower impedance lessens a rise under reverse flow as it does a drop. It stops once more than `threshold` is spent.
    Returns the cost, and the violation that no upgrade can remove. `noise` randomises the ranking of upgrades.
    """
    stage, gas, spent = circuit.stage, graph.nodes[circuit.head].gas, 0.0
    branches, margin = plan.branches[stage], 0.0 if gas else sweep.MARGIN * log.move[0].tolerance
    source = graph.sites[branches[branches[circuit.head].parent].site]
    low, high, span = sweep.potential_limits(graph.nodes[circuit.head], source, margin)
    while spent <= threshold:
        shortfall, node, cluster = _worst_potential(graph, plan, work, circuit, low, high)
        best, chosen, size, chosen_cost = math.inf, NONE, 0, 0.0
        while shortfall and branches[node].parent != NONE and stage >= graph.first_free_stage:
            branch, link = branches[node], branches[node].site
            site, now = graph.sites[link], graph.options[assumed_option(graph, plan, link, stage)]
            min_size, flow, before = branch.min_size, work.flow[stage, node, cluster], (math.nan, 0.0)
            for candidate in range(site.first_candidate, site.end_candidate if site.sized else 0):
                option = graph.options[candidate]
                gain = potential_drop(now, flow, gas) - potential_drop(option, flow, gas)
                if option.size > max(now.size, min_size) and gain * shortfall > 0:
                    before = _cheapest_investment(graph, plan, log, link)[:2] if math.isnan(before[0]) else before
                    branch.min_size = option.size
                    after = _cheapest_investment(graph, plan, log, link)
                    branch.min_size, cost = min_size, after[0] - before[0]
                    rank = max(cost, 0.0) + max(after[1] - before[1], 0.0)
                    rank *= max(shortfall / gain, 1.0) * (1 + noise * random.random() if noise else 1.0)
                    if rank < best and cost < graph.big_m / 2:
                        best, chosen, size, chosen_cost = rank, node, option.size, cost
            node = branch.parent
        if chosen == NONE:
            return spent, abs(shortfall) / span
        branches[chosen].min_size, spent = size, spent + chosen_cost
        size_link(graph, plan, log, branches[chosen].site)
    return spent, 0.0


@inlined
def _worst_potential(
    graph: Graph, plan: PlanArrays, work: Workspace, circuit: Any, low: float, high: float
) -> tuple[float, int, int]:
    """How far a potential must rise (or fall, if negative) with the links' new types, and its node and cluster."""
    stage, gas, worst, where, when = circuit.stage, graph.nodes[circuit.head].gas, 0.0, circuit.head, 0
    work.drop[plan.branches[stage, circuit.head].parent].fill(0.0)
    for node in work.order[circuit.first : circuit.end]:
        branch = plan.branches[stage, node]
        now = assumed_option(graph, plan, branch.site, stage)
        for cluster in range(work.drop.shape[1] if branch.live else 0):
            added_drop = work.drop[branch.parent, cluster]
            if now != branch.option:
                flow = work.flow[stage, node, cluster]
                added_drop += potential_drop(graph.options[now], flow, gas)
                added_drop -= potential_drop(graph.options[branch.option], flow, gas)
            work.drop[node, cluster], potential = added_drop, work.potential[stage, node, cluster] - added_drop
            shortfall = max(low - potential, 0.0) - max(potential - high, 0.0)
            if abs(shortfall) > abs(worst):
                worst, where, when = shortfall, node, cluster
    return worst, where, when


@kernel
def mark_resized(graph: Graph, plan: PlanArrays, work: Workspace, log: UndoLog) -> None:
    """Mark every circuit, in any stage, with a live link whose type has changed since it was evaluated."""
    for link in log.sites[: log.move[0].investments]:
        for stage in range(len(plan.branches)):
            node = fed_by(graph, plan, stage, link)
            if node != NONE:
                branch = plan.branches[stage, node]
                if branch.live and branch.option != assumed_option(graph, plan, link, stage):
                    undo_log.mark(graph, plan, work, log, stage, node)
