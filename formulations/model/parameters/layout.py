"""A stage's network as the flow equations see it. Each `on` is a variable, or the number 1 for a fixed plan."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

from hubplan.cases.assets import Generator, Link, Network, Option, Source, Spec
from hubplan.cases.grouping import grouped
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, GeneratorType, PipeType
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.parameters.directed_links import DirectedLink
from hubplan.formulations.solvers.model import Expr, Model


@dataclass(frozen=True, eq=False)
class Arc(Generic[Spec]):
    """A directed arc: a link of one type, fed from `parent`. At most one of a link's arcs is on."""

    directed: DirectedLink
    option: Option[Spec]
    on: Expr

    @property
    def link(self) -> Link[Any]:
        return self.directed.link

    @property
    def parent(self) -> int:
        return self.directed.parent

    @property
    def child(self) -> int:
        return self.directed.child

    @property
    def forward(self) -> bool:
        return self.directed.forward

    @property
    def route(self) -> DirectedLink:
        """Another name for `directed`, which plug-ins may use."""
        return self.directed

    def __str__(self) -> str:
        return f"{self.directed} {self.option}"


@dataclass(frozen=True, eq=False)
class Supply:
    """A substation or city gate of one type."""

    source: Source
    option: Option[Any]
    on: Expr

    def __str__(self) -> str:
        return f"{self.source} {self.option}"


@dataclass(frozen=True, eq=False)
class GeneratingUnit:
    """A generator of one type."""

    generator: Generator
    option: Option[GeneratorType]
    on: Expr

    def __str__(self) -> str:
        return f"{self.generator} {self.option}"


@dataclass(frozen=True, eq=False)
class NetworkLayout(Generic[Spec]):
    network: Network[Spec]
    arcs: list[Arc[Spec]]
    supplies: list[Supply]
    live: dict[int, Expr]
    """Whether each node is energised. A node that no plan can reach is left out."""
    ways: dict[Link[Any], list[DirectedLink]] = field(default_factory=dict)
    """Each link's possible directions. In a meshed network only the first has arcs, and flow may take any."""


@dataclass(frozen=True, eq=False)
class Layout:
    electricity: NetworkLayout[FeederType]
    gas: NetworkLayout[PipeType]
    units: list[GeneratingUnit]


def each_node(model: Model, network: Network[Any], nodes: Iterable[int]) -> Iterator[int]:
    return model.each(nodes, lambda node: f"{network.node_kind} {network.nodes[node]}")


def ways_of(network: Network[Any], directed_links: Sequence[DirectedLink]) -> dict[Link[Any], list[DirectedLink]]:
    return grouped((d for d in directed_links if d.link.kind == network.link_kind), lambda directed: directed.link)


def fixed_layout(problem: Problem, directed_links: Sequence[DirectedLink], plan: Plan, stage: int) -> Layout:
    """Only what the plan has in service, and all of it on."""
    fed_from = {(directed.link, directed.parent): directed for directed in directed_links}

    def fixed(network: Network[Spec]) -> NetworkLayout[Spec]:
        forest, ways = spanning_forest(network, plan.in_service[stage]), ways_of(network, directed_links)
        if network.meshed:
            used, sources = [ways[branch.link][0] for branch in forest.all_branches], forest.all_sources
        else:
            used, sources = [fed_from[branch.link, branch.parent] for branch in forest.branches], [*forest.sources]
        arcs = [Arc(directed, option, 1.0) for directed in used if (option := plan.installed(directed.link, stage))]
        supplies = [Supply(s, option, 1.0) for s in sources if (option := plan.installed(s, stage))]
        return NetworkLayout(network, arcs, supplies, dict.fromkeys(forest.live, 1.0), ways)

    electricity, gas = fixed(problem.assets.electricity), fixed(problem.assets.gas)
    units = [
        GeneratingUnit(site, option, 1.0)
        for site in problem.assets.generators
        if (option := plan.installed(site, stage)) and site.bus in electricity.live and site.gas_node in gas.live
    ]
    return Layout(electricity, gas, units)
