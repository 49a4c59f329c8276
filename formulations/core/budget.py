"""A deadline for some work, with a flag that cancels it."""

import threading
import time
from dataclasses import dataclass, field


class OutOfTime(Exception):
    """The budget ran out, or was cancelled, before there was anything to return."""


@dataclass(frozen=True)
class Budget:
    deadline: float
    interrupted: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def of(cls, seconds: float) -> "Budget":
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted.is_set() else max(self.deadline - time.monotonic(), 0.0)

    def within(self, seconds: float) -> "Budget":
        """A part of this budget, which is cancelled with it."""
        return Budget(min(self.deadline, time.monotonic() + seconds), self.interrupted)

    def check(self) -> None:
        if not self.left:
            raise OutOfTime
