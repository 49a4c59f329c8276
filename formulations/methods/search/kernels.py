"""The typed interface to the compiled search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.search import annealing, arrays
from hubplan.formulations.methods.search.arrays import AnnealingRun, Graph, Loads, PlanArrays

EVALUATE_ONLY = AnnealingRun()


@dataclass(frozen=True, eq=False)
class ScoredPlan:
    """A plan as the kernels evaluate it. Under the `system` objective, `cost` omits the cost of the loads' energy.

    `violation` sums the relative violations of limits. The axes of `output` are stages, generators and clusters.
    """

    arrays: PlanArrays
    cost: float
    violation: float
    output: NDArray[np.complex128]
    evaluations: int


def annealed(graph: Graph, loads: Loads, plan: PlanArrays, run: AnnealingRun = EVALUATE_ONLY) -> ScoredPlan:
    """Anneal `plan` in place. The kernel releases the GIL."""
    (work, log), best = arrays.new_workspace(plan), plan.copy() if run.steps else plan
    cost, violation = annealing.anneal(graph, loads, plan, best, work, log, run)
    return ScoredPlan(plan, cost, violation, work.output, 1 + int(log.move["evaluations"][0]))


def load_kernels() -> None:
    """Compile the kernels, which takes some tens of seconds, or load them from the cache."""
    records = (np.zeros(0, kind) for kind in (arrays.NODE, np.uint32, arrays.SITE, arrays.OPTION, float))
    nodes, incident, sites, options, budgets = records
    prices = np.zeros((0, 0))
    loads = Loads(np.zeros((0, 0, 0), complex), np.zeros((0, 0), bool), prices, prices, prices, prices)
    branches, controls = np.zeros((0, 0), arrays.BRANCH), np.zeros((0, 0, 0), arrays.CONTROL)
    plan = PlanArrays(branches, np.zeros(0, arrays.INVESTMENT), np.zeros((0, 0), bool), controls)
    annealed(Graph(nodes, incident, sites, options, prices, budgets, 1.0, 1.0, False, 0), loads, plan)
