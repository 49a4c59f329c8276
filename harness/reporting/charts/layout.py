"""Where a network's nodes are drawn."""

from functools import lru_cache

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from hubplan.cases.assets import assets_of
from hubplan.cases.periods import Array
from hubplan.cases.schema import Case

MOST_BY_DISTANCE, PIVOTS = 200, 50


@lru_cache(maxsize=4)
def positions(case: Case, index: int) -> tuple[Array, bool]:
    """One network's node coordinates, and whether the case gave them. If most are missing, all are laid out."""
    nodes, network = (case.buses, case.gas_nodes)[index], assets_of(case).networks[index]
    given = np.array([(node.x_km, node.y_km) for node in nodes], dtype=float)
    graph: nx.Graph[int] = nx.empty_graph(len(nodes))
    graph.add_edges_from(link.ends for link in network.links)
    if 2 * np.isnan(given).any(axis=1).sum() <= len(nodes) and not np.isnan(_fill_in(given, graph)).any():
        return given, True
    if not network.links:
        return np.array(list(nx.circular_layout(graph).values())), False
    large = len(nodes) > MOST_BY_DISTANCE
    origins = np.linspace(0, len(nodes) - 1, PIVOTS if large else len(nodes)).round().astype(int)
    hops = shortest_path(nx.to_scipy_sparse_array(graph), "D", directed=False, indices=origins)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    if large:
        return _pivot_scaling(hops), False
    places = nx.kamada_kawai_layout(graph, dist={node: dict(enumerate(row)) for node, row in enumerate(hops)})
    return np.array(list(places.values())), False


def _fill_in(places: Array, graph: "nx.Graph[int]") -> Array:
    """Put each node that has no coordinates amid its neighbours that have, or a little beside the only one."""
    placed = set(np.flatnonzero(~np.isnan(places).any(axis=1)).tolist())
    if len(placed) < len(places):
        step = 0.05 * np.ptp(places[sorted(placed)], axis=0).max() or 1.0
        for node in (node for layer in list(nx.bfs_layers(graph, sorted(placed)))[1:] for node in layer):
            around = places[sorted(placed.intersection(graph[node]))]
            places[node] = around.mean(axis=0) + step * (len(around) == 1) * np.array([np.cos(node), np.sin(node)])
            placed.add(node)
    return places


def _pivot_scaling(hops: Array) -> Array:
    """Multidimensional scaling of the distances from a few pivots (Pivot MDS)."""
    squares = hops.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(vectors[:, :2] * np.sqrt(values[:2]))
