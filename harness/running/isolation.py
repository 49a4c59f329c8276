"""Runs one job in a new process, and kills it at its limits. An outcome is returned however the process ends.

`multiprocessing` would not do: Dask's workers are daemonic, and it lets no daemonic process start another.
"""

import errno
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

import psutil
from pydantic import ValidationError

from hubplan.cases.files import naming
from hubplan.harness.running import jobs
from hubplan.harness.running.jobs import CompletedJob, Failure, Job, JobOutcome, JobRequest

POLL_SECONDS = 0.1
LOG_BYTES = 20_000
COMMAND = (sys.executable, "-P", "-m", "hubplan.harness.running.child")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Otherwise BLAS would take every core, whatever the cell's `threads`."""
OWN_GROUP: dict[str, Any]
"""The process leads its own process group, so Ctrl-C does not reach it."""
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_GROUP = {"process_group": 0}


def run_isolated(
    request: JobRequest, cores: Sequence[int] = (), cancelled: Callable[[], bool] = lambda: False
) -> CompletedJob:
    """With `cores`, the process is pinned to them. Raises `OSError` if the temporary folder has no room."""
    command = (*COMMAND, str(os.getpid()))
    completed, status = _attempt(request, cores, cancelled, (*command, jobs.MAY_RESTART))
    if status == jobs.RESTART_STATUS:
        completed, status = _attempt(request, cores, cancelled, command)
    if status == jobs.NO_ROOM_STATUS:
        raise OSError(errno.EIO, "A cell could not write its result (is the disk full?)", tempfile.gettempdir())
    return completed


def _attempt(
    request: JobRequest, cores: Sequence[int], cancelled: Callable[[], bool], command: Sequence[str]
) -> tuple[CompletedJob, int | None]:
    """Returns the process's exit status too."""
    job, started, peak = request.job, time.monotonic(), 0.0
    measured: list[psutil.Process] = []  # Empty until the process is ready.
    exceeded: tuple[Failure, str] | None = None
    with _request_file(request) as question, tempfile.TemporaryFile() as answer, tempfile.TemporaryFile() as log:
        environment = os.environ | ONE_THREAD
        process = psutil.Popen(command, stdin=question, stdout=answer, stderr=log, env=environment, **OWN_GROUP)
        try:
            if cores:
                with suppress(psutil.NoSuchProcess):
                    process.cpu_affinity(list(cores))
            while process.poll() is None and not cancelled():
                if not measured and os.fstat(answer.fileno()).st_size:
                    started, measured = time.monotonic(), _with_descendants(process)
                if measured:
                    peak = max(peak, *map(_megabytes, measured))
                    exceeded = _exceeded_limit(job, time.monotonic() - started, peak)
                elif time.monotonic() - started > jobs.COMPILING_SECONDS:
                    exceeded = "hung", f"it was killed after {jobs.COMPILING_SECONDS:.0f} s, before its solve began"
                if exceeded:
                    break
                time.sleep(POLL_SECONDS)
        finally:
            status = _kill(process)
        printed = _tail(log)
        answer.seek(0)
        with suppress(ValidationError):
            outcome = JobOutcome.model_validate_json(answer.read())
            peak = max(peak, outcome.peak_megabytes or 0)
            if not (exceeded := _exceeded_limit(job, 0, peak)):
                return CompletedJob(job, outcome, printed), status
    failure, reason = exceeded or ("crashed", _exit_reason(status))
    seconds = time.monotonic() - started
    lost = JobOutcome(fingerprint=job.fingerprint, failure=failure, reason=reason, seconds=seconds, peak_megabytes=peak)
    return CompletedJob(job, lost, printed), status


def _request_file(request: JobRequest) -> IO[bytes]:
    """Writing to a pipe would block or fail if the process hung or died before it had read everything."""
    with naming(tempfile.gettempdir()), ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        file.write(request.model_dump_json().encode())
        file.seek(0)
        on_failure.pop_all()
    return file


def _with_descendants(process: psutil.Process) -> list[psutil.Process]:
    """In a virtual environment on Windows, `process` is only a launcher, and Python is its child."""
    with suppress(psutil.Error):
        return [*process.children(recursive=True), process]
    return [process]


def _exceeded_limit(job: Job, seconds: float, megabytes: float) -> tuple[Failure, str] | None:
    if megabytes > job.memory_limit:
        return "out of memory", f"it held more than its {job.memory_limit:,g} MB"
    if seconds > job.hard_limit:
        return "hung", f"it was killed after {seconds:.0f} s, with a time limit of {job.time_limit:g} s"
    return None


def _megabytes(process: psutil.Process) -> float:
    with suppress(psutil.Error):
        return process.memory_info().rss / 1e6
    return 0.0


def _kill(process: psutil.Popen) -> int | None:
    """Kill it if it still runs, with any process that it started. Returns its exit status."""
    if process.poll() is None:
        for member in _with_descendants(process):
            with suppress(psutil.Error):
                member.kill()
    return process.wait()


def _exit_reason(status: int | None) -> str:
    if status is not None and -status in tuple(signal.Signals):
        return f"its process was ended by {signal.Signals(-status).name}"
    return f"its process exited with status {status} and no answer"


def _tail(log: IO[bytes]) -> str:
    log.seek(max(log.seek(0, os.SEEK_END) - LOG_BYTES, 0))
    return log.read().decode(errors="replace")
