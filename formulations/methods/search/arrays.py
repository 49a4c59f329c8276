"""The arrays that the kernels work on.

The buses and then the gas nodes are numbered as one graph. Sites are the generators, and then the edges: links and
sources. Power is in MVA, impedance per unit on 1 MVA, gas flow in m³/h. A potential is a squared voltage or pressure.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[np.int32]
NONE = -1
EPSILON = 1e-8


def _record(*, phasors: str = "", reals: str = "", signed: str = "", unsigned: str = "", flags: str = "") -> Any:
    """An index that is never `NONE` is unsigned, which spares each lookup a test for a negative index."""
    kinds = ((phasors, "c16"), (reals, "f8"), (signed, "i4"), (unsigned, "u4"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NODE = _record(reals="low high", unsigned="first_generator first_edge end", flags="gas")
"""`low` and `high` limit the potential. The indices delimit the node's generators and edges in `Graph.incident`."""
SITE = _record(
    reals="potential",
    signed="start existing",
    unsigned="end first_candidate end_candidate",
    flags="sized always_in_service may_export",
)
"""A source starts at `NONE`, and a generator at its gas node. The kernels invest only in the `sized` links."""
OPTION = _record(reals="rating cost r x charging linear quadratic", signed="size")
"""A pipe's potential drop is `r` · flow². `linear` and `quadratic` are a generator's `FuelCurve`.

A feeder gives `charging` times the potential in reactive power, at each end. `size` ranks a link's options: the larger,
the lower the impedance.
"""
BRANCH = _record(
    reals="peak loss_weight cost violation",
    signed="site parent min_size size_limit",
    unsigned="option",
    flags="live energised",
)
"""The link or source that feeds a node in one stage. The signed fields and `energised` are decisions.

A sweep fills in the rest. `min_size` is what the voltage or pressure limits require of the link. A `size_limit` other
than 0 bars that size and those above. The cost of its losses changes by `loss_weight` for each unit of r. `violation`
sums the relative violations of the node's and the link's limits. It is `live` if its node, or one below, is loaded or
is `energised` for the sake of its feeder's charging.
"""
INVESTMENT = _record(signed="option stage")
CONTROL = _record(reals="cap", phasors="offset")
"""As shares of a generator's rating: a cap on its active power, and an offset to its least-cost output."""
CIRCUIT = _record(unsigned="stage head first end", flags="is_source needs_sizing")
"""A circuit marked for evaluation, whose nodes are `Workspace.order[first:end]`. A source is listed as one node."""
MOVE = _record(
    reals="tolerance penalty", unsigned="sweeps branches investments circuits nodes evaluations", flags="was_running"
)
"""The sweeps' tolerance and limit, the penalty weight, the lengths of the undo log's lists, and a count of moves."""


class Graph(NamedTuple):
    nodes: Records
    incident: NDArray[np.uint32]
    sites: Records
    options: Records
    net_cost: NDArray[np.float64]
    """By option and stage, the present value of building it, less its residual value."""
    budgets: NDArray[np.float64]
    """One for each stage, or none."""
    mean_cost: float
    """Of the candidates. It is the unit of a budget's violation."""
    big_m: float
    """More than any choice of a link's type can save."""
    has_charging: bool
    first_free_stage: int
    """The investments of the stages before it are fixed."""


class Loads(NamedTuple):
    """The axes are stages, then nodes if any, then period clusters. Loads may have either sign."""

    demand: NDArray[np.complex128]
    loaded: NDArray[np.bool_]
    loss_price: NDArray[np.float64]
    power_price: NDArray[np.float64]
    """What a generator's MW earns. This and the next are zero unless energy is bought."""
    fuel_price: NDArray[np.float64]
    useful_output: NDArray[np.float64]
    """A generator aims at no more than this, as the rest would be exported for nothing, or against the rules."""


class PlanArrays(NamedTuple):
    """In each stage the branches form a spanning forest, of which the live part is in service."""

    branches: Records
    investments: Records
    running: NDArray[np.bool_]
    controls: Records

    def copy(self) -> "PlanArrays":
        """As plain bytes, because NumPy would copy records field by field."""
        arrays: list[Any] = [array.view(f"V{array.itemsize}").copy().view(array.dtype) for array in self]
        return PlanArrays(*arrays)


class AnnealingRun(NamedTuple):
    """The sites that moves may change, and the cooling schedule. With no steps, a plan is only evaluated."""

    edges: Indices = np.zeros(0, np.int32)
    generators: Indices = np.zeros(0, np.int32)
    steps: int = 0
    temperatures: tuple[float, float] = (1.0, 1.0)
    penalties: tuple[float, float] = (1.0, 1.0)
    """The weight of a unit of violation. Like the temperature, it goes geometrically from the first to the second."""
    seed: int = 0


class Workspace(NamedTuple):
    """The flows of the circuits last evaluated."""

    flow: NDArray[np.complex128]
    """At the receiving end of each branch's series impedance."""
    sent: NDArray[np.complex128]
    """What a circuit draws from its source, indexed by the circuit's head."""
    exports_unpaid: NDArray[np.bool_]
    """Whether a source exported while energy is bought, so that lower losses behind it would save nothing."""
    potential: NDArray[np.float64]
    output: NDArray[np.complex128]
    lossless: NDArray[np.complex128]
    drop: NDArray[np.float64]
    order: NDArray[np.uint32]


class UndoLog(NamedTuple):
    """What the current move has changed, and the values from before it."""

    move: Records
    branch_indices: NDArray[np.uint32]
    branch_saved: NDArray[np.bool_]
    branches: Records
    sites: Indices
    site_saved: NDArray[np.bool_]
    investments: Records
    circuits: Records
    marked: NDArray[np.bool_]
    sent: NDArray[np.complex128]
    controls: Records
    spent: NDArray[np.float64]
    """Each stage's investments, undiscounted, if there are budgets."""
    spent_before: NDArray[np.float64]


def new_workspace(plan: PlanArrays) -> tuple[Workspace, UndoLog]:
    (stages, nodes), clusters = plan.branches.shape, plan.controls.shape[2]
    shape, branches, sites = (stages, nodes, clusters), stages * nodes, len(plan.investments)
    workspace = Workspace(
        flow=np.zeros(shape, complex),
        sent=np.zeros(shape, complex),
        exports_unpaid=np.zeros(shape, bool),
        potential=np.ones(shape),
        output=np.zeros(plan.controls.shape, complex),
        lossless=np.zeros(shape[1:], complex),
        drop=np.zeros(shape[1:]),
        order=np.empty(branches, np.uint32),
    )
    log = UndoLog(
        move=np.zeros(1, MOVE),
        branch_indices=np.empty((branches, 2), np.uint32),
        branch_saved=np.zeros(shape[:2], bool),
        branches=np.empty(shape[:2], BRANCH),
        sites=np.empty(sites, np.int32),
        site_saved=np.zeros(sites, bool),
        investments=np.empty(sites, INVESTMENT),
        circuits=np.empty(branches, CIRCUIT),
        marked=np.zeros(shape[:2], bool),
        sent=np.empty(shape, complex),
        controls=np.empty(clusters, CONTROL),
        spent=np.zeros(stages),
        spent_before=np.zeros(stages),
    )
    return workspace, log
