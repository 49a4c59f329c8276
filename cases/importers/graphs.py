"""Graph operations for both importers: merging nodes, detecting loops, and scaling coordinates."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import median
from typing import Any

import networkx as nx

from hubplan.cases.importers.base import ImportedLink

Links = Sequence[ImportedLink]


def merge_nodes(nodes: Collection[Any], pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Map each node to the first node of the group that `pairs` connect it to."""
    groups, first = nx.utils.UnionFind(nodes), dict[Any, Any]()
    for pair in pairs:
        groups.union(*pair)
    return {node: first.setdefault(groups[node], node) for node in nodes}


def has_loops(links: Links, sources: Iterable[Any]) -> bool:
    """A path between two sources counts as a loop."""
    closed = (link.ends for link in links if link.in_service)
    graph: nx.MultiGraph[Any] = nx.MultiGraph([*closed, *(("supply", node) for node in sources)])
    return bool(graph) and not nx.is_forest(graph)


def coordinates_in_km(places: Mapping[Any, Sequence[float]], links: Links) -> dict[Any, dict[str, float]]:
    """Coordinates come in any unit, so they are scaled to make the median link's drawn length its true one."""
    if not places or not all(math.isfinite(value) for place in places.values() for value in place[:2]):
        return {}
    xs, ys = ([place[axis] for place in places.values()] for axis in (0, 1))
    degrees = max(xs) - min(xs) < 1 and max(ys) - min(ys) < 1 < abs(ys[0]) < 85
    squeeze = math.cos(math.radians(ys[0])) if degrees else 1.0
    left, bottom = min(xs), min(ys)
    flat = {node: ((place[0] - left) * squeeze, place[1] - bottom) for node, place in places.items()}
    drawn = ((link.km, math.dist(flat[link.ends[0]], flat[link.ends[1]])) for link in links)
    scale = median([km / distance for km, distance in drawn if distance] or [0])
    return {node: {"x_km": round(x * scale, 3), "y_km": round(y * scale, 3)} for node, (x, y) in flat.items() if scale}
