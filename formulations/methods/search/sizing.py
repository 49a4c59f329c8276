"""Kernels that choose the types of a circuit's links, and when each is built, for the flows last priced."""

import math
import random
from typing import Any

from hubplan.formulations.methods.search.arrays import NOISE, NONE, Graph, Journal, Records, State, Workspace
from hubplan.formulations.methods.search.circuits import MARGIN
from hubplan.formulations.methods.search.compiling import inlined, kernel
from hubplan.formulations.methods.search.journal import save_investment, touch
from hubplan.formulations.methods.search.lookups import fed_by, level_drop, priced_as

SAME_FLOW = 0.003
"""A link whose flow a move changes by less than this share keeps its type, unless it breaks a limit."""


@inlined
def cheapest_investment(graph: Graph, feeds: Records, index: int) -> tuple[float, int, int]:
    """The cost, candidate and stage that serve a link's flows in all stages, with its losses. It may be `NONE`."""
    site, best, chosen, when, unchanged = graph.sites[index], 0.0, NONE, 0, 0.0
    for candidate in range(site.first_candidate, site.end_candidate):
        saving = unchanged = 0.0
        for stage in range(len(feeds) - 1, -1, -1):
            feed = feeds[stage, site.end] if feeds[stage, site.end].site == index else feeds[stage, site.start]
            if feed.site == index and feed.live:
                existing = _running_cost(graph, feed, site.existing)
                unchanged += existing
                saving += existing - _running_cost(graph, feed, candidate)
                gain = saving - graph.discount[stage] * graph.options[candidate].cost
                if gain > best:
                    best, chosen, when = gain, candidate, stage
    return unchanged - best, chosen, when


@inlined
def _running_cost(graph: Graph, feed: Any, index: int) -> float:
    if index == NONE:
        return 1000 * graph.breach_cost
    option = graph.options[index]
    cost: float = feed.loss_weight * option.r + graph.breach_cost * (option.grade < feed.least_grade)
    if feed.peak > option.rating:
        cost += graph.breach_cost * (3 - option.rating / feed.peak)
    return cost


@inlined
def invest(graph: Graph, state: State, journal: Journal, site: int) -> None:
    if graph.sites[site].sized:
        _, option, stage = cheapest_investment(graph, state.feeds, site)
        made = state.investments[site]
        if option != made.option or stage != made.stage:
            save_investment(state, journal, site)
            made.option, made.stage = option, stage


@inlined
def size_for_ratings(graph: Graph, state: State, work: Workspace, journal: Journal, circuit: Any) -> None:
    """Take the cheapest types that keep the ratings, whatever the levels."""
    for place in range(circuit.first, circuit.end):
        feed, before = state.feeds[circuit.stage, work.order[place]], journal.feeds[circuit.stage, work.order[place]]
        unchanged = abs(feed.peak - before.peak) <= SAME_FLOW * feed.peak and feed.site == before.site
        if feed.least_grade or feed.excess or not unchanged:
            feed.least_grade = 0
            invest(graph, state, journal, feed.site)


@inlined
def estimate_retyped(graph: Graph, state: State, work: Workspace, circuit: Any) -> bool:
    """Set each feed's cost and excess for its new type, as if all levels were kept. Whether they may not be."""
    doubtful = False
    for place in range(circuit.first, circuit.end):
        feed = state.feeds[circuit.stage, work.order[place]]
        now = priced_as(graph, state, feed.site, circuit.stage)
        if feed.live and (feed.excess or now != feed.option):
            doubtful = True
            feed.cost += feed.loss_weight * (graph.options[now].r - graph.options[feed.option].r)
            feed.excess = max(feed.peak / graph.options[now].rating - 1, 0.0)
    return doubtful


@kernel
def size_for_levels(
    graph: Graph, state: State, work: Workspace, journal: Journal, circuit: Any, noise: float, allowed: float
) -> tuple[float, float]:
    """While a level is outside its limits, upgrade the link upstream of the worst that mends most for its cost.

    It stops once more than `allowed` is spent. Returns that cost, and the excess that it could not mend.
    `noise` varies the ranking at random.
    """
    stage, limits, spent = circuit.stage, graph.nodes[circuit.head], 0.0
    feeds = state.feeds[stage]
    while spent <= allowed:
        shortfall, node, cluster = _worst_level(graph, state, work, circuit, MARGIN * journal.tally[0].tolerance)
        best, chosen, grade, chosen_cost = math.inf, NONE, 0, 0.0
        while shortfall and feeds[node].parent != NONE:
            feed = feeds[node]
            site, now = graph.sites[feed.site], graph.options[priced_as(graph, state, feed.site, stage)]
            least, flow, before = feed.least_grade, work.flow[stage, node, cluster], math.nan
            for candidate in range(site.first_candidate, site.end_candidate if site.sized else 0):
                option = graph.options[candidate]
                gain = level_drop(now, flow, limits.gas) - level_drop(option, flow, limits.gas)
                if option.grade > max(now.grade, least) and gain * shortfall > 0:
                    before = cheapest_investment(graph, state.feeds, feed.site)[0] if math.isnan(before) else before
                    feed.least_grade = option.grade
                    cost = cheapest_investment(graph, state.feeds, feed.site)[0] - before
                    feed.least_grade = least
                    rank = cost * max(shortfall / gain, 1.0) * (1 + noise * random.random() if noise else 1.0)
                    if rank < best and cost < graph.breach_cost / 2:
                        best, chosen, grade, chosen_cost = rank, node, option.grade, cost
            node = feed.parent
        if chosen == NONE:
            return spent, abs(shortfall) / (limits.high - limits.low + NOISE)
        feeds[chosen].least_grade, spent = grade, spent + chosen_cost
        invest(graph, state, journal, feeds[chosen].site)
    return spent, 0.0


@inlined
def _worst_level(graph: Graph, state: State, work: Workspace, circuit: Any, margin: float) -> tuple[float, int, int]:
    """How far a level must rise (or fall, if negative), with its node and cluster, at the flows last priced."""
    stage, limits, worst, where, when = circuit.stage, graph.nodes[circuit.head], 0.0, circuit.head, 0
    low = limits.low if limits.gas else limits.low * (1 + margin)
    for cluster in range(work.drop.shape[1]):
        work.drop[state.feeds[stage, circuit.head].parent, cluster] = 0.0
    for place in range(circuit.first, circuit.end):
        node = work.order[place]
        feed = state.feeds[stage, node]
        now = priced_as(graph, state, feed.site, stage)
        for cluster in range(work.drop.shape[1] if feed.live else 0):
            drop = work.drop[feed.parent, cluster]
            if now != feed.option:
                flow = work.flow[stage, node, cluster]
                drop += level_drop(graph.options[now], flow, limits.gas)
                drop -= level_drop(graph.options[feed.option], flow, limits.gas)
            work.drop[node, cluster], level = drop, work.level[stage, node, cluster] - drop
            shortfall = max(low - level, 0.0) - max(level - limits.high, 0.0)
            if abs(shortfall) > abs(worst):
                worst, where, when = shortfall, node, cluster
    return worst, where, when


@kernel
def touch_retyped(graph: Graph, state: State, work: Workspace, journal: Journal) -> None:
    """Every circuit, in any stage, that has a live link of another type than it was priced with."""
    for index in range(journal.tally[0].investments):
        site = journal.sites[index]
        for stage in range(len(state.feeds)):
            node = fed_by(graph, state, stage, site)
            if node != NONE:
                feed = state.feeds[stage, node]
                if feed.live and feed.option != priced_as(graph, state, site, stage):
                    touch(graph, state, work, journal, stage, node)
