"""The parts of a stage that nothing connects. A change in one leaves the others' flows as they are."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from networkx.utils import UnionFind

from hubplan.cases.assets import GAS_KINDS, Assets, Generator, Link, Network, Site, Source
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.powerflow.stage import StageEvaluation

Node = tuple[bool, int]
"""Whether it is a gas node, and its index."""


def _nodes_of(site: Site[Any]) -> list[Node]:
    if isinstance(site, Generator):
        return [(False, site.bus), (True, site.gas_node)]
    assert isinstance(site, Link | Source)
    return [(site.kind in GAS_KINDS, node) for node in (site.ends if isinstance(site, Link) else (site.node,))]


class Areas:
    """An area is the nodes that a stage's links in service and running generators join."""

    def __init__(self, problem: Problem, plan: Plan, stage: int) -> None:
        self._problem, self._plan, self._stage = problem, plan, stage
        joined: Any = UnionFind(node for site in problem.assets.sites for node in _nodes_of(site))
        for site in (*plan.in_service[stage], *plan.set_points[stage]):
            joined.union(*_nodes_of(site))
        self._area_of = {node: area for area in map(frozenset, joined.to_sets()) for node in area}
        self._planned: dict[frozenset[Node], StageEvaluation] = {}

    def compare(self, other: Plan, changed: Iterable[Site[Any]]) -> tuple[StageEvaluation, StageEvaluation]:
        """The areas of the `changed` sites in the plan, and in another that differs from it only in those."""
        nodes = frozenset[Node]().union(*(self._area_of[node] for site in changed for node in _nodes_of(site)))
        if nodes not in self._planned:
            self._planned[nodes] = self._evaluate(self._restricted(nodes), self._plan)
        return self._planned[nodes], self._evaluate(self._planned[nodes].problem, other)

    def _evaluate(self, problem: Problem, plan: Plan) -> StageEvaluation:
        units = problem.assets.generators
        set_points = tuple({site: stage[site] for site in units if site in stage} for stage in plan.set_points)
        investments = {site: plan.investments[site] for site in problem.assets.sites if site in plan.investments}
        return StageEvaluation(problem, Plan(investments, plan.in_service, set_points), self._stage).run()

    def _restricted(self, nodes: frozenset[Node]) -> Problem:
        def within(sites: Iterable[Any]) -> tuple[Any, ...]:
            return tuple(site for site in sites if nodes.issuperset(_nodes_of(site)))

        def part(network: Network[Any]) -> Network[Any]:
            return replace(network, links=within(network.links), sources=within(network.sources))

        assets, buses, gas_nodes = self._problem.assets, *({i for own, i in nodes if own == gas} for gas in (0, 1))
        demands = (
            replace(own, loaded_buses=own.loaded_buses & buses, loaded_gas_nodes=own.loaded_gas_nodes & gas_nodes)
            for own in self._problem.demands
        )
        assets = Assets(part(assets.electricity), part(assets.gas), within(assets.generators))
        return replace(self._problem, assets=assets, demands=tuple(demands))
