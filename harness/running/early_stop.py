"""A job's solve, which ends early once its stop conditions are decided."""

from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.solve import Progress, solve_case
from hubplan.harness.running.jobs import STOPPED_EARLY, Job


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
