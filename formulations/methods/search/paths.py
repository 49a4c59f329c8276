"""Shortest-path forests, from which every search starts."""

import heapq
import itertools
from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Network, Site

Supply = dict[int, tuple[Site[Any], int | None]]
"""For each node that a source reaches, its link and parent, or its source and None. Parents come first."""


def shortest_path_forest(network: Network[Any], weights: Mapping[Site[Any], float]) -> Supply:
    """Dijkstra's algorithm from all sources at once, each at its own weight. A site without a weight is not used."""
    around: dict[int, list[Any]] = {}
    for link in filter(weights.__contains__, network.links):
        for end in link.ends:
            around.setdefault(end, []).append(link)
    order, supply = itertools.count(), Supply()
    queue: list[tuple[float, int, int, Site[Any], int | None]] = sorted(
        (weights[source], next(order), source.node, source, None) for source in network.sources if source in weights
    )
    while queue:
        distance, _, node, site, parent = heapq.heappop(queue)
        if node not in supply:
            supply[node] = site, parent
            for link in around.get(node, ()):
                heapq.heappush(queue, (distance + weights[link], next(order), sum(link.ends) - node, link, node))
    return supply
