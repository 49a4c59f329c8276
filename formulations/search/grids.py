"""A network as arrays. A source is an edge from a root above all the nodes, so a radial layout is a spanning tree."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from hubplan.cases.assets import Link, Network, Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.plan import Investment
from hubplan.formulations.planning.routes import Route, reached_nodes

Batch = NDArray[Any]
"""Its axes are plan, stage, node or edge, and snapshot, as far as it has them."""
Choices = dict[Site[Any], Investment]

NOT_STANDING = -1


class Batches:
    """A record whose fields are all batches of the same plans."""

    def take(self, other: Self, plans: Batch) -> None:
        for name, values in vars(other).items():
            getattr(self, name)[plans] = values[plans]


class Grid:
    """Only what a source can reach. A site's choices are to build nothing, or a candidate in some stage."""

    def __init__(
        self,
        problem: Problem,
        network: Network[Any],
        routes: list[Route],
        impedance: Callable[[Link[Any], Option[Any]], complex],
    ) -> None:
        self.network = network
        self.links = list(dict.fromkeys(route.link for route in routes if route.link.kind == network.link_kind))
        self.sources = [source for source in network.sources if source.options]
        self.sites: list[Site[Any]] = [*self.links, *self.sources]
        self.nodes = sorted(reached_nodes(network, routes))
        self.place = {node: place for place, node in enumerate(self.nodes)}
        ends = [[self.place[end] for end in link.ends] for link in self.links]
        self.ends = np.array(ends + [[self.place[s.node]] * 2 for s in self.sources], dtype=np.intp).reshape(-1, 2)
        self.is_link = np.arange(len(self.sites)) < len(self.links)
        self.incidence = np.zeros((len(self.sites), len(self.nodes)), dtype=np.float32)
        self.incidence[np.arange(len(self.sites)), self.ends[:, 0]] = -1
        self.incidence[np.arange(len(self.sites)), self.ends[:, 1]] = 1
        self.level = np.array([0.0] * len(self.links) + [s.level for s in self.sources], dtype=np.float32)

        self.choices = [
            [None, *(Investment(option, stage) for stage in reversed(problem.stages) for option in site.candidates)]
            for site in self.sites
        ]
        shape = (max(map(len, self.choices), default=1), len(problem.stages), len(self.sites))
        self.cost = np.full(shape[::2], np.inf, dtype=np.float32)
        self.rating, self.impedance = np.zeros(shape, dtype=np.float32), np.zeros(shape, dtype=np.complex64)
        self.grade = np.full(shape, NOT_STANDING, dtype=np.int8)
        """How many of the site's types have a higher resistance."""
        for edge, (site, choices) in enumerate(zip(self.sites, self.choices, strict=True)):
            impedances = {o: impedance(site, o) if isinstance(site, Link) else 0j for o in site.options}
            for index, choice in enumerate(choices):
                self.cost[index, edge] = choice.present_value(problem.case.horizon) if choice else 0.0
                for stage in problem.stages:
                    if option := (choice.option if choice and choice.stage <= stage else site.existing):
                        at = (index, stage, edge)
                        self.rating[at], self.impedance[at] = option.rating, impedances[option]
                        self.grade[at] = sum(z.real > impedances[option].real for z in impedances.values())

    def chosen(self, plant: Choices) -> Batch:
        """The index of each source's choice."""
        pairs = zip(self.sources, self.choices[len(self.links) :], strict=True)
        return np.array([choices.index(plant.get(source)) for source, choices in pairs], dtype=np.intp)

    def standing(self, plant: Choices) -> Batch:
        """For each stage, the edges that can be in service: every link, and the sources that stand."""
        stands = np.ones(self.grade.shape[1:], dtype=bool)
        sources = np.flatnonzero(~self.is_link)
        stands[:, sources] = self.grade[self.chosen(plant), :, sources].T != NOT_STANDING
        return stands

    def spanning(self, priority: Batch) -> Batch:
        """The tree that takes edges in order of `priority`, lowest first, by Kruskal's rule."""
        joined, tree = DisjointSet(range(-1, len(self.nodes))), np.zeros(len(self.sites), dtype=bool)
        for edge in np.argsort(priority).tolist():
            start, end = self.ends[edge].tolist()
            tree[edge] = joined.merge(start if self.is_link[edge] else -1, end)
        return tree

    def paths(self, trees: Batch) -> Batch:
        """An edge × node matrix for each tree: ±1 where the edge leads to the node, along or against its direction.

        Times the loads it gives the flows, and its transpose times the drops gives the levels.
        """
        edges = np.nonzero(trees)[-1].reshape(*trees.shape[:-1], len(self.nodes))
        paths = np.zeros((*trees.shape, len(self.nodes)), dtype=np.float32)
        paths[trees] = np.linalg.inv(self.incidence[edges]).round().swapaxes(-1, -2).reshape(-1, len(self.nodes))
        return paths
