"""Kernels that make one random move, and note the circuits that it touches. Each says whether it found one."""

import math
import random

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.search.arrays import NONE, Graph, Journal, State, Workspace
from hubplan.formulations.methods.search.compiling import inlined, kernel
from hubplan.formulations.methods.search.journal import save_feed, touch
from hubplan.formulations.methods.search.lookups import downstream_through, fed_by, installed
from hubplan.formulations.methods.search.sizing import invest

TRIES = 200
FURTHER, FAR = 0.4, 0.15
"""The chance that the link to open is one more upstream, and the share of exchanges in which it is twice that."""
ALL_STAGES, UP_TO_STAGE, ONE_STAGE = 0.5, 0.15, 0.15
"""Shares of the exchanges. The rest are made from their stage on."""
STOPS, RESETS, ALL_CLUSTERS = 0.03, 0.2, 0.25
"""Shares of a generator's moves."""
MOST_OFFSET = 3.0


@inlined
def below(count: int) -> int:
    return int(random.random() * count)


@inlined
def draw_exchange(graph: Graph, state: State, edges: NDArray[np.int32], stage: int) -> tuple[int, int, int]:
    """An open link or source to close, one of its nodes, and a feed upstream of that to open. Or `NONE` for all."""
    for _ in range(TRIES):
        closing = edges[below(len(edges))]
        if fed_by(graph, state, stage, closing) == NONE and _usable(graph, state, closing, stage):
            site = graph.sites[closing]
            near = site.end if site.start == NONE or random.random() < 0.5 else site.start
            top, further = near, FURTHER * (1 + (random.random() < FAR))
            while state.feeds[stage, top].parent != NONE and random.random() < further:
                top = state.feeds[stage, top].parent
            return closing + 0, near + 0, state.feeds[stage, top].site + 0  # Numba needs one type of integer.
    return NONE, NONE, NONE


@inlined
def draw_stages(stage: int, stages: int) -> tuple[int, int]:
    """The first and the last of a run of stages around this one."""
    span = random.random()
    first = 0 if span < ALL_STAGES + UP_TO_STAGE else stage
    return first, stage if ALL_STAGES <= span < ALL_STAGES + UP_TO_STAGE + ONE_STAGE else stages - 1


@kernel
def branch_exchange(
    graph: Graph, state: State, work: Workspace, journal: Journal, exchange: tuple[int, int, int], first: int, last: int
) -> bool:
    """Make a drawn exchange in each of these stages in which it keeps the network radial."""
    (closing, near, opening), found = exchange, False
    far = graph.sites[closing].start + graph.sites[closing].end - near
    for stage in range(first, last + 1):
        if fed_by(graph, state, stage, closing) == NONE and _usable(graph, state, closing, stage):
            top = fed_by(graph, state, stage, opening)
            top = near if top == NONE else top
            near_inside = _descends(state, stage, near, top)
            if near_inside != _descends(state, stage, far, top):
                _rehang(graph, state, work, journal, stage, closing, near if near_inside else far, top)
                found = True
    return found


@inlined
def _usable(graph: Graph, state: State, site: int, stage: int) -> bool:
    return bool(graph.sites[site].sized or installed(graph, state, site, stage) != NONE)


@inlined
def _descends(state: State, stage: int, node: int, ancestor: int) -> bool:
    while node != NONE and node != ancestor:
        node = state.feeds[stage, node].parent
    return node != NONE


@inlined
def _rehang(
    graph: Graph, state: State, work: Workspace, journal: Journal, stage: int, site: int, node: int, top: int
) -> None:
    """Feed `node` through `site`, reverse the path from it up to `top`, and open the feed of `top`."""
    parent, child, grade = graph.sites[site].start + graph.sites[site].end - node, node, 0
    while parent != top:
        save_feed(state, journal, stage, child)
        feed = state.feeds[stage, child]
        site, grade, above, feed.site, feed.least_grade = feed.site, feed.least_grade, feed.parent, site, grade
        feed.parent, parent, child = parent, child, above
    if child != NONE:
        touch(graph, state, work, journal, stage, child)
    touch(graph, state, work, journal, stage, node)
    if state.feeds[stage, node].parent == NONE:
        for index in range(graph.nodes[node].first_edge, graph.nodes[node].end):
            head = downstream_through(graph, state, stage, node, graph.incident[index])
            if head != NONE:
                touch(graph, state, work, journal, stage, head)


@kernel
def regrade(graph: Graph, state: State, journal: Journal, site: int, stage: int) -> bool:
    """Ask another grade of one link, which can spare a source's rating or suit the generators better."""
    node, limits = fed_by(graph, state, stage, site), graph.sites[site]
    if node == NONE or not limits.sized or not state.feeds[stage, node].live:
        return False
    save_feed(state, journal, stage, node)
    feed, candidate = state.feeds[stage, node], below(limits.end_candidate - limits.first_candidate)
    feed.least_grade = 0 if feed.least_grade else graph.options[limits.first_candidate + candidate].grade
    invest(graph, state, journal, site)
    return bool(journal.tally[0].investments)


@kernel
def adjust_generator(graph: Graph, state: State, work: Workspace, journal: Journal, unit: int, stage: int) -> bool:
    """Stop or start a generator, or change its cap or offset in one cluster or all."""
    if installed(graph, state, unit, stage) == NONE:
        return False
    controls, kind, size = state.controls[stage, unit], random.random(), 0.5 * math.exp(-5 * random.random())
    first, switches = below(len(controls)), random.random() < STOPS or not state.running[stage, unit]
    first, end = (0, len(controls)) if random.random() < ALL_CLUSTERS else (first, first + 1)
    step = size * random.normalvariate(0.0, 1.0)
    turn = complex(step, 0.5 * step + size * random.normalvariate(0.0, 0.5))
    state.running[stage, unit] ^= switches
    for cluster in range(len(controls) if switches else 0):  # It starts again with any cap, as its fuel may be short.
        controls[cluster].cap = min(2 * kind, 1.0)
    for cluster in range(first, first if switches else end):
        control, resets = controls[cluster], kind % 0.5 < RESETS / 2
        if kind < 0.5:
            control.cap = 1.0 if resets else min(max(control.cap + step, 0.0), 1.0)
        else:
            control.offset = 0j if resets or abs(control.offset + turn) > MOST_OFFSET else control.offset + turn
    touch(graph, state, work, journal, stage, graph.sites[unit].end)
    if kind < 0.5 or switches:
        touch(graph, state, work, journal, stage, graph.sites[unit].start)
    return True
