"""Runs one order in a new process, and kills it at its limits. Whatever happens there, an outcome comes back."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, NamedTuple

import psutil
from pydantic import ValidationError

from hubplan.harness.running.jobs import (
    COMPILING_SECONDS,
    MAY_RESTART,
    RESTART_STATUS,
    Failure,
    Job,
    JobOutcome,
    JobRequest,
)

POLL_SECONDS = 0.1
LOG_BYTES = 20_000
COMMAND = (sys.executable, "-P", "-m", "hubplan.harness.running.child")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Or the linear algebra would take every core, whatever the cell's `threads`."""


class CompletedJob(NamedTuple):
    job: Job
    outcome: JobOutcome
    log: str = ""
    """The end of what the process printed. It may name paths, so it stays out of reports."""


def run_isolated(
    request: JobRequest, cores: Sequence[int] = (), cancelled: Callable[[], bool] = lambda: False
) -> CompletedJob:
    """With `cores`, the process is held to them. It leads its own process group, so Ctrl-C does not reach it."""
    completed, status = _attempt(request, cores, cancelled, MAY_RESTART)
    return _attempt(request, cores, cancelled)[0] if status == RESTART_STATUS else completed


def _attempt(
    request: JobRequest, cores: Sequence[int], cancelled: Callable[[], bool], *arguments: str
) -> tuple[CompletedJob, int | None]:
    """Returns the process's exit status too."""
    job, started, peak, ready = request.job, time.monotonic(), 0.0, False
    verdict: tuple[Failure, str] | None = None
    with tempfile.TemporaryFile() as answer, tempfile.TemporaryFile() as log:
        process = psutil.Popen(
            (*COMMAND, *arguments),
            stdin=subprocess.PIPE,
            stdout=answer,
            stderr=log,
            env=os.environ | ONE_THREAD,
            process_group=0,
        )
        try:
            with suppress(psutil.NoSuchProcess, BrokenPipeError):
                if cores:
                    process.cpu_affinity(list(cores))
                process.stdin.write(request.model_dump_json().encode() + b"\n")
                process.stdin.flush()
            while process.poll() is None and not cancelled():
                if not ready and os.fstat(answer.fileno()).st_size:
                    started, ready = time.monotonic(), True
                if ready:
                    peak = max(peak, _megabytes(process))
                    verdict = _beyond_limits(job, time.monotonic() - started, peak)
                elif time.monotonic() - started > COMPILING_SECONDS:
                    verdict = "hung", f"it was killed after {COMPILING_SECONDS:.0f} s, before its solve had begun"
                if verdict:
                    break
                time.sleep(POLL_SECONDS)
        finally:
            status = _end(process)
        printed = _tail(log)
        answer.seek(0)
        with suppress(ValidationError):
            outcome = JobOutcome.model_validate_json(answer.read())
            peak = max(peak, outcome.peak_megabytes or 0)
            if not (verdict := _beyond_limits(job, 0, peak)):
                return CompletedJob(job, outcome, printed), status
    failure, reason = verdict or ("crashed", _ending(status))
    seconds = time.monotonic() - started
    lost = JobOutcome(fingerprint=job.fingerprint, failure=failure, reason=reason, seconds=seconds, peak_megabytes=peak)
    return CompletedJob(job, lost, printed), status


def _beyond_limits(job: Job, seconds: float, megabytes: float) -> tuple[Failure, str] | None:
    if megabytes > job.memory_limit:
        return "out of memory", f"it held more than its {job.memory_limit:,g} MB"
    if seconds > job.hard_limit:
        return "hung", f"it was killed after {seconds:.0f} s, with a time limit of {job.time_limit:g} s"
    return None


def _megabytes(process: psutil.Process) -> float:
    try:
        return process.memory_info().rss / 1e6
    except psutil.Error:
        return 0.0


def _end(process: psutil.Popen) -> int | None:
    """Kill it if it still runs, with any process that it started. Returns its exit status."""
    if process.poll() is None:
        with suppress(psutil.Error):
            for member in (*process.children(recursive=True), process):
                with suppress(psutil.Error):
                    member.kill()
    with suppress(BrokenPipeError):
        process.stdin.close()
    return process.wait()


def _ending(status: int | None) -> str:
    if status is not None and -status in tuple(signal.Signals):
        return f"its process was ended by {signal.Signals(-status).name}"
    return f"its process left with status {status} and no answer"


def _tail(log: IO[bytes]) -> str:
    log.seek(max(log.seek(0, os.SEEK_END) - LOG_BYTES, 0))
    return log.read().decode(errors="replace")
