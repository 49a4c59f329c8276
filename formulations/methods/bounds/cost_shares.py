"""Divides each link's cost among the stages so that they agree better on what to build.

A link that is built in stage t is installed in all later stages. So any shares of its cost give a valid bound if, for
every t, those from t on sum to at most the discount factor of t. They are equivalent to Lagrange multipliers on
installed[t] ≤ installed[t + 1], and are found by exponentiated subgradient ascent on the stages' LPs.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.bounds.flows import FlowRelaxation
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.solvers.lazy import LazyProgram

STEPS, FIRST_STEP = 20, 0.5
CUT_ROUNDS, CUT_TOLERANCE = 2, 0.01


def with_better_shares(
    parts: Sequence[NetworkStage], roots: Sequence[tuple[FlowRelaxation, OpenNode]], budget: Budget
) -> list[NetworkStage]:
    """`parts` are one network's stages, with investments that are not fixed. Each has a root whose LP is solved."""
    links: dict[Site[Any], int] = {link: row for row, link in enumerate(parts[0].network.links)}
    programs = [_StageLp(*root, links) for root in roots]
    cost_shares = _common_shares(parts)
    shares = best = np.tile(cost_shares, (len(links), 1))
    highest = -math.inf
    for step in range(STEPS):
        bounds, built = zip(
            *(p.solve(own, budget) for p, own in zip(programs, (shares - cost_shares).T, strict=True)), strict=True
        )
        if sum(bounds) > highest:
            highest, best = sum(bounds), shares
        raised = shares * np.exp(FIRST_STEP / math.sqrt(1 + step) * np.column_stack(built))
        paid_by_then = raised.cumsum(axis=1) / raised.sum(axis=1, keepdims=True) * cost_shares.sum()
        shares = np.diff(np.maximum(paid_by_then, cost_shares.cumsum()), axis=1, prepend=0.0)

    def shifted(choices: list[Choice], shift: float) -> list[Choice]:
        return [replace(choice, cost=max(choice.cost + shift * choice.investment_cost, 0.0)) for choice in choices]

    shifts = best - cost_shares
    return [
        replace(part, links={link: shifted(own, shifts[links[link], part.stage]) for link, own in part.links.items()})
        for part in parts
    ]


def _common_shares(parts: Sequence[NetworkStage]) -> Array:
    """The share of its cost that every candidate pays in each stage. Lifetimes differ, and only this part is moved."""
    paid = (
        [c.cost / c.investment_cost for own in part.links.values() for c in own if c.investment_cost] for part in parts
    )
    return np.array([min(shares, default=1.0) for shares in paid])


class _StageLp:
    def __init__(self, mip: FlowRelaxation, root: OpenNode, links: Mapping[Site[Any], int]) -> None:
        lp = mip.node_relaxation(0, root.low, root.high)
        self._program, self._separators, self._start = LazyProgram(lp.program), lp.separators, root.start
        candidates = [i for i, (site, choice) in enumerate(mip.states) if site in links and choice.investment_cost]
        self._columns = mip.integers[candidates]
        self._links = np.array([links[mip.states[i][0]] for i in candidates], dtype=np.intp)
        self._paid = np.array([mip.states[i][1].cost for i in candidates])
        self._costs = np.array([mip.states[i][1].investment_cost for i in candidates])

    def solve(self, shifts: Array, budget: Budget) -> tuple[float, Array]:
        """The LP's value with each link's share shifted, and the fraction of each link that it builds."""
        program = self._program
        program.restore(self._start)
        program.reprice(self._columns, self._paid + shifts[self._links] * self._costs)
        relaxed = program.solve(budget)
        for _ in range(CUT_ROUNDS):
            if relaxed.values is not None and program.tighten(self._separators, relaxed.values, CUT_TOLERANCE):
                relaxed = program.solve(budget)
        if relaxed.values is None:
            return relaxed.bound, np.zeros(len(shifts))
        self._start = program.save()
        return relaxed.bound, np.asarray(np.bincount(self._links, relaxed.values[self._columns], len(shifts)), float)
