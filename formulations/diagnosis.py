"""Reasons that a problem has no plan, which need no solver to see. Each is a proof."""

from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np

from hubplan.cases.assets import Network, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.limits import TOLERANCE

MOST_NAMED = 20


def plain_causes(problem: Problem) -> list[str]:
    causes = [cause for network in problem.assets.networks for cause in _unreachable(problem, network)]
    if len(causes) > MOST_NAMED:
        causes[MOST_NAMED:] = [f"and so do {len(causes) - MOST_NAMED:,} more nodes"]
    return [*causes, *_short_of_supply(problem)]


def _unreachable(problem: Problem, network: Network[Any]) -> Iterator[str]:
    graph: nx.Graph[int] = nx.Graph([link.ends for link in network.links if link.options])
    graph.add_node(-1)
    graph.add_edges_from((-1, source.node) for source in network.sources if source.options)
    loaded = frozenset[int]().union(*(problem.loaded(network, stage) for stage in problem.stages))
    kind, source = (word.replace("_", " ") for word in (network.node_kind, network.source_kind))
    for node in sorted(loaded - nx.node_connected_component(graph, -1)):
        yield f"{kind} {network.nodes[node]} has load, but no {network.link_kind} can join it to a {source}"


def _short_of_supply(problem: Problem) -> Iterator[str]:
    """Losses only add to the load. Each carrier is named once, where it is shortest."""
    assets = problem.assets
    active, reactive = (
        np.array([getattr(d, part).sum(axis=0) for d in problem.demands]) for part in ("p_mw", "q_mvar")
    )
    gas = np.array([demand.gas_m3h.sum(axis=0) for demand in problem.demands])
    carriers: list[tuple[Any, Sequence[Site[Any]], str, str]] = [
        (
            np.hypot(active, reactive.clip(0)),
            (*assets.electricity.sources, *assets.generators),
            "MVA",
            "substations and generators" if assets.generators else "substations",
        ),
        (gas, assets.gas.sources, "m³/h", "city gates"),
    ]
    for loads, sites, unit, plant in carriers:
        most = sum(max((option.rating for option in site.options), default=0) for site in sites)
        stage, period = np.unravel_index(loads.argmax(), loads.shape)
        if loads[stage, period] > most * (1 + TOLERANCE):
            when = f"stage {stage + 1}, period {problem.case.profiles[period].name}"
            supply = f"the {plant} can give {most:,.6g} {unit} at most, {reach(problem)}"
            yield f"{when}: the load is {loads[stage, period]:,.6g} {unit}, and {supply}"


def reach(problem: Problem) -> str:
    return "even with every upgrade" if problem.held is None else "with the investments that are held"
