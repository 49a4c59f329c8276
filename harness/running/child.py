"""A cell's own process. It reads one request from standard input, and writes one outcome to standard output.

Its first argument is the id of the process that waits for it.
An empty line before the outcome says that the process is ready, and its limits count from then on.
"""

import faulthandler
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from hubplan.cases.assets import assets_of
from hubplan.cases.schema import Case
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.automatic import suits_circuits
from hubplan.harness.running.jobs import (
    COMPILING_SECONDS,
    MAY_RESTART,
    NO_ROOM_STATUS,
    RESTART_STATUS,
    Job,
    JobOutcome,
    JobRequest,
)
from hubplan.harness.running.machine import code_digest, peak_megabytes, this_machine

WATCHDOG_SECONDS, PARENT_POLL_SECONDS = 10.0, 0.25


def main() -> None:
    request = JobRequest.model_validate_json(sys.stdin.buffer.read())
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints goes to the log.
    threading.Thread(target=_end_with_parent, args=[int(sys.argv[1])], daemon=True).start()
    faulthandler.enable()
    _end_after(COMPILING_SECONDS)

    def send(data: bytes) -> None:
        try:
            answer.write(data)
            answer.flush()
        except OSError:
            os._exit(NO_ROOM_STATUS)

    def ready(compiled: bool) -> None:
        if compiled and MAY_RESTART in sys.argv:
            os._exit(RESTART_STATUS)  # The compiler's memory would count as the cell's.
        _end_after(request.job.hard_limit)
        send(b"\n")

    send(_outcome(request, ready).model_dump_json().encode())
    os._exit(0)  # Python would wait for a solver that has not noticed its time limit.


def _end_after(seconds: float) -> None:
    """This needs no interpreter lock, so it also ends an orphan that hangs in native code."""
    faulthandler.dump_traceback_later(min(seconds + WATCHDOG_SECONDS, threading.TIMEOUT_MAX), exit=True)


def _end_with_parent(pid: int) -> None:
    """It polls, as on Windows a thread that waits on standard input keeps SciPy's libraries from loading."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_SECONDS)
    os._exit(1)


def _outcome(request: JobRequest, ready: Callable[[bool], None] = lambda compiled: None) -> JobOutcome:
    job, found = request.job, dict[str, Any]()
    try:
        ready(job.kind == "solve" and _load_kernels(job, request.case))
        from hubplan.harness.running.work import perform  # The solvers load before the clock starts.

        options = Options(**job.options)  # This loads the formulation.
        if code_digest(options.formulation) == job.code:
            wall, cpu = time.monotonic(), time.process_time()
            found = perform(request, options)
            found |= {"seconds": time.monotonic() - wall, "cpu_seconds": time.process_time() - cpu}
        else:
            found = {"failure": "other software", "reason": "its code or solvers are not those that the run began with"}
    except Unsuited as refusal:
        found = {"failure": "not offered", "reason": refusal.reason}
    except Exception as error:
        traceback.print_exc()
        text = error.strerror if isinstance(error, OSError) else error  # Its file name has no place in a report.
        found = {"failure": "crashed", "reason": f"{type(error).__name__}: {text}"[:300]}
    return JobOutcome(fingerprint=job.fingerprint, machine=this_machine(), peak_megabytes=peak_megabytes(), **found)


def _load_kernels(job: Job, case: Case) -> bool:
    """Those that the solve may use. Returns whether they had to be compiled."""
    searches = job.options["start"] != "none"
    prices = job.options["method"] == "branch-and-price" or (
        job.options["method"] == "auto" and suits_circuits(assets_of(case), case.horizon.stages)
    )
    if not searches and not prices:
        return False
    from numba.core.event import install_recorder

    with install_recorder("numba:compile") as compilations:
        from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
        from hubplan.formulations.methods.search.kernels import load_kernels

        if searches:
            load_kernels()
        if prices:
            load_pricing_kernels()
    return bool(compilations.buffer)


if __name__ == "__main__":
    main()
