"""Which way each link can be fed in a radial network, and what then lies behind it."""

from dataclasses import dataclass
from typing import Any

import networkx as nx

from hubplan.cases.assets import Link, Network

SUPPLY = -1
"""A node that stands above every source."""


@dataclass(frozen=True, eq=False)
class Route:
    """A link fed from `parent`."""

    link: Link[Any]
    parent: int
    child: int
    surely_behind: list[int]
    """Nodes that no source reaches except through the child, and the child itself."""
    maybe_behind: list[int]
    on_cycle: bool

    @property
    def forward(self) -> bool:
        return self.link.ends[0] == self.parent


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
    around = {node: list(others) for node, others in corridors.adjacency()}
    routes = []
    for link in links:
        for parent, child in (link.ends, link.ends[::-1]):
            if parent in above and parent not in (below := nx.descendants(dominance, child)):
                maybe = _reached(around, child, parent)
                on_cycle = bridges.isdisjoint({(parent, child), (child, parent)})
                routes.append(Route(link, parent, child, sorted({child, *below}), maybe, on_cycle))
    return routes


def reached_nodes(network: Network[Any], routes: list[Route]) -> set[int]:
    """Those that some plan can supply."""
    fed = {route.child for route in routes if route.link.kind == network.link_kind}
    return fed.union(source.node for source in network.sources if source.options)


def _reached(around: dict[int, list[int]], start: int, avoided: int) -> list[int]:
    queue, seen = [start], {start, avoided}
    for node in queue:
        fresh = [other for other in around[node] if other not in seen]
        seen.update(fresh)
        queue += fresh
    return sorted(queue)
