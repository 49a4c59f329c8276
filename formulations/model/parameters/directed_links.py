"""The directions in which each link can be fed in a radial network, and the nodes that are then downstream."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubplan.cases.assets import Link, Network

SUPPLY = -1
"""A root node that feeds every source."""


def _from_supply(network: Network[Any]) -> "nx.DiGraph[int]":
    """Both directions of each link that has a type, and an edge from `SUPPLY` to each such source."""
    ends = [link.ends for link in network.links if link.options]
    graph: nx.DiGraph[int] = nx.DiGraph([*ends, *(pair[::-1] for pair in ends)])
    graph.add_node(SUPPLY)
    graph.add_edges_from((SUPPLY, source.node) for source in network.sources if source.options)
    return graph


class SupplyGraph:
    """A network's candidate graph, with its dominator tree from `SUPPLY`. Components are computed on demand."""

    def __init__(self, network: Network[Any]) -> None:
        self.links = [link for link in network.links if link.options]
        undirected: nx.MultiGraph[int] = nx.MultiGraph([link.ends for link in self.links])
        self.dominators: dict[int, int] = nx.immediate_dominators(_from_supply(network), SUPPLY)
        self.bridges = set[Any](nx.bridges(undirected))
        self._dominance: nx.DiGraph[int] = nx.DiGraph((upper, node) for node, upper in self.dominators.items())
        self._ends = np.array([link.ends for link in self.links], dtype=np.intp).reshape(-1, 2)
        self._nodes = len(network.nodes)
        self._components: dict[int, NDArray[Any]] = {}

    def dominated(self, node: int) -> NDArray[np.intp]:
        return np.array(sorted({node, *nx.descendants(self._dominance, node)}))

    def component(self, node: int, without: int) -> NDArray[np.intp]:
        """A node's connected component once another node is removed."""
        if without not in self._components:
            kept = self._ends[(self._ends != without).all(axis=1)]
            undirected = sparse.csr_array((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), shape=(self._nodes,) * 2)
            self._components[without] = connected_components(undirected, directed=False)[1]
        return np.flatnonzero(self._components[without] == self._components[without][node])


@dataclass(frozen=True, eq=False)
class DirectedLink:
    """A link fed from `parent`."""

    link: Link[Any]
    parent: int
    child: int
    graph: SupplyGraph

    @cached_property
    def always_downstream(self) -> NDArray[np.intp]:
        """Nodes that no source reaches except through the child, and the child itself."""
        return self.graph.dominated(self.child)

    @property
    def possibly_downstream(self) -> NDArray[np.intp]:
        """Nodes that the child reaches without passing the parent."""
        return self.graph.component(self.child, without=self.parent)

    # Other names for the two properties above, which plug-ins may use.
    surely_behind, maybe_behind = property(lambda self: self.always_downstream), possibly_downstream

    @property
    def on_cycle(self) -> bool:
        return self.graph.bridges.isdisjoint({self.link.ends, self.link.ends[::-1]})

    @property
    def forward(self) -> bool:
        return self.link.ends[0] == self.parent

    def __str__(self) -> str:
        return f"{self.link} {'forward' if self.forward else 'backward'}"


def directed_links_of(network: Network[Any]) -> list[DirectedLink]:
    """Both directions of each link, except one whose parent is unreachable, or reachable only through its child."""
    graph = SupplyGraph(network)
    return [
        DirectedLink(link, parent, child, graph)
        for link in graph.links
        for parent, child in (link.ends, link.ends[::-1])
        if graph.dominators.get(parent, child) != child
    ]


def reachable_nodes(network: Network[Any]) -> set[int]:
    """Those that some plan can join to a source."""
    return nx.descendants(_from_supply(network), SUPPLY)
