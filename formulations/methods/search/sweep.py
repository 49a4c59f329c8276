"""The kernels' power and gas flow: backward/forward sweeps of the exact branch-flow or Weymouth equations.

A circuit is the subtree fed by a link that leaves a source, and its head is the first node. A source holds its
potential, so its circuits are coupled only by its rating and its export. Flows may have either direction. A feeder is
a π section. Sweeps are warm-started from the potentials last found.
"""

import math
from typing import Any

from hubplan.formulations.methods.compiling import inlined, kernel
from hubplan.formulations.methods.search import accessors, generators
from hubplan.formulations.methods.search.accessors import fuel_m3h, installed, potential_drop, squared
from hubplan.formulations.methods.search.arrays import EPSILON, NONE, Graph, Loads, PlanArrays, UndoLog, Workspace

MIN_POTENTIAL, MAX_POTENTIAL, MAX_SQUARED_LOADING = 0.2, 4.0, 100.0
"""Clamps on the squared voltage, and on the squared current over the squared rating, so that sweeps stay finite."""
MARGIN = 0.05
"""Electric limits are tightened by this share of the sweeps' tolerance, which is about the error that it leaves."""
UNBUILT_VIOLATION = 0.3
"""For using a site where nothing is installed. Its loading is added."""


@kernel
def evaluate(graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, log: UndoLog) -> None:
    """Evaluate the marked circuits in a first pass, and their sources in a second."""
    move = log.move[0]
    for turn in range(2 * move.circuits):
        is_source = turn >= move.circuits
        circuit = log.circuits[turn - move.circuits * is_source]
        gas = graph.nodes[circuit.head].gas
        margin = (0.0 if gas else MARGIN * move.tolerance) - EPSILON
        for _ in range(move.sweeps if is_source == circuit.is_source else 0):
            units = _set_loads(graph, loads, plan, work, circuit, gas)
            if is_source:
                _add_circuit_flows(graph, plan, work, circuit)
            if units:
                generators.dispatch(graph, loads, plan, work, circuit, units)
            if is_source:
                _check_source(graph, loads, plan, work, circuit, margin)
                break
            _backward(graph, plan, work, circuit, gas)
            if _forward(graph, loads, plan, work, circuit, gas, margin) < move.tolerance or gas:
                break


@inlined
def _set_loads(graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, circuit: Any, gas: bool) -> int:
    """Set each node's flow to its own load, and count the generators. Pipes carry the fuel for a generator's cap."""
    stage, clusters, units = circuit.stage, work.drop.shape[1], 0
    branches, flow, demand = plan.branches[stage], work.flow[stage], loads.demand[stage]
    for node in work.order[circuit.first : circuit.end]:
        branch = branches[node]
        branch.live, branch.cost = loads.loaded[stage, node] | branch.energised, 0.0
        branch.option = accessors.assumed_option(graph, plan, branch.site, stage)
        for cluster in range(clusters):
            flow[node, cluster] = demand[node, cluster]
        for index in range(graph.nodes[node].first_generator, graph.nodes[node].first_edge):
            unit = graph.incident[index]
            if accessors.is_running(graph, plan, unit, stage):
                option, branch.live = graph.options[installed(graph, plan, unit, stage)], True
                for cluster in range(clusters if gas else 0):
                    flow[node, cluster] += fuel_m3h(option, plan.controls[stage, unit, cluster].cap * option.rating)
                units += not gas
    return units


@inlined
def _add_circuit_flows(graph: Graph, plan: PlanArrays, work: Workspace, source: Any) -> None:
    stage, node = source.stage, source.head
    for index in range(graph.nodes[node].first_edge, graph.nodes[node].end):
        head = accessors.child_through(graph, plan, stage, node, graph.incident[index])
        if head != NONE and plan.branches[stage, head].live:
            plan.branches[stage, node].live = True
            for cluster in range(work.drop.shape[1]):
                work.flow[stage, node, cluster] += work.sent[stage, head, cluster]


@inlined
def _backward(graph: Graph, plan: PlanArrays, work: Workspace, circuit: Any, gas: bool) -> None:
    """Add each live branch's flow and losses, less its charging, to its parent's flow. Find its potential drop."""
    stage, clusters, head = circuit.stage, work.drop.shape[1], circuit.head
    branches, flow, potential, drop = plan.branches[stage], work.flow[stage], work.potential[stage], work.drop
    root = branches[head].parent
    for cluster in range(clusters):
        flow[root, cluster], potential[root, cluster] = 0j, graph.sites[branches[root].site].potential
    for position in range(circuit.end - 1, circuit.first - 1, -1):
        node = work.order[position]
        if branches[node].live:
            parent, option = max(branches[node].parent, 0), graph.options[branches[node].option]
            branches[parent].live = True
            r, x, clamp = option.r, option.x, 0.0 if gas else MAX_SQUARED_LOADING * option.rating * option.rating
            for cluster in range(clusters if option.charging else 0):
                flow[node, cluster] -= _charging(option, potential[node, cluster])
                flow[parent, cluster] -= _charging(option, potential[parent, cluster])
            for cluster in range(clusters):
                received = flow[node, cluster]
                i_squared = min(squared(received) / max(potential[node, cluster], MIN_POTENTIAL), clamp)
                drop[node, cluster] = potential_drop(option, received, gas) + (r * r + x * x) * i_squared
                flow[parent, cluster] += complex(received.real + r * i_squared, received.imag + x * i_squared)
    for cluster in range(clusters):
        work.sent[stage, head, cluster] = flow[root, cluster]


@inlined
def _charging(option: Any, potential: float) -> complex:
    return complex(0.0, option.charging * min(max(potential, 0.0), MAX_POTENTIAL))


@inlined
def _forward(
    graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, circuit: Any, gas: bool, margin: float
) -> float:
    """Find the potentials, and each branch's peak, losses and violation. Returns the largest change of a potential."""
    stage, change, root = circuit.stage, 0.0, plan.branches[circuit.stage, circuit.head].parent
    flow, potential, price = work.flow[stage], work.potential[stage], loads.loss_price[stage]
    source = graph.sites[plan.branches[stage, root].site]
    limits = potential_limits(graph.nodes[root], source, margin)
    for node in work.order[circuit.first : circuit.end]:
        branch = plan.branches[stage, node]
        option, clusters = graph.options[branch.option], len(price) if branch.live else 0
        parent, peak, weight, lowest, highest = max(branch.parent, 0), 0.0, 0.0, math.inf, 0.0
        for cluster in range(clusters):
            upstream, s_squared = potential[parent, cluster], squared(flow[node, cluster])
            own = upstream - work.drop[node, cluster]
            change, potential[node, cluster] = max(change, abs(own - potential[node, cluster])), own
            lowest, highest, peak = min(lowest, own), max(highest, own), max(peak, s_squared)
            if not gas:
                i_squared = s_squared / max(own, MIN_POTENTIAL)
                weight, peak = weight + price[cluster] * i_squared, max(peak, i_squared * upstream)
        if option.charging:
            peak = _squared_peak_at_ends(option, flow[node, :clusters], potential[parent], potential[node])
        branch.cost += weight * option.r
        for cluster in range(clusters if source.may_export else 0):
            if work.exports_unpaid[stage, root, cluster]:
                weight -= price[cluster] * squared(flow[node, cluster]) / max(potential[node, cluster], MIN_POTENTIAL)
        branch.loss_weight = weight
        _check_limits(graph, plan, stage, branch, limits, (peak, lowest, highest), margin)
    return change


@inlined
def _squared_peak_at_ends(option: Any, flow: Any, upstream: Any, downstream: Any) -> float:
    """The largest squared apparent power at either end of a π section, given the flow out of its series impedance."""
    peak = 0.0
    for cluster in range(len(flow)):
        p, q = flow[cluster].real, flow[cluster].imag
        i_squared = (p * p + q * q) / max(downstream[cluster], MIN_POTENTIAL)
        received = complex(p, q + option.charging * downstream[cluster])
        sent = complex(p + option.r * i_squared, q + option.x * i_squared - option.charging * upstream[cluster])
        peak = max(peak, squared(received), squared(sent))
    return peak


@inlined
def potential_limits(node: Any, source: Any, margin: float) -> tuple[float, float, float]:
    """The lowest and highest potential, and the range between them. The margin never excludes the source's own."""
    high = max(node.high * (1 - margin), min(source.potential, node.high) * (1 + EPSILON))
    return node.low * (1 + margin), high, node.high - node.low + EPSILON


@inlined
def _check_source(graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, source: Any, margin: float) -> None:
    """An export earns nothing, so what the cost has credited for that power is taken back."""
    stage, node, peak, export = source.stage, source.head, 0.0, 0.0
    branch = plan.branches[stage, node]
    site, branch.loss_weight = graph.sites[branch.site], 0.0
    for cluster, flow in enumerate(work.flow[stage, node]):
        peak = max(peak, squared(flow))
        if site.may_export:
            unpaid = loads.power_price[stage, cluster] * max(-flow.real, 0.0)
            work.exports_unpaid[stage, node, cluster] = unpaid > 0
            branch.cost += unpaid
        else:
            export = max(export, -flow.real)
    limits = potential_limits(graph.nodes[node], site, margin)
    _check_limits(graph, plan, stage, branch, limits, (peak, site.potential, site.potential), margin)
    branch.violation += max(export / graph.options[branch.option].rating - EPSILON, 0.0)


@inlined
def _check_limits(
    graph: Graph, plan: PlanArrays, stage: int, branch: Any, limits: Any, extremes: tuple[float, ...], margin: float
) -> None:
    (squared_peak, lowest, highest), (low, high, span) = extremes, limits
    rating, outside = graph.options[branch.option].rating, max(low - lowest, 0.0) + max(highest - high, 0.0)
    branch.peak, branch.violation = math.sqrt(squared_peak) * (1 + margin), 0.0
    if branch.live and (outside or branch.peak > rating):
        branch.violation = outside / span + max(branch.peak / rating - 1, 0.0)
    sized = graph.sites[branch.site].sized and stage >= graph.first_free_stage
    if branch.live and not sized and installed(graph, plan, branch.site, stage) == NONE:
        branch.violation += UNBUILT_VIOLATION + branch.peak / rating
