"""Decomposition changes how fast an optimum is proved, and never what it is."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import hubplan
from hubplan.cases.problem import electricity_alone, gas_alone, pose, stage_alone
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.methods.benders.compact.downstream import Feeds
from hubplan.formulations.methods.benders.compact_block import LeanBlock
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf
from hubplan.formulations.methods.branch_and_cut.worker import Task, Worker
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.parameters.directed_links import directed_links_of
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.lazy import LazyProgram
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows
from hubplan.formulations.solvers.model import Model
from hubplan.harness.suites import SHIPPED
from support.drafts import random_draft, with_gas
from support.enumeration import enumerate_optimum
from support.plans import feasible_plans

seeds = st.integers(0, 10**6)
GAP = 0.001


def assert_agree(results):
    assert {result.status for result in results} in ({"certified"}, {"infeasible"})
    if results[0].exact:
        costs = [result.exact.total for result in results]
        assert max(costs) * (1 - GAP) <= min(costs) + 1e-6
        assert max(result.model.bound for result in results) <= min(costs) * (1 + 1e-6) + 1e-6


@settings(max_examples=6)
@given(seeds, st.sampled_from(["dp", "cpd"]))
def test_all_methods_reach_the_same_optimum(seed, scenario):
    case = random_draft(seed).load()
    ways = [("milp", "benders"), ("milp", "benders-classic"), ("milp", "monolithic"), ("minlp", "benders")]
    results = [hubplan.solve(case, scenario=scenario, formulation=f, method=m, start="none") for f, m in ways]
    assert_agree(results)
    if scenario == "dp":
        assert (results[0].exact.total if results[0].exact else math.inf) == pytest.approx(enumerate_optimum(case), GAP)


@settings(max_examples=6)
@given(seeds, st.sampled_from(["dp", "cpd"]))
def test_with_three_stages_two_generators_and_a_start(seed, scenario):
    case = random_draft(seed, stages=3, generators=2).load()
    ways = [{"start": "search"}, {"method": "monolithic", "start": "none"}]
    assert_agree([hubplan.solve(case, scenario=scenario, **options) for options in ways])


@pytest.mark.parametrize(("seed", "scenario"), [(1, "dp"), (4, "cpd"), (None, "cpd")])
def test_all_methods_reach_the_same_optimum_of_the_papers_formulation(seed, scenario):
    """hamlet's first stage has no generator, and `benders` once drew its chords over narrower ranges."""
    case = hubplan.load_case(SHIPPED / "hamlet") if seed is None else random_draft(seed, loads=2).load()
    beliefs = [
        hubplan.solve(case, scenario=scenario, formulation="milp-paper", method=method).model
        for method in ("monolithic", "benders", "benders-classic")
    ]
    assert {belief.status for belief in beliefs} == {"optimal"}
    assert [belief.total for belief in beliefs] == pytest.approx([beliefs[0].total] * 3, rel=GAP)
    assert [belief.bound for belief in beliefs] == pytest.approx([beliefs[0].bound] * 3, rel=GAP)


@settings(max_examples=25)
@given(seeds, st.sampled_from([electricity_alone, gas_alone, None]), st.booleans())
def test_no_cut_or_reduction_loses_a_plan_that_is_cheaper_than_the_cutoff(seed, part, finest):
    """Whatever a tree cuts, fixes or prunes, one of its leaves still holds the plan, at no more than its cost."""
    problem, evaluation = next(feasible_plans(random_draft(seed, loads=4, generators=2).load(), 40), (None, None))
    assume(evaluation)
    stage = len(problem.stages) - 1
    alone = (part or (lambda whole: whole))(stage_alone(problem, stage))
    built = {
        site: Investment(made.option, 0)
        for site, made in evaluation.plan.investments.items()
        if site in alone.assets.sites
    }
    assume(part is gas_alone or any(evaluation.plan.installed(site, stage) for site in problem.assets.generators))
    plan = Plan(built, (evaluation.plan.in_service[stage],), ({},))
    cost = alone.cost_shares[0] * sum(made.option.cost for made in built.values())
    cost += 0 if part is gas_alone else evaluation.stage_costs[stage].losses

    budget, cutoff = Budget.of(600), cost * (1 + 1e-5) + 1
    block = LeanBlock(ModelSpec.of(problem, formulation_named("milp"), Fineness(4, 12, "nominal")).part(alone), budget)
    binaries = block.decisions.binaries_of(plan)
    asked = {place: int(binaries[column]) for place, column in enumerate(block.integers) if column in binaries}
    worker, leaves = Worker(block, budget), [Leaf(block.low, block.high, (block.levels - 1) * finest)]
    for count in (0, len(asked) // 2, len(asked)):
        query = dict(random.Random(seed).sample(sorted(asked.items()), count))
        leaves = worker.run(Task(leaves, query, cutoff, cutoff, 1e-6, math.inf))
        assert min(leaf.worth(asked) for leaf in leaves) <= cutoff


@settings(max_examples=30)
@given(seeds)
def test_what_lies_behind_a_route_in_every_forest_that_a_leaf_allows(seed):
    network, rng = pose(random_draft(seed, loads=4).load(), "dp").assets.electricity, random.Random(seed)
    directed_links, count = directed_links_of(network), len(network.nodes)
    feeds = [(directed.parent, directed.child) for directed in directed_links] + [
        (None, source.node) for source in network.sources
    ]
    allowed = np.array([rng.random() < 0.85 for _ in feeds])
    required = allowed & np.array([rng.random() < 0.1 for _ in feeds])
    behind = Feeds(count, directed_links, [source.node for source in network.sources]).behind(allowed, required)
    ways = [[feed for feed in np.flatnonzero(allowed) if feeds[feed][1] == node] for node in range(count)]
    forests = 0
    for chosen in itertools.product(*ways):
        paths = [[node] for node in range(count)]
        for path in paths:
            while len(path) <= count and (parent := feeds[chosen[path[-1]]][0]) is not None:
                path.append(parent)
        if max(map(len, paths)) <= count and set(np.flatnonzero(required)) <= set(chosen):
            forests += 1
            for feed in (feed for feed in chosen if feed < len(directed_links)):
                fed = np.array([directed_links[feed].child in path for path in paths])
                assert (
                    behind.possible[feed] and (behind.surely[feed] <= fed).all() and (fed <= behind.maybe[feed]).all()
                )
    assume(forests)


@pytest.mark.parametrize("method", ["benders", "benders-classic"])
def test_bound_incumbent_and_cuts_are_recorded_over_time(method):
    case = random_draft(1).load()
    result = hubplan.solve(case, scenario="dp", method=method, start="none")
    bounds, costs, cuts = (
        [x for m in result.history if (x := getattr(m, n)) is not None] for n in ("bound", "cost", "cuts")
    )
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1] == result.lower_bound <= enumerate_optimum(case) + 1e-3
    assert costs == sorted(costs, reverse=True) and costs[-1] == result.exact.total
    assert cuts == sorted(cuts) and 0 < cuts[-1] <= result.model.cuts


def test_threads_change_no_optimum_and_a_run_on_several_repeats():
    first, second, alone = (hubplan.solve("town5", scenario="ipdh", start="none", threads=n) for n in (3, 3, 1))
    assert first.model_dump(exclude={"seconds", "history"}) == second.model_dump(exclude={"seconds", "history"})
    assert_agree([first, alone])


def test_ratings_that_are_no_whole_kva_cut_off_no_plan():
    # A line of 0.41 kVA serves the 1,000.8 kW only if the generator gives all its 1,000.4 kW.
    draft = with_gas(
        buses=[("s", 0), ("a", 1000.8), ("b", 0)],
        feeders=[("L", "s", "a", 1, "thin"), ("M", "a", "b", 1, "A")],
        feeder_types=[("A", 5, 1e-4, 0), ("thin", 0.00041, 1, 0)],
        generators=[("DG", "b", "n", "", "G"), ("other", "s", "n", "", "G")],
        generator_types=[("G", 1.0004, 200, 50, 100_000, 100_000)],
    )
    result = hubplan.solve(draft.load(), scenario="cpd", start="none")
    assert result.status == "certified" and [made.site for made in result.investments] == ["DG"]


def test_cutting_ends_even_if_its_cuts_never_take_hold():
    model = Model(Budget.of(60))
    model.minimise(model.variable("x", 0, 1))
    program, slack_row = LazyProgram(LinearProgram.of(model)), Rows.of((np.array([1]), 1.0), upper=2)
    rounds = 0
    while rounds < 1000 and program.tighten([lambda *_: slack_row], program.solve(Budget.of(60)).values, 0):
        rounds += 1
    assert 0 < rounds < 1000
