"""The list of a network's trees in one stage, made on all threads."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Graph, Trees, new_workspace
from hubplan.formulations.methods.branch_and_price.pricing.listing import Listing, list_trees

STEPS_AT_ONCE = 400_000
"""Divided by the number of nodes, as a step takes a time in proportion to it. Then the time and the count are checked."""
STEPS_FOR_A_TREE = 12
"""A search that needs more than this for each tree that it may list is given up too."""


def list_all(
    graph: Graph,
    may_serve: NDArray[np.bool_],
    must_serve: NDArray[np.bool_],
    cap: int,
    most: int,
    pool: Executor,
    budget: Budget,
) -> Trees | None:
    """The trees of the sources that may be in service, with generators of up to `cap` levels. None if over `most`."""
    roots, count = graph.sources["node"], len(graph.nodes)
    searches = []
    for source in np.flatnonzero(may_serve).tolist():
        supplies, blocked = (
            np.isin(np.arange(count), nodes) for nodes in (roots[may_serve], [roots[source], *roots[must_serve]])
        )
        for arc in np.flatnonzero((graph.arcs["tail"] == roots[source]) & ~blocked[graph.arcs["head"]]).tolist():
            marks, queue = np.zeros((2, count), np.int64)
            decisions, decided = np.zeros(len(graph.arcs), np.int64), np.zeros(len(graph.arcs), bool)
            state = Listing(np.array([0, 1]), decisions, decided, marks, queue, supplies, blocked)
            searches.append((state, new_workspace(graph, 0), source, arc))
    pieces: list[Trees] = []
    steps, spent = 20 * STEPS_AT_ONCE // (count + 20), 0
    while searches:
        budget.check()
        if sum(len(piece.sources) for piece in pieces) > most or spent > STEPS_FOR_A_TREE * most:
            return None
        found = list(pool.map(partial(_go_on, graph, cap, min(steps, most)), searches))
        pieces += [piece for piece, _ in found]
        searches = [search for search, (_, done) in zip(searches, found, strict=True) if not done]
        spent += min(steps, most) * len(searches)
    return joined(pieces)


def _go_on(graph: Graph, cap: int, steps: int, search: tuple) -> tuple[Trees, bool]:
    found = Trees(
        np.empty(steps * 8 + len(graph.nodes), np.uint16), np.empty(steps + 1, np.int32), np.empty(steps, np.uint16)
    )
    count, done = list_trees(graph, *search, cap, steps, found)
    return Trees(
        found.arcs[: found.starts[count]].copy(), found.starts[: count + 1].copy(), found.sources[:count].copy()
    ), done


def joined(pieces: list[Trees]) -> Trees:
    lengths = np.concatenate([[0], *(np.diff(piece.starts) for piece in pieces)])
    arcs, sources = (
        np.concatenate([np.zeros(0, np.uint16), *(getattr(piece, name) for piece in pieces)])
        for name in ("arcs", "sources")
    )
    return Trees(arcs, lengths.cumsum().astype(np.int32), sources)
