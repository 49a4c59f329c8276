"""Divides each link's cost among the stages so that they agree better on what to build.

A link that is built in some stage stands in all later ones. So any shares of its cost give a valid bound, if those from
each stage on sum to no more than that stage's discount factor. The shares play the part of Lagrange multipliers,
and are found by exponentiated subgradient ascent on the stages' LPs.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.flows import FlowRelaxation
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf
from hubplan.formulations.solvers.lazy import LazyProgram

STEPS, FIRST_STEP = 20, 0.5
CUT_ROUNDS, CURVE_TOLERANCE = 2, 0.01


def with_better_shares(
    parts: Sequence[Subproblem], roots: Sequence[tuple[FlowRelaxation, Leaf]], budget: Budget
) -> list[Subproblem]:
    """`parts` are one network's stages, with investments that are not held. Each has a root whose LP is solved."""
    links: dict[Site[Any], int] = {link: row for row, link in enumerate(parts[0].network.links)}
    programs = [_StageProgram(*root, links) for root in roots]
    cost_shares = np.array(parts[0].problem.cost_shares)
    shares = best = np.tile(cost_shares, (len(links), 1))
    highest = -math.inf
    for step in range(STEPS):
        bounds, built = zip(*(p.solve(own, budget) for p, own in zip(programs, shares.T, strict=True)), strict=True)
        if sum(bounds) > highest:
            highest, best = sum(bounds), shares
        raised = shares * np.exp(FIRST_STEP / math.sqrt(1 + step) * np.column_stack(built))
        paid_by_then = raised.cumsum(axis=1) / raised.sum(axis=1, keepdims=True) * cost_shares.sum()
        shares = np.diff(np.maximum(paid_by_then, cost_shares.cumsum()), axis=1, prepend=0.0)

    def priced(choices: list[Choice], share: float) -> list[Choice]:
        return [replace(choice, cost=share * choice.price) for choice in choices]

    return [
        replace(part, links={link: priced(own, best[links[link], part.stage]) for link, own in part.links.items()})
        for part in parts
    ]


class _StageProgram:
    def __init__(self, relaxation: FlowRelaxation, root: Leaf, links: Mapping[Site[Any], int]) -> None:
        scope, self._program = relaxation.scope(0, root.low, root.high), LazyProgram(relaxation.level(0).program)
        self._program.restrict(scope.low, scope.high)
        self._separators, self._start = scope.separators, root.start
        places = [place for place, (site, choice) in enumerate(relaxation.states) if site in links and choice.price]
        self._columns = relaxation.integers[places]
        self._links = np.array([links[relaxation.states[place][0]] for place in places], dtype=np.intp)
        self._prices = np.array([relaxation.states[place][1].price for place in places])

    def solve(self, shares: Array, budget: Budget) -> tuple[float, Array]:
        """The LP's value at these shares, and how much of each link it builds."""
        program = self._program
        program.restore(self._start)
        program.reprice(self._columns, shares[self._links] * self._prices)
        relaxed = program.solve(budget)
        for _ in range(CUT_ROUNDS):
            if relaxed.values is not None and program.tighten(self._separators, relaxed.values, CURVE_TOLERANCE):
                relaxed = program.solve(budget)
        if relaxed.values is None:
            return relaxed.bound, np.zeros(len(shares))
        self._start = program.save()
        return relaxed.bound, np.asarray(np.bincount(self._links, relaxed.values[self._columns], len(shares)), float)
