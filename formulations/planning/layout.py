"""What is in service in one stage, as physics sees it. Each `on` is a variable, or 1 in a fixed plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic

from hubplan.cases.assets import Generator, Network, Option, Source, Spec
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, GeneratorType, PipeType
from hubplan.formulations.forest import grow_forest
from hubplan.formulations.plan import Plan
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.solvers.model import Expr


@dataclass(frozen=True, eq=False)
class Arc(Generic[Spec]):
    """A link of one type, fed from one end."""

    route: Route
    option: Option[Spec]
    on: Expr


@dataclass(frozen=True, eq=False)
class Supply:
    source: Source
    option: Option[Any]
    on: Expr


@dataclass(frozen=True, eq=False)
class Unit:
    generator: Generator
    option: Option[GeneratorType]
    on: Expr


@dataclass(frozen=True, eq=False)
class NetworkLayout(Generic[Spec]):
    """`live` holds the nodes that can be live."""

    network: Network[Spec]
    arcs: list[Arc[Spec]]
    supplies: list[Supply]
    live: dict[int, Expr]


@dataclass(frozen=True, eq=False)
class Layout:
    electricity: NetworkLayout[FeederType]
    gas: NetworkLayout[PipeType]
    units: list[Unit]


def fixed_layout(problem: Problem, routes: Sequence[Route], plan: Plan, stage: int) -> Layout:
    """The layout of a radial plan."""
    route_of = {(route.link, route.parent): route for route in routes}

    def fixed(network: Network[Spec]) -> NetworkLayout[Spec]:
        forest = grow_forest(network, plan.in_service[stage])
        arcs = [
            Arc(route_of[branch.link, branch.parent], option, 1.0)
            for branch in forest.branches
            if (option := plan.standing(branch.link, stage))
        ]
        supplies = [Supply(s, option, 1.0) for s in forest.sources if (option := plan.standing(s, stage))]
        return NetworkLayout(network, arcs, supplies, dict.fromkeys(forest.live, 1.0))

    electricity, gas = fixed(problem.assets.electricity), fixed(problem.assets.gas)
    units = [
        Unit(site, option, 1.0)
        for site in problem.assets.generators
        if (option := plan.standing(site, stage)) and site.bus in electricity.live and site.gas_node in gas.live
    ]
    return Layout(electricity, gas, units)
