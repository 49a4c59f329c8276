"""The Lagrange multipliers raise the sum of the stages' optima, and never beyond the optimum."""

import math

import pytest

from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.decomposition import build
from hubplan.formulations.methods.benders.multipliers import lagrange_multipliers
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import LazyProgram
from support.drafts import one_line
from support.enumeration import enumerate_optimum


def feeder_stages(case):
    """The problem, and the MIP of its electricity network in each stage."""
    spec = ModelSpec.of(build_problem(case, "dp"), formulation_named("milp"), Fineness(4, 12, "nominal"))
    return spec.problem, build(spec, Budget.of(60))[::2]


def multipliers_for(mips, investments):
    return lagrange_multipliers(mips, Plan(investments, (), ()), Budget.of(60))


def stage_optima(mips, multipliers):
    optima = []
    for stage, mip in enumerate(mips):
        sub = StageSubproblem(mip, stage, Options(threads=1), Budget.of(60))
        sub.apply_multipliers(multipliers)
        nodes = sub.workers[0].run(Task([sub.root], {}, math.inf, math.inf, 1e-6, math.inf))
        optima.append(min(node.bound for node in nodes))
    return optima


def triangle(stages=2):
    """Feeders cost 1,000 a km and have no priced losses. Two stages' cost shares are 0.2 and 0.8."""
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 100, "", 1), ("b", 100, "", 2)],
        feeders=[("sa", "s", "a", 2.4, "", "A"), ("sb", "s", "b", 2, "", "A"), ("ab", "a", "b", 2, "", "A")],
    )
    draft.settings["horizon"] |= {"stages": stages, "discount_rate": 0.25}
    return draft.load()


def test_the_multiplier_that_closes_the_gap_between_two_stages():
    # Stage 1 pays min(480 + λ, 800): for sa, or for sb and ab. Stage 2 pays min(3520 − λ, 3200): for sa and one more,
    # or for sb and ab. Their sum is greatest only at λ = 320.
    problem, mips = feeder_stages(case := triangle())
    multipliers = multipliers_for(mips, {})
    assert multipliers == pytest.approx({(problem.assets.electricity.links[0].candidates[0], 0): 320})
    assert stage_optima(mips, {}) == pytest.approx([480, 3200])
    assert stage_optima(mips, multipliers) == pytest.approx([800, 3200])
    assert stage_optima(mips, dict.fromkeys(multipliers, 400.0)) == pytest.approx([800, 3120])
    assert enumerate_optimum(case) == pytest.approx(800 + 3200)


@pytest.mark.parametrize(("stage", "count"), [(0, 1), (1, 0)])
def test_there_is_none_where_the_incumbent_builds_the_asset_in_the_next_stage(stage, count):
    problem, mips = feeder_stages(triangle())
    direct = problem.assets.electricity.links[0]
    assert len(multipliers_for(mips, {direct: Investment(direct.candidates[0], stage)})) == count


@pytest.mark.parametrize(("dual", "shares"), [(-100.0, {}), (1e9, {0: 0.16 + 0.64, 1: 0.64})])
def test_whatever_the_duals_no_multiplier_is_negative_or_makes_a_cost_negative(monkeypatch, dual, shares):
    # The cost shares are 0.2, 0.16 and 0.64. A stage can be credited its own share and what it is charged for the next.
    problem, mips = feeder_stages(triangle(stages=3))
    reduced_costs = LazyProgram.reduced_costs
    monkeypatch.setattr(LazyProgram, "reduced_costs", lambda lp: 0 * reduced_costs(lp) + dual)
    options = [link.candidates[0] for link in problem.assets.electricity.links]
    expected = {(option, t): share * option.cost for option in options for t, share in shares.items()}
    assert multipliers_for(mips, {}) == pytest.approx(expected)
