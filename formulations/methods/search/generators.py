"""Kernels that dispatch the generators of one circuit."""

import math
from typing import Any

from hubplan.formulations.methods.compiling import inlined, kernel
from hubplan.formulations.methods.search.accessors import fuel_m3h, installed, is_running, squared
from hubplan.formulations.methods.search.arrays import EPSILON, NONE, Graph, Loads, PlanArrays, Workspace

MAX_ROUNDS = 3
MAX_TARGET = 3.0
"""The target for P is at most this multiple of the rating, so that Q keeps a share when both are scaled to fit."""


@kernel
def dispatch(graph: Graph, loads: Loads, plan: PlanArrays, work: Workspace, circuit: Any, units: int) -> None:
    """Coordinate descent on the lossless flows. The outputs are subtracted from the nodes' loads in `work.flow`."""
    stage, clusters, lossless = circuit.stage, work.lossless.shape[1], work.lossless
    branches, buses = plan.branches[stage], work.order[circuit.first : circuit.end]
    for bus in buses:
        for cluster in range(clusters):
            lossless[bus, cluster] = work.flow[stage, bus, cluster]
    for bus in buses[:0:-1]:
        branch = branches[bus]
        branches[branch.parent].live |= branch.live
        charging = 2j * graph.options[branch.option].charging * branch.live
        for cluster in range(clusters):
            lossless[branch.parent, cluster] += lossless[bus, cluster] - charging
    for turn in range(min(units, MAX_ROUNDS)):
        for bus in buses:
            branches[bus].cost = 0.0
            for index in range(graph.nodes[bus].first_generator, graph.nodes[bus].first_edge):
                unit = graph.incident[index]
                for cluster in range(clusters if is_running(graph, plan, unit, stage) else 0):
                    option = graph.options[installed(graph, plan, unit, stage)]
                    resistance, weighted, node = 0.0, 0j, int(bus)
                    while node != NONE:
                        r = graph.options[branches[node].option].r + EPSILON
                        resistance, weighted = resistance + r, weighted + r * lossless[node, cluster]
                        node = branches[node].parent if node != circuit.head else NONE
                    before = work.output[stage, unit, cluster] if turn else 0j
                    prices = loads.power_price[stage, cluster], loads.fuel_price[stage, cluster]
                    target = _least_cost(before + weighted * (1 / resistance), resistance, option, *prices)
                    target = complex(min(target.real, loads.useful_output[stage, cluster]), target.imag)
                    output = _within_limits(target, option.rating, plan.controls[stage, unit, cluster])
                    work.output[stage, unit, cluster] = output
                    work.flow[stage, bus, cluster] -= output - before
                    branches[bus].cost += prices[1] * fuel_m3h(option, output.real) - prices[0] * output.real
                    node = int(bus)
                    while node != NONE:
                        lossless[node, cluster] -= output - before
                        node = branches[node].parent if node != circuit.head else NONE


@inlined
def _least_cost(least_loss: complex, resistance: float, option: Any, price: float, fuel_price: float) -> complex:
    """The output that minimises price · (resistance · |output − least_loss|² − P) + fuel_price · fuel(P)."""
    if not price and not fuel_price:
        return least_loss
    curvature = 2 * price * resistance
    slope = curvature * least_loss.real + price - fuel_price * option.linear
    active = slope / (curvature + 2 * fuel_price * option.quadratic + EPSILON)
    return complex(min(active, MAX_TARGET * option.rating), least_loss.imag)


@inlined
def _within_limits(target: complex, rating: float, control: Any) -> complex:
    """Add the offset, and then enforce 0 ≤ P ≤ cap · rating and P² + Q² ≤ rating²."""
    target = complex(max(target.real, 0.0), target.imag) + rating * control.offset
    active = max(target.real, 0.0) * min(rating / (math.sqrt(squared(target)) + EPSILON), 1.0)
    active = min(active, control.cap * rating)
    max_reactive = math.sqrt(max(rating * rating - active * active, 0.0))
    return complex(active, min(max(target.imag, -max_reactive), max_reactive))
