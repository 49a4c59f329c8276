"""Which way each link can be fed in a radial network, and what then lies behind it."""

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
"""A node that stands above every source."""


class SupplyGraph:
    """A network's graph. What lies behind a node takes a pass over it, so that is found only when it is asked for."""

    def __init__(self, network: Network[Any]) -> None:
        self.links = [link for link in network.links if link.options]
        graph: nx.MultiGraph[int] = nx.MultiGraph([link.ends for link in self.links])
        supplied: nx.DiGraph[int] = nx.DiGraph(graph)
        supplied.add_node(SUPPLY)
        supplied.add_edges_from((SUPPLY, source.node) for source in network.sources if source.options)
        self.dominators: dict[int, int] = nx.immediate_dominators(supplied, SUPPLY)
        self.bridges = set[Any](nx.bridges(graph))
        self._dominance: nx.DiGraph[int] = nx.DiGraph((upper, node) for node, upper in self.dominators.items())
        self._ends = np.array([link.ends for link in self.links], dtype=np.intp).reshape(-1, 2)
        self._nodes = len(network.nodes)
        self._pieces: dict[int, NDArray[Any]] = {}

    def dominated(self, node: int) -> NDArray[np.intp]:
        return np.array(sorted({node, *nx.descendants(self._dominance, node)}))

    def piece(self, node: int, without: int) -> NDArray[np.intp]:
        """What is still joined to a node once another is taken out."""
        if without not in self._pieces:
            kept = self._ends[(self._ends != without).all(axis=1)]
            graph = sparse.csr_array((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), shape=(self._nodes,) * 2)
            self._pieces[without] = connected_components(graph, directed=False)[1]
        return np.flatnonzero(self._pieces[without] == self._pieces[without][node])


@dataclass(frozen=True, eq=False)
class DirectedLink:
    """A link fed from `parent`."""

    link: Link[Any]
    parent: int
    child: int
    corridors: SupplyGraph

    @cached_property
    def always_downstream(self) -> NDArray[np.intp]:
        """Nodes that no source reaches except through the child, and the child itself."""
        return self.corridors.dominated(self.child)

    @property
    def possibly_downstream(self) -> NDArray[np.intp]:
        return self.corridors.piece(self.child, without=self.parent)

    @property
    def on_cycle(self) -> bool:
        return self.corridors.bridges.isdisjoint({self.link.ends, self.link.ends[::-1]})

    @property
    def forward(self) -> bool:
        return self.link.ends[0] == self.parent

    def __str__(self) -> str:
        return f"{self.link} {'forward' if self.forward else 'backward'}"


def directed_links_of(network: Network[Any]) -> list[DirectedLink]:
    """Leaves out what no plan can use: a link fed from a node that can itself be fed only from the other end."""
    corridors = SupplyGraph(network)
    return [
        DirectedLink(link, parent, child, corridors)
        for link in corridors.links
        for parent, child in (link.ends, link.ends[::-1])
        if corridors.dominators.get(parent, child) != child
    ]


def reachable_nodes(network: Network[Any]) -> set[int]:
    """Those that some plan can join to a source."""
    return set(SupplyGraph(network).dominators) - {SUPPLY}
