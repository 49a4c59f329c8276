"""The list of a network's trees in one stage, made on all threads."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Graph, Trees, Workspace, new_workspace
from hubplan.formulations.methods.branch_and_price.pricing.listing import Listing, list_trees

STEPS = 30_000
"""Of each search, between checks of the time and the count."""
WORK_FOR_A_TREE = 600
"""A step's work is the number of nodes. Listing is given up after this much for each tree that is allowed."""


class _Search(NamedTuple):
    state: Listing
    work: Workspace
    source: int
    first_arc: int


def list_all(graph: Graph, cap: int, most: int, pool: Executor, budget: Budget) -> Trees | None:
    """None if there are more than `most`, or they are too slow to find."""
    count, roots = len(graph.nodes), graph.sources["node"]
    searches = [
        _Search(_new_listing(graph, cap), new_workspace(graph, cap), source, arc)
        for source, root in enumerate(roots)
        for arc in np.flatnonzero(graph.arcs["tail"] == root).tolist()
    ]
    pieces, work = list[Trees](), 0
    while searches:
        budget.check()
        found = list(pool.map(partial(_go_on, graph), searches))
        pieces += [piece for piece, _ in found]
        searches = [search for search, (_, done) in zip(searches, found, strict=True) if not done]
        work += STEPS * count * len(searches)
        if sum(len(piece.sources) for piece in pieces) > most or work > WORK_FOR_A_TREE * most:
            return None
    none = np.zeros(0, np.uint16)
    starts = np.concatenate([[0], *(np.diff(piece.starts) for piece in pieces)]).cumsum().astype(np.int32)
    return Trees(
        np.concatenate([none, *(p.arcs for p in pieces)]), starts, np.concatenate([none, *(p.sources for p in pieces)])
    )


def _new_listing(graph: Graph, cap: int) -> Listing:
    nodes, arcs = len(graph.nodes), len(graph.arcs)
    supplies, decided = np.isin(np.arange(nodes), graph.sources["node"]), np.zeros(arcs, dtype=bool)
    in_tree, seen, queue = np.zeros(nodes, dtype=bool), np.zeros(nodes, dtype=bool), np.zeros(nodes, np.int64)
    return Listing(np.array([0, 1], np.int64), np.zeros(arcs, np.int64), decided, in_tree, supplies, seen, queue, cap)


def _go_on(graph: Graph, search: _Search) -> tuple[Trees, bool]:
    found = Trees(
        np.empty(STEPS * 8 + len(graph.nodes), np.uint16), np.empty(STEPS + 1, np.int32), np.empty(STEPS, np.uint16)
    )
    count, done = list_trees(graph, *search, STEPS, found)
    arcs, starts = found.arcs[: found.starts[count]], found.starts[: count + 1]
    return Trees(arcs.copy(), starts.copy(), found.sources[:count].copy()), done
