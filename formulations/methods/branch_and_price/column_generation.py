"""The LP relaxation of one node, by column generation with smoothed duals.

The node's bound is always the Lagrangian one: of some duals, with a complete pass over the trees. So it rests on neither
the LP's accuracy nor its convergence.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.methods.branch_and_price.branching import Restriction
from hubplan.formulations.methods.branch_and_price.pricer import Pricer, Shortlist, Workers
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Prices
from hubplan.formulations.methods.branch_and_price.rows import Row, matrix_of, rating_rows
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables
from hubplan.formulations.solvers.column_program import ColumnProgram, PrimalDual

SMOOTHING = 0.7
"""The weight of the last duals that were priced, against the LP's."""
COLUMNS_FOR_A_BLOCK = 250
PENALTY_GROWTH, MOST_PENALTY = 4.0, 1e6
UNCOVERED = 1e-7


@dataclass(frozen=True, eq=False)
class DualBound:
    value: float
    constant: float
    """What the rows' sides add to it."""
    reduced: Array
    """By variable."""


class NodeRelaxation:
    """Each row that asks for something has an artificial column, so the LP is always feasible."""

    def __init__(
        self,
        variables: Variables,
        rows: Sequence[Row],
        restriction: Restriction,
        shortlists: Mapping[Block, Shortlist],
        columns: sparse.csr_array,
        scale: float,
        constant: float,
        workers: Workers,
    ) -> None:
        """`scale` is about what a plan costs. `constant` is what every plan of the node costs beyond its variables."""
        self._variables, self._restriction, self._scale, self._constant = variables, restriction, scale, constant
        self._workers, self._matrix = workers, matrix_of([row.terms for row in rows], variables.count)
        self._lower, self._upper = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
        self._program = ColumnProgram(self._lower, self._upper, scale / 1e3)
        asking = np.flatnonzero(self._lower > 0)
        self._penalty, self._artificial = scale * 4 / (len(asking) + 1), len(asking)
        self._program.add_columns(
            sparse.eye_array(len(rows), format="csr")[asking], np.full(len(asking), self._penalty)
        )
        static = variables.static[~restriction.excluded[variables.static]]
        self._columns, self._static = sparse.csr_array((0, variables.count)), static
        self._add_columns(sparse.eye_array(variables.count, format="csr")[static])
        self._add_columns(columns[self._allowed(columns, shortlists)])
        first = {block: self._prices(block, variables.costs, 0.0) for block in shortlists}
        self._pricers = {
            block: Pricer(block, own, first[block], workers, variables.count) for block, own in shortlists.items()
        }
        self._centre: Array | None = None
        self._solution: PrimalDual
        self.added: list[Row] = []
        self.best: DualBound | None = None
        self.values = np.zeros(variables.count)
        self.objective = math.inf
        self.rounds = 0

    @property
    def bound(self) -> float:
        return self.best.value if self.best else -math.inf

    @property
    def is_covered(self) -> bool:
        return bool(self._solution.values[: self._artificial].sum() < UNCOVERED)

    def add_rows(self, rows: Iterable[Row]) -> bool:
        """Rows that hold at 0. Returns whether there were any."""
        if not (rows := list(rows)):
            return False
        matrix, lower, upper = (
            matrix_of([row.terms for row in rows], self._variables.count),
            [r.lower for r in rows],
            [r.upper for r in rows],
        )
        entries = sparse.hstack(
            [sparse.csr_array((len(rows), self._artificial)), matrix @ self._columns.T], format="csr"
        )
        self._program.add_rows(entries, np.array(lower), np.array(upper))
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._lower, self._upper, self.added = (
            np.append(self._lower, lower),
            np.append(self._upper, upper),
            self.added + rows,
        )
        self._centre = None if self._centre is None else np.append(self._centre, np.zeros(len(rows)))
        return True

    def solve(self, cutoff: float, tolerance: float, share: float) -> None:
        """Until the bound reaches the cutoff, or is within `tolerance` of the LP, or that `share` of the LP's gap."""
        while self.bound < cutoff:
            self._solve_master()
            allowed = max(
                tolerance, self.objective - cutoff if self.objective >= cutoff else share * (cutoff - self.objective)
            )
            if self.objective < cutoff and not self.is_covered:
                allowed = max(allowed, 0.02 * self.objective)
            if self.objective - self.bound > allowed or self.objective >= cutoff:
                if self._generate(tolerance, allowed) or self.bound >= cutoff:
                    continue
            if self.is_covered or self._penalty > MOST_PENALTY * self._scale:
                return
            self._penalty *= PENALTY_GROWTH
            self._program.reprice(np.arange(self._artificial), np.full(self._artificial, self._penalty))

    def shortlists(self, cutoff: float, tolerance: float) -> dict[Block, Shortlist]:
        assert self.best is not None
        reduced, gap = self.best.reduced, cutoff - self.best.value
        return {
            block: pricer.shortlist(self._prices(block, reduced, tolerance), gap)
            for block, pricer in self._pricers.items()
        }

    def columns(self) -> sparse.csr_array:
        """The circuits with the least reduced costs, for the node's children."""
        first = len(self._static)
        reduced = self._solution.reduced_costs[self._artificial + first :]
        return self._columns[first + np.argsort(reduced, kind="stable")[: COLUMNS_FOR_A_BLOCK * len(self._pricers)]]

    def _allowed(self, columns: sparse.csr_array, listed: Iterable[Block]) -> Array:
        """Whether each column is one that pricing could have given here."""
        restriction, barred = self._restriction, np.ones(self._variables.count)
        for block in listed:
            barred[block.arcs] = 0
        barred[
            np.setdiff1d(np.arange(len(barred)), np.concatenate([b.arcs.ravel() for b in self._variables.blocks]))
        ] = 0
        allowed = abs(columns) @ (barred + restriction.excluded) == 0
        for block in listed:
            levels = np.zeros(len(barred))
            levels[block.options] = block.graph.options["level"]
            allowed &= columns @ levels <= restriction.generation[block][1]
        return allowed

    def _add_columns(self, columns: sparse.csr_array) -> None:
        self._program.add_columns(sparse.csr_array(columns @ self._matrix.T), columns @ self._variables.costs)
        self._columns = sparse.vstack([self._columns, columns], format="csr")

    def _solve_master(self) -> None:
        while True:
            self._solution = solution = self._program.solve(self._workers.budget)
            self.values = solution.values[self._artificial :] @ self._columns
            self.objective = solution.objective + self._constant
            if not self.add_rows(
                row for block in self._pricers for row in rating_rows(self._variables, block, self.values)
            ):
                return

    def _prices(self, block: Block, reduced: Array, tolerance: float) -> Prices:
        restriction = self._restriction
        each = tolerance / (2 * sum(len(other.graph.sources) for other in self._variables.blocks) + 2)
        return block.prices(
            reduced, restriction.excluded, restriction.required[block], restriction.generation[block][1], each
        )

    def _generate(self, tolerance: float, allowed: float) -> bool:
        """Price until the LP has a new column, or the bound is close enough. Returns whether it has one."""
        duals = self._solution.duals.clip(
            np.where(np.isinf(self._upper), 0, -np.inf), np.where(np.isinf(self._lower), 0, np.inf)
        )
        at_duals = self._variables.costs - duals @ self._matrix
        for weight in (SMOOTHING, SMOOTHING**3, 0.0) if self._centre is not None else (0.0,):
            self._centre = point = duals if self._centre is None else weight * self._centre + (1 - weight) * duals
            new = self._price(point, tolerance, allowed, must_bound=not weight)
            new = new[new @ at_duals < -1e-3 * tolerance]
            if self.objective - self.bound <= allowed and not (self.objective >= self.bound + allowed):
                return False
            if new.shape[0]:
                self._drop_columns()
                self._add_columns(new)
                return True
        return False

    def _price(self, duals: Array, tolerance: float, allowed: float, *, must_bound: bool) -> sparse.csr_array:
        """The active trees first. All the trees follow if the bound may then be close enough, or nothing was found."""
        self.rounds += 1
        reduced = self._variables.costs - duals @ self._matrix
        constant = self._constant + float(
            duals[duals > 0] @ self._lower[duals > 0] + duals[duals < 0] @ self._upper[duals < 0]
        )
        base = constant + float(reduced[self._static].clip(max=0).sum())
        prices = {block: self._prices(block, reduced, tolerance) for block in self._pricers}
        priced = {block: pricer.price(prices[block], None) for block, pricer in self._pricers.items()}
        found = [own.columns for own in priced.values()]
        spare = allowed - (self.objective - base - sum(own.least for own in priced.values()))
        if spare >= 0 or (must_bound and not any(columns.shape[0] for columns in found)):
            for block, pricer in self._pricers.items():
                if not priced[block].complete:
                    priced[block] = pricer.price(prices[block], max(spare, 0.0) - priced[block].least)
                    found.append(priced[block].columns)
        if (
            all(own.complete for own in priced.values())
            and (value := base + sum(own.least for own in priced.values())) > self.bound
        ):
            self.best = DualBound(value, constant, reduced)
        return sparse.vstack([sparse.csr_array((0, self._variables.count)), *found], format="csr")

    def _drop_columns(self) -> None:
        first, kept = len(self._static), COLUMNS_FOR_A_BLOCK * len(self._pricers)
        reduced = self._solution.reduced_costs[self._artificial + first :]
        if len(reduced) > 2 * kept:
            dropped = first + np.flatnonzero(reduced > max(np.sort(reduced)[kept], 1e-9 * self._scale))
            self._program.drop_columns(self._artificial + dropped)
            self._columns = self._columns[np.delete(np.arange(self._columns.shape[0]), dropped)]
