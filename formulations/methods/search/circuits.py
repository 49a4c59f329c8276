"""Kernels that price circuits. A circuit is the subtree behind a link that leaves a source.

A source holds its level, so its circuits are independent but for its rating. Each is solved by backward/forward
sweeps of the exact branch-flow or Weymouth equations, from the levels last found.
"""

import math
from typing import Any

from hubplan.formulations.methods.search.arrays import NOISE, NONE, Graph, Journal, Loads, State, Workspace
from hubplan.formulations.methods.search.compiling import inlined, kernel
from hubplan.formulations.methods.search.generators import dispatch
from hubplan.formulations.methods.search.lookups import (
    downstream_through,
    fuel_m3h,
    installed,
    level_drop,
    priced_as,
    runs,
    squared,
)

COLLAPSED, OVERLOADED = 0.2, 100.0
"""Sweeps take no level below the first, and no squared current above the second times the squared rating."""
MARGIN = 0.05
"""Electric limits are tightened by this share of the sweeps' tolerance, which is about the error that it leaves."""
UNBUILT = 0.3
"""The excess of using a site on which nothing stands, besides its loading."""


@kernel
def price_touched(graph: Graph, loads: Loads, state: State, work: Workspace, journal: Journal) -> None:
    """Price the touched circuits, and then their sources."""
    tally = journal.tally[0]
    for turn in range(2 * tally.circuits):
        is_source = turn >= tally.circuits
        circuit = journal.circuits[turn - tally.circuits * is_source]
        gas = graph.nodes[circuit.head].gas
        margin = (0.0 if gas else MARGIN * tally.tolerance) - NOISE
        for _ in range(tally.sweeps if is_source == circuit.is_source else 0):
            generators = _gather_loads(graph, loads, state, work, circuit, gas)
            if is_source:
                _gather_circuits(graph, state, work, circuit)
            if generators:
                dispatch(graph, loads, state, work, circuit, generators)
            if is_source:
                _check_source(graph, state, work, circuit, margin)
                break
            _backward(graph, state, work, circuit, gas)
            if _forward(graph, loads, state, work, circuit, gas, margin) < tally.tolerance or gas:
                break


@inlined
def _gather_loads(graph: Graph, loads: Loads, state: State, work: Workspace, circuit: Any, gas: bool) -> int:
    """Set each node's flow to its own load, and count the generators. Pipes carry the fuel for a generator's cap."""
    stage, clusters, generators = circuit.stage, work.drop.shape[1], 0
    feeds, flow, demand = state.feeds[stage], work.flow[stage], loads.demand[stage]
    for place in range(circuit.first, circuit.end):
        node = work.order[place]
        feed = feeds[node]
        feed.live, feed.option, feed.cost = loads.loaded[stage, node], priced_as(graph, state, feed.site, stage), 0.0
        for cluster in range(clusters):
            flow[node, cluster] = demand[node, cluster]
        for index in range(graph.nodes[node].first_generator, graph.nodes[node].first_edge):
            unit = graph.incident[index]
            if runs(graph, state, unit, stage):
                option, feed.live = graph.options[installed(graph, state, unit, stage)], True
                for cluster in range(clusters if gas else 0):
                    flow[node, cluster] += fuel_m3h(option, state.controls[stage, unit, cluster].cap * option.rating)
                generators += not gas
    return generators


@inlined
def _gather_circuits(graph: Graph, state: State, work: Workspace, source: Any) -> None:
    stage, node = source.stage, source.head
    for index in range(graph.nodes[node].first_edge, graph.nodes[node].end):
        head = downstream_through(graph, state, stage, node, graph.incident[index])
        if head != NONE and state.feeds[stage, head].live:
            state.feeds[stage, node].live = True
            for cluster in range(work.drop.shape[1]):
                work.flow[stage, node, cluster] += work.sent[stage, head, cluster]


@inlined
def _backward(graph: Graph, state: State, work: Workspace, circuit: Any, gas: bool) -> None:
    """Add each live node's flow and its link's losses to its parent's flow, and find the drop along the link."""
    stage, clusters, head = circuit.stage, work.drop.shape[1], circuit.head
    feeds, flow, level, drop = state.feeds[stage], work.flow[stage], work.level[stage], work.drop
    root = feeds[head].parent
    for cluster in range(clusters):
        flow[root, cluster], level[root, cluster] = 0j, graph.sites[feeds[root].site].level
    for place in range(circuit.end - 1, circuit.first - 1, -1):
        node = work.order[place]
        if feeds[node].live:
            parent, option = max(feeds[node].parent, 0), graph.options[feeds[node].option]
            feeds[parent].live = True
            r, x, most = option.r, option.x, 0.0 if gas else OVERLOADED * option.rating * option.rating
            for cluster in range(clusters):
                received = flow[node, cluster]
                current = min(squared(received) / max(level[node, cluster], COLLAPSED), most)
                drop[node, cluster] = level_drop(option, received, gas) + (r * r + x * x) * current
                flow[parent, cluster] += complex(received.real + r * current, received.imag + x * current)
    for cluster in range(clusters):
        work.sent[stage, head, cluster] = flow[root, cluster]


@inlined
def _forward(
    graph: Graph, loads: Loads, state: State, work: Workspace, circuit: Any, gas: bool, margin: float
) -> float:
    """Find the levels, and each feed's peak, losses and excess. Returns the most that a level moved."""
    stage, limits, moved = circuit.stage, graph.nodes[circuit.head], 0.0
    feeds, flow, level, price = state.feeds[stage], work.flow[stage], work.level[stage], loads.loss_price[stage]
    for place in range(circuit.first, circuit.end):
        node = work.order[place]
        feed = feeds[node]
        parent, peak, weight, lowest, highest = max(feed.parent, 0), 0.0, 0.0, math.inf, 0.0
        for cluster in range(len(price) if feed.live else 0):
            above, power = level[parent, cluster], squared(flow[node, cluster])
            own = above - work.drop[node, cluster]
            moved, level[node, cluster] = max(moved, abs(own - level[node, cluster])), own
            lowest, highest, peak = min(lowest, own), max(highest, own), max(peak, power)
            if not gas:
                current = power / max(own, COLLAPSED)
                weight, peak = weight + price[cluster] * current, max(peak, current * above)
        feed.loss_weight = weight
        feed.cost += weight * graph.options[feed.option].r
        _check_limits(graph, state, stage, feed, limits, peak, lowest, highest, margin)
    return moved


@inlined
def _check_source(graph: Graph, state: State, work: Workspace, source: Any, margin: float) -> None:
    feed, peak, export = state.feeds[source.stage, source.head], 0.0, 0.0
    for flow in work.flow[source.stage, source.head]:
        peak, export = max(peak, squared(flow)), max(export, -flow.real)
    level, feed.loss_weight = graph.sites[feed.site].level, 0.0
    _check_limits(graph, state, source.stage, feed, graph.nodes[source.head], peak, level, level, margin)
    feed.excess += max(export / graph.options[feed.option].rating - NOISE, 0.0)


@inlined
def _check_limits(
    graph: Graph, state: State, stage: int, feed: Any, limits: Any, peak: float, low: float, high: float, margin: float
) -> None:
    """From the feed's greatest squared flow, and its node's lowest and highest level."""
    feed.peak, feed.excess, rating = math.sqrt(peak) * (1 + margin), 0.0, graph.options[feed.option].rating
    outside = max(limits.low * (1 + margin) - low, 0.0) + max(high - limits.high * (1 + NOISE), 0.0)
    if feed.live and (outside or feed.peak > rating):
        feed.excess = outside / (limits.high - limits.low + NOISE) + max(feed.peak / rating - 1, 0.0)
    if feed.live and not graph.sites[feed.site].sized and installed(graph, state, feed.site, stage) == NONE:
        feed.excess += UNBUILT + feed.peak / rating
