"""Prices one block's list of trees at the duals of one node, round after round.

Each tree keeps its last bound and the prices that gave it. That bound, less the most by which the prices can since have
lowered any of its circuits, is still a bound. So only the trees that may have become negative are priced again.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_price.pricing import kernels
from hubplan.formulations.methods.branch_and_price.pricing.arrays import (
    MOST_EFFORT,
    Columns,
    Prices,
    Trees,
    Workspace,
    new_columns,
    new_workspace,
)
from hubplan.formulations.methods.branch_and_price.variables import Block, least_output_cost
from hubplan.formulations.solvers.linear_program import Indices

ACTIVE, CHUNK, BATCH = 2000, 25_000, 24
"""The trees that every round prices, those of one step of a complete pass, and those priced exactly at once."""
ENOUGH_COLUMNS = 25
EFFORTS = (20, 200, MOST_EFFORT)
"""Most rounds need only some columns, and price with the first. The others are for the trees that it leaves open."""
MARGIN = 2.0
"""A tree whose carried bound is −x is priced up to this multiple of x, so that its new bound lasts for some rounds."""
PARALLEL_SCREENING, PARTS_FOR_A_THREAD = 500, 4
FUEL_VALUE = 1e-3
"""In a gas column, fuel is worth at least this share of the tolerance, so every period delivers all that it can."""


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The trees of a list that can still be in a better plan, with their bounds at some prices."""

    trees: Trees
    chosen: NDArray[np.int32]
    bounds: NDArray[np.float32]
    losses: NDArray[np.float32]
    """The most MVA that each can lose."""
    prices: Prices | None = None

    @classmethod
    def whole(cls, trees: Trees) -> "Shortlist":
        count = len(trees.sources)
        return cls(
            trees, np.arange(count, dtype=np.int32), np.full(count, -np.inf, np.float32), np.zeros(count, np.float32)
        )

    def within(self, gap: float) -> "Shortlist":
        kept = self.bounds < gap
        return replace(self, chosen=self.chosen[kept], bounds=self.bounds[kept], losses=self.losses[kept])


@dataclass(frozen=True, eq=False)
class Workers:
    pool: Executor
    count: int
    budget: Budget


@dataclass(frozen=True, eq=False)
class Priced:
    columns: sparse.csr_array
    least: float
    """The sum, over the outlets, of the least reduced cost or 0. It is a bound only if the pass was `complete`."""
    hoped: float
    """That sum, if the trees that were left open have nothing better."""
    complete: bool


class _Findings:
    """What one round has found. It is `decided` once the outlets' best circuits pass the allowance."""

    def __init__(self, outlets: int, allowance: float | None) -> None:
        self.circuits: dict[int, tuple[float, NDArray[np.int16]]] = {}
        """By tree, its best reduced cost and choices."""
        self.best, self.least, self.hoped = np.zeros((3, outlets))
        self.exhaustive, self._allowance, self.left_open = allowance is not None, allowance or 0.0, False

    @property
    def enough(self) -> bool:
        return len(self.circuits) >= ENOUGH_COLUMNS

    @property
    def decided(self) -> bool:
        return not self.exhaustive or bool(self.best.sum() < -self._allowance)


def columns_of(
    block: Block, prices: Prices, trees: Trees, chosen: NDArray[np.int32], choices: NDArray[np.int16], width: int
) -> sparse.csr_array:
    """Operate circuits at these prices. Those that have no dispatch are left out."""
    graph, found = block.graph, new_columns(block.graph, len(chosen), len(block.graph.order))._replace(choices=choices)
    if block.encoded.is_gas and prices.fuel.size:
        least = FUEL_VALUE * prices.tolerance / max(graph.nodes["peak"].max(), 1e-9)
        prices = prices._replace(fuel=prices.fuel.clip(max=-least), tolerance=0.01 * FUEL_VALUE * prices.tolerance)
    kernels.operate_circuits(graph, prices, trees, chosen, new_workspace(graph, prices.cap), found)
    kept = np.isfinite(found.cost)
    return block.columns(trees, chosen[kept], found.rows(kept), width)


class Pricer:
    def __init__(self, block: Block, shortlist: Shortlist, first: Prices, workers: Workers, width: int) -> None:
        """`first` are any prices with the node's exclusions, which remove trees from the list."""
        self._block, self._graph, self._trees, self._workers, self._width = (
            block,
            block.graph,
            shortlist.trees,
            workers,
            width,
        )
        self._work = [new_workspace(block.graph, first.cap) for _ in range(workers.count)]
        barred = np.zeros(len(shortlist.chosen))
        usable = np.isfinite(first.arc + self._by_arc(first.option[None])[0])
        table = np.where(usable, 0.0, np.inf)[None]
        kernels.shift_bounds(self._trees, shortlist.chosen, np.zeros(len(barred), np.int32), table, barred)
        kept = barred == 0
        self._chosen, self._losses = shortlist.chosen[kept], shortlist.losses[kept]
        self._bounds, self._when = shortlist.bounds[kept].astype(float), np.zeros(int(kept.sum()), np.int32)
        self._history = [shortlist.prices or first]
        self._outlet = self._trees.sources[self._chosen].astype(np.int32) * len(block.graph.arcs)
        self._outlet += self._trees.arcs[self._trees.starts[self._chosen]]
        self._chunks, self._next = -(-len(self._chosen) // CHUNK), 0
        spread = np.linspace(0, len(self._chosen), min(ACTIVE, len(self._chosen)), endpoint=False).astype(np.intp)
        self._active = _least(self._bounds, ACTIVE) if shortlist.prices else spread

    def price(self, prices: Prices, allowance: float | None) -> Priced:
        """Price the active trees. With an `allowance`, go on through all, until the outlets' best pass it."""
        self._history.append(prices)
        found, active = _Findings(prices.arc.size, allowance), self._active
        complete, bounds = len(active) == len(self._chosen), self._scan(active, found)
        if found.exhaustive and not complete:
            for _ in range(self._chunks):
                if found.decided and (found.enough or found.left_open):
                    break
                self._next = (self._next + 1) % self._chunks
                chunk = np.arange(self._next, len(self._chosen), self._chunks)
                own = self._scan(chunk, found)
                active, first = np.unique(np.append(active, chunk[kept := _least(own, ACTIVE)]), return_index=True)
                kept = _least(bounds := np.append(bounds, own[kept])[first], ACTIVE)
                active, bounds = active[kept], bounds[kept]
            else:
                complete = True
            self._active = active
        columns = sparse.csr_array((0, self._width))
        if trees := sorted(found.circuits, key=lambda tree: found.circuits[tree][0])[:ENOUGH_COLUMNS]:
            choices = np.array([found.circuits[tree][1] for tree in trees])
            columns = columns_of(self._block, prices, self._trees, self._chosen[trees], choices, self._width)
        hoped = float(np.minimum(found.hoped, found.best).sum())
        return Priced(columns, float(found.least.sum()), hoped, complete and not found.left_open)

    def shortlist(self, prices: Prices, gap: float) -> Shortlist:
        """The trees whose bound at these prices is below the gap that the prices' Lagrangian bound leaves."""
        self._history.append(prices)
        bounds = self._shifted(np.arange(len(self._chosen)))
        kept = bounds < gap
        rounded = np.nextafter(bounds[kept].astype(np.float32), np.float32(-np.inf))
        return Shortlist(self._trees, self._chosen[kept], rounded, self._losses[kept], prices)

    def _by_arc(self, by_option: Array) -> Array:
        arcs = self._graph.arcs
        links = by_option[:, : arcs["end"].max(initial=0)]
        return np.minimum.reduceat(links, arcs["first"][::2], axis=1).repeat(2, axis=1) if len(arcs) else links

    def _shifted(self, trees: Indices) -> Array:
        """Their bounds, less the most by which each arc and each MVA of losses has since become cheaper."""
        graph, prices, chosen = self._graph, self._history[-1], self._chosen[trees]
        used = np.bincount(self._when[trees]) > 0
        if not used.any():
            return np.zeros(0)
        pasts, rows = [*compress(self._history, used)], (used.cumsum() - 1).astype(np.int32)[self._when[trees]]
        with np.errstate(invalid="ignore"):
            arc, option, supply, fuel = (
                getattr(prices, name) - np.array([getattr(past, name) for past in pasts])
                for name in ("arc", "option", "supply", "fuel")
            )
        option[:, np.isinf(prices.option)], arc[:, np.isinf(prices.arc)] = np.inf, np.inf
        by_unit = option[:, None] + least_output_cost(graph, supply, fuel)
        by_node = np.zeros((*arc.shape[:2], len(graph.nodes)))
        for node in self._block.encoded.generator_nodes:
            own = by_unit[..., graph.nodes["first_unit"][node] : graph.nodes["end_unit"][node]]
            by_node[..., node] = own.min(axis=-1, initial=prices.no_unit[node])
        by_arc = arc + self._by_arc(option)[:, None] + by_node[..., graph.arcs["head"]]
        by_loss = np.hypot(supply.real.clip(max=0), supply.imag.clip(max=0)).sum(axis=-1)
        bounds = self._bounds[trees] - by_loss[rows, self._trees.sources[chosen]] * self._losses[trees]
        kernels.shift_bounds(self._trees, chosen, rows, np.ascontiguousarray(by_arc), bounds)
        return np.where(np.isnan(bounds), -np.inf, bounds)

    def _scan(self, trees: Indices, found: _Findings) -> Array:
        """Bring these trees' bounds up to date, and return them."""
        graph, prices, now = self._graph, self._history[-1], len(self._history) - 1
        bounds = self._shifted(trees)
        doubtful = np.flatnonzero((bounds < -prices.tolerance) & (self._when[trees] != now))
        screened, losses = np.zeros((2, len(doubtful)))
        before = bounds.copy()
        chosen = self._chosen[trees[doubtful]]
        self._on_threads(
            len(doubtful),
            PARALLEL_SCREENING,
            lambda own, work: kernels.screen_trees(
                graph, prices, self._trees, chosen[own], work, screened[own], losses[own]
            ),
        )
        bounds[doubtful], self._losses[trees[doubtful]] = np.maximum(bounds[doubtful], screened), losses
        thresholds = np.where(before >= bounds, -MARGIN * before, 0.0) - 0.5 * prices.tolerance
        outlets, queue = self._outlet[trees], doubtful
        for effort in EFFORTS:
            queue = self._work_off(trees, queue, bounds, thresholds, effort, found)
            if not len(queue) or found.decided:
                break
            thresholds = found.best[outlets] - 0.5 * prices.tolerance
        self._bounds[trees[doubtful]], self._when[trees[doubtful]] = bounds[doubtful], now
        found.left_open |= len(queue) > 0 and found.decided
        negative = np.flatnonzero(bounds < 0)
        for sums, own in ((found.least, negative), (found.hoped, np.setdiff1d(negative, queue))):
            np.minimum.at(sums, outlets[own], bounds[own])
        return bounds

    def _work_off(
        self, trees: Indices, queue: Indices, bounds: Array, thresholds: Array, effort: int, found: _Findings
    ) -> Indices:
        """Raise the `bounds` of a queue of positions in `trees`. Returns those that this effort leaves open.

        With enough columns, only a tree that may be its outlet's best is priced, and none if the pass is for columns.
        """
        prices, count, is_first = self._history[-1]._replace(effort=effort), len(queue), effort == EFFORTS[0]
        queue, left, tolerance = queue[np.argsort(bounds[queue])], [queue[:0]], prices.tolerance
        while True:
            limits = found.best[self._outlet[trees[queue]]] if found.enough or not is_first else 0.0
            queue = queue[bounds[queue] < limits - tolerance]
            if not len(queue) or (found.enough and not found.exhaustive):
                return np.concatenate(left)
            if found.decided and not is_first:
                return np.concatenate([*left, queue])
            size = max(BATCH, min(count - len(queue), len(queue)) // 8 if found.exhaustive and is_first else 0)
            batch, queue = queue[:size], queue[size:]
            exact, columns = self._price_exactly(self._chosen[trees[batch]], prices, thresholds[batch])
            bounds[batch] = np.maximum(bounds[batch], exact)
            for row in np.flatnonzero(columns.cost < -tolerance).tolist():
                tree = int(trees[batch[row]])
                found.circuits[tree] = float(columns.cost[row]), columns.choices[row]
                found.best[self._outlet[tree]] = min(found.best[self._outlet[tree]], columns.cost[row])
            settled = (1 + kernels.GOOD_ENOUGH) * found.best[self._outlet[trees[batch]]] - tolerance
            left.append(batch[bounds[batch] < settled])

    def _price_exactly(self, chosen: NDArray[np.int32], prices: Prices, bounds: Array) -> tuple[Array, Columns]:
        graph, found = self._graph, new_columns(self._graph, len(chosen))

        def price(own: slice, work: Workspace) -> None:
            rows = found.rows(own)
            kernels.price_trees(graph, prices, self._trees, chosen[own], work, rows, bounds[own])

        self._on_threads(len(chosen), BATCH // 4, price)
        return bounds, found

    def _on_threads(self, count: int, least: int, call: Callable[[slice, Workspace], object]) -> None:
        """The threads take parts of at least `least` items, as they become free."""
        self._workers.budget.check()
        number = max(min(PARTS_FOR_A_THREAD * self._workers.count, count // least), 1)
        parts = iter([slice(count * index // number, count * (index + 1) // number) for index in range(number)])

        def run(work: Workspace) -> None:
            for part in parts:
                call(part, work)

        futures = [self._workers.pool.submit(run, work) for work in self._work[1:number]]
        run(self._work[0])
        for future in futures:
            future.result()


def _least(values: Array, count: int) -> Indices:
    return np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
