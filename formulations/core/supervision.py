"""Runs work on another thread, so that progress, Ctrl-C and the time limit never wait for a solver."""

import atexit
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.threads import ThreadPool

Answer = TypeVar("Answer")

TICK_SECONDS = 0.1
GRACE_SECONDS = 1.0

_unfinished: dict[Future[Any], Budget] = {}


def _new_pool() -> None:
    """Threads are reused, as SCIP's automatic differentiation has room for only so many in a process."""
    global _pool
    _pool = ThreadPool(max_workers=16, thread_name_prefix="hubplan")
    _unfinished.clear()


_pool: ThreadPool
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def in_background(work: Callable[[], Answer], budget: Budget) -> Future[Answer]:
    """Cancelling `budget` must stop the work."""
    future = _pool.submit(work)
    _unfinished[future] = budget
    future.add_done_callback(_unfinished.pop)
    return future


def supervise(work: Callable[[], Answer], budget: Budget, tick: Callable[[], None] = lambda: None) -> Answer:
    """Ctrl-C cancels the budget. Work that outlasts it raises `OutOfTime` here, and is left to stop by itself."""
    future = in_background(work, budget)
    try:
        while budget.left and not wait([future], min(TICK_SECONDS, budget.left)).done:
            tick()
    except KeyboardInterrupt:
        budget.interrupted.set()
    except BaseException:
        budget.interrupted.set()
        raise
    try:
        wait([future], GRACE_SECONDS)
    except KeyboardInterrupt:
        budget.interrupted.set()
    if not future.done():
        raise OutOfTime
    return future.result()


def wait_until_idle(seconds: float) -> bool:
    """Wait for work that outlasted its budget. Returns whether all of it has stopped."""
    return not wait(_unfinished.copy(), seconds).not_done


@atexit.register
def _stop_unfinished() -> None:
    """Python must not be torn down under a running solver. It calls this once only daemon threads are left."""
    while unfinished := _unfinished.copy():
        for budget in unfinished.values():
            budget.interrupted.set()
        wait(unfinished)
