"""Lagrange multipliers λ[a, t] on installed[a, t] ≤ installed[a, t + 1], for the candidates a of links.

A stage that pays only its own cost share builds links that the next has no use for. So stage t is charged λ for the
candidate, and stage t + 1 is credited as much. Any λ ≥ 0 keeps the bound valid. These are the duals of one LP over all
stages, in which the substations, gates and generators are fixed as in the incumbent.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation
from hubplan.formulations.solvers.lazy import LazyProgram, Separator
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows

Multipliers = dict[tuple[Option[Any], int], float]
"""By candidate and stage t. One that is missing is 0."""

CUT_TOLERANCE, TAILING_OFF = 0.01, 3e-4


def lagrange_multipliers(mips: Sequence[StageMip], plan: Plan, budget: Budget) -> Multipliers:
    """`mips` has one for each stage. By complementary slackness, λ[a, t] is 0 where the plan builds a in t + 1."""
    links = [site for site in mips[0].spec.problem.assets.sites if isinstance(site, Link)]
    keys = [(site, option, stage) for stage in range(len(mips) - 1) for site in links for option in site.candidates]
    keys = [(site, option, t) for site, option, t in keys if mips[t].spec.problem.is_installed(option, 0) is None]
    if not keys:
        return {}
    stages = [_with_supply_fixed(mip, plan, stage) for stage, mip in enumerate(mips)]
    program, offsets = LinearProgram.stacked([stage.program for stage in stages])
    now, later = (
        np.array([offsets[t + step] + mips[t + step].integers[mips[t + step].installed[o]] for _, o, t in keys])
        for step in (0, 1)
    )
    slacks, rows = program.columns(len(keys), 0, 1), np.arange(len(keys))
    program.balance(np.zeros(len(keys)), (rows, now, 1.0), (rows, slacks, 1.0), (rows, later, -1.0))
    separators = [
        _shifted(s, *ends) for stage, ends in zip(stages, pairwise(offsets), strict=True) for s in stage.separators
    ]

    lp, before = LazyProgram(program), -math.inf
    while (relaxed := lp.solve(budget)).values is not None:
        tailing_off = 0 < relaxed.bound - before <= TAILING_OFF * relaxed.bound
        if tailing_off or not lp.tighten(separators, relaxed.values, CUT_TOLERANCE):
            break
        before = relaxed.bound
    else:
        return {}
    found: Multipliers = {}
    for (site, option, stage), dual in reversed(list(zip(keys, lp.reduced_costs()[slacks].tolist(), strict=True))):
        # A larger credit would make the candidate's cost negative in the next stage.
        most = mips[stage + 1].spec.problem.cost_share(option, 0) + found.get((option, stage + 1), 0.0)
        if dual > 0 and (plan.installed(site, stage) is option or plan.installed(site, stage + 1) is not option):
            found[option, stage] = min(dual, most)
    return found


def _with_supply_fixed(mip: StageMip, plan: Plan, stage: int) -> LpRelaxation:
    low, high = mip.low.copy(), mip.high.copy()
    for site in mip.spec.problem.assets.sites:
        for option in () if isinstance(site, Link) else site.candidates:
            low[mip.installed[option]] = high[mip.installed[option]] = plan.installed(site, stage) is option
    return mip.node_relaxation(0, low, high)


def _shifted(separate: Separator, first: int, end: int) -> Separator:
    """The separator of a stage whose columns are those from `first` to `end` of a larger program."""

    def shifted(values: Array, tolerance: float) -> Rows:
        rows = separate(values[first:end], tolerance)
        return replace(rows, columns=rows.columns + first)

    return shifted
