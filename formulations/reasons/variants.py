"""A plan with some of its investments left out, and the ways to operate what then stands."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from networkx.utils import UnionFind

from hubplan.cases.assets import Assets, Generator, Link, Network, Site
from hubplan.cases.grouping import grouped
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan, SetPoints
from hubplan.formulations.powerflow.stage import forbidden

Sites = frozenset[Site[Any]]


def without(plan: Plan, left_out: Collection[Site[Any]]) -> Plan:
    """A site keeps its existing asset, or else is out of service. A generator's output is cut to its old rating."""
    absent = {site for site in left_out if not site.existing}

    def cut(site: Generator, points: SetPoints) -> SetPoints:
        if site not in left_out or not site.existing:
            return points
        share = site.existing.rating / np.hypot(points.p_mw, points.q_mvar).clip(site.existing.rating)
        return SetPoints(share * points.p_mw, share * points.q_mvar)

    return Plan(
        {site: made for site, made in plan.investments.items() if site not in left_out},
        tuple(sites - absent for sites in plan.in_service),
        tuple({site: cut(site, own) for site, own in stage.items() if site not in absent} for stage in plan.set_points),
    )


def switched(plan: Plan, stage: int, in_service: Sites) -> Plan:
    return replace(plan, in_service=(*plan.in_service[:stage], in_service, *plan.in_service[stage + 1 :]))


class Transfers:
    """Of one network in one stage of a plan."""

    def __init__(self, network: Network[Any], plan: Plan, stage: int) -> None:
        self._network, self._in_service = network, plan.in_service[stage]
        self._live = set(spanning_forest(network, self._in_service).live)
        self._sources = [source for source in network.sources if plan.installed(source, stage)]
        standing = ((end, link) for link in network.links if plan.installed(link, stage) for end in link.ends)
        self._around = grouped(standing, lambda pair: pair[0])

    def without(self, missing: Site[Any]) -> Iterator[tuple[Site[Any], ...]]:
        """The ways to supply again the nodes that a missing link or source cuts off.

        Each closes a link from a live node, or an idle source, and any open links that lead on from it.
        """
        live = set(spanning_forest(self._network, self._in_service - {missing}).live)
        if not (lost := self._live - live):
            return
        dead = [node for node in range(len(self._network.nodes)) if node not in live]
        entries: list[tuple[Site[Any], int]] = [
            (link, node) for node in dead for link, other in self._leaving(node, missing) if other in live
        ]
        entries += [(own, own.node) for own in self._sources if own.node not in live and own is not missing]
        for entry, first in entries:
            paths: dict[int, tuple[Site[Any], ...]] = {first: (entry,)}
            queue = [first]
            for node in queue:
                if node in lost:
                    yield tuple(site for site in paths[node] if site not in self._in_service)
                    break
                for link, other in self._leaving(node, missing):
                    if other not in live and other not in paths:
                        paths[other] = (*paths[node], link)
                        queue.append(other)

    def _leaving(self, node: int, missing: Site[Any]) -> list[tuple[Link[Any], int]]:
        return [(link, sum(link.ends) - node) for _, link in self._around.get(node, ()) if link is not missing]


def as_today(assets: Assets, preferred: Sites) -> tuple[Sites, bool]:
    """The existing sites in service, and whether the case's own switching is used for all of them.

    Where that has loops which are not allowed, it is a radial network that takes the `preferred` sites first.
    """
    in_service: set[Site[Any]] = set()
    stated = True
    for network in assets.networks:
        closed = [link for link in network.links if link.existing and not link.open_today]
        today: list[Site[Any]] = [*(source for source in network.sources if source.existing), *closed]
        if forbidden(network, spanning_forest(network, set(today))):
            today, stated = list(_radial(today, preferred)), False
        in_service.update(today)
    return frozenset(in_service), stated


def _radial(sites: list[Site[Any]], preferred: Sites) -> Iterator[Site[Any]]:
    """Kruskal's algorithm, with each source as a link from its node to one common node."""

    def rank(site: Any) -> tuple[bool, bool, bool]:
        return not getattr(site, "always_in_service", False), site not in preferred, isinstance(site, Link)

    trees: Any = UnionFind()
    site: Any
    for site in sorted(sites, key=rank):
        one, other = site.ends if isinstance(site, Link) else (site.node, "sources")
        if trees[one] != trees[other]:
            trees.union(one, other)
            yield site
