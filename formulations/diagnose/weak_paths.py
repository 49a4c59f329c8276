"""A quick proof of infeasibility: a load that no path from a source can serve within the limits.

Each link is given the least load that it must carry, and the type that drops the squared voltage or pressure least
at that load, without losses. Shortest paths then bound each node's squared voltage or pressure from above.
"""

from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Link, Network
from hubplan.cases.problem import Problem
from hubplan.formulations.model.parameters.directed_links import SUPPLY
from hubplan.formulations.model.parameters.equipment import link_impedance

MARGIN = 1e-3
"""Limits and generators' ratings are widened by this share, which is far more than the verifier's tolerance."""


def weak_path(problem: Problem) -> str | None:
    """A sentence that names such a load, if there is one. Each network is tried at its highest total load."""
    for network in problem.assets.networks:
        is_gas = network is problem.assets.gas
        loads = np.array(
            [problem.demands[t].gas_m3h + 0j if is_gas else problem.least_power_mva(t) for t in problem.stages]
        )
        totals = np.hypot(loads.real.sum(axis=1).clip(0), loads.imag.sum(axis=1).clip(0))
        stage, period = divmod(int(totals.argmax()), totals.shape[1])
        least = loads[stage, :, period].copy()
        for site in () if is_gas else problem.assets.generators:
            least[site.bus] -= (1 + 1j) * (1 + MARGIN) * max((option.rating for option in site.options), default=0)
        if failing := problem.loaded(network, stage) - _servable(problem, network, least):
            node = f"{network.node_kind.replace('_', ' ')} {network.nodes[min(failing)]}"
            limits = f"the ratings and the {'pressure' if is_gas else 'voltage'} limit"
            when = f"stage {stage + 1}, period {problem.case.profiles[period].name}"
            return f"{when}: no path of {network.link_kind}s can serve {node} within {limits}"
    return None


def _servable(problem: Problem, network: Network[Any], least: NDArray[np.complex128]) -> set[int]:
    """Nodes that are not ruled out. `least` bounds each node's net load from below, in both its parts."""
    links, sources = [link for link in network.links if link.options], [s for s in network.sources if s.options]
    graph: nx.MultiGraph[int] = nx.MultiGraph([*(link.ends for link in links), *((SUPPLY, s.node) for s in sources)])
    graph.add_node(SUPPLY)
    dominators = nx.immediate_dominators(nx.DiGraph(graph), SUPPLY)
    bridges = set[Any](nx.bridges(graph))
    drawn = least.real.clip(0) + 1j * least.imag.clip(0)
    always_drawn, always_net = _dominated_sums(dominators, np.column_stack([drawn, least])).T
    injected, highest = (least - drawn).sum(), (network.high * (1 + MARGIN)) ** 2

    # An arc's weight is its drop. Those from `SUPPLY` drop from the highest value that is allowed.
    arcs = [(SUPPLY, source.node, max(highest - source.set_point**2, 0.0)) for source in sources]
    for link in links:
        is_bridge = link.ends in bridges or link.ends[::-1] in bridges
        for parent, child in (link.ends, link.ends[::-1]):
            if dominators.get(parent, child) == child:
                continue  # No source reaches the parent, except through the child.
            flow = always_net[child] if is_bridge else always_drawn[child] + injected
            drop = -1.0 if network.meshed and not is_bridge else _least_drop(problem, link, complex(flow))
            if drop is not None:  # Where the value may rise, only its upper limit bounds it.
                arcs.append((parent, child, drop) if drop >= 0 else (SUPPLY, child, 0.0))
    drops: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    drops.add_node(SUPPLY)
    drops.add_weighted_edges_from(arcs)
    allowed = highest - (network.low * (1 - MARGIN)) ** 2
    return set(nx.single_source_dijkstra_path_length(drops, SUPPLY, cutoff=allowed))


def _dominated_sums(dominators: dict[int, int], values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """For each node, the sum over itself and the nodes that no source reaches except through it."""
    tree: nx.DiGraph[int] = nx.DiGraph((node, upper) for node, upper in dominators.items() if upper != SUPPLY)
    sums = values.copy()
    for node in nx.topological_sort(tree):
        if dominators[node] != SUPPLY:
            sums[dominators[node]] += sums[node]
    return sums


def _least_drop(problem: Problem, link: Link[Any], flow: complex) -> float | None:
    """2 (r P + x Q) for a feeder, and R f |f| for a pipe. None if no type is rated for the flow."""
    carried = abs(complex(max(flow.real, 0), max(flow.imag, 0)))
    weight = 2 * flow.conjugate() if link.kind == "feeder" else flow * abs(flow)
    rated = (option for option in link.options if option.rating * (1 + MARGIN) >= carried)
    return min(((link_impedance(problem.case, link, option) * weight).real for option in rated), default=None)
