"""Why no plan can meet the criteria: what the case lacks for them, and loads that no tie can reach."""

from collections.abc import Iterator

import networkx as nx

from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import Criteria
from hubplan.formulations.reliability.indices import has_failure_rates
from hubplan.formulations.reliability.peak_flows import PeakFlows

MOST_NAMED = 5
GRID = -1
"""The node behind all substations."""


def require_data_for(criteria: Criteria, case: Case) -> None:
    if criteria.max_saidi_hours is not None:
        if not has_failure_rates(case):
            raise OptionError("max-saidi: the case's feeder types have no failures_per_km_year and repair_hours")
        if not any(bus.customers for bus in case.buses):
            raise OptionError("max-saidi: the case's buses have no customers")


def n_minus_1_obstacles(problem: Problem) -> list[str]:
    """A note that proves that every plan has a fault which leaves some load unserved, if there is such a proof."""
    found = list(dict(pair for stage in problem.stages for pair in _obstacles(problem, stage)).values())
    more = [f"and so for {counted(len(found) - MOST_NAMED, 'more feeder')}"] * (len(found) > MOST_NAMED)
    lines = "; ".join([*found[:MOST_NAMED], *more])
    return [f"No plan is N-1 secure: {lines}. Add candidate ties or switches, or limit SAIDI instead."] * bool(found)


def _obstacles(problem: Problem, stage: int) -> Iterator[tuple[str, str]]:
    """By feeder: one with no switch beside a load, and a bridge of the network of all that can stand."""
    network, flows = problem.assets.electricity, PeakFlows(problem, stage, {})
    loaded = set(flows.load_mw[:, flows.period].nonzero()[0].tolist())
    usable = {site for site in (*network.links, *network.sources) if problem.possible_options(site, stage)}
    sources = {source.node for source in network.sources if source in usable}
    for link in network.links:
        if link.always_in_service and (buses := loaded.intersection(link.ends) - sources):
            yield link.name, f"{link} has no switch, so its fault cuts off bus {network.nodes[min(buses)]}"
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_node(GRID)
    graph.add_edges_from((GRID, bus) for bus in sorted(sources))
    graph.add_edges_from((*link.ends, {"name": link.name}) for link in network.links if link in usable)
    bridges = {frozenset(ends) for ends in nx.bridges(graph)}
    tree = nx.bfs_tree(graph, GRID)
    load_below = {bus: bus for bus in loaded}
    for parent, child in reversed(list(nx.bfs_edges(tree, GRID))):
        if child in load_below:
            load_below.setdefault(parent, load_below[child])
            if parent != GRID and frozenset((parent, child)) in bridges:
                name = graph.edges[parent, child, 0]["name"]
                yield name, f"feeder {name} is the only way to bus {network.nodes[load_below[child]]}"
