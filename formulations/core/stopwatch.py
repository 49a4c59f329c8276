"""How a solve's time divides among its phases."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Phase = Literal["hub", "build", "solve", "verify", "year"]


class Stopwatch:
    """Where phases nest, the time counts for the inner one only."""

    def __init__(self, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: tuple[Phase, float] = ("build", time.monotonic())

    @property
    def current(self) -> Phase:
        return self._running[0]

    @contextmanager
    def phase(self, name: Phase) -> Iterator[None]:
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def seconds(self) -> dict[str, float]:
        self._switch(self.current)
        return self._seconds | {"total": time.monotonic() - self.started}

    def _switch(self, name: Phase) -> Phase:
        (previous, since), now = self._running, time.monotonic()
        self._seconds[previous] += now - since
        self._running = (name, now)
        return previous
