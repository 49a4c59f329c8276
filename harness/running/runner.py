"""Runs the jobs that have no current outcome, and stores each as it ends."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TextIO

from hubplan.harness.running.isolation import run_isolated
from hubplan.harness.running.jobs import CompletedJob, Job, JobRequest
from hubplan.harness.running.ladder import left_out, predecessors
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
    on_stored: Callable[[], None] = lambda: None,
) -> None:
    """All the manifest's jobs, or `only` some. The store must be locked. A job that failed is tried again.

    `on_stored` is called once the manifest is stored, and after each outcome.
    """
    store.begin(manifest)
    on_stored()
    jobs, before = only or manifest.jobs, predecessors(manifest.ladder, manifest.jobs)
    ended = {job.key: found for job in jobs if not fresh and (found := store.get(job)) and not found.failed}

    def waiting() -> list[Job]:
        unwanted = left_out(before, ended)
        return [job for job in jobs if job.key not in ended and job.key not in unwanted]

    left = waiting()
    with SuiteProgress(log, len(ended) + len(left), left, timed=not before) as progress:
        while left:
            ready = (job for job in left if job.key not in before or before[job.key].key in ended)
            batch = [job for job in ready if job.kind != "growth"] or left
            with closing(execute([_request(manifest, store, job) for job in batch], progress.starting)) as endings:
                for completed in endings:
                    store.put(completed)
                    ended[completed.job.key] = completed.outcome
                    progress.leave_out(left_out(before, ended) - {job.key for job in batch})
                    progress.ended(completed, store.log(completed.job))
                    on_stored()
            left = waiting()


def _request(manifest: Manifest, store: ResultStore, job: Job) -> JobRequest:
    """A growth job gets the first plan that the run has for its case and scenario."""
    alike = (
        store.get(other)
        for other in (manifest.jobs if job.kind == "growth" else ())
        if (other.case, other.options["scenario"]) == (job.case, job.options["scenario"])
    )
    plan = next((found.result for found in alike if found and found.result and found.result.exact), None)
    return JobRequest(job=job, case=manifest.cases[job.case], plan=plan)
