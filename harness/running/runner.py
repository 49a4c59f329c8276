"""Runs the jobs that have no current outcome, and stores each as it ends."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TextIO

from hubplan.harness.running.isolation import run_isolated
from hubplan.harness.running.jobs import CompletedJob, Job, JobRequest
from hubplan.harness.running.progress import SuiteProgress
from hubplan.harness.running.store import Manifest, ResultStore

OnStart = Callable[[Job], None]
Executor = Callable[[Sequence[JobRequest], OnStart], Generator[CompletedJob, None, None]]
"""Runs the requests, calls `OnStart` as each starts, and yields each as it ends."""


def one_at_a_time(requests: Sequence[JobRequest], starting: OnStart) -> Generator[CompletedJob, None, None]:
    for request in requests:
        starting(request.job)
        yield run_isolated(request)


def run_jobs(
    manifest: Manifest,
    store: ResultStore,
    execute: Executor,
    log: TextIO,
    *,
    fresh: bool = False,
    only: Sequence[Job] = (),
) -> None:
    """All the manifest's jobs, or `only` some. The store must be locked. A job that failed is tried again."""
    store.begin(manifest)
    jobs = only or manifest.jobs
    waiting = [job for job in jobs if fresh or (stored := store.get(job)) is None or stored.failed]
    with SuiteProgress(log, len(jobs), waiting) as progress:
        for kinds in (("solve", "hubs"), ("growth",)):
            requests = [_request(manifest, store, job) for job in waiting if job.kind in kinds]
            with closing(execute(requests, progress.starting)) as endings:
                for completed in endings:
                    store.put(completed)
                    progress.ended(completed, store.log(completed.job))


def _request(manifest: Manifest, store: ResultStore, job: Job) -> JobRequest:
    """A growth job gets the first plan that the run has for its case and scenario."""
    alike = (
        store.get(other)
        for other in (manifest.jobs if job.kind == "growth" else ())
        if (other.case, other.options["scenario"]) == (job.case, job.options["scenario"])
    )
    plan = next((found.result for found in alike if found and found.result and found.result.exact), None)
    return JobRequest(job=job, case=manifest.cases[job.case], plan=plan)
