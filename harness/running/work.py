"""What each kind of job computes."""

from typing import Any

from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import Result
from hubplan.formulations.hub.model import HubInfeasible
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.solve import Progress, hubs_of, solve_case
from hubplan.harness.running.growth import growth
from hubplan.harness.running.jobs import STOPPED_EARLY, Job, JobRequest


def perform(request: JobRequest, options: Options) -> dict[str, Any]:
    """Returns the fields of the job's outcome that its kind fills in."""
    job, case = request.job, request.case
    if job.kind == "solve":
        return {"result": solve_job(job, case, options)}
    if job.kind == "hubs":
        try:
            return {"hubs": hubs_of(case, options, Budget.of(job.time_limit))}
        except (HubInfeasible, OutOfTime) as reason:
            return {"reason": str(reason) or "its time ran out"}
    if request.plan is None:
        return {"reason": "there is no plan to verify"}
    return {"growth": growth(case, request.plan, job.copies, job.time_limit)}


def solve_job(job: Job, case: Case, options: Options) -> Result:
    def stop_when_decided(progress: Progress) -> None:
        if all(goal.is_decided(progress.seconds, progress.cost) for goal in job.goals):
            raise KeyboardInterrupt  # The solve then ends as on Ctrl-C, with its best plan and bound.

    changed = overridden(case, job.what_if.overrides)
    result = solve_case(changed, options, stop_when_decided if job.goals else None, what_if=job.what_if)
    if not (job.goals and result.model):
        return result
    status = STOPPED_EARLY if result.model.status == "interrupted" else result.model.status
    return result.model_copy(update={"interrupted": False, "model": result.model.model_copy(update={"status": status})})
