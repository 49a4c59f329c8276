"""The master on subproblems that are tables of costs, so that every bound can be worked out by hand."""

import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

from hubplan.cases.assets import Option
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.master import Master, MasterNode
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode

A, B = Option(None, 1.0, 10.0), Option(None, 1.0, 20.0)


def subproblem(stage, costs, multipliers):
    """`costs` has the stage's cost for each tuple of whether A, and B if there are two, is installed."""
    options, adjustments = [A, B][: len(next(iter(costs)))], {}
    network = SimpleNamespace(nodes=[0])
    mip = SimpleNamespace(
        installed={option: index for index, option in enumerate(options)},
        integers=options,
        low=np.zeros(len(options)),
        high=np.ones(len(options)),
        evaluation_level=0,
        adjust_costs=adjustments.update,
        spec=SimpleNamespace(problem=SimpleNamespace(assets=SimpleNamespace(networks=(network, network)))),
    )
    sub = StageSubproblem(mip, stage, Options(threads=1), Budget.of(60))
    sub.apply_multipliers(multipliers)
    sub.nodes.remove([sub.root])
    for installed, cost in costs.items():
        x = np.array(installed)
        sub.nodes.add([OpenNode(x, x, bound=cost + x @ [adjustments[o] for o in options], point=x, solution=x)])
    return sub


def root(*stages, multipliers=None):
    """Each stage is its cost without A and with A, or a table."""
    tables = [costs if isinstance(costs, dict) else {(0,): costs[0], (1,): costs[1]} for costs in stages]
    subproblems = tuple(subproblem(stage, costs, multipliers or {}) for stage, costs in enumerate(tables))
    return MasterNode(subproblems, {}, multipliers or {})


def solved(node, cutoff=math.inf):
    master = Master([node.subproblems], node.multipliers)
    master.update(cutoff)
    return master


def test_it_branches_on_an_asset_that_the_next_stage_does_not_keep():
    node = root((9, 5), (6, 8))
    assert node.bound() == 5 + 6
    assert [(child.fixings, child.bound()) for child in node.children()] == [
        ({(A, 0): 1, (A, 1): 1}, 5 + 8),
        ({(A, 0): 0}, 9 + 6),
    ]
    assert solved(node).bound == 13


def test_of_two_such_assets_it_branches_on_the_more_expensive():
    both_first = {(0, 0): 9, (0, 1): 9, (1, 0): 9, (1, 1): 1}
    neither_later = {(0, 0): 1, (0, 1): 9, (1, 0): 9, (1, 1): 9}
    assert root(both_first, neither_later).children()[1].fixings == {(B, 0): 0}


def test_an_asset_that_is_built_later_needs_no_branching_without_a_multiplier():
    node = root((2, 9), (20, 10))
    assert node.bound() == 2 + 10 and not node.children()


def test_a_multiplier_that_is_credited_but_not_charged_gives_three_branches_and_is_added_back():
    node = root((2, 9), (20, 10), multipliers={(A, 0): 3.0})
    assert node.bound() == 2 + (10 - 3)
    assert [(child.fixings, child.bound()) for child in node.children()] == [
        ({(A, 0): 1, (A, 1): 1}, (9 + 3) + (10 - 3)),
        ({(A, 0): 0, (A, 1): 0}, 2 + 20),
        ({(A, 0): 0, (A, 1): 1}, 2 + (10 - 3) + 3),
    ]
    assert not node.children()[2].children() and solved(node).bound == 12


def test_nodes_are_pruned_at_the_cutoff():
    assert [solved(root((9, 5), (6, 8)), cutoff).bound for cutoff in (13.5, 13)] == [13, math.inf]


def test_a_subproblems_cutoff_leaves_room_for_the_others_in_its_most_favourable_root():
    shared, cheap, middling, expensive = root((5, 7), (6, 8), (9, 9), (30, 30)).subproblems
    master = Master([(shared, cheap), (shared, middling), (shared, expensive)], {})
    assert master.cutoffs(20) == {shared: 20 - 6, cheap: 20 - 5, middling: 20 - 5, expensive: -math.inf}


@pytest.mark.parametrize("seed", range(30))
def test_the_branches_partition_the_plans_and_lead_to_the_enumerated_optimum(seed):
    rng, stages = random.Random(seed), range(3)
    tables = [{x: rng.uniform(20, 30) for x in itertools.product((0, 1), repeat=2)} for _ in stages]
    multipliers = {(option, t): rng.uniform(0, 5) for option in (A, B) for t in stages[:-1] if rng.random() < 0.5}
    # A plan is the stage in which each asset is built, or 3 for never.
    plans = [{A: a, B: b} for a, b in itertools.product(range(4), repeat=2)]

    def cost(plan):
        return sum(tables[t][plan[A] <= t, plan[B] <= t] for t in stages)

    def within(node):
        return [plan for plan in plans if all((plan[o] <= t) == x for (o, t), x in node.fixings.items())]

    nodes = [root(*tables, multipliers=multipliers)]
    assert solved(nodes[0]).bound == pytest.approx(min(map(cost, plans)))
    for node in nodes:
        assert node.bound() <= min(map(cost, within(node))) + 1e-9
        if children := node.children():
            assert sorted(cost(plan) for child in children for plan in within(child)) == sorted(map(cost, within(node)))
            nodes += children
