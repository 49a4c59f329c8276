"""Graph operations for both importers: merging nodes and detecting loops."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import networkx as nx

from hubplan.cases.importers.base import ImportedLink


def merge_nodes(nodes: Collection[Any], pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Map each node to the first node of the group that `pairs` connect it to."""
    groups, first = nx.utils.UnionFind(nodes), dict[Any, Any]()
    for pair in pairs:
        groups.union(*pair)
    return {node: first.setdefault(groups[node], node) for node in nodes}


def has_loops(links: Sequence[ImportedLink], sources: Iterable[Any]) -> bool:
    """A path between two sources counts as a loop."""
    closed = (link.ends for link in links if link.in_service)
    graph: nx.MultiGraph[Any] = nx.MultiGraph([*closed, *(("supply", node) for node in sources)])
    return bool(graph) and not nx.is_forest(graph)
