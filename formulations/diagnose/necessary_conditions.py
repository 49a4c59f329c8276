"""Necessary conditions for a feasible plan that need no solver. Each one that fails proves infeasibility."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hubplan.cases.assets import Network, Option
from hubplan.cases.problem import Problem
from hubplan.formulations.model.parameters.directed_links import reachable_nodes
from hubplan.formulations.powerflow.limits import TOLERANCE

MOST_NAMED = 20


def infeasibility_causes(problem: Problem) -> list[str]:
    causes = [cause for network in problem.assets.networks for cause in _unreachable(problem, network)]
    if len(causes) > MOST_NAMED:
        causes[MOST_NAMED:] = [f"and so do {len(causes) - MOST_NAMED:,} more nodes"]
    loops = (cause for network in problem.assets.networks for cause in _loop_without_switch(network))
    return [*causes, *loops, *_short_of_supply(problem), *_held_over_budget(problem)]


def investments_allowed(problem: Problem) -> str:
    """A phrase for messages."""
    return "even with every upgrade" if problem.held is None else "with the investments that are held"


def _unreachable(problem: Problem, network: Network[Any]) -> Iterator[str]:
    loaded = frozenset[int]().union(*(problem.loaded(network, stage) for stage in problem.stages))
    kind, source = (word.replace("_", " ") for word in (network.node_kind, network.source_kind))
    with_load = {n for d in problem.demands for n in (d.loaded_buses if kind == "bus" else d.loaded_gas_nodes)}
    for node in sorted(loaded - reachable_nodes(network)):
        has = "load" if node in with_load else f"a {network.link_kind} with no switch"
        if kind == "bus" and any((demand.p_mw[node] < 0).any() for demand in problem.demands):
            has = "a renewable"
        yield f"{kind} {network.nodes[node]} has {has}, but no {network.link_kind} can join it to a {source}"


def _loop_without_switch(network: Network[Any]) -> Iterator[str]:
    joined = DisjointSet(range(len(network.nodes)))
    for link in () if network.meshed else network.links:
        if link.always_in_service and not joined.merge(*link.ends):
            yield f"{link} closes a loop in which no {link.kind} has a switch, so the network cannot be radial"


def _held_over_budget(problem: Problem) -> Iterator[str]:
    if problem.held and problem.budgets:
        for stage, (before, now) in enumerate(pairwise([frozenset[Option[Any]](), *problem.held])):
            spent, budget = sum(option.cost for option in now - before), problem.budgets[stage]
            if spent > budget * (1 + TOLERANCE):
                yield f"stage {stage + 1}: the held investments come to {spent:,.8g}, above the budget of {budget:,.8g}"


def _short_of_supply(problem: Problem) -> Iterator[str]:
    """Losses only add to the load. Each carrier is reported once, at its highest load."""
    electric = "substations and generators" if problem.assets.generators else "substations"
    by_carrier = zip(*map(problem.supply_needs, problem.stages), strict=True)
    for needs, unit, suppliers in zip(by_carrier, ("MVA", "m³/h"), (electric, "city gates"), strict=True):
        sites, loads = needs[0][0], np.array([loads for _, loads in needs])
        most = sum(max((option.rating for option in site.options), default=0) for site in sites)
        stage, period = np.unravel_index(loads.argmax(), loads.shape)
        if loads[stage, period] > most * (1 + TOLERANCE):
            when = f"stage {stage + 1}, period {problem.case.profiles[period].name}"
            supply = f"the {suppliers} can give {most:,.6g} {unit} at most, {investments_allowed(problem)}"
            yield f"{when}: the load is {loads[stage, period]:,.6g} {unit}, and {supply}"
