"""Timings for pytest-benchmark to report. Nothing here passes or fails on time."""

import math
from dataclasses import replace

import hubplan
from hubplan.cases.problem import build_problem, stage_alone
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.plan_file import Resolver, read_stated
from hubplan.formulations.methods.benders.decomposition import build
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.benders.subproblems import ROUND_EFFORT
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from support.plans import forest_plan


def spec(name):
    return ModelSpec.of(
        build_problem(hubplan.load_case(name), "dp"), formulation_named("milp"), Fineness(4, 12, "nominal")
    )


def test_verifying_grid54(benchmark):
    case = hubplan.load_case("grid54")
    result = benchmark.pedantic(hubplan.verify, (case, forest_plan(case)), rounds=10, warmup_rounds=1)
    assert [len(stage.exact.voltage_pu) for stage in result.stages] == [54, 54]


def test_the_load_flow_and_gas_flow_of_grid54(benchmark):
    case = hubplan.load_case("grid54")
    resolved = Resolver(case, *read_stated(forest_plan(case)))
    problem = replace(build_problem(case, "dp"), assets=resolved.assets)
    evaluation = benchmark.pedantic(evaluate_plan, (problem, resolved.plan), rounds=10, warmup_rounds=1)
    assert [len(stage.state.voltage_pu) for stage in evaluation.stages] == [54, 54]


def test_building_the_monolithic_model_of_town8(benchmark):
    planning = benchmark.pedantic(define_problem, (spec("town8"), Budget.of(600)), rounds=3)
    assert [len(planning.operations_in(stage)) for stage in (0, 1)] == [4, 4]


def test_building_the_subproblems_of_grid54(benchmark):
    assert len(benchmark.pedantic(build, (spec("grid54"), Budget.of(600)), rounds=3)) == 4


def test_a_benders_round_on_the_last_feeders_of_town16(benchmark):
    full = spec("town16")
    feeders = build(full.part(stage_alone(full.problem, 1)), Budget.of(600))[0]

    def fresh():
        sub = StageSubproblem(feeders, 0, Options(threads=1), Budget.of(600))
        return (sub.workers[0], Task([sub.root], {}, math.inf, math.inf, sub.tolerance, ROUND_EFFORT)), {}

    nodes = benchmark.pedantic(lambda worker, task: worker.run(task), setup=fresh, rounds=3)
    assert 0 < min(node.bound for node in nodes) < 3_650_614  # The cost of a known plan for both stages.
