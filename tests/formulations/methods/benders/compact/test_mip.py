"""The compact relaxation never cuts off a feasible plan, nor overestimates its cost."""

import math
import random
from functools import cache

import pytest

from hubplan.cases.problem import electricity_alone, gas_alone, stage_alone
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.methods.benders.compact.mip import CompactStageMip
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task, Worker
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from support.drafts import random_draft
from support.plans import feasible_plans


@cache
def plan_with_a_generator(seed):
    plans = feasible_plans(random_draft(seed, loads=4, generators=2).load(), 40)
    return next(
        (p, e) for p, e in plans if any(site in e.plan.investments or site.existing for site in p.assets.generators)
    )


@pytest.mark.parametrize(
    ("part", "finest"), [(electricity_alone, False), (gas_alone, False), (None, True)], ids=["feeders", "pipes", "both"]
)
@pytest.mark.parametrize("seed", [*range(5), *range(7, 14)])  # 5 and 6 have no feasible plan with a generator.
def test_no_cut_or_reduction_loses_a_plan_that_is_cheaper_than_the_cutoff(seed, part, finest):
    """Whatever a tree cuts, fixes or prunes, one of its open nodes still holds the plan, at no more than its cost."""
    problem, evaluation = plan_with_a_generator(seed)
    stage = len(problem.stages) - 1
    alone = (part or (lambda both: both))(stage_alone(problem, stage))
    built = {
        site: Investment(made.option, 0)
        for site, made in evaluation.plan.investments.items()
        if site in alone.assets.sites
    }
    plan = Plan(built, (evaluation.plan.in_service[stage],), ({},))
    cost = sum(alone.cost_share(made.option, 0) for made in built.values())
    cost += 0 if part is gas_alone else evaluation.stage_costs[stage].losses

    budget, cutoff = Budget.of(60), cost * (1 + 1e-5) + 1
    mip = CompactStageMip(
        ModelSpec.of(problem, formulation_named("milp"), Fineness(4, 12, "nominal")).part(alone), budget
    )
    binaries = mip.decisions.binaries_of(plan)
    values = {index: int(binaries[column]) for index, column in enumerate(mip.integers) if column in binaries}
    worker, nodes = Worker(mip, budget), [OpenNode(mip.low, mip.high, mip.finest_level * finest)]
    for count in (0, len(values) // 2, len(values)):
        assignment = dict(random.Random(seed).sample(sorted(values.items()), count))
        nodes = worker.run(Task(nodes, assignment, cutoff, cutoff, 1e-6, math.inf))
        assert min(node.conditional_bound(values) for node in nodes) <= cutoff
