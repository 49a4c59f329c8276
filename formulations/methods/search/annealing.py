"""Simulated annealing of a region of the networks, with the plant given. This is the kernel that Python calls."""

import math
import random

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.search.arrays import NOISE, NONE, Graph, Journal, Loads, Schedule, State, Workspace
from hubplan.formulations.methods.search.circuits import price_touched
from hubplan.formulations.methods.search.compiling import entry_point, inlined, kernel
from hubplan.formulations.methods.search.journal import change, close, restore_controls, save_controls, touch
from hubplan.formulations.methods.search.lookups import fed_by
from hubplan.formulations.methods.search.moves import (
    adjust_generator,
    below,
    branch_exchange,
    draw_exchange,
    draw_stages,
    regrade,
)
from hubplan.formulations.methods.search.sizing import (
    estimate_retyped,
    invest,
    size_for_levels,
    size_for_ratings,
    touch_retyped,
)

MOST_SWEEPS = 30
SIZING_NOISE = 3.0
"""A resizing move multiplies the costs by which it ranks upgrades by random factors of up to 1 plus this."""
LOOSE, TIGHT = 1e-3, 1e-8
"""Sweeps end when no level moves by more: the first while annealing, and the second for the price that is returned."""
EXCHANGES, RESIZINGS = 0.78, 0.1
"""Shares of the moves that are not a generator's. The rest regrade a link."""
MOVES_A_GENERATOR = 12
"""A generator gets as many moves as so many edges."""
LAST_STAGE = 0.35
"""This share of the moves starts from the last stage, which decides most investments. The rest start from any."""
UNRECORDED = 0.1
"""States in this first share of the steps do not count as the best, so that an offspring leaves its parent."""
QUENCHED, QUENCH_PENALTY = 0.12, 1000.0
"""The last share of the steps returns to the best state, and only descends, with the penalty so many times higher."""


@entry_point
def anneal(
    graph: Graph,
    loads: Loads,
    state: State,
    best: State,
    work: Workspace,
    journal: Journal,
    edges: NDArray[np.int32],
    units: NDArray[np.int32],
    schedule: Schedule,
) -> tuple[float, float]:
    """Improve `state` by moves on these links, sources and generators. Returns its cost and its excess.

    The plant is not changed. Links get the investments that their flows and grades need, even with no steps.
    `best` is scratch space of the same shape.
    """
    random.seed(schedule.seed)
    tally, least = journal.tally[0], math.inf
    strictest = max(QUENCH_PENALTY * schedule.last_penalty, graph.breach_cost)
    tally.tolerance, cooled = LOOSE, int((1 - QUENCHED) * schedule.steps)
    cost, excess = _price_all(graph, loads, state, work, journal) if schedule.steps else (0.0, 0.0)
    for step in range(schedule.steps):
        if step < cooled:
            progress = step / cooled
            tally.penalty = schedule.first_penalty * (schedule.last_penalty / schedule.first_penalty) ** progress
            allowed = -math.log(1 - random.random()) * schedule.hot * (schedule.cold / schedule.hot) ** progress
            if progress > UNRECORDED and cost + strictest * excess < least - NOISE * abs(cost):
                least = cost + strictest * excess
                _copy(state, best)
        else:
            tally.penalty, allowed = strictest, 0.0
            if step == cooled and least < cost + strictest * excess:
                _copy(best, state)
                _price_all(graph, loads, state, work, journal)
        added_cost, added_excess = _step(graph, loads, state, work, journal, edges, units, allowed)
        cost, excess = cost + added_cost, excess + added_excess
    tally.tolerance = TIGHT
    return _price_all(graph, loads, state, work, journal)


@inlined
def _step(
    graph: Graph,
    loads: Loads,
    state: State,
    work: Workspace,
    journal: Journal,
    edges: NDArray[np.int32],
    units: NDArray[np.int32],
    allowed: float,
) -> tuple[float, float]:
    """Make one move, and keep it unless it adds more than `allowed`. Returns what was added to the cost and excess."""
    tally, stages, kind = journal.tally[0], len(state.feeds), random.random()
    stage = stages - 1 if random.random() < LAST_STAGE else below(stages)
    drawn = below(len(edges) + MOVES_A_GENERATOR * len(units))
    unit = units[(drawn - len(edges)) // MOVES_A_GENERATOR] if drawn >= len(edges) else NONE
    sizes, noise, cost, excess = True, 0.0, 0.0, 0.0
    if unit != NONE:
        save_controls(state, journal, stage, unit)
        found, sizes = adjust_generator(graph, state, work, journal, unit, stage), kind < 0.5
    elif kind < EXCHANGES:
        exchange, (first, last) = draw_exchange(graph, state, edges, stage), draw_stages(stage, stages)
        found = exchange[0] != NONE
        if found and first < last and branch_exchange(graph, state, work, journal, exchange, last, last):
            # Most exchanges are hopeless, and their last stage shows it. The others may save the opened link.
            made, tally.priced = state.investments[exchange[2]], tally.priced + 1
            saved = graph.discount[made.stage] * graph.options[made.option].cost if made.option != NONE else 0.0
            found = _resize(graph, loads, state, work, journal, noise, 2 * allowed + saved)
            close(state, work, journal, False)
        found = found and branch_exchange(graph, state, work, journal, exchange, first, last)
    elif kind < EXCHANGES + RESIZINGS:
        node, noise = fed_by(graph, state, stage, edges[drawn]), SIZING_NOISE * random.random()
        found = node != NONE
        if found:
            touch(graph, state, work, journal, stage, node)
    else:
        found, sizes = regrade(graph, state, journal, edges[drawn], stage), False
    tally.priced += found
    keep = found and (not sizes or _resize(graph, loads, state, work, journal, noise, allowed))
    if keep:
        touch_retyped(graph, state, work, journal)
        tally.sweeps = MOST_SWEEPS
        price_touched(graph, loads, state, work, journal)
        cost, excess = change(graph, state, journal)
        keep = cost + tally.penalty * excess <= allowed
    close(state, work, journal, keep)
    if unit != NONE and not keep:
        restore_controls(state, journal, stage, unit)
    return (cost, excess) if keep else (0.0, 0.0)


@kernel
def _resize(
    graph: Graph, loads: Loads, state: State, work: Workspace, journal: Journal, noise: float, allowed: float
) -> bool:
    """Choose the types of the touched circuits' links after one sweep. False once they add more than `allowed`."""
    tally = journal.tally[0]
    tally.sweeps = 1
    price_touched(graph, loads, state, work, journal)
    for index in range(tally.circuits):
        circuit = journal.circuits[index]
        if not circuit.is_source:
            size_for_ratings(graph, state, work, journal, circuit)
    for index in range(tally.feeds):
        stage, node = journal.feed_places[index, 0], journal.feed_places[index, 1]
        if journal.feeds[stage, node].site != state.feeds[stage, node].site:  # Its old link may now be open.
            invest(graph, state, journal, journal.feeds[stage, node].site)
    for index in range(tally.circuits):
        circuit = journal.circuits[index]
        circuit.doubtful = not circuit.is_source and estimate_retyped(graph, state, work, circuit)
    cost, excess = change(graph, state, journal)
    allowed -= cost + tally.penalty * excess
    for index in range(tally.circuits - 1, -1, -1):
        if allowed >= 0 and journal.circuits[index].doubtful:
            cost, excess = size_for_levels(graph, state, work, journal, journal.circuits[index], noise, allowed)
            allowed -= cost + tally.penalty * excess
    return bool(allowed >= 0)


@kernel
def _copy(source: State, target: State) -> None:
    for stage in range(len(source.feeds)):
        for node in range(source.feeds.shape[1]):
            target.feeds[stage, node] = source.feeds[stage, node]
        for unit in range(source.running.shape[1]):
            target.running[stage, unit] = source.running[stage, unit]
            for cluster in range(source.controls.shape[2]):
                target.controls[stage, unit, cluster] = source.controls[stage, unit, cluster]
    for site in range(len(source.investments)):
        target.investments[site] = source.investments[site]


@kernel
def _price_all(graph: Graph, loads: Loads, state: State, work: Workspace, journal: Journal) -> tuple[float, float]:
    journal.tally[0].sweeps = MOST_SWEEPS
    for stage in range(len(state.feeds)):
        for node in range(len(graph.nodes)):
            feed = state.feeds[stage, node]
            if feed.site != NONE and (feed.parent == NONE or state.feeds[stage, feed.parent].parent == NONE):
                touch(graph, state, work, journal, stage, node)
    price_touched(graph, loads, state, work, journal)
    for site in range(len(graph.sites)):
        invest(graph, state, journal, site)
    if journal.tally[0].investments:
        price_touched(graph, loads, state, work, journal)
    close(state, work, journal, True)
    cost = excess = 0.0
    for stage in range(len(state.feeds)):
        for feed in state.feeds[stage]:
            cost, excess = cost + feed.cost, excess + feed.excess
    for made in state.investments:
        if made.option != NONE:
            cost += graph.discount[made.stage] * graph.options[made.option].cost
    return cost, excess
