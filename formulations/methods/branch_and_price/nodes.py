"""The nodes of the tree, and how one is solved and branched on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.methods.branch_and_price.audit import Claim, PricingAudit
from hubplan.formulations.methods.branch_and_price.branching import (
    FRACTIONAL,
    Branchings,
    Decision,
    Decisions,
    Priority,
)
from hubplan.formulations.methods.branch_and_price.circuit_lists import CircuitLists
from hubplan.formulations.methods.branch_and_price.column_generation import Accuracy, Inheritance, NodeRelaxation
from hubplan.formulations.methods.branch_and_price.plans import circuits_in, hints_of
from hubplan.formulations.methods.branch_and_price.pricer import Shortlist, Workers, columns_of
from hubplan.formulations.methods.branch_and_price.rows import (
    Row,
    fuel_rows,
    investment_rows,
    partition_rows,
    peak_covers,
)
from hubplan.formulations.methods.branch_and_price.selection import StrongBranching, sides
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.methods.state import SolveState

EARLY_BRANCHING = 0.15
"""Column generation stops once what it could still gain is this share of the node's gap."""


class Branching(NamedTuple):
    decision: Decision
    trial: float
    """What strong branching expected it to gain."""
    objective: float
    """The LP's value before it."""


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
    last: Branching | None = None


class Goal(Protocol):
    """What a tree is searched for."""

    @property
    def cutoff(self) -> float: ...

    @property
    def accuracy(self) -> Accuracy: ...

    def observe(self, relaxation: NodeRelaxation) -> None:
        """A relaxation that has its bound."""

    def offer(self, values: Array, objective: float, node: TreeNode) -> None:
        """An integral solution."""

    def with_gas(self, node: TreeNode) -> TreeNode | None:
        """The node with both networks, if it has only electricity and there is gas."""


class NodeSolver:
    def __init__(self, variables: Variables, lists: CircuitLists, state: SolveState, workers: Workers) -> None:
        self._variables, self._state, self.workers = variables, state, workers
        self._lists, self._decisions = dict(zip(variables.blocks, lists.trees, strict=True)), Decisions(variables)
        self._capped = self._decisions.capped(lists.caps)
        self.audit, self._selection = (
            PricingAudit(variables, self._decisions, self._lists, self._capped),
            StrongBranching(),
        )
        self._rows = [*investment_rows(variables), *peak_covers(variables)]
        self._rows += [row for block in variables.blocks for row in partition_rows(variables, block)]
        state.size = ModelSize(variables=variables.count, binaries=self._decisions.count, constraints=len(self._rows))

    def root(self, constant: float, accuracy: Accuracy, *, gas: bool) -> TreeNode:
        """Of one network, with the best plan's circuits as its first columns."""
        variables, columns = self._variables, [sparse.csr_array((0, self._variables.count))]
        lists = {block: Shortlist.whole(trees) for block, trees in self._lists.items() if block.encoded.is_gas == gas}
        for block, best in product(lists, self._state.best_plans[:1]):
            own, cap = circuits_in(variables, block, best.plan), int(block.graph.nodes["level"].sum())
            prices = block.prices(variables.costs, np.zeros(variables.count, bool), (), cap, accuracy.tolerance / 100)
            columns.append(columns_of(block, prices, own.trees, own.all, own.choices, variables.count))
        start = Inheritance(lists, sparse.csr_array(sparse.vstack(columns)), {})
        return TreeNode(
            max(constant, 0.0), not gas, gas, constant, self._decisions.held() if gas else self._capped, start
        )

    def process(self, node: TreeNode, goal: Goal) -> tuple[float, list[TreeNode]]:
        """Returns its bound and its children. Without any, the bound stands for good."""
        relaxation, share, last = self._relaxation(node, goal), EARLY_BRANCHING, node.last
        while True:
            relaxation.solve(goal.cutoff, share, node.bound)
            if last:
                self._selection.record(last.decision, relaxation.objective - last.objective, last.trial)
            if relaxation.best:
                goal.observe(relaxation)
                claim = Claim(
                    node.has_electricity,
                    node.branchings,
                    relaxation.restriction,
                    relaxation.best,
                    [*node.start.shortlists],
                )
                self.audit.record(claim, self._state.best_plans)
            node, last = replace(node, bound=max(node.bound, relaxation.bound), last=None), None
            if node.bound >= goal.cutoff or not relaxation.best:
                return node.bound, []
            fractional = self._decisions.fractional(relaxation.values, node.branchings)
            is_supply_decided = all(decision.priority == Priority.NETWORK for decision in fractional)
            running = self._running(relaxation.values) if is_supply_decided else frozenset()
            lacking = running - node.fuelled if node.has_gas else frozenset()
            if not fractional and not lacking and relaxation.is_covered:
                goal.offer(relaxation.values, relaxation.objective, node)
            if node.bound >= goal.cutoff:
                return node.bound, []
            if fractional or lacking or not share or (running and not node.has_gas):
                break
            share = 0.0  # Its plan is to be proved optimal, so column generation goes on to the end.
        node = replace(node, start=relaxation.inheritance(goal.cutoff), rows=(*node.rows, *relaxation.added))
        if is_supply_decided and node.has_electricity:
            self._state.hints.extend(hints_of(self._variables, relaxation.values, with_gas=node.has_gas))
        if (running or not fractional) and (joint := goal.with_gas(node)):
            return node.bound, [self._with_fuel(joint, running)]
        if lacking:
            return node.bound, [self._with_fuel(node, lacking)]
        return node.bound, self._children(node, fractional, relaxation, goal.cutoff) if fractional else []

    def _with_fuel(self, node: TreeNode, units: frozenset[tuple[int, int]]) -> TreeNode:
        rows = (row for stage, site in sorted(units) for row in fuel_rows(self._variables, stage, site))
        return replace(node, rows=(*node.rows, *rows), fuelled=node.fuelled | units)

    def _relaxation(self, node: TreeNode, goal: Goal) -> NodeRelaxation:
        """A network that is left out has its variables at 0. That only loosens a budget."""
        variables, restriction = self._variables, self._decisions.restriction(node.branchings)
        left_out = np.where(variables.is_gas, not node.has_gas, not node.has_electricity)
        restriction = replace(restriction, excluded=restriction.excluded | left_out)
        rows = [
            row
            for row in (*self._rows, *restriction.rows, *node.rows)
            if not (row.terms and all(left_out[i] for i in row.terms))
        ]
        return NodeRelaxation(variables, rows, restriction, node.start, node.constant, goal.accuracy, self.workers)

    def _children(
        self, node: TreeNode, fractional: Mapping[Decision, float], relaxation: NodeRelaxation, cutoff: float
    ) -> list[TreeNode]:
        """The one that looks better comes last."""
        decision, trials = self._selection.choose(fractional, node.branchings, relaxation, cutoff)
        ranked = sorted(zip(trials, sides(decision, fractional[decision], node.branchings), strict=True), reverse=True)
        return [
            replace(
                node,
                branchings={**node.branchings, decision: side},
                last=Branching(decision, trial, relaxation.objective),
            )
            for trial, side in ranked
        ]

    def _running(self, values: Array) -> frozenset[tuple[int, int]]:
        """The stages and generators that are in some circuit."""
        sites = ((block, site) for block in self._decisions.generation for site in range(len(block.encoded.generators)))
        return frozenset((block.stage, site) for block, site in sites if values[block.units(site)].sum() > FRACTIONAL)
