"""Timings for pytest-benchmark to report. Nothing here passes or fails on time."""

import math
from dataclasses import replace

import hubplan
from hubplan.cases.problem import pose, stage_alone
from hubplan.formulations.benders.ours import ROUND_EFFORT, build
from hubplan.formulations.benders.trees import Tree
from hubplan.formulations.benders.workers import Task
from hubplan.formulations.exact.pricing import price
from hubplan.formulations.options import Options
from hubplan.formulations.planning.models import Blueprint, PlanningModel
from hubplan.formulations.planning.physics import Fineness
from hubplan.formulations.registry import FORMULATIONS
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.stated_plan import Resolver, read_stated
from support.plans import forest_plan


def blueprint(name):
    return Blueprint.of(pose(hubplan.load_case(name), "dp"), FORMULATIONS["milp"], Fineness(4, 12, "nominal"))


def test_verifying_grid54(benchmark):
    case = hubplan.load_case("grid54")
    result = benchmark.pedantic(hubplan.verify, (case, forest_plan(case)), rounds=10, warmup_rounds=1)
    assert [len(stage.exact.voltage_pu) for stage in result.stages] == [54, 54]


def test_the_load_flow_and_gas_flow_of_grid54(benchmark):
    case = hubplan.load_case("grid54")
    resolved = Resolver(case, *read_stated(forest_plan(case)))
    problem = replace(pose(case, "dp"), assets=resolved.assets)
    verdict = benchmark.pedantic(price, (problem, resolved.plan), rounds=10, warmup_rounds=1)
    assert [len(stage.state.voltage_pu) for stage in verdict.stages] == [54, 54]


def test_building_the_whole_model_of_town8(benchmark):
    planning = benchmark.pedantic(PlanningModel, (blueprint("town8"), Budget.of(600)), rounds=3)
    assert [len(day) for day in planning.operations] == [4, 4]


def test_building_the_subproblems_of_grid54(benchmark):
    assert len(benchmark.pedantic(build, (blueprint("grid54"), Budget.of(600)), rounds=3)) == 4


def test_a_benders_round_on_the_last_feeders_of_town16(benchmark):
    whole = blueprint("town16")
    feeders = build(whole.part(stage_alone(whole.problem, 1)), Budget.of(600))[0]

    def fresh():
        tree = Tree(feeders, 0, Options(threads=1), Budget.of(600))
        return (tree.workers[0], Task([tree.root], {}, math.inf, math.inf, tree.tolerance, ROUND_EFFORT)), {}

    leaves = benchmark.pedantic(lambda worker, task: worker.run(task), setup=fresh, rounds=3)
    assert 0 < min(leaf.bound for leaf in leaves) < 3_650_614  # The cost of a known plan for both stages.
