"""Adds to a result what its page needs of the verifier. It solves nothing: the hubs' imports are the result's."""

import math
import time
from dataclasses import replace
from typing import Any

from hubplan.cases.schema import Case
from hubplan.formulations.core.result import DoNothing, Result
from hubplan.formulations.describe import case_of_result, describe_loadings, period_labels
from hubplan.formulations.hub.lower_level import build_problem_with_hubs
from hubplan.formulations.inputs.plan_file import Resolver, read_stated
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan
from hubplan.formulations.reasons.failures import failures_of
from hubplan.formulations.reasons.investments import Reasons
from hubplan.formulations.reasons.variants import as_today, without


def explained(case: Case, result: Result, deadline: float = math.inf) -> Result:
    """With each stage's `do_nothing`, each investment's `reason`, and the fields that an older result lacks.

    Any overrides are already in `case`. No evaluation is begun after `deadline`, a reading of `time.monotonic`.
    """
    done = all(made.reason for made in result.investments) and all(stage.do_nothing for stage in result.stages)
    if done or time.monotonic() > deadline:
        return result
    resolved, hubs = Resolver(case, *read_stated(result)), [stage.hubs for stage in result.stages]
    problem = build_problem_with_hubs(case_of_result(case, result), result.scenario, hubs, result.objective)
    evaluation = evaluate_plan(replace(problem, assets=resolved.assets), resolved.plan)
    stages = [
        stage.model_copy(update={"do_nothing": idle, **({} if result.periods else describe_loadings(check))})
        for stage, check, idle in zip(result.stages, evaluation.stages, _do_nothing(evaluation), strict=True)
    ]
    reasons, sites = Reasons(evaluation, result), {(site.kind, site.name): site for site in resolved.plan.investments}
    investments = []
    for made in result.investments:
        site = sites[made.kind, made.site]
        fields: dict[str, Any] = {"paid": resolved.plan.investments[site].option.cost}
        if made.reason is None and time.monotonic() <= deadline:
            fields["reason"] = reasons.of(site)
        investments.append(made.model_copy(update=fields))
    return result.model_copy(
        update={"stages": tuple(stages), "investments": tuple(investments), "periods": period_labels(problem.case)}
    )


def _do_nothing(evaluation: Evaluation) -> list[DoNothing]:
    problem, plan = evaluation.problem, evaluation.plan
    in_service, stated = as_today(problem.assets, plan.in_service[0])
    idle = evaluate_plan(
        problem, replace(without(plan, plan.investments), in_service=(in_service,) * len(problem.stages))
    )
    return [
        DoNothing(
            switched_as_today=stated,
            failures=tuple(failures_of(problem, check.checks.violations)),
            losses=costs.losses,
        )
        for check, costs in zip(idle.stages, idle.stage_costs, strict=True)
    ]
