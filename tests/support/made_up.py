"""Runs whose outcomes are made up, with no solver."""

from hubplan.formulations.core.result import ModelSummary, Result, Seconds
from hubplan.harness.running.jobs import CompletedJob, JobOutcome
from support.runs import run_here, write_suite

RUNGS = ["small", "middling", "large"]
LADDER = f"""illustrate = []
hub_time_limit = 0
ladder = {RUNGS}
case = [{", ".join(f'{{ name = "{name}", loads = {3 * (n + 1)} }}' for n, name in enumerate(RUNGS))}]
"""


def made_up_run(folder, seconds, *runs, more="", started=None, **flags):
    """`seconds` gives a job's time. A negative one is of a run that its limit stopped."""

    def execute(requests, starting):
        for job in (request.job for request in requests):
            starting(job)
            (started if started is not None else []).append(job)
            spent = seconds(job)
            model = ModelSummary(status="optimal" if spent > 0 else "time_limit", bound=1.0)
            names = {key: job.options[key] for key in ("scenario", "formulation")}
            names["method"] = job.options["method"].replace("auto", "benders")
            status = "certified" if spent > 0 and names["formulation"] != "milp-paper" else "feasible"
            result = Result(
                case=job.case, case_hash="", status=status, model=model, seconds=Seconds(total=abs(spent)), **names
            )
            yield CompletedJob(
                job, JobOutcome(fingerprint=job.fingerprint, result=result, cpu_seconds=1, peak_megabytes=1)
            )

    return run_here(write_suite(folder / "suite.toml", *runs, more=LADDER + more), folder, execute, **flags)
