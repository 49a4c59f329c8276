"""The audit of branch and price: its lists, its pricing, and the duals of the nodes that hold the best plans."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.audit import stage_cost
from hubplan.formulations.methods.branch_and_price.branching import Branchings, Decisions, Restriction
from hubplan.formulations.methods.branch_and_price.column_generation import DualBound, prices_of
from hubplan.formulations.methods.branch_and_price.plans import PlanCircuits, circuits_in
from hubplan.formulations.methods.branch_and_price.pricing import kernels
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Prices, Trees, new_columns, new_workspace
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables
from hubplan.formulations.methods.state import CostCheck, cost_noise
from hubplan.formulations.powerflow.evaluation import Evaluation

KEPT_CLAIMS = 4
"""The latest ones for each network and plan, besides each root's."""


@dataclass(frozen=True, eq=False)
class Claim:
    """A node's bound, with all that it rests on."""

    has_electricity: bool
    branchings: Branchings
    restriction: Restriction
    dual: DualBound
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False)
class _Reference:
    """A plan in the master's terms. `values` has its integral variables."""

    circuits: Mapping[Block, PlanCircuits]
    values: Array
    claims: tuple[deque[Claim], deque[Claim]]


class PricingAudit:
    def __init__(
        self, variables: Variables, decisions: Decisions, lists: Mapping[Block, Trees], capped: Branchings
    ) -> None:
        self._variables, self._decisions, self._lists, self._capped = variables, decisions, lists, capped
        self._roots: dict[bool, Claim] = {}
        self._references: dict[Evaluation, _Reference] = {}

    def record(self, claim: Claim, plans: Sequence[Evaluation]) -> None:
        self._references = {plan: self._references.get(plan) or self._reference(plan) for plan in plans}
        if self._roots.setdefault(claim.has_electricity, claim) is not claim:
            for reference in self._references.values():
                if self._decisions.admit(claim.branchings, reference.values):
                    reference.claims[claim.has_electricity].append(claim)

    def __call__(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        """The plan's term of each Lagrangian, with its trees priced over all types, and with its own alone."""
        reference, stages = (
            self._references.get(evaluation) or self._reference(evaluation),
            self._variables.problem.stages,
        )
        gas_cost = sum(stage_cost(evaluation, stage, electricity=False, gas=True) for stage in stages)
        claims = [*self._roots.copy().values(), *(claim for own in reference.claims for claim in own.copy())]
        is_listed = self._decisions.admit(self._capped, reference.values)
        for block, trees in self._lists.items():
            if (is_listed or block.encoded.is_gas) and not _has_all(block, trees, reference.circuits[block]):
                yield CostCheck(f"the list of circuits for {block.encoded}", math.inf, evaluation.cost)
        for claim in (claim for claim in claims if is_listed or not claim.has_electricity):
            for own_types in (False, True):
                budget.check()
                value = self._lagrangian(claim, reference, 0.1 * cost_noise(evaluation), own_types=own_types)
                yield CostCheck(
                    "a node of branch and price", value, evaluation.cost if claim.has_electricity else gas_cost
                )

    def _reference(self, evaluation: Evaluation) -> _Reference:
        variables, plan, values = self._variables, evaluation.plan, np.zeros(self._variables.count)
        circuits = {block: circuits_in(variables, block, plan) for block in variables.blocks}
        for block, own in circuits.items():
            for source, first, end, choices in zip(
                own.trees.sources, own.trees.starts[:-1], own.trees.starts[1:], own.choices, strict=True
            ):
                used = choices[1 : end - first + 1].ravel()
                values[block.arcs[source, own.trees.arcs[first:end]]] = values[block.options[used[used >= 0]]] = 1
            for source in plan.in_service[block.stage].intersection(block.encoded.sources):
                values[variables.in_use(plan.installed(source, block.stage), block.stage)] = 1
        for made in plan.investments.values():
            for stage in variables.problem.stages[made.stage :]:
                values[variables.idle[made.option, stage]] = 1 - values[variables.in_use(made.option, stage)].sum()
        return _Reference(circuits, values, (deque(maxlen=KEPT_CLAIMS), deque(maxlen=KEPT_CLAIMS)))

    def _lagrangian(self, claim: Claim, reference: _Reference, tolerance: float, *, own_types: bool) -> float:
        variables, reduced, excluded = self._variables, claim.dual.reduced, claim.restriction.excluded
        values = reference.values
        static = variables.static[~excluded[variables.static]]
        total = claim.dual.constant + float(reduced[static] @ values[static])
        for block in claim.blocks:
            restriction = claim.restriction
            if own_types:
                others = excluded.copy()
                others[block.options] |= values[block.options] == 0
                restriction = replace(restriction, excluded=others)
            total += _least_reduced_cost(
                block, prices_of(variables, block, reduced, restriction, tolerance), reference.circuits[block]
            )
        return total


def _least_reduced_cost(block: Block, prices: Prices, own: PlanCircuits) -> float:
    bounds, found = np.full(len(own.all), math.inf), new_columns(block.graph, len(own.all))
    kernels.price_trees(block.graph, prices, own.trees, own.all, new_workspace(block.graph, prices.cap), found, bounds)
    return float(bounds.sum())


def _has_all(block: Block, listed: Trees, own: PlanCircuits) -> bool:
    """Count the listed trees that have only arcs of the plan, and as many as its circuit with the same first arc."""
    foreign, lengths = np.ones((1, *block.arcs.shape)), np.zeros(block.arcs.shape, dtype=int)
    foreign[0, own.trees.sources.repeat(np.diff(own.trees.starts)), own.trees.arcs] = 0
    lengths[own.trees.sources, own.trees.arcs[own.trees.starts[:-1]]] = np.diff(own.trees.starts)
    count, every = np.zeros(len(listed.sources)), np.arange(len(listed.sources), dtype=np.int32)
    kernels.shift_bounds(listed, every, np.zeros_like(every), foreign, count)
    same = (count == 0) & (np.diff(listed.starts) == lengths[listed.sources, listed.arcs[listed.starts[:-1]]])
    return int(same.sum()) == len(own.all)
