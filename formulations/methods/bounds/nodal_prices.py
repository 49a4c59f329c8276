"""A bound that sees reverse flows: the Lagrangian relaxation of every bus's power balance, in every priced period.

With a complex multiplier λ for each bus, 0 at the sources, the feeders separate. One in service has the power S at its
middle and the squared current ℓ ≥ |S|² / V², and adds to the period's losses

    (r + Re(z* mean λ)) ℓ − Re(S* Δλ) − Σ over its ends of Im λ · charging.

The least of this has a closed form. So each feeder has a cost, and the best topology is a minimum spanning forest.
Any multipliers give a valid bound. Good ones are the marginal losses of a mean of such forests (Frank–Wolfe).
There may be no generators. Limits are left out, but that no flow is above its rating and no voltage out of its range.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.early import LEAST_RESISTANCE, connection_cost, mesh_of, supply_cost
from hubplan.formulations.methods.bounds.network_stage import TOLERANCE, NetworkStage
from hubplan.formulations.solvers.linear_program import Indices

ITERATIONS = 30
FIRST_STEP = 0.05
"""A larger one takes so much from a feeder in a loop that the next multipliers are poor."""


def nodal_price_bound(part: NetworkStage, budget: Budget) -> float:
    feeders = _Feeders(part)
    shares, best = feeders.cheapest_types(), 0.0
    for iteration in range(ITERATIONS):
        budget.check()
        value, chosen = feeders.dual_value(feeders.marginal_losses(shares))
        best = max(best, value)
        shares += (chosen - shares) / (1 / FIRST_STEP + iteration)
    return part.constant + supply_cost(part) + best


class _Feeders:
    """A state is a feeder of one type. `shares` say how much of each state is in service."""

    def __init__(self, part: NetworkStage) -> None:
        self._part, priced, demand = part, part.prices > 0, part.problem.demands[part.stage]
        self._prices, self._load = part.prices[priced], (demand.p_mw + 1j * demand.q_mvar)[:, priced]
        choices = [choice for own in part.links.values() for choice in own]
        self._link = np.repeat(np.arange(len(part.links)), [len(own) for own in part.links.values()])
        self._ends = np.array([link.ends for link in part.links])
        self._fixed = np.array([link.always_in_service for link in part.links])
        self._cost, self._z = np.array([c.cost for c in choices]), np.array([c.impedance for c in choices])
        self._charging = np.array([choice.option.charging_mvar if choice.option else 0.0 for choice in choices])
        self._low, self._high = (part.network.low * (1 - TOLERANCE)) ** 2, part.max_potential
        self._most = np.array([choice.rating for choice in choices]) + self._charging * self._high

    def cheapest_types(self) -> Array:
        shares = np.zeros(len(self._link))
        shares[self._least_states(self._cost)] = 1
        return shares

    def marginal_losses(self, shares: Array) -> NDArray[np.complex128]:
        """By bus and period, in the lossless flow of the mesh that has these shares."""
        conductance = np.bincount(self._link, shares / np.maximum(self._z.real, LEAST_RESISTANCE))
        charging = np.bincount(self._link, shares * self._charging).repeat(2) * self._high
        net = self._load - 1j * np.bincount(self._ends.ravel(), charging, len(self._load))[:, None]
        inner, _, factors = mesh_of(self._part, conductance.astype(float))
        found = np.zeros(net.shape, dtype=complex)
        found[inner] = factors.solve(net[inner].real) + 1j * factors.solve(net[inner].imag)
        return np.asarray(2 * found / self._high)

    def dual_value(self, multipliers: NDArray[np.complex128]) -> tuple[float, Array]:
        """The least of the Lagrangian, and the shares of a spanning forest that is cheapest in it."""
        by_state = self._state_costs(multipliers)
        costs = by_state[states := self._least_states(by_state)]
        forest = self._spanning_forest(np.where(self._fixed, -np.inf, costs))
        # Buses without load need no supply, so the savings and the costs are minimised apart.
        savings = np.where(self._fixed, costs, costs.clip(max=0))[forest].sum()
        connections = connection_cost(self._part, np.where(self._fixed, 0.0, costs.clip(0)))
        shares = np.zeros(len(by_state))
        shares[states[forest]] = 1
        return float((multipliers.conj() * self._load).real.sum(axis=0) @ self._prices + savings + connections), shares

    def _state_costs(self, multipliers: NDArray[np.complex128]) -> Array:
        start, end = multipliers[self._ends[self._link].T]
        z, most, slope = self._z[:, None], self._most[:, None], np.abs(end - start)
        weight = z.real + (z.conj() * (start + end) / 2).real
        curvature = weight / np.where(weight > 0, self._high, self._low)
        flow = np.minimum(np.divide(slope, 2 * curvature, out=np.full(slope.shape, np.inf), where=weight > 0), most)
        charging = sum(np.maximum(own.imag * self._low, own.imag * self._high) for own in (start, end))
        by_period = (curvature * flow - slope) * flow - self._charging[:, None] * charging
        return np.asarray(self._cost + by_period @ self._prices)

    def _least_states(self, costs: Array) -> Indices:
        order = np.lexsort((costs, self._link))
        return order[np.unique(self._link[order], return_index=True)[1]]

    def _spanning_forest(self, costs: Array) -> Indices:
        """The feeders of a minimum spanning tree. Sources that may be out of service are not contracted to one."""
        order, count = costs.argsort(kind="stable"), len(self._load)
        ends = np.sort(self._ends[order], axis=1)
        ranks = np.unique(ends, axis=0, return_index=True)[1]
        graph = sparse.csr_array((ranks + 1.0, tuple(ends[ranks].T.astype(np.int32))), shape=(count, count))
        return order[minimum_spanning_tree(graph).data.astype(np.intp) - 1]
