"""The trees that a network's in-service links and sources form."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Generic

from hubplan.cases.assets import Link, Network, Site, Source, Spec
from hubplan.cases.grouping import grouped


@dataclass(frozen=True)
class Branch(Generic[Spec]):
    link: Link[Spec]
    parent: int
    child: int

    @property
    def forward(self) -> bool:
        """Whether the parent is the link's from end."""
        return self.link.ends[0] == self.parent


@dataclass(frozen=True)
class Forest(Generic[Spec]):
    """`branches` lists parents before children. The network is radial if `closing` and `islanded` are empty."""

    sources: tuple[Source, ...]
    branches: tuple[Branch[Spec], ...]
    closing: tuple[Site[Any], ...]
    """Sites that close a loop, or join two sources."""
    islanded: tuple[Link[Spec], ...]
    """Links that no source reaches."""

    @property
    def all_branches(self) -> list[Branch[Spec]]:
        """`branches`, and then the links that close loops."""
        return [*self.branches, *(Branch(site, *site.ends) for site in self.closing if isinstance(site, Link))]

    @property
    def all_sources(self) -> list[Source]:
        """`sources`, and then those that share a node with one of them."""
        return [*self.sources, *(site for site in self.closing if isinstance(site, Source))]

    @property
    def live(self) -> list[int]:
        return [source.node for source in self.sources] + [branch.child for branch in self.branches]


def spanning_forest(network: Network[Spec], in_service: Collection[Site[Any]]) -> Forest[Spec]:
    """A breadth-first search from all sources at once."""
    links = [link for link in network.links if link in in_service]
    around: dict[int, list[Link[Spec]]] = {}
    for link in links:
        for end in link.ends:
            around.setdefault(end, []).append(link)
    roots: dict[int, Source] = {}
    closing: list[Site[Any]] = [
        source
        for source in network.sources
        if source in in_service and roots.setdefault(source.node, source) is not source
    ]
    queue, live, walked, branches = list(roots), set(roots), set(), []
    for node in queue:
        for link in around.get(node, ()):
            if link in walked:
                continue
            walked.add(link)
            child = sum(link.ends) - node
            if child in live:
                closing.append(link)
            else:
                live.add(child)
                queue.append(child)
                branches.append(Branch(link, node, child))
    islanded = tuple(link for link in links if link not in walked)
    return Forest(tuple(roots.values()), tuple(branches), tuple(closing), islanded)


@dataclass(frozen=True)
class Circuit:
    """A branch that leaves a source's node, and all that it feeds. The source holds that node, so in a radial network
    its flows depend on no other circuit.
    """

    source: Source
    branches: tuple[Branch[Any], ...]

    @property
    def nodes(self) -> set[int]:
        """Without the source's."""
        return {branch.child for branch in self.branches}


def circuits_of(forest: Forest[Any]) -> list[Circuit]:
    sources, first = {source.node: source for source in forest.sources}, dict[int, Branch[Any]]()
    for branch in forest.branches:
        first[branch.child] = first.get(branch.parent, branch)
    by_first = grouped(forest.branches, lambda branch: first[branch.child])
    return [Circuit(sources[head.parent], tuple(branches)) for head, branches in by_first.items()]
