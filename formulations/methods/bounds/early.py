"""A bound in near-linear time: the supply that the peak needs, the cheapest links, and the losses of the full mesh."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import SuperLU, splu

from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.network_stage import NetworkStage, network_stages
from hubplan.formulations.methods.state import CostCheck
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.linear_program import Indices

LEAST_RESISTANCE, LEAKAGE = 1e-9, 1e-9
"""These keep the conductance matrix finite and regular. They may weaken the bound, which stays valid."""


class EarlyBound:
    """A lower bound on the cost of any radial plan."""

    def __init__(self, problem: Problem) -> None:
        self._parts = {part: simple_bound(part) for part in network_stages(problem)}
        self.bound = sum(self._parts.values())

    def audit(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        for part, bound in self._parts.items():
            yield CostCheck(f"the early bound on {part}", bound, part.exact_cost(evaluation))


def simple_bound(part: NetworkStage) -> float:
    cheapest = np.array([min(choice.cost for choice in choices) for choices in part.links.values()])
    return max(part.constant + supply_cost(part) + connection_cost(part, cheapest) + _losses(part), 0.0)


def supply_cost(part: NetworkStage) -> float:
    """The least cost of covering the peak's shortfall: a fractional knapsack, or the fewest sites at their cheapest."""
    sites = [*part.sources.values(), *part.generators.values()]
    free = [max((choice.rating for choice in choices if not choice.cost), default=0.0) for choices in sites]
    shortfall = float(part.peak.load.sum()) - sum(free)
    offers = [
        [(min(choice.rating - rating, shortfall), choice.cost) for choice in choices if choice.rating > rating]
        for choices, rating in zip(sites, free, strict=True)
    ]
    if shortfall <= 0 or not (offers := [own for own in offers if own]):
        return 0.0
    gains = np.array([max(gain for gain, _ in own) for own in offers])
    unit_costs = np.array([min(cost / gain for gain, cost in own) for own in offers])
    order = unit_costs.argsort()
    bought = np.diff(np.minimum(gains[order].cumsum(), shortfall), prepend=0.0)
    needed = 1 + int((np.sort(gains)[::-1].cumsum() < shortfall).sum())
    cheapest = sorted(min(cost for _, cost in own) for own in offers)
    return max(float(bought @ unit_costs[order]), sum(cheapest[:needed]))


def connection_cost(part: NetworkStage, link_costs: Array) -> float:
    """A minimum spanning tree, in which the sources and all nodes that need no supply are contracted to one."""
    count = len(part.network.nodes)
    cheapest = dict(zip(part.links, link_costs.tolist(), strict=True))
    free = np.array([link.ends for link, cost in cheapest.items() if not cost], dtype=np.intp).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(free)), (free[:, 0], free[:, 1])), shape=(count, count))
    island = connected_components(graph, directed=False)[1].tolist()
    unsupplied = {island[node] for node in part.loaded} - {island[source.node] for source in part.sources}
    edges: dict[tuple[int, int], float] = {}
    for link, cost in cheapest.items():
        one, other = sorted(island[end] if island[end] in unsupplied else count for end in link.ends)
        if one != other:
            edges[one, other] = min(cost, edges.get((one, other), math.inf))
    ends = np.array(list(edges), dtype=np.int32).reshape(-1, 2)
    costs = sparse.csr_array((list(edges.values()), (ends[:, 0], ends[:, 1])), shape=(count + 1, count + 1))
    return float(minimum_spanning_tree(costs).sum())


def _losses(part: NetworkStage) -> float:
    """For potentials φ ≥ 0 that are 0 at the sources, Σ r · flow² ≥ 2 Σ φ · net load − Σ (Δφ)² / r.

    This is the dual of Thomson's principle. The best φ are those with every feeder closed, at its least resistance.
    """
    levels = [level for level in (part.peak, part.off_peak) if level.price]
    if not levels or not has_inner_nodes(part):
        return 0.0
    resistance = np.array([min(choice.impedance.real for choice in choices) for choices in part.links.values()])
    inner, incidence, factors = mesh_of(part, conductance := 1 / np.maximum(resistance, LEAST_RESISTANCE))
    total = 0.0
    for level in levels:
        net = (level.load - level.generation * part.max_generation)[inner]
        potentials = factors.solve(net).clip(0)
        least = 2 * potentials @ net - conductance @ (incidence @ potentials) ** 2
        # Raising a resistance to the minimum adds at most this much, as no flow need exceed the total load.
        raised = (1 / conductance - resistance).clip(0).sum() * np.abs(net).sum() ** 2
        total += level.price * max(float(least - raised), 0.0) / part.max_potential
    return total


def has_inner_nodes(part: NetworkStage) -> bool:
    return bool(part.links) and len({source.node for source in part.sources}) < len(part.network.nodes)


def mesh_of(part: NetworkStage, conductance: Array) -> tuple[Indices, sparse.csc_array, "SuperLU[np.float64]"]:
    """The nodes that are no sources, their incidence matrix, and the factors of their conductance matrix."""
    count, ends = len(part.network.nodes), np.array([link.ends for link in part.links])
    inner = np.setdiff1d(np.arange(count), [source.node for source in part.sources])
    entries = np.tile([1.0, -1.0], len(ends)), (np.arange(len(ends)).repeat(2), ends.ravel())
    incidence = sparse.csc_array(entries, shape=(len(ends), count))[:, inner]
    matrix = incidence.T @ sparse.diags_array(conductance) @ incidence
    return inner, incidence, splu(sparse.csc_array(matrix + sparse.diags_array(LEAKAGE * (matrix.diagonal() + 1))))
