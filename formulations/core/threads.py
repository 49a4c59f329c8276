"""A thread pool that keeps working after the main thread has ended.

The standard library's refuses work from then on, so a solve in a thread that the script does not join would fail.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Returned = TypeVar("Returned")


class ThreadPool(Executor):
    """Threads start as they are needed, and are reused. They are daemons, so idle ones do not delay Python's exit."""

    def __init__(self, max_workers: int, thread_name_prefix: str) -> None:
        self._size, self._name = max_workers, thread_name_prefix
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._idle, self._lock = threading.Semaphore(0), threading.Lock()

    def submit(self, call: Callable[..., Returned], /, *arguments: Any, **keywords: Any) -> Future[Returned]:
        future: Future[Returned] = Future()
        self._calls.put((future, partial(call, *arguments, **keywords)))
        with self._lock:
            if not self._idle.acquire(blocking=False) and len(self._threads) < self._size:
                thread = threading.Thread(target=self._serve, name=f"{self._name}_{len(self._threads)}", daemon=True)
                thread.start()
                self._threads.append(thread)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The threads end once they have made the calls that are waiting. Those are never cancelled."""
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads if wait else ():
            thread.join()

    def _serve(self) -> None:
        while waiting := self._calls.get():
            _complete(*waiting)
            del waiting  # An idle thread would keep the call's model in memory.
            self._idle.release()


def _complete(future: Future[Returned], call: Callable[[], Returned]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)
