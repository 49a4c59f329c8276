"""The LP relaxation of one node, by column generation with smoothed duals.

The node's bound is always a Lagrangian one: of some duals, after a complete pass over the trees. So it rests on neither
the LP's accuracy nor its convergence.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.methods.branch_and_price.branching import Decision, Restriction
from hubplan.formulations.methods.branch_and_price.pricer import Pricer, Shortlist, Workers
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Prices
from hubplan.formulations.methods.branch_and_price.rows import Row, matrix_of, rating_rows
from hubplan.formulations.methods.branch_and_price.variables import Block, Flags, Variables
from hubplan.formulations.solvers.column_program import ColumnProgram, PrimalDual

SMOOTHING = (0.7, 0.3, 0.0)
"""The weight of the last duals that were priced, against the LP's. It falls while pricing finds nothing for the LP."""
COLUMNS_FOR_A_BLOCK, INHERITED_COLUMNS = 200, 120
NODE_PENALTY, PENALTY_GROWTH, MOST_PENALTY = 4.0, 4.0, 1e6
"""Leaving a node unsupplied first costs so many times its share of a plan's cost, which also keeps the duals small."""
FUEL_PENALTY, SETTLING_ROUNDS = 1e-3, 3
"""Passing a limit on fuel first costs this share, as in the boxstep method. A penalty that the LP pays is raised once
so many rounds have gained little."""
UNCOVERED, RESOLUTION = 1e-7, 1e-7
ROUNDING = 1e-13
"""The share of the duals' size that is taken off a bound, as its terms nearly cancel."""
PATIENCE = 40
"""Column generation ends after so many rounds in which neither the LP nor the bound has moved, or one for each row
if that is more. An LP that starts from its optimum is degenerate, and its duals take that long to settle."""
WIDEST_GAP = 0.01
"""The most by which a node's bound may stay below its LP, as a share."""


@dataclass(frozen=True, eq=False)
class DualBound:
    value: float
    constant: float
    """What the rows' sides add to it."""
    reduced: Array
    """By variable."""


@dataclass(frozen=True, eq=False)
class Inheritance:
    """What a node's relaxation starts from."""

    shortlists: Mapping[Block, Shortlist]
    columns: sparse.csr_array
    duals: Mapping[Row, float]


@dataclass(frozen=True)
class Accuracy:
    scale: float
    """About what a plan costs."""
    tolerance: float
    """Column generation ends at this gap, and pricing is accurate to it."""


def prices_of(variables: Variables, block: Block, reduced: Array, restriction: Restriction, tolerance: float) -> Prices:
    """The tolerance is shared among the circuits of a plan."""
    each = tolerance / (2 * sum(len(other.graph.sources) for other in variables.blocks) + 2)
    return block.prices(reduced, restriction.excluded, restriction.required[block], restriction.caps[block], each)


class NodeRelaxation:
    """Each row that asks for something has an artificial column, so the LP is always feasible."""

    def __init__(
        self,
        variables: Variables,
        rows: Sequence[Row],
        restriction: Restriction,
        start: Inheritance,
        constant: float,
        accuracy: Accuracy,
        workers: Workers,
    ) -> None:
        """`constant` is what every plan of the node costs beyond its variables."""
        self._variables, self.restriction, self._constant = variables, restriction, constant
        self._scale, self._tolerance, self._workers = accuracy.scale, accuracy.tolerance, workers
        self.rows, self._matrix = list(rows), matrix_of([row.terms for row in rows], variables.count)
        self._lower, self._upper = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
        self._program = ColumnProgram(self._lower, self._upper, self._scale / 1e3)
        self._centre = np.array([start.duals.get(row, 0.0) for row in rows])
        covers, fuel = np.array([(row.covers_node, row.limits_fuel) for row in rows], dtype=np.bool_).T
        elastic, nodes = np.flatnonzero((self._lower > 0) | fuel), (covers & (self._lower > 0)).sum()
        shares = np.select([covers, fuel], [NODE_PENALTY / (nodes + 1), FUEL_PENALTY], NODE_PENALTY)
        self._penalties = np.maximum(self._scale * shares, 2 * np.abs(self._centre))[elastic]
        self._program.add_columns(sparse.diags_array(1.0 - 2 * fuel, format="csr")[elastic], self._penalties)
        self._static = variables.static[~restriction.excluded[variables.static]]
        self._columns = sparse.csr_array((0, variables.count))
        self._add_columns(sparse.eye_array(variables.count, format="csr")[self._static])
        self._add_columns(start.columns[self._allowed(start.columns, start.shortlists)])
        self._pricers = {
            block: Pricer(block, own, self._prices(block, variables.costs), workers, variables.count)
            for block, own in start.shortlists.items()
        }
        self._least_tolerance = self._tolerance
        self._solution: PrimalDual
        self._given = len(rows)
        self._best_duals: Mapping[Row, float] = {}
        self.best: DualBound | None = None
        self.values, self.objective = np.zeros(variables.count), math.inf

    @property
    def bound(self) -> float:
        return self.best.value if self.best else -math.inf

    @property
    def added(self) -> tuple[Row, ...]:
        return tuple(self.rows[self._given :])

    @property
    def is_covered(self) -> bool:
        return bool(self._solution.values[: len(self._penalties)].sum() < UNCOVERED)

    def solve(self, cutoff: float, share: float, known: float) -> None:
        """Until the bound reaches the cutoff, or is below the LP by no more than this share of the LP's own gap.

        An LP that leaves a node unsupplied and falls below the `known` bound has penalties that are too low.
        """
        progress: deque[tuple[float, float]] = deque(maxlen=max(len(self.rows), PATIENCE))
        while self.bound < cutoff:
            self._solve_master()
            least = max(self._least_tolerance, RESOLUTION * abs(self.objective))
            progress.append((self.objective, self.bound))
            (objective, bound), is_slow = progress[0], len(progress) == progress.maxlen
            is_stuck = is_slow and max(objective - self.objective, self.bound - bound if self.best else 0) < least
            room = self.objective - cutoff if self.objective > cutoff else share * (cutoff - self.objective)
            allowed = max(least, room if self.objective > cutoff else min(room, WIDEST_GAP * self.objective))
            self._tolerance = max(least, 0.5 * allowed)
            gain = progress[-1 - SETTLING_ROUNDS][0] - self.objective if len(progress) > SETTLING_ROUNDS else math.inf
            if (self.objective < known or (gain < allowed and self.objective < cutoff)) and self._raise_penalties():
                progress.clear()
                continue
            if is_stuck:
                self._price(self._duals(), -math.inf, last=True)
            elif self._generate(self.objective - allowed):
                continue
            progress.clear()
            if self.bound >= cutoff or not self._raise_penalties():
                return

    def _raise_penalties(self) -> bool:
        """Those that the LP pays. Returns False if that is of no use."""
        paid = self._solution.values[: len(self._penalties)] > UNCOVERED / len(self.rows)
        if self.is_covered or self._penalties[paid].min() > MOST_PENALTY * self._scale:
            return False
        self._penalties[paid] *= PENALTY_GROWTH
        self._program.reprice(np.arange(len(self._penalties)), self._penalties)
        return True

    def _add_rows(self, new: Iterable[Row]) -> bool:
        """Rows that hold at 0. Returns whether there were any."""
        if not (rows := list(new)):
            return False
        matrix = matrix_of([row.terms for row in rows], self._variables.count)
        lower, upper = np.array([(row.lower, row.upper) for row in rows], dtype=float).T
        entries = [sparse.csr_array((len(rows), len(self._penalties))), matrix @ self._columns.T]
        self._program.add_rows(sparse.csr_array(sparse.hstack(entries)), lower, upper)
        self._matrix, self.rows = sparse.csr_array(sparse.vstack([self._matrix, matrix])), self.rows + rows
        self._lower, self._upper = np.append(self._lower, lower), np.append(self._upper, upper)
        self._centre = np.append(self._centre, np.zeros(len(rows)))
        return True

    def trial(self, decision: Decision, low: float, high: float) -> float:
        """About the LP's value with a decision in this range, and no new columns."""
        zeros, padding = np.zeros(self._variables.count), np.zeros(len(self._penalties))
        zeros[decision.zeros(low, high)] = 1
        closed, further = len(padding) + np.flatnonzero(np.asarray(self._columns @ zeros)), None
        if row := decision.row(low, high):
            entries = self._columns @ matrix_of([row.terms], len(zeros)).toarray()[0]
            further = np.append(padding, entries), row.lower, row.upper
        return self._constant + self._program.trial(closed, further, self._workers.budget)

    def inheritance(self, cutoff: float) -> Inheritance:
        """The trees that can still beat the cutoff, the columns with the least reduced costs, and the best duals."""
        assert self.best is not None
        gap, reduced = cutoff - self.best.value, self.best.reduced
        shortlists = {block: own.shortlist(self._prices(block, reduced), gap) for block, own in self._pricers.items()}
        order = np.argsort(self._circuit_costs(), kind="stable")[: INHERITED_COLUMNS * len(self._pricers)]
        return Inheritance(shortlists, self._columns[len(self._static) + order], self._best_duals)

    def _allowed(self, columns: sparse.csr_array, listed: Iterable[Block]) -> Flags:
        """Whether each column is one that pricing could have given here."""
        allowed = np.zeros(columns.shape[0], dtype=bool)
        for block in listed:
            arcs, levels = np.zeros((2, self._variables.count))
            arcs[block.arcs], levels[block.options] = 1, block.graph.options["level"]
            allowed |= (columns @ arcs > 0) & (columns @ levels <= self.restriction.caps[block])
        return np.asarray(allowed & (abs(columns) @ self.restriction.excluded == 0))

    def _add_columns(self, columns: sparse.csr_array) -> None:
        self._program.add_columns(sparse.csr_array(columns @ self._matrix.T), columns @ self._variables.costs)
        self._columns = sparse.csr_array(sparse.vstack([self._columns, columns]))

    def _circuit_costs(self) -> Array:
        """Their reduced costs in the last LP. Those in its solution come first."""
        first = len(self._penalties) + len(self._static)
        return np.where(self._solution.values[first:] > 0, -math.inf, self._solution.reduced_costs[first:])

    def _drop_columns(self) -> None:
        reduced, kept = self._circuit_costs(), COLUMNS_FOR_A_BLOCK * len(self._pricers)
        if len(reduced) > 2 * kept:
            dropped = len(self._static) + np.flatnonzero(reduced > max(np.sort(reduced)[kept], 1e-9 * self._scale))
            self._program.drop_columns(len(self._penalties) + dropped)
            self._columns = self._columns[np.delete(np.arange(self._columns.shape[0]), dropped)]

    def _solve_master(self) -> None:
        while True:
            self._solution = solution = self._program.solve(self._workers.budget)
            self.values = np.asarray(solution.values[len(self._penalties) :] @ self._columns)
            self.objective = solution.objective + self._constant
            if not self._add_rows(
                row for block in self._pricers for row in rating_rows(self._variables, block, self.values)
            ):
                return

    def _prices(self, block: Block, reduced: Array) -> Prices:
        return prices_of(self._variables, block, reduced, self.restriction, self._tolerance)

    def _duals(self) -> Array:
        """Rounding can give one the wrong sign."""
        signs = np.where(np.isinf(self._upper), 0, -math.inf), np.where(np.isinf(self._lower), 0, math.inf)
        return np.asarray(self._solution.duals.clip(*signs))

    def _generate(self, target: float) -> bool:
        """Price until the LP has a new column, or the bound has reached the target. Returns whether it has one."""
        duals = self._duals()
        reduced = self._variables.costs - duals @ self._matrix
        for weight in SMOOTHING:
            if self.bound >= target:
                break
            self._centre = weight * self._centre + (1 - weight) * duals
            new = self._price(self._centre, target, last=not weight)
            if self.bound < target and (new := new[new @ reduced < -1e-3 * self._tolerance]).shape[0]:
                self._drop_columns()
                self._add_columns(new)
                return True
        return False

    def _price(self, duals: Array, target: float, *, last: bool) -> sparse.csr_array:
        """The active trees first. All follow if the bound may then reach the target, or as the `last` resort."""
        reduced, sides = self._variables.costs - duals @ self._matrix, np.where(duals > 0, self._lower, self._upper)
        terms = duals[duals != 0] * sides[duals != 0]
        constant = self._constant + float(terms.sum() - ROUNDING * np.abs(duals).sum())
        base = constant + float(reduced[self._static].clip(max=0).sum())
        prices = {block: self._prices(block, reduced) for block in self._pricers}
        priced = {block: pricer.price(prices[block], None) for block, pricer in self._pricers.items()}
        found = [own.columns for own in priced.values()]
        spare = base + sum(own.hoped for own in priced.values()) - target
        if spare >= 0 or (last and not any(columns.shape[0] for columns in found)):
            for block, pricer in self._pricers.items():
                if not priced[block].complete:
                    priced[block] = pricer.price(prices[block], max(spare, 0.0) - priced[block].hoped)
                    found.append(priced[block].columns)
        value = base + sum(own.least for own in priced.values())
        if all(own.complete for own in priced.values()) and value > self.bound:
            self.best = DualBound(value, constant, reduced)
            self._best_duals = {self.rows[index]: float(duals[index]) for index in np.flatnonzero(duals)}
        return sparse.csr_array(sparse.vstack([sparse.csr_array((0, self._variables.count)), *found]))
