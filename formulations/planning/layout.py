"""What is in service in one stage, as physics sees it. Each `on` is a variable, or 1 in a fixed plan."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

from hubplan.cases.assets import Generator, Link, Network, Option, Source, Spec
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, GeneratorType, PipeType
from hubplan.formulations.exact.meshes import all_branches
from hubplan.formulations.forest import grow_forest
from hubplan.formulations.plan import Plan
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.solvers.model import Expr, Model


@dataclass(frozen=True, eq=False)
class Arc(Generic[Spec]):
    """A link of one type, fed from one end."""

    route: Route
    option: Option[Spec]
    on: Expr

    def __str__(self) -> str:
        return f"{self.route} {self.option}"


@dataclass(frozen=True, eq=False)
class Supply:
    source: Source
    option: Option[Any]
    on: Expr

    def __str__(self) -> str:
        return f"{self.source} {self.option}"


@dataclass(frozen=True, eq=False)
class Unit:
    generator: Generator
    option: Option[GeneratorType]
    on: Expr

    def __str__(self) -> str:
        return f"{self.generator} {self.option}"


@dataclass(frozen=True, eq=False)
class NetworkLayout(Generic[Spec]):
    """`live` holds the nodes that can be live.

    In a meshed network a link has arcs for only the first of its `ways`, and its flow may take any of them.
    """

    network: Network[Spec]
    arcs: list[Arc[Spec]]
    supplies: list[Supply]
    live: dict[int, Expr]
    ways: dict[Link[Any], list[Route]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Layout:
    electricity: NetworkLayout[FeederType]
    gas: NetworkLayout[PipeType]
    units: list[Unit]


def each_node(model: Model, network: Network[Any], nodes: Iterable[int]) -> Iterator[int]:
    return model.each(nodes, lambda node: f"{network.node_kind} {network.nodes[node]}")


def ways_of(network: Network[Any], routes: Sequence[Route]) -> dict[Link[Any], list[Route]]:
    ways: dict[Link[Any], list[Route]] = {}
    for route in routes:
        if route.link.kind == network.link_kind:
            ways.setdefault(route.link, []).append(route)
    return ways


def fixed_layout(problem: Problem, routes: Sequence[Route], plan: Plan, stage: int) -> Layout:
    route_of = {(route.link, route.parent): route for route in routes}

    def fixed(network: Network[Spec]) -> NetworkLayout[Spec]:
        forest, ways = grow_forest(network, plan.in_service[stage]), ways_of(network, routes)
        if network.meshed:
            used = [ways[branch.link][0] for branch in all_branches(forest)]
            sources = [*forest.sources, *(site for site in forest.closing if isinstance(site, Source))]
        else:
            used, sources = [route_of[branch.link, branch.parent] for branch in forest.branches], [*forest.sources]
        arcs = [Arc(route, option, 1.0) for route in used if (option := plan.standing(route.link, stage))]
        supplies = [Supply(s, option, 1.0) for s in sources if (option := plan.standing(s, stage))]
        return NetworkLayout(network, arcs, supplies, dict.fromkeys(forest.live, 1.0), ways)

    electricity, gas = fixed(problem.assets.electricity), fixed(problem.assets.gas)
    units = [
        Unit(site, option, 1.0)
        for site in problem.assets.generators
        if (option := plan.standing(site, stage)) and site.bus in electricity.live and site.gas_node in gas.live
    ]
    return Layout(electricity, gas, units)
