"""Necessary conditions for a feasible plan that need no solver. Each one that fails proves infeasibility."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from hubplan.cases.assets import Network, Option
from hubplan.cases.problem import Problem
from hubplan.formulations.model.parameters.directed_links import reachable_nodes
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.powerflow.limits import TOLERANCE

MOST_NAMED = 20
ALLOW_EXPORT = "set may_export to yes in the substations table if power may flow out"
MARGIN = 1.01
"""The bound on the losses is raised by this factor, which is far more than the verifier's tolerances can add."""


def infeasibility_causes(problem: Problem) -> list[str]:
    causes = [cause for network in problem.assets.networks for cause in _unreachable(problem, network)]
    if len(causes) > MOST_NAMED:
        causes[MOST_NAMED:] = [f"and so do {len(causes) - MOST_NAMED:,} more nodes"]
    loops = (cause for network in problem.assets.networks for cause in _loop_without_switch(network))
    return [*causes, *loops, *_short_of_supply(problem), *_forced_export(problem), *_held_over_budget(problem)]


def investments_allowed(problem: Problem) -> str:
    """A phrase for messages."""
    return "with the investments that are held" if problem.first_free_stage else "even with every upgrade"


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
    """One loop is named in each network."""
    fixed = [] if network.meshed else [link for link in network.links if link.always_in_service]
    graph: nx.MultiGraph[int] = nx.MultiGraph([(*link.ends, index, {}) for index, link in enumerate(fixed)])
    with suppress(nx.NetworkXNoCycle):
        names = [fixed[index].name for index in sorted(edge[2] for edge in nx.find_cycle(graph))]
        yield (
            f"{network.link_kind}s {', '.join(names)} form a loop, and none of them has a switch, "
            "so the network cannot be radial; set switchable to yes for one that can be opened"
        )


def _forced_export(problem: Problem) -> Iterator[str]:
    """Where no substation may export, only losses can take up a net in-feed. The largest surplus is reported."""
    sources = [source for source in problem.assets.electricity.sources if source.options]
    if not sources or any(source.may_export for source in sources):
        return
    surplus = np.array([-demand.p_mw.sum(axis=0) for demand in problem.demands])
    stage, period = divmod(int(surplus.argmax()), surplus.shape[1])
    tolerated = TOLERANCE * sum(max(option.rating for option in source.options) for source in sources)
    if surplus.max() > 0 and surplus.max() > MARGIN * (_most_losses_mw(problem, stage, period) + tolerated):
        when = f"stage {stage + 1}, period {problem.case.profiles[period].name}"
        yield (
            f"{when}: the in-feed exceeds the load by {surplus.max():,.6g} MW, "
            f"and no substation may export; {ALLOW_EXPORT}"
        )


def _most_losses_mw(problem: Problem, stage: int, period: int) -> float:
    """Σ r (S / V_min)². S is at most a feeder's rating and charging, and in a radial network all buses' powers."""
    network, demand = problem.assets.electricity, problem.demands[stage]
    powers = np.hypot(demand.p_mw[:, period], demand.q_mvar[:, period]).sum() + problem.most_charging_mvar.sum()
    powers += sum(max((option.rating for option in site.options), default=0) for site in problem.assets.generators)
    losses = 0.0
    for link in network.links:
        resistances = [link_impedance(problem.case, link, option).real for option in link.options]
        flows = [option.rating + option.charging_mvar * network.high**2 for option in link.options]
        flows = flows if network.meshed else [min(flow, powers) for flow in flows]
        losses += max((r * (flow / network.low) ** 2 for r, flow in zip(resistances, flows, strict=True)), default=0)
    return losses


def _held_over_budget(problem: Problem) -> Iterator[str]:
    if problem.budgets:
        for stage, (before, now) in enumerate(
            pairwise([frozenset[Option[Any]](), *(problem.held or problem.held_early)])
        ):
            spent, budget = sum(option.cost for option in now - before), problem.budgets[stage]
            if spent > budget * (1 + TOLERANCE):
                yield f"stage {stage + 1}: the held investments come to {spent:,.8g}, above the budget of {budget:,.8g}"


def _short_of_supply(problem: Problem) -> Iterator[str]:
    """Losses only add to the load. Each carrier is reported once, at the highest load that it cannot serve."""
    electric = "substations and generators" if problem.assets.generators else "substations"
    by_carrier = zip(*map(problem.supply_needs, problem.stages), strict=True)
    for needs, unit, suppliers in zip(by_carrier, ("MVA", "m³/h"), (electric, "city gates"), strict=True):
        sites, loads = needs[0][0], np.array([loads for _, loads in needs])
        options = ([problem.possible_options(site, stage) for site in sites] for stage in problem.stages)
        ratings = np.array([sum(max((o.rating for o in own), default=0) for own in by_site) for by_site in options])
        unserved = np.where(loads > ratings[:, None] * (1 + TOLERANCE), loads, 0.0)
        stage, period = np.unravel_index(unserved.argmax(), loads.shape)
        if unserved.any():
            when = f"stage {stage + 1}, period {problem.case.profiles[period].name}"
            supply = f"the {suppliers} can give {ratings[stage]:,.6g} {unit} at most, {investments_allowed(problem)}"
            yield f"{when}: the load is {loads[stage, period]:,.6g} {unit}, and {supply}"
