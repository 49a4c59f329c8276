"""Kernels that dispatch the generators of one circuit."""

import math
from typing import Any

from hubplan.formulations.methods.search.arrays import NOISE, NONE, Graph, Loads, State, Workspace
from hubplan.formulations.methods.search.compiling import inlined, kernel
from hubplan.formulations.methods.search.lookups import fuel_m3h, installed, runs, squared

MOST_ROUNDS = 3
MOST_WANTED = 3.0
"""However much a generator would earn, it aims at no more than so many times its rating, so that Q keeps a share."""


@kernel
def dispatch(graph: Graph, loads: Loads, state: State, work: Workspace, circuit: Any, generators: int) -> None:
    """Coordinate descent on the lossless flows. `work.flow` holds each node's load, and the outputs are taken off."""
    stage, clusters, lossless = circuit.stage, work.lossless.shape[1], work.lossless
    feeds = state.feeds[stage]
    for place in range(circuit.first, circuit.end):
        for cluster in range(clusters):
            lossless[work.order[place], cluster] = work.flow[stage, work.order[place], cluster]
    for place in range(circuit.end - 1, circuit.first, -1):
        for cluster in range(clusters):
            lossless[feeds[work.order[place]].parent, cluster] += lossless[work.order[place], cluster]
    for turn in range(min(generators, MOST_ROUNDS)):
        for place in range(circuit.first, circuit.end):
            bus = work.order[place]
            feeds[bus].cost = 0.0
            for index in range(graph.nodes[bus].first_generator, graph.nodes[bus].first_edge):
                unit = graph.incident[index]
                for cluster in range(clusters if runs(graph, state, unit, stage) else 0):
                    option = graph.options[installed(graph, state, unit, stage)]
                    resistance, weighted, node = 0.0, 0j, int(bus)
                    while node != NONE:
                        r = graph.options[feeds[node].option].r + NOISE
                        resistance, weighted = resistance + r, weighted + r * lossless[node, cluster]
                        node = feeds[node].parent if node != circuit.head else NONE
                    before = work.output[stage, unit, cluster] if turn else 0j
                    prices = loads.power_price[stage, cluster], loads.fuel_price[stage, cluster]
                    wanted = _most_profitable(before + weighted * (1 / resistance), resistance, option, *prices)
                    output = _within_limits(wanted, option.rating, state.controls[stage, unit, cluster])
                    work.output[stage, unit, cluster] = output
                    work.flow[stage, bus, cluster] -= output - before
                    feeds[bus].cost += prices[1] * fuel_m3h(option, output.real) - prices[0] * output.real
                    node = int(bus)
                    while node != NONE:
                        lossless[node, cluster] -= output - before
                        node = feeds[node].parent if node != circuit.head else NONE


@inlined
def _most_profitable(least_loss: complex, resistance: float, option: Any, price: float, fuel_price: float) -> complex:
    """Minimise price · (resistance · |output − least_loss|² − P) + fuel_price · fuel(P)."""
    if not price and not fuel_price:
        return least_loss
    curvature = 2 * price * resistance
    slope = curvature * least_loss.real + price - fuel_price * option.fuel_linear
    active = slope / (curvature + 2 * fuel_price * option.fuel_square + NOISE)
    return complex(min(active, MOST_WANTED * option.rating), least_loss.imag)


@inlined
def _within_limits(wanted: complex, rating: float, control: Any) -> complex:
    """Add the offset, and then keep to P ≥ 0, the cap and the MVA circle."""
    wanted = complex(max(wanted.real, 0.0), wanted.imag) + rating * control.offset
    active = max(wanted.real, 0.0) * min(rating / (math.sqrt(squared(wanted)) + NOISE), 1.0)
    active = min(active, control.cap * rating)
    room = math.sqrt(max(rating * rating - active * active, 0.0))
    return complex(active, min(max(wanted.imag, -room), room))
