"""Gives each cell cores of its own, among all the workers of one user on a host."""

import getpass
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

POLL_SECONDS = 0.1
WHOLE_HOST = -1
"""Stands for all cores, on a system that cannot pin a process to some."""


@contextmanager
def exclusive_cores(threads: int, cancelled: Callable[[], bool]) -> Iterator[list[int]]:
    """Waits for a core per thread, or for all if there are fewer. One caller waits at a time, so none deadlock."""
    folder = Path(tempfile.gettempdir()) / f"hubplan-cores-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    free, held = _physical_cores(), list[int]()
    wanted = min(threads, len(free))
    with ExitStack() as locks:
        with filelock.FileLock(folder / "turn"):
            while len(held) < wanted and not cancelled():
                for core in list(free):
                    with suppress(filelock.Timeout):
                        if len(held) < wanted:
                            locks.enter_context(filelock.FileLock(folder / str(core), timeout=0))
                            held.append(free.pop(core))
                time.sleep(POLL_SECONDS * (len(held) < wanted))
        yield [processor for processor in held if processor != WHOLE_HOST]


def _physical_cores() -> dict[int, int]:
    """Maps each core's first hardware thread to one of its hardware threads that this process may use."""
    if not hasattr(os, "sched_getaffinity"):
        return {WHOLE_HOST: WHOLE_HOST}
    cores: dict[int, int] = {}
    for processor in sorted(os.sched_getaffinity(0)):
        first, siblings = processor, Path(f"/sys/devices/system/cpu/cpu{processor}/topology/thread_siblings_list")
        with suppress(OSError, ValueError):
            first = int(siblings.read_text().replace("-", ",").split(",")[0])
        cores.setdefault(first, processor)
    return cores
