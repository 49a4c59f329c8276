"""The main loop of `branch-and-price`: best-first branch and bound over the nodes' relaxations."""

import heapq
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.branch_and_price.branching import (
    Branchings,
    Decision,
    Decisions,
    Priority,
    Pseudocosts,
    Restriction,
)
from hubplan.formulations.methods.branch_and_price.column_generation import NodeRelaxation
from hubplan.formulations.methods.branch_and_price.plans import circuits_in, hints_of, plan_of
from hubplan.formulations.methods.branch_and_price.pricer import Shortlist, Workers, columns_of
from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all
from hubplan.formulations.methods.branch_and_price.rows import (
    Row,
    fuel_rows,
    investment_rows,
    partition_rows,
    valid_inequalities,
)
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables
from hubplan.formulations.methods.evaluator import PlanEvaluator
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

GAP_SHARE, TOLERANCE_SHARE, LEAST_TOLERANCE = 0.999, 0.1, 1e-7
EARLY_BRANCHING = 0.15
SHORT_LIST, LONG_LIST = 60_000, 2_000_000


@dataclass(frozen=True, eq=False)
class TreeNode:
    bound: float
    branchings: Branchings
    rows: tuple[Row, ...]
    """Those that were added on the way from the root."""
    coupled: frozenset[tuple[int, int]]
    """The stages and generators whose fuel has its rows."""
    shortlists: Mapping[Block, Shortlist]
    columns: sparse.csr_array
    last: tuple[Decision, bool, float, float] | None = None
    """The last branching, its direction, by how much it moved the decision, and the LP's value before."""


def branch_and_price(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    with ThreadPool(options.threads, thread_name_prefix="hubplan-pricing") as pool:
        BranchAndPrice(spec.problem, options, state, Workers(pool, options.threads, budget)).run()


class BranchAndPrice:
    def __init__(self, problem: Problem, options: Options, state: SolveState, workers: Workers) -> None:
        self._problem, self._gap, self._state, self._workers = problem, options.gap, state, workers
        self._variables = variables = Variables(problem)
        self._decisions, self._pseudocosts = Decisions(variables), Pseudocosts()
        self._evaluator = PlanEvaluator(problem, state, workers.budget)
        self._rows = [*investment_rows(variables), *valid_inequalities(variables)]
        self._partitions = {block: list(partition_rows(variables, block)) for block in variables.blocks}
        self._lists: dict[object, Shortlist | None] = {}
        self._constant = sum(
            problem.gas_load_cost(t) + problem.buys_energy * float(d.loss_price_per_mw @ d.p_mw.sum(axis=0))
            for t, d in enumerate(problem.demands)
        )
        self._ceiling = 1e9
        self._closed = math.inf

    @property
    def _cutoff(self) -> float:
        state = self._state
        return state.cost - GAP_SHARE * self._gap * state.gap_base if math.isfinite(state.cost) else self._ceiling

    def run(self) -> None:
        root = TreeNode(0.0, self._decisions.held(), (), frozenset(), {}, sparse.csr_array((0, self._variables.count)))
        queue, order = [(0.0, 0, root)], itertools.count(1)
        self.t0 = time.process_time()
        while queue and queue[0][0] < self._cutoff:
            node = heapq.heappop(queue)[-1]
            for child in self._process(node):
                heapq.heappush(queue, (child.bound, -next(order), child))
            self._state.rounds += 1
            self._state.raise_bound(min(queue[0][0] if queue else math.inf, self._closed, self._cutoff), self._audit)
            self.open = len(queue)
        self._state.ending = (
            "stalled" if self._closed < self._cutoff else "optimal" if math.isfinite(self._state.cost) else "infeasible"
        )

    def _audit(self, evaluation, budget):
        return []

    def _split_level(self, block: Block, low: int) -> int:
        in_plan = 0
        if self._state.incumbent:
            plan, levels = (
                self._state.incumbent.evaluation.plan,
                dict(zip(block.encoded.options, block.graph.options["level"].tolist(), strict=True)),
            )
            in_plan = sum(
                levels[o]
                for site in block.encoded.generators
                if (o := plan.installed(site, block.stage)) and o is not site.existing
            )
        return max(in_plan, low + (low + 1) // 2)

    def _listed(self, block: Block, restriction: Restriction) -> Shortlist | None:
        low, cap = restriction.generation[block]
        may, must = ~restriction.excluded[block.arcs].all(axis=1), restriction.serving[block]
        most = LONG_LIST if cap <= self._split_level(block, low) else SHORT_LIST
        key = block, may.tobytes(), must.tobytes(), cap, most
        if key not in self._lists:
            t = time.process_time()
            trees = list_all(block.graph, may, must, cap, most, self._workers.pool, self._workers.budget)
            print(
                "   list",
                block.encoded,
                may * 1,
                must * 1,
                cap,
                trees and len(trees.sources),
                f"{time.process_time() - t:.1f}s",
                flush=True,
            )
            self._lists[key] = trees and Shortlist.whole(trees)
        return self._lists[key]

    def _incumbent_columns(self, blocks, restriction: Restriction, tolerance: float) -> Iterator[sparse.csr_array]:
        variables = self._variables
        for evaluation in self._state.best_plans[:1]:
            for block in blocks:
                own = circuits_in(variables, block, evaluation.plan)
                prices = block.prices(
                    variables.costs,
                    np.zeros(variables.count, bool),
                    (),
                    int(block.graph.nodes["level"].sum()),
                    tolerance,
                )
                yield columns_of(block, prices, own.trees, own.all, own.choices, variables.count)

    def _process(self, node: TreeNode) -> list[TreeNode]:
        variables, restriction, scale = self._variables, self._decisions.restriction(node.branchings), self._cutoff
        tolerance = max(TOLERANCE_SHARE * self._gap, LEAST_TOLERANCE) * scale
        lists = {b: own for b in variables.blocks if (own := node.shortlists.get(b) or self._listed(b, restriction))}
        new = [block for block in lists if block not in node.shortlists]
        columns = sparse.vstack(
            [node.columns, *self._incumbent_columns(new, restriction, tolerance / 50)], format="csr"
        )
        rows = [
            *self._rows,
            *(row for block in lists for row in self._partitions[block]),
            *restriction.rows,
            *node.rows,
        ]
        relaxation = NodeRelaxation(variables, rows, restriction, lists, columns, scale, self._constant, self._workers)
        share, coupled = EARLY_BRANCHING, node.coupled

        def show(what):
            ps = relaxation._pricers.values()
            print(
                f"{time.process_time() - self.t0:6.1f} #{self._state.rounds} glb {node.bound:,.0f} lb {relaxation.bound:,.0f} z {relaxation.objective:,.0f} cut {self._cutoff:,.0f} r{relaxation.rounds} d{len(node.branchings)} n{[len(p._chosen) for p in ps]} s{[p.screened for p in ps]} o{[p.operations for p in ps]} G{[restriction.generation[b] for b in self._decisions.generation]} {what}",
                flush=True,
            )

        while True:
            relaxation.solve(self._cutoff, tolerance, share)
            bound = max(node.bound, relaxation.bound)
            if node.last and share and coupled is node.coupled:
                decision, up, moved, before = node.last
                self._pseudocosts.record(
                    decision, up, max(min(relaxation.objective, self._cutoff) - before, 0.0) / max(moved, 0.1)
                )
            if bound >= self._cutoff:
                show("pruned")
                return []
            unlisted = [block for block in variables.blocks if block not in lists]
            fractional = self._decisions.fractional(relaxation.values)
            for block in unlisted:
                low, cap = restriction.generation[block]
                if block in self._decisions.generation and cap > (level := self._split_level(block, low)):
                    fractional = {self._decisions.generation[block]: level + 0.5}
            first = min((decision.priority for decision in fractional), default=Priority.NETWORK)
            if unlisted and first > Priority.SUPPLY:
                show("UNLISTED")
                self._closed = min(self._closed, bound)
                return []
            if first == Priority.NETWORK and (lacking := self._uncoupled(relaxation, coupled)):
                show("coupling")
                coupled |= lacking
                relaxation.add_rows(
                    row
                    for stage, g in sorted(lacking)
                    for row in fuel_rows(variables.blocks[stage], variables.gas_block(stage), g)
                )
            elif fractional:
                break
            else:
                if relaxation.is_covered:
                    found = self._evaluator.offer_redispatched(plan_of(variables, relaxation.values))
                    show(f"plan {found.cost:,.0f} {[v.message for v in found.violations[:1]]}")
                if bound >= self._cutoff:
                    return []
                if not share:
                    self._closed = min(self._closed, bound)
                    return []
                share = 0.0
        if first == Priority.NETWORK:
            self._state.hints.extend(hints_of(variables, relaxation.values))
        gap = self._cutoff - bound

        def score(decision: Decision) -> float:
            part = fractional[decision] % 1
            down, up = (self._pseudocosts.estimate(decision, side, gap) + 1e-3 * gap for side in (False, True))
            return down * part * up * (1 - part)

        decision = max(fractional, key=score)
        value, (low, high) = fractional[decision], node.branchings.get(decision, (0.0, math.inf))
        show(
            f"{decision.kind[0]} {getattr(decision.kind[1], 'encoded', decision.kind[1])} {value:.2f} of {len(fractional)}"
        )
        shared = TreeNode(
            bound,
            {},
            (*node.rows, *relaxation.added),
            coupled,
            relaxation.shortlists(self._cutoff, tolerance),
            relaxation.columns(),
        )
        sides = (False, (low, math.floor(value)), value % 1), (True, (math.ceil(value), high), 1 - value % 1)
        return [
            replace(
                shared,
                branchings={**node.branchings, decision: limits},
                last=None if unlisted else (decision, up, moved, relaxation.objective),
            )
            for up, limits, moved in sides
        ]

    def _uncoupled(self, relaxation: NodeRelaxation, coupled: frozenset[tuple[int, int]]) -> set[tuple[int, int]]:
        return {
            (block.stage, number)
            for block in self._decisions.generation
            for number in range(len(block.encoded.generators))
            if relaxation.values[block.units(number)].sum() > 1e-6
        } - coupled
