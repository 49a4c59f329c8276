"""The typed way in to the compiled search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.search import annealing, arrays
from hubplan.formulations.methods.search.arrays import Graph, Loads, Schedule, State, new_workspace

Indices = NDArray[np.int32]
NO_SITES: Indices = np.zeros(0, np.int32)
NO_STEPS = Schedule(0, 1.0, 1.0, 1.0, 1.0, 0)


@dataclass(frozen=True, eq=False)
class Design:
    """A plan as the search prices it. Under the `system` objective, `cost` leaves out what the loads themselves cost.

    `excess` is the sum of the relative violations of limits. `output` runs over stages, generators and clusters.
    """

    state: State
    cost: float
    excess: float
    output: NDArray[np.complex128]
    plans_priced: int


def annealed(
    graph: Graph,
    loads: Loads,
    state: State,
    edges: Indices = NO_SITES,
    generators: Indices = NO_SITES,
    schedule: Schedule = NO_STEPS,
) -> Design:
    """Anneal `state` in place, by moves on these sites, or only price it. Other threads run meanwhile."""
    (work, journal), best = new_workspace(state), copied(state) if schedule.steps else state
    cost, excess = annealing.anneal(graph, loads, state, best, work, journal, edges, generators, schedule)
    return Design(state, cost, excess, work.output, 1 + int(journal.tally["priced"][0]))


def copied(state: State) -> State:
    """NumPy copies records field by field, so they are taken as plain bytes."""
    parts: list[Any] = [part.view(f"V{part.itemsize}").copy().view(part.dtype) for part in state]
    return State(*parts)


def load_kernels() -> None:
    """Compile the kernels, which takes some tens of seconds, or load them from the cache."""
    records = (np.zeros(0, kind) for kind in (arrays.NODE, np.uint32, arrays.SITE, arrays.OPTION, float))
    nodes, incident, sites, options, discount = records
    prices = np.zeros((0, 0))
    loads = Loads(np.zeros((0, 0, 0), complex), np.zeros((0, 0), bool), prices, prices, prices)
    feeds, controls = np.zeros((0, 0), arrays.FEED), np.zeros((0, 0, 0), arrays.CONTROL)
    state = State(feeds, np.zeros(0, arrays.INVESTMENT), np.zeros((0, 0), bool), controls)
    annealed(Graph(nodes, incident, sites, options, discount, 1.0), loads, state)
