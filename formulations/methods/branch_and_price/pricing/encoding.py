"""One network in one stage, as the kernels' arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Link, Network, Option, Source
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    ARC,
    NODE,
    NONE,
    OPTION,
    SLACK,
    SOURCE,
    Complexes,
    Graph,
    Integers,
    Records,
)
from hubplan.formulations.model.parameters.equipment import FuelCurve, link_impedance

Fields = Mapping[str, complex]

PEAKS, CLUSTERS = 3, 3
"""Screening has up to so many periods alone, and so many clusters of the others."""
LEVELS_IN_LARGEST = 6
"""The most levels that one generator has."""


@dataclass(frozen=True, eq=False)
class EncodedStage:
    """The links are followed by one of no impedance for each generator that cannot sit on its own node: that of a
    source, or of another generator. It leads to a node for the generator alone.
    """

    network: Network[Any]
    stage: int
    graph: Graph
    links: tuple[Link[Any], ...]
    sources: tuple[Source, ...]
    generators: tuple[Generator, ...]
    options: tuple[Option[Any] | None, ...]
    """As in the graph. A link that was added has None."""
    generator_nodes: tuple[int, ...]
    peaks: Integers
    """The periods that are the first clusters."""
    cluster_weights: Array

    @property
    def is_gas(self) -> bool:
        return self.graph.sign < 0

    @property
    def levels(self) -> dict[Option[Any], int]:
        """Of each type of generator at each site."""
        by_option = dict(zip(self.options, self.graph.options["level"].tolist(), strict=True))
        return {option: by_option[option] for site in self.generators for option in site.options}

    @property
    def most_new_levels(self) -> int:
        return sum(max(map(self.levels.__getitem__, site.candidates), default=0) for site in self.generators)

    def __str__(self) -> str:
        return f"the {self.network.link_kind}s of stage {self.stage + 1}"


def encode_all(problem: Problem) -> list[EncodedStage]:
    """The feeders of each stage, and then any pipes."""
    return [
        _encode(problem, network, t) for network in problem.assets.networks if network.nodes for t in problem.stages
    ]


def _encode(problem: Problem, network: Network[Any], stage: int) -> EncodedStage:
    is_gas, demand = network is problem.assets.gas, problem.demands[stage]
    links = tuple(link for link in network.links if problem.possible_options(link, stage))
    sources = tuple(s for s in network.sources if problem.possible_options(s, stage) and _may_serve(network, s))
    generators = tuple(site for site in problem.assets.generators if site.options)
    added, homes = _generator_nodes(network, sources, generators)
    loads = np.zeros((len(network.nodes) + len(added), len(problem.periods)), complex)
    loads[: len(network.nodes)] = demand.gas_m3h if is_gas else demand.p_mw + 1j * demand.q_mvar
    level_mva, base = _level_size(generators), network.high**2 if is_gas else 1.0  # Potentials are then about 1.
    units = [[_unit(option, level_mva, is_gas=is_gas) for option in site.options] for site in generators]
    ample = 2 * max((abs(unit["rating"]) for own in units for unit in own), default=0.0)
    types = [[_link_type(problem, link, option, base) for option in link.options] for link in links]
    free: list[Fields] = [{"rating": ample}]
    by_site = [*types, *(free for _ in added), *units]
    options, firsts = _options(by_site), np.cumsum([0, *map(len, by_site)])
    arcs = _arcs([*(link.ends for link in links), *added], options, firsts)
    arcs["fixed"][: 2 * len(links)] = np.repeat([link.always_in_service for link in links], 2)
    outgoing = np.argsort(arcs["tail"], kind="stable")
    nodes = _nodes(arcs["tail"][outgoing], loads, homes, options, firsts[len(links) + len(added) :], is_gas=is_gas)
    nodes["loaded"][list(problem.loaded(network, stage))] = True
    roots = np.zeros(len(sources), SOURCE)
    roots["node"], roots["potential"] = [s.node for s in sources], [s.set_point**2 / base for s in sources]
    weight = np.zeros(loads.shape[1]) if is_gas else demand.loss_price_per_mw
    order = np.argsort(-np.abs(loads.sum(axis=0)), kind="stable")
    peaks, clustered, cluster_weights = _clusters(loads, weight, order)
    low, high, sign = network.low**2 / base * (1 - SLACK), network.high**2 / base * (1 + 100 * SLACK), 1.0 - 2 * is_gas
    graph = Graph(nodes, arcs, outgoing, options, roots, loads, clustered, weight, order, low, high, sign, level_mva)
    of_links, of_generators = ([option for site in sites for option in site.options] for sites in (links, generators))
    listed = (*of_links, *(None for _ in added), *of_generators)
    return EncodedStage(network, stage, graph, links, sources, generators, listed, homes, peaks, cluster_weights)


def _generator_nodes(
    network: Network[Any], sources: Sequence[Source], generators: Sequence[Generator]
) -> tuple[list[tuple[int, int]], tuple[int, ...]]:
    """The ends of the links that are added, and each generator's node."""
    added, homes, taken = list[tuple[int, int]](), list[int](), {source.node for source in sources}
    for site in generators:
        node = site.bus if network.node_kind == "bus" else site.gas_node
        if node in taken:
            added.append((node, len(network.nodes) + len(added)))
        homes.append(added[-1][1] if node in taken else node)
        taken.add(node)
    return added, tuple(homes)


def _options(by_site: Sequence[Sequence[Fields]]) -> Records:
    options = np.zeros(sum(map(len, by_site)), OPTION)
    for index, fields in enumerate(fields for own in by_site for fields in own):
        for name, value in fields.items():
            options[name][index] = value if name == "z" else value.real
    return options


def _arcs(ends: Sequence[tuple[int, int]], options: Records, firsts: Integers) -> Records:
    arcs = np.zeros(2 * len(ends), ARC)
    arcs["tail"], arcs["head"] = np.ravel(ends), np.ravel([pair[::-1] for pair in ends])
    arcs["first"], arcs["end"] = firsts[: len(ends)].repeat(2), firsts[1 : len(ends) + 1].repeat(2)
    for arc in arcs:
        own = options[arc["first"] : arc["end"]]
        arc["z"], arc["most_impedance"] = complex(own["z"].real.min(), own["z"].imag.min()), own["magnitude"].max()
        arc["quadratic"], arc["rating"] = own["quadratic"].min(), own["rating"].max()
    return arcs


def _nodes(
    tails: Integers, loads: Complexes, homes: Sequence[int], options: Records, firsts: Integers, *, is_gas: bool
) -> Records:
    """`tails` are those of the outgoing arcs, and `firsts` are where each generator's options start."""
    nodes, numbers = np.zeros(len(loads), NODE), np.arange(len(loads))
    nodes["first_arc"], nodes["end_arc"] = np.searchsorted(tails, numbers), np.searchsorted(tails, numbers, "right")
    nodes["generator"], nodes["peak"] = NONE, np.abs(loads).max(axis=1)
    for generator, (home, (first, end)) in enumerate(zip(homes, pairwise(firsts), strict=True)):
        node, own = nodes[home], options[first:end]
        node["generator"], node["first_unit"], node["end_unit"] = generator, first, end
        node["level"], node["peak"] = own["level"].max(), node["peak"] + is_gas * own["rating"].max()
    return nodes


def _may_serve(network: Network[Any], source: Source) -> bool:
    return network.low * (1 - 10 * SLACK) <= source.set_point <= network.high * (1 + 10 * SLACK)


def _level_size(generators: tuple[Generator, ...]) -> float:
    """The MVA of a level: the part of the largest rating to which the ratings round up with the least error."""
    ratings = np.array([option.rating for site in generators for option in site.options] or [1.0])
    sizes = ratings.max() / np.arange(1, LEVELS_IN_LARGEST + 1)
    return float(min(sizes, key=lambda size: round(float((np.ceil(ratings / size - 1e-9) * size / ratings).mean()), 2)))


def _unit(option: Option[Any], level_mva: float, *, is_gas: bool) -> Fields:
    curve = FuelCurve.of(option.spec)
    if is_gas:
        return {"rating": curve.fuel(option.rating), "fuel": 1.0}
    level = max(math.ceil(option.rating / level_mva - 1e-9), 1)
    return {"rating": option.rating, "level": level, "fuel": curve.linear, "fuel_squared": curve.quadratic}


def _link_type(problem: Problem, link: Link[Any], option: Option[Any], base: float) -> Fields:
    z = link_impedance(problem.case, link, option)
    if link.kind == "pipe":
        return {"rating": option.rating, "quadratic": z.real / base}
    return {"rating": option.rating, "z": z, "magnitude": abs(z)}


def _clusters(loads: Complexes, weight: Array, order: Integers) -> tuple[Integers, Complexes, Array]:
    """The total's peak is alone, as are periods in which much of the load peaks. Others are grouped by load."""
    sizes = np.abs(loads)
    peaking = np.bincount(order[sizes[:, order].argmax(axis=1)], sizes.max(axis=1), len(order))
    others = [
        period
        for period in np.argsort(-peaking, kind="stable")
        if period != order[0] and peaking[period] > 0.1 * peaking.sum()
    ]
    peaks = np.array([order[0], *others[: PEAKS - 1]])
    priced = order[(weight[order] > 0) & ~np.isin(order, peaks)]
    groups = [group for group in np.array_split(priced, CLUSTERS) if len(group)]
    means = [loads[:, group] @ weight[group] / weight[group].sum() for group in groups]
    return (
        peaks,
        np.column_stack([loads[:, peaks], *means]).copy(),
        np.array([*weight[peaks], *(weight[g].sum() for g in groups)]),
    )
