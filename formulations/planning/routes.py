"""Which way each link can be fed in a radial network, and what then lies behind it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubplan.cases.assets import Link, Network

SUPPLY = -1
"""A node that stands above every source."""


@dataclass(frozen=True, eq=False)
class Route:
    """A link fed from `parent`."""

    link: Link[Any]
    parent: int
    child: int
    surely_behind: NDArray[np.intp]
    """Nodes that no source reaches except through the child, and the child itself."""
    maybe_behind: NDArray[np.intp]
    on_cycle: bool

    @property
    def forward(self) -> bool:
        return self.link.ends[0] == self.parent

    def __str__(self) -> str:
        return f"{self.link} {'forward' if self.forward else 'backward'}"


def routes_of(network: Network[Any]) -> list[Route]:
    """Leaves out what no plan can use: a link fed from a node that can itself be fed only from the other end."""
    links = [link for link in network.links if link.options]
    corridors: nx.MultiGraph[int] = nx.MultiGraph([link.ends for link in links])
    supplied: nx.DiGraph[int] = nx.DiGraph(corridors)
    supplied.add_node(SUPPLY)
    supplied.add_edges_from((SUPPLY, source.node) for source in network.sources if source.options)
    above = nx.immediate_dominators(supplied, SUPPLY)
    dominance: nx.DiGraph[int] = nx.DiGraph((upper, node) for node, upper in above.items() if node != SUPPLY)
    bridges = set[Any](nx.bridges(corridors))
    ends = np.array([link.ends for link in links], dtype=np.intp).reshape(-1, 2)

    @cache
    def pieces(without: int) -> NDArray[Any]:
        """For each node, a label of the piece that it is in once a node is taken out."""
        kept = ends[(ends != without).all(axis=1)]
        graph = sparse.csr_array((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), shape=(len(network.nodes),) * 2)
        return connected_components(graph, directed=False)[1]

    routes = []
    for link in links:
        for parent, child in (link.ends, link.ends[::-1]):
            if parent in above and parent not in (below := nx.descendants(dominance, child)):
                maybe = np.flatnonzero(pieces(parent) == pieces(parent)[child])
                on_cycle = bridges.isdisjoint({(parent, child), (child, parent)})
                routes.append(Route(link, parent, child, np.array(sorted({child, *below})), maybe, on_cycle))
    return routes


def reached_nodes(network: Network[Any], routes: list[Route]) -> set[int]:
    """Those that some plan can supply."""
    fed = {route.child for route in routes if route.link.kind == network.link_kind}
    return fed.union(source.node for source in network.sources if source.options)
