"""Adds to a result what its page needs of the verifier. It solves nothing: the hubs' imports are the result's."""

import math
import time
from dataclasses import replace
from typing import Any

from hubplan.cases.grouping import grouped
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import DoNothing, Result
from hubplan.formulations.describe import case_of_result, describe_loadings, describe_switching, period_labels
from hubplan.formulations.hub.lower_level import build_problem_with_hubs
from hubplan.formulations.inputs.plan_file import Resolver, read_stated
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan
from hubplan.formulations.powerflow.stage import StageEvaluation
from hubplan.formulations.reasons.failures import failures_of
from hubplan.formulations.reasons.investments import Reasons
from hubplan.formulations.reasons.variants import as_today, without
from hubplan.formulations.reliability.indices import reliability_of, violations_of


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
        stage.model_copy(update={"do_nothing": idle, **({} if result.periods else _later_fields(check))})
        for stage, check, idle in zip(result.stages, evaluation.stages, _do_nothing(evaluation, result), strict=True)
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


def _later_fields(check: StageEvaluation) -> dict[str, Any]:
    return describe_loadings(check) | {"switching": describe_switching(check.problem.assets, check.plan, check.stage)}


def _do_nothing(evaluation: Evaluation, result: Result) -> list[DoNothing]:
    problem, plan = evaluation.problem, evaluation.plan
    in_service, stated = as_today(problem.assets, plan.in_service[0])
    plan = replace(without(plan, plan.investments), in_service=(in_service,) * len(problem.stages))
    idle = evaluate_plan(problem, plan)
    unreliable = violations_of(result.criteria, reliability_of(problem, plan)) if result.criteria else ()
    violations = grouped((*idle.violations, *unreliable), lambda violation: violation.stage - 1)
    return [
        DoNothing(
            switched_as_today=stated,
            failures=tuple(failures_of(problem, violations.get(stage, ()))),
            losses=costs.losses,
        )
        for stage, costs in enumerate(idle.stage_costs)
    ]
