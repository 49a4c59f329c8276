"""Simulated annealing of a region of the networks, with the plant given. This is the kernel that Python calls."""

import math
import random

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.search.arrays import NONE, Graph, Journal, Loads, Schedule, State, Workspace
from hubplan.formulations.methods.search.circuits import price_touched
from hubplan.formulations.methods.search.compiling import entry_point, kernel
from hubplan.formulations.methods.search.journal import change, close, touch
from hubplan.formulations.methods.search.lookups import fed_by, standing
from hubplan.formulations.methods.search.moves import adjust_generator, below, branch_exchange, regrade
from hubplan.formulations.methods.search.sizing import (
    estimate_retyped,
    invest,
    size_for_levels,
    size_for_ratings,
    touch_retyped,
)

MOST_SWEEPS = 30
SIZING_NOISE = 2.0
LOOSE, TIGHT = 1e-3, 1e-8
"""Sweeps end when no level moves by more: the first while annealing, and the second for the price that is returned."""
EXCHANGES, RESIZINGS = 0.78, 0.1
"""Shares of the moves that are not a generator's. The rest regrade a link."""
MOVES_A_GENERATOR = 12
"""A generator gets as many moves as so many edges."""
LAST_STAGE = 0.35
"""This share of the moves starts from the last stage, which decides most investments. The rest start from any."""
QUENCHED, QUENCH_PENALTY = 0.12, 1000.0
"""The last share of the steps takes only improvements, with the penalty so many times higher."""


@entry_point
def anneal(
    graph: Graph,
    loads: Loads,
    state: State,
    work: Workspace,
    journal: Journal,
    edges: NDArray[np.int32],
    units: NDArray[np.int32],
    schedule: Schedule,
) -> tuple[float, float]:
    """Improve `state` by moves on these links, sources and generators. Returns its cost and its excess.

    The plant is not changed. Links get the investments that their flows and grades need, even with no steps.
    """
    random.seed(schedule.seed)
    stages, tally = len(state.feeds), journal.tally[0]
    generator_share = MOVES_A_GENERATOR * len(units) / (MOVES_A_GENERATOR * len(units) + len(edges))
    tally.tolerance = LOOSE
    if schedule.steps:
        _price_all(graph, loads, state, work, journal)
    for step in range(schedule.steps):
        progress = min(step / (schedule.steps * (1 - QUENCHED)), 1.0)
        penalty = schedule.first_penalty * (schedule.last_penalty / schedule.first_penalty) ** progress
        allowed = -math.log(1 - random.random()) * schedule.hot * (schedule.cold / schedule.hot) ** progress
        if progress == 1:
            penalty, allowed = QUENCH_PENALTY * penalty, 0.0
        stage = stages - 1 if random.random() < LAST_STAGE else below(stages)
        kind, unit, sizes, noise = random.random(), NONE, True, 0.0
        if random.random() < generator_share:
            unit = units[below(len(units))]
            if standing(graph, state, unit, stage) == NONE:
                continue
            tally.was_running, found, sizes = state.running[stage, unit], True, kind < 0.5
            for cluster in range(len(journal.controls)):
                journal.controls[cluster] = state.controls[stage, unit, cluster]
            adjust_generator(graph, state, work, journal, unit, stage)
        elif kind < EXCHANGES:
            found = branch_exchange(graph, state, work, journal, edges, stage)
        elif kind < EXCHANGES + RESIZINGS:
            site, noise = edges[below(len(edges))], SIZING_NOISE * (random.random() < 0.7)
            found = fed_by(graph, state, stage, site) != NONE
            if found:
                touch(graph, state, work, journal, stage, fed_by(graph, state, stage, site))
        else:
            found, sizes = regrade(graph, state, work, journal, edges[below(len(edges))], stage), False
        tally.priced += found
        keep = found and (not sizes or _resize(graph, loads, state, work, journal, noise, penalty, allowed))
        if keep:
            touch_retyped(graph, state, work, journal)
            price_touched(graph, loads, state, work, journal, np.int64(MOST_SWEEPS))
            keep = change(graph, state, journal, penalty) <= allowed
        close(state, work, journal, keep)
        if unit != NONE and not keep:
            state.running[stage, unit] = tally.was_running
            for cluster in range(len(journal.controls)):
                state.controls[stage, unit, cluster] = journal.controls[cluster]
    tally.tolerance = TIGHT
    return _price_all(graph, loads, state, work, journal)


@kernel
def _resize(
    graph: Graph,
    loads: Loads,
    state: State,
    work: Workspace,
    journal: Journal,
    noise: float,
    penalty: float,
    allowed: float,
) -> bool:
    """Choose the types of the touched circuits' links after one sweep. False once they add more than `allowed`."""
    tally = journal.tally[0]
    price_touched(graph, loads, state, work, journal, np.int64(1))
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
    allowed -= change(graph, state, journal, penalty)
    for index in range(tally.circuits - 1, -1, -1):
        if allowed >= 0 and journal.circuits[index].doubtful:
            cost, excess = size_for_levels(graph, state, work, journal, journal.circuits[index], noise, allowed)
            allowed -= cost + penalty * excess
    return allowed >= 0


@kernel
def _price_all(graph: Graph, loads: Loads, state: State, work: Workspace, journal: Journal) -> tuple[float, float]:
    for stage in range(len(state.feeds)):
        for node in range(len(graph.nodes)):
            feed = state.feeds[stage, node]
            if feed.site != NONE and (feed.parent == NONE or state.feeds[stage, feed.parent].parent == NONE):
                touch(graph, state, work, journal, stage, node)
    price_touched(graph, loads, state, work, journal, np.int64(MOST_SWEEPS))
    for site in range(len(graph.sites)):
        invest(graph, state, journal, site)
    if journal.tally[0].investments:
        price_touched(graph, loads, state, work, journal, np.int64(MOST_SWEEPS))
    close(state, work, journal, np.bool_(True))
    cost = excess = 0.0
    for stage in range(len(state.feeds)):
        for feed in state.feeds[stage]:
            cost, excess = cost + feed.cost, excess + feed.excess
    for made in state.investments:
        if made.option != NONE:
            cost += graph.discount[made.stage] * graph.options[made.option].cost
    return cost, excess
