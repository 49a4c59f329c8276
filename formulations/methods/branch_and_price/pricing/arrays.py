"""The arrays that the kernels work on, for one network in one stage.

Gas is a special case of electricity. A pipe has no impedance and so no losses, its drop is quadratic in its flow,
and a generator is a load that may be chosen. A *potential* is a squared voltage or pressure.

A *tree* is the topology of a circuit: arcs in depth-first order, of which the first leaves a source's node. In a
workspace, position 0 is that node, and each other position is an arc with the node that it feeds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Records = Any
"""An array of records. In a kernel their fields are attributes, which no type of NumPy's says."""

NONE, UNDECIDED = -1, -2
"""What a branch's `unit` is, where it is no option."""
SLACK = 1e-6
"""Limits are widened by this share, which is more than the error that the sweeps leave."""
FRONT = 96
"""The most labels in a Pareto front."""
MOST_EFFORT = 2000


def _record(floats: str = "", complexes: str = "", integers: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = (complexes, np.complex128), (floats, np.float64), (integers, np.int64), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NODE = _record("peak", "", "first_arc end_arc first_unit end_unit generator level", "loaded")
"""`first_arc` to `end_arc` are its places in `Graph.outgoing`. `first_unit` to `end_unit` are the options of its one
`generator`, of which the largest has `level`. `peak` is the most that it takes."""
ARC = _record("quadratic rating most_impedance", "z", "tail head first end", "fixed")
"""Arcs 2l and 2l + 1 are link l in its two directions, with the options `first` to `end`. `z`, `quadratic` and `rating`
are each the best of any option. A `fixed` link has no switch."""
OPTION = _record("quadratic rating magnitude fuel fuel_squared", "z", "level")
"""A type of link or generator. A link's drop is 2 Re(z* S) + |z|² ℓ + quadratic |S|². A generator's `level` is its
rating in `Graph.level_mva`, rounded up. In the gas network its `rating` is its most fuel, and its level 0."""
SOURCE = _record("potential", "", "node")

BRANCH = _record(
    "quadratic rating radius fuel_price fuel_curvature potential current "
    "voltage_multiplier rating_multiplier drop_price current_price curvature "
    "lowest slope headroom "
    "most_current generation decided "
    "upstream used least",
    "z load flow output price sent_price gradient",
    "node arc parent first_child sibling option first_type end_type unit undecided top labels",
)
"""One position of a tree. `flow` is what its arc delivers, `current` is squared, and `output` is its generator's.

The rows of floats are for the flows, their prices, the quick bound on deliveries, screening, and sizing. A choice of
types is operated in the middle of sizing, so no other kernel may write to the last row.
"""


class Graph(NamedTuple):
    nodes: Records
    arcs: Records
    outgoing: Integers
    options: Records
    sources: Records
    demand: Complexes
    """By node and period."""
    clustered: Complexes
    """By node and period cluster."""
    weight: Floats
    """The cost of a MW of losses, by period."""
    order: Integers
    """The periods, by falling load."""
    low: float
    high: float
    sign: float
    """1 if generators inject, and -1 if they take."""
    level_mva: float


class Prices(NamedTuple):
    """The reduced cost of each thing that a circuit may have. What branching excludes has an infinite price."""

    arc: Floats
    """By source and arc, with the price of supplying the arc's head."""
    option: Floats
    unit: Floats
    """By source and generator option: its price, and the most that its output could earn."""
    no_unit: Floats
    """By node."""
    supply: Complexes
    """By source and period. Neither part is negative."""
    loss: Complexes
    """By source and period cluster: the price of losing P + jQ."""
    fuel: Floats
    """By generator and period."""
    cap: int
    """The most that the levels of a circuit's generators may sum to."""
    tolerance: float
    """The cost to which a circuit's optimum is found."""
    effort: int = MOST_EFFORT
    """The most exact operations for one tree. Beyond that, the bound of an earlier step stands."""


class Trees(NamedTuple):
    arcs: NDArray[np.uint16]
    starts: NDArray[np.int32]
    """Where each tree's arcs start, and lastly where they end."""
    sources: NDArray[np.uint16]


class Columns(NamedTuple):
    """Circuits with their types and dispatch. Each array has a row for each."""

    choices: NDArray[np.int16]
    """By position, the link's option and the generator's."""
    cost: Floats
    """Of the losses. It is not finite if there is no dispatch."""
    supply: Complexes
    output: Complexes
    """By generator and period."""

    def rows(self, which: slice | NDArray[np.bool_]) -> "Columns":
        return Columns(self.choices[which], self.cost[which], self.supply[which], self.output[which])


class Setting(NamedTuple):
    """What the flows of one period depend on, apart from the tree."""

    weight: float
    low: float
    high: float
    sign: float


class Newton(NamedTuple):
    common: Integers
    """For two generators, the last position that their paths share."""
    jacobian: Floats
    constraints: Floats
    matrix: Floats


class Workspace(NamedTuple):
    tree: Records
    place: Integers
    """Each node's position."""
    sites: Integers
    """The positions with a choice of generator."""
    unit_bounds: Floats
    """By such a site and choice."""
    units: Integers
    """The positions with a generator."""
    flow: Complexes
    current: Floats
    potential: Floats
    """These three are bounds, by position and period."""
    direction: Complexes
    """By period cluster, that of the whole circuit's load."""
    marginal: Floats
    reverse: Floats
    """These two are by position and period cluster: a lower bound on the price of power, and the most reverse flow."""
    totals: Floats
    """A bound for each sum of the generators' levels."""
    value: Floats
    fall: Floats
    """These two are by position and level."""
    allowed: NDArray[np.bool_]
    cost: Floats
    extra: Floats
    drop: Floats
    bounds: Floats
    """These five are by position and link option."""
    fronts: Floats
    """By position and label: the drop, and the cost."""
    labels: Floats
    newton: Newton


def new_workspace(graph: Graph, cap: int) -> Workspace:
    size, periods = len(graph.nodes) + 1, max(graph.demand.shape[1], graph.clustered.shape[1])
    types, units = (
        int((graph.arcs["end"] - graph.arcs["first"]).max(initial=1)),
        int((graph.nodes["generator"] >= 0).sum()),
    )
    return Workspace(
        np.zeros(size, BRANCH),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros((size, 1 + int((graph.nodes["end_unit"] - graph.nodes["first_unit"]).max()))),
        np.zeros(size, np.int64),
        np.zeros((size, periods), complex),
        np.zeros((size, periods)),
        np.zeros((size, periods)),
        np.zeros(periods, complex),
        np.zeros((size, periods)),
        np.zeros((size, periods)),
        np.zeros(cap + 1),
        np.zeros((size, cap + 1)),
        np.zeros((size, cap + 1)),
        np.zeros((size, types), bool),
        np.zeros((size, types)),
        np.zeros((size, types)),
        np.zeros((size, types)),
        np.zeros((size, types)),
        np.zeros((size, FRONT, 2)),
        np.zeros((2, FRONT * max(types, 2), 2)),
        Newton(
            np.zeros((units, units), np.int64),
            np.zeros((2 * (size + units), 2 * units)),
            np.zeros((2 * (size + units), 5)),
            np.zeros((2 * units, 2 * units + 1)),
        ),
    )


def new_columns(graph: Graph, count: int, periods: int = 0) -> Columns:
    """Pricing records no dispatch, so it needs no periods."""
    choices, generators = (
        np.zeros((count, len(graph.nodes) + 1, 2), np.int16),
        int((graph.nodes["generator"] >= 0).sum()),
    )
    supply, output = np.zeros((count, periods), complex), np.zeros((count, generators, periods), complex)
    return Columns(choices, np.zeros(count), supply, output)
