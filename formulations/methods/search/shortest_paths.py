"""Shortest-path forests, which give the heuristics their first radial topologies."""

import heapq
import itertools
from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Network, Site

Predecessors = dict[int, tuple[Site[Any], int | None]]
"""For each node that a source reaches, its link and parent, or its source and None. Parents come first."""


def shortest_path_forest(network: Network[Any], weights: Mapping[Site[Any], float]) -> Predecessors:
    """Dijkstra's algorithm from all sources at once, each at its own weight. A site without a weight is not used.

    A link that is always in service is taken as soon as either end is reached, so none is left out but to avoid a loop.
    """
    incident: dict[int, list[Any]] = {}
    for link in filter(weights.__contains__, network.links):
        for end in link.ends:
            incident.setdefault(end, []).append(link)
    order, forest = itertools.count(), Predecessors()
    queue: list[tuple[bool, float, int, int, Site[Any], int | None]] = sorted(
        (True, weights[s], next(order), s.node, s, None) for s in network.sources if s in weights
    )
    while queue:
        _, distance, _, node, site, parent = heapq.heappop(queue)
        if node not in forest:
            forest[node] = site, parent
            for link in incident.get(node, ()):
                rank = not link.always_in_service, distance + weights[link], next(order)
                heapq.heappush(queue, (*rank, sum(link.ends) - node, link, node))
    return forest
