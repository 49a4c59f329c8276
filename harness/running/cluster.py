"""Runs jobs on Dask distributed. Requests and outcomes travel as text, so no disk is shared.

Each worker gets one job at a time, and a job is never moved. So a worker that dies costs one cell, and a
cell that kills its worker cannot go on to kill the others.
"""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import distributed

from hubplan.formulations.core.choices import OptionError
from hubplan.harness.running.cores import exclusive_cores
from hubplan.harness.running.isolation import run_isolated
from hubplan.harness.running.jobs import CompletedJob, Job, JobOutcome, JobRequest
from hubplan.harness.running.runner import Executor, OnStart

CONNECT_SECONDS, WORKERLESS_SECONDS, POLL_SECONDS = 15.0, 120.0, 0.2


@contextmanager
def on_cluster(address: str) -> Iterator[Executor]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"scheduler: expected a Dask scheduler at {address}: {error}") from None
    with client:
        yield partial(_execute, client)


def work(request_json: str) -> tuple[str, str]:
    """Runs on a worker. If the run ends or is killed, Dask cancels the task, and that ends the cell's process."""
    request, worker = JobRequest.model_validate_json(request_json), distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def cancelled() -> bool:
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    with exclusive_cores(request.job.options["threads"], cancelled) as cores:
        completed = run_isolated(request, cores, cancelled)
    return completed.outcome.model_dump_json(), completed.log


def _execute(client: Any, requests: Sequence[JobRequest], starting: OnStart) -> Generator[CompletedJob, None, None]:
    waiting, busy = list(requests), dict[str, tuple[Job, Any]]()
    worker_seen = time.monotonic()
    while waiting or busy:
        try:
            workers = list(client.nthreads())
        except Exception as error:
            raise ConnectionError(f"the scheduler was lost ({error}); the same command resumes the run") from None
        for worker, (job, future) in list(busy.items()):
            if future.done() or worker not in workers:
                del busy[worker]
                yield _collected(job, future)
        for worker in workers:
            if waiting and worker not in busy:
                request = waiting.pop(0)
                starting(request.job)
                busy[worker] = request.job, client.submit(work, request.model_dump_json(), workers=[worker], pure=False)
        worker_seen = time.monotonic() if workers else worker_seen
        if time.monotonic() - worker_seen > WORKERLESS_SECONDS:
            raise ConnectionError("the scheduler has no workers; start some, and the same command resumes the run")
        time.sleep(POLL_SECONDS)


def _collected(job: Job, future: Any) -> CompletedJob:
    lost = JobOutcome(fingerprint=job.fingerprint, failure="worker lost", reason="its worker left the cluster")
    try:
        with suppress(TimeoutError, distributed.KilledWorker, distributed.CancelledError):
            outcome, log = future.result(CONNECT_SECONDS if future.done() else 0.1)
            return CompletedJob(job, JobOutcome.model_validate_json(outcome), log)
        return CompletedJob(job, lost)
    except Exception as error:
        reason = f"its worker could not run it: {type(error).__name__}"
        return CompletedJob(job, lost.model_copy(update={"failure": "crashed", "reason": reason}), repr(error))
    finally:
        with suppress(Exception):
            future.cancel()
