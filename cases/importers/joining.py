"""What both networks' imports need: nodes that a closed switch makes one, and places to draw them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import Any

import networkx as nx

Ends = tuple[Any, Any]


def joined(nodes: Sequence[Any], closed: Iterable[Ends]) -> dict[Any, Any]:
    """For each node, the first of those that it is one with."""
    graph: nx.Graph[Any] = nx.Graph(list(closed))
    order = {node: index for index, node in enumerate(nodes)}
    firsts = {
        node: first
        for group in nx.connected_components(graph)
        for first in [min(group, key=order.__getitem__)]
        for node in group
    }
    return {node: firsts.get(node, node) for node in nodes}


def has_loops(closed: Iterable[Ends], sources: Iterable[Any]) -> bool:
    """A path between two sources counts as one."""
    graph: nx.MultiGraph[Any] = nx.MultiGraph([*closed, *(("supply", node) for node in sources)])
    return bool(graph) and not nx.is_forest(graph)


def in_km(places: Mapping[Any, Sequence[float]], links: Sequence[tuple[Ends, float]]) -> dict[Any, dict[str, float]]:
    """Coordinates come in any unit, so they are scaled until a typical link is as long as it is drawn."""
    if not places or not all(math.isfinite(value) for place in places.values() for value in place[:2]):
        return {}
    xs, ys = ([place[axis] for place in places.values()] for axis in (0, 1))
    degrees = max(xs) - min(xs) < 1 and max(ys) - min(ys) < 1 < abs(ys[0]) < 85
    squeeze = math.cos(math.radians(ys[0])) if degrees else 1.0
    left, bottom = min(xs), min(ys)
    flat = {node: ((place[0] - left) * squeeze, place[1] - bottom) for node, place in places.items()}
    ratios = [km / drawn for (a, b), km in links if a in flat and b in flat and (drawn := math.dist(flat[a], flat[b]))]
    scale = median(ratios or [0])
    return {node: {"x_km": round(x * scale, 3), "y_km": round(y * scale, 3)} for node, (x, y) in flat.items() if scale}
