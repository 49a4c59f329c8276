"""Kernels that put a tree into a workspace, and arithmetic that the others share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    NONE,
    UNDECIDED,
    Graph,
    Prices,
    Trees,
    Workspace,
)
from hubplan.formulations.methods.compiling import inlined, kernel

integer: Callable[[int], int] = np.int64  # type: ignore[assignment]
"""For a constant argument, as Numba would otherwise compile the kernel that takes it once for each value."""


@inlined
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@inlined
def scaled(value: complex, factor: float) -> complex:
    """Numba would make the factor complex, which doubles the work."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def magnitude(value: complex) -> float:
    """Several times as fast as `abs`, which guards against overflow."""
    return math.sqrt(dot(value, value))


@inlined
def least_drop(option: Any, flow: complex, generation: float, net: float, current: float) -> float:
    """Along a link that delivers `flow` less an output of up to `generation`, which leaves at least `net`."""
    size = option.magnitude
    return float(2 * (dot(option.z, flow) - size * generation) + size * size * current + option.quadratic * net * net)


@kernel
def lay_out(graph: Graph, trees: Trees, index: int, work: Workspace) -> int:
    """Returns the number of positions."""
    tree, source, first = work.tree, graph.sources[trees.sources[index]], trees.starts[index]
    size = trees.starts[index + 1] - first + 1
    tree[0].node, tree[0].potential, tree[0].first_child = source.node, source.potential, NONE
    work.place[source.node] = 0
    for position in range(1, size):
        branch, number = tree[position], trees.arcs[first + position - 1]
        arc = graph.arcs[number]
        branch.arc, branch.node, branch.parent, branch.unit = number, arc.head, work.place[arc.tail], NONE
        branch.first_child, branch.sibling = NONE, tree[branch.parent].first_child
        tree[branch.parent].first_child = work.place[arc.head] = position
    return int(size)


@kernel
def open_sites(graph: Graph, prices: Prices, work: Workspace, size: int, source: int) -> int:
    """Decide each generator that has only one sensible choice. Returns the number of the others, in `work.sites`."""
    count = 0
    for position in range(1, size):
        branch, node = work.tree[position], graph.nodes[work.tree[position].node]
        choices = int(prices.no_unit[branch.node] == 0)
        # In the gas network a generator only adds load, so it is of no use unless it earns something.
        dearest = 0.0 if graph.sign < 0 and choices else math.inf
        for unit in range(node.first_unit, node.end_unit):
            if prices.unit[source, unit] < dearest and graph.options[unit].level <= prices.cap:
                choices, branch.unit = choices + 1, unit
        if choices != 1:
            branch.unit, work.sites[count], count = UNDECIDED, position, count + 1
    return count


@kernel
def open_types(graph: Graph, prices: Prices, work: Workspace, size: int) -> bool:
    """Allow each type that has a price. Returns whether every link has one."""
    for position in range(1, size):
        arc = graph.arcs[work.tree[position].arc]
        for index in range(arc.end - arc.first):
            work.allowed[position, index] = prices.option[arc.first + index] < math.inf
    return take_types(graph, work, size, size < 0)


@kernel
def take_types(graph: Graph, work: Workspace, size: int, chosen: bool) -> bool:
    """Give each link its `chosen` type, or else the best impedance and rating of those allowed, if there are any."""
    for position in range(1, size):
        branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
        branch.first_type, branch.end_type = (branch.option, branch.option + 1) if chosen else (arc.first, arc.end)
        resistance = reactance = branch.quadratic = math.inf
        branch.rating = 0.0
        for number in range(branch.first_type, branch.end_type):
            if work.allowed[position, number - arc.first]:
                option = graph.options[number]
                resistance, reactance = min(resistance, option.z.real), min(reactance, option.z.imag)
                branch.quadratic, branch.rating = (
                    min(branch.quadratic, option.quadratic),
                    max(branch.rating, option.rating),
                )
        if resistance == math.inf:
            return False
        branch.z = complex(resistance, reactance)
    return True
