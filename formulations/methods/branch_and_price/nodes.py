"""The nodes of the tree, and how one is solved and branched on."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.methods.branch_and_price.audit import Claim, PricingAudit
from hubplan.formulations.methods.branch_and_price.branching import (
    Branchings,
    Decision,
    Decisions,
    Priority,
    Restriction,
)
from hubplan.formulations.methods.branch_and_price.column_generation import Accuracy, Inheritance, NodeRelaxation
from hubplan.formulations.methods.branch_and_price.listings import Listings
from hubplan.formulations.methods.branch_and_price.plans import circuits_in, hints_of
from hubplan.formulations.methods.branch_and_price.pricer import Workers, columns_of
from hubplan.formulations.methods.branch_and_price.rows import (
    Row,
    fuel_rows,
    investment_rows,
    partition_rows,
    valid_inequalities,
)
from hubplan.formulations.methods.branch_and_price.selection import StrongBranching, sides
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables
from hubplan.formulations.methods.state import SolveState

EARLY_BRANCHING = 0.15
"""Column generation stops once what it could still gain is this share of the node's gap."""
T0 = time.process_time()  # DEBUG


@dataclass(frozen=True, eq=False)
class TreeNode:
    bound: float
    has_electricity: bool
    has_gas: bool
    constant: float
    """What every plan costs beyond the node's variables. It includes a bound for a network that is left out."""
    branchings: Branchings
    start: Inheritance
    rows: tuple[Row, ...] = ()
    """Those that were added on the way from the root."""
    fuelled: frozenset[tuple[int, int]] = frozenset()
    """The stages and generators whose fuel has its rows."""
    last: tuple[Decision, float, float] | None = None
    """The last branching, its trial's gain, and the LP's value before it."""


class Goal(Protocol):
    """What a tree is searched for."""

    @property
    def cutoff(self) -> float: ...

    @property
    def accuracy(self) -> Accuracy: ...

    def offer(self, values: Array, objective: float, node: TreeNode) -> None:
        """An integral solution."""

    def with_gas(self, node: TreeNode) -> TreeNode | None:
        """The node with both networks, if it has only electricity and there is gas."""


class NodeSolver:
    def __init__(self, variables: Variables, state: SolveState, workers: Workers) -> None:
        self._variables, self._state, self._workers = variables, state, workers
        self.decisions, self._selection = Decisions(variables), StrongBranching()
        self.listings = Listings(state.best_plans[0].plan if state.best_plans else None, workers)
        self.audit = PricingAudit(variables, self.decisions)
        self._rows = [*investment_rows(variables), *valid_inequalities(variables)]
        self._partitions = {block: list(partition_rows(variables, block)) for block in variables.blocks}

    def root(self, constant: float, *, gas: bool) -> TreeNode:
        """Of one network."""
        start = Inheritance({}, sparse.csr_array((0, self._variables.count)), {})
        return TreeNode(max(constant, 0.0), not gas, gas, constant, self.decisions.held(), start)

    def process(
        self, node: TreeNode, goal: Goal, solved: Callable[[NodeRelaxation], None]
    ) -> tuple[float, list[TreeNode]]:
        """Returns its bound and its children. Without any, the bound stands for good."""
        variables, restriction = self._variables, self.decisions.restriction(node.branchings)
        left_out = np.where(variables.is_gas, not node.has_gas, not node.has_electricity)
        restriction = replace(restriction, excluded=restriction.excluded | left_out)
        start = self._start(node, restriction, goal.accuracy)
        unlisted = [b for b in variables.blocks if not left_out[b.losses] and b not in start.shortlists]
        rows = [*self._rows, *(row for block in start.shortlists for row in self._partitions[block]), *restriction.rows]
        rows = [row for row in rows if not left_out[list(row.terms)].all() or (not row.terms and row.lower > 0)]
        relaxation = NodeRelaxation(
            variables, [*rows, *node.rows], restriction, start, node.constant, goal.accuracy, self._workers
        )
        self._state.size = self._state.size or ModelSize(
            variables=variables.count, binaries=self.decisions.count, constraints=len(rows)
        )
        share, fuelled, last = EARLY_BRANCHING, node.fuelled, node.last

        def show(what):  # DEBUG
            ps = relaxation._pricers.values()
            print(
                f"{time.process_time() - T0:6.1f} #{self._state.rounds} glb {node.bound:,.0f} lb {relaxation.bound:,.0f} z {relaxation.objective:,.0f} cut {goal.cutoff:,.0f} r{relaxation.rounds} d{len(node.branchings)} n{[len(p._chosen) for p in ps]} s{[p.screened for p in ps]} o{[p.operations for p in ps]} G{[restriction.generation[b] for b in self.decisions.generation]} {what}",
                flush=True,
            )

        while True:
            relaxation.solve(goal.cutoff, share)
            solved(relaxation)
            if relaxation.best:
                claim = Claim(
                    node.has_electricity,
                    node.branchings,
                    restriction,
                    relaxation.best,
                    {b: own.trees for b, own in start.shortlists.items()},
                )
                self.audit.record(claim, self._state.best_plans)
            if last:
                self._selection.record(last[0], relaxation.objective - last[2], last[1])
            if (bound := max(node.bound, relaxation.bound)) >= goal.cutoff or not relaxation.best:
                show("pruned")
                return bound, []
            fractional, last = (
                self._wide_ranges(unlisted, restriction) or self.decisions.fractional(relaxation.values),
                None,
            )
            priority = min((decision.priority for decision in fractional), default=Priority.NETWORK)
            if unlisted and priority > Priority.SUPPLY:
                show("UNLISTED")
                return bound, []
            running = self._running(relaxation.values) if priority == Priority.NETWORK else set()
            if node.has_gas and (lacking := sorted(running - fuelled)):
                blocks = ((variables.blocks[stage], variables.gas_block(stage), number) for stage, number in lacking)
                relaxation.add_rows(
                    row for feeders, pipes, number in blocks if pipes for row in fuel_rows(feeders, pipes, number)
                )
                fuelled |= running
                show("fuel rows")
                continue
            if not fractional and relaxation.is_covered:
                goal.offer(relaxation.values, relaxation.objective, node)
                show(f"integral {self._state.cost:,.0f}")
            if bound >= goal.cutoff:
                return bound, []
            if not fractional and share:
                share = 0.0
                continue
            added = *node.rows, *relaxation.added
            child = replace(
                node, bound=bound, start=relaxation.inheritance(goal.cutoff), rows=added, fuelled=fuelled, last=None
            )
            if (running or not fractional) and (joint := goal.with_gas(child)):
                show("with gas")
                return bound, [joint]
            if not fractional:
                show("STALLED")
                return bound, []
            if priority == Priority.NETWORK and node.has_electricity:
                self._state.hints.extend(hints_of(variables, relaxation.values, with_gas=node.has_gas))
            decision, gains = self._selection.choose(fractional, node.branchings, relaxation, goal.cutoff)
            show(
                f"{decision.kind[0]} {getattr(decision.kind[1], 'encoded', decision.kind[1])} {fractional[decision]:.2f} of {len(fractional)} {np.round(gains)}"
            )
            return bound, [
                replace(
                    child, branchings={**node.branchings, decision: side}, last=(decision, gain, relaxation.objective)
                )
                for side, gain in zip(sides(decision, fractional[decision], node.branchings), gains, strict=True)
            ]

    def _start(self, node: TreeNode, restriction: Restriction, accuracy: Accuracy) -> Inheritance:
        """With lists for the blocks that can now have one, and in those the best plan's circuits as columns."""
        blocks = (block for block in self._variables.blocks if not restriction.excluded[block.losses])
        lists = {b: own for b in blocks if (own := node.start.shortlists.get(b) or self.listings.of(b, restriction))}
        new = (
            columns
            for block in lists
            if block not in node.start.shortlists
            for columns in self._incumbent(block, accuracy)
        )
        return Inheritance(lists, sparse.csr_array(sparse.vstack([node.start.columns, *new])), node.start.duals)

    def _incumbent(self, block: Block, accuracy: Accuracy) -> Iterator[sparse.csr_array]:
        variables, cap = self._variables, int(block.graph.nodes["level"].sum())
        prices = block.prices(variables.costs, np.zeros(variables.count, bool), (), cap, accuracy.tolerance / 100)
        for evaluation in self._state.best_plans[:1]:
            own = circuits_in(variables, block, evaluation.plan)
            yield columns_of(block, prices, own.trees, own.all, own.choices, variables.count)

    def _wide_ranges(self, unlisted: list[Block], restriction: Restriction) -> dict[Decision, float]:
        """A block's generation, with a value between the two parts of its range, where that keeps it from a list."""
        for block in unlisted:
            if block in self.decisions.generation and (top := self.listings.split(block, restriction)) is not None:
                return {self.decisions.generation[block]: top + 0.5}
        return {}

    def _running(self, values: Array) -> set[tuple[int, int]]:
        """The stages and generators that are in some circuit."""
        blocks = self.decisions.generation
        return {
            (b.stage, n) for b in blocks for n in range(len(b.encoded.generators)) if values[b.units(n)].sum() > 1e-6
        }
