"""Moves rent from later stages to earlier ones, so that the stages disagree less.

A stage that pays only its own rent builds things that the next has no use for. These transfers are Lagrange
multipliers on "what stands, stays". Any that are not negative keep the bound valid. They are taken from the duals
of one LP over all the stages, with the plant of the best plan so far.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.demands import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.benders.blocks import Block
from hubplan.formulations.methods.branch_and_cut.relaxation import Scope
from hubplan.formulations.solvers.lazy import LazyProgram, Separator
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows

Transfers = dict[tuple[Option[Any], int], float]
"""What a stage pays for a candidate on behalf of the next."""

TOLERANCE, TAILING = 0.01, 3e-4


def transfers(blocks: Sequence[Block], plan: Plan, budget: Budget) -> Transfers:
    """`blocks` has one for each stage. Where the plan builds a candidate in the next stage, nothing is moved."""
    scopes = [_with_plant(block, plan, stage) for stage, block in enumerate(blocks)]
    program, firsts = LinearProgram.stacked([block.level(0).program for block in blocks])
    program.low, program.high = (np.concatenate([getattr(scope, end) for scope in scopes]) for end in ("low", "high"))
    links = [site for site in blocks[0].spec.problem.assets.sites if isinstance(site, Link)]
    pairs = [(site, option, stage) for stage in range(len(blocks) - 1) for site in links for option in site.candidates]
    if not pairs:
        return {}
    now, later = (
        np.array([firsts[t + step] + blocks[t + step].integers[blocks[t + step].built[o]] for _, o, t in pairs])
        for step in (0, 1)
    )
    added, rows = program.columns(len(pairs), 0, 1), np.arange(len(pairs))
    program.balance(np.zeros(len(pairs)), (rows, now, 1.0), (rows, added, 1.0), (rows, later, -1.0))
    separators = [
        _moved(s, *ends) for scope, ends in zip(scopes, pairwise(firsts), strict=True) for s in scope.separators
    ]

    whole, before = LazyProgram(program), -math.inf
    while (relaxed := whole.solve(budget)).values is not None:
        if 0 < relaxed.bound - before <= TAILING * relaxed.bound or not whole.tighten(
            separators, relaxed.values, TOLERANCE
        ):
            break
        before = relaxed.bound
    else:
        return {}
    found: Transfers = {}
    for (site, option, stage), dual in reversed(list(zip(pairs, whole.reduced_costs()[added].tolist(), strict=True))):
        # No stage is paid to build.
        most = blocks[stage + 1].spec.problem.cost_shares[0] * option.cost + found.get((option, stage + 1), 0.0)
        if dual > 0 and (plan.installed(site, stage) is option or plan.installed(site, stage + 1) is not option):
            found[option, stage] = min(dual, most)
    return found


def _with_plant(block: Block, plan: Plan, stage: int) -> Scope:
    low, high = block.low.copy(), block.high.copy()
    for site in block.spec.problem.assets.sites:
        for option in () if isinstance(site, Link) else site.candidates:
            low[block.built[option]] = high[block.built[option]] = plan.installed(site, stage) is option
    return block.scope(0, low, high)


def _moved(separate: Separator, first: int, end: int) -> Separator:
    """For a block whose columns are these of a larger program."""

    def moved(values: Array, tolerance: float) -> Rows:
        rows = separate(values[first:end], tolerance)
        return replace(rows, columns=rows.columns + first)

    return moved
