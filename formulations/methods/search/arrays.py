"""The arrays that the kernels work on.

The buses and then the gas nodes are numbered as one graph. Sites are the generators, and then the links and sources.
Power is in MVA, impedance in per unit on 1 MVA, gas flow in m³/h. A node's level is its squared voltage or pressure.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
NONE = -1
NOISE = 1e-8


def _record(
    *, phasors: str = "", reals: str = "", integers: str = "", places: str = "", flags: str = ""
) -> np.dtype[Any]:
    """`places` are never `NONE`. They are unsigned, which spares each lookup a test for a negative index."""
    kinds = ((phasors, "c16"), (reals, "f8"), (integers, "i4"), (places, "u4"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NODE = _record(reals="low high", places="first_generator first_edge end", flags="gas")
"""`Graph.incident` lists its generators from `first_generator`, then its links and sources from `first_edge`."""
SITE = _record(reals="level", integers="start existing", places="end first_candidate end_candidate", flags="sized")
"""A source starts at `NONE`, and a generator at its gas node. The kernels invest only in sites that are `sized`."""
OPTION = _record(reals="rating cost r x fuel_linear fuel_square", integers="grade")
"""A pipe's level falls by `r` · flow². A higher `grade` has a lower impedance than the site's other options."""
FEED = _record(reals="peak loss_weight cost excess", integers="site parent least_grade", places="option", flags="live")
"""How a node is supplied in a stage. The integers are decisions, and pricing fills in the rest.

`least_grade` is what voltage or pressure needs of the link. Its losses cost `loss_weight` · r. `excess` is the sum
of the relative violations of the node's and the link's limits. A node is `live` if load lies at or downstream of it.
"""
INVESTMENT = _record(integers="option stage")
CONTROL = _record(reals="cap", phasors="offset")
"""As shares of a generator's rating: the most active power, and what is added to its least-cost output."""
CIRCUIT = _record(places="stage head first end", flags="is_source doubtful")
"""A circuit that a move has touched, whose nodes are in `Workspace.order`. A source's own node is listed like one."""
TALLY = _record(reals="tolerance penalty", places="feeds investments circuits nodes priced sweeps", flags="was_running")
"""How many entries the journal's lists hold, and how the move is priced: by up to `sweeps`, to `tolerance`."""


class Graph(NamedTuple):
    nodes: Records
    incident: NDArray[np.uint32]
    sites: Records
    options: Records
    discount: NDArray[np.float64]
    breach_cost: float
    """More than any choice of a link's type can save."""


class Loads(NamedTuple):
    """Arrays run over stages, then any nodes, then period clusters. Loads may have either sign."""

    demand: NDArray[np.complex128]
    loaded: NDArray[np.bool_]
    loss_price: NDArray[np.float64]
    power_price: NDArray[np.float64]
    """What a generator's MW earns. This and the next are zero unless energy is bought."""
    fuel_price: NDArray[np.float64]


class State(NamedTuple):
    """A plan. In each stage the feeds are a spanning forest, of which the live part is in service."""

    feeds: Records
    investments: Records
    running: NDArray[np.bool_]
    controls: Records


class Workspace(NamedTuple):
    """The flows of the circuits last priced."""

    flow: NDArray[np.complex128]
    """What each node receives through its feed."""
    sent: NDArray[np.complex128]
    """What a circuit takes from its source, at the circuit's head."""
    level: NDArray[np.float64]
    output: NDArray[np.complex128]
    lossless: NDArray[np.complex128]
    drop: NDArray[np.float64]
    order: NDArray[np.uint32]


class Journal(NamedTuple):
    """What a move has changed, and the values from before it."""

    tally: Records
    feed_places: NDArray[np.uint32]
    feed_saved: NDArray[np.bool_]
    feeds: Records
    sites: NDArray[np.int32]
    site_saved: NDArray[np.bool_]
    investments: Records
    circuits: Records
    touched: NDArray[np.bool_]
    sent: NDArray[np.complex128]
    controls: Records


class Schedule(NamedTuple):
    """Temperature falls and the penalty on a unit of excess rises, both geometrically, over so many steps."""

    steps: int
    hot: float
    cold: float
    first_penalty: float
    last_penalty: float
    seed: int


def new_workspace(state: State) -> tuple[Workspace, Journal]:
    (stages, nodes), clusters = state.feeds.shape, state.controls.shape[2]
    shape, places, sites = (stages, nodes, clusters), stages * nodes, len(state.investments)
    workspace = Workspace(
        flow=np.zeros(shape, complex),
        sent=np.zeros(shape, complex),
        level=np.ones(shape),
        output=np.zeros(state.controls.shape, complex),
        lossless=np.zeros(shape[1:], complex),
        drop=np.zeros(shape[1:]),
        order=np.empty(places, np.uint32),
    )
    journal = Journal(
        tally=np.zeros(1, TALLY),
        feed_places=np.empty((places, 2), np.uint32),
        feed_saved=np.zeros(shape[:2], bool),
        feeds=np.empty(shape[:2], FEED),
        sites=np.empty(sites, np.int32),
        site_saved=np.zeros(sites, bool),
        investments=np.empty(sites, INVESTMENT),
        circuits=np.empty(places, CIRCUIT),
        touched=np.zeros(shape[:2], bool),
        sent=np.empty(shape, complex),
        controls=np.empty(clusters, CONTROL),
    )
    return workspace, journal
