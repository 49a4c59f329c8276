"""Hands over the best plan as a solve goes, so that a kill, or a crash in a solver, does not lose it."""

import math
import threading
import time
from collections.abc import Callable

from hubplan.formulations.methods.state import Incumbent, SolveState

CHECKPOINT = "checkpoint"
"""The `model.status` of a result that was saved while the solve still ran."""
TIME_SHARE = 0.05
"""Saving takes at most about this share of the time, as each save is followed by a pause in proportion to it."""


class Checkpoints:
    """Saves feasible plans only, each cheaper than the last. Any thread may call it."""

    def __init__(self, state: SolveState, save: Callable[[Incumbent], None] | None) -> None:
        self._state, self._save = state, save
        self._saved_cost, self._due, self._lock = math.inf, -math.inf, threading.Lock()
        self._any_cost = False

    def follow(self, state: SolveState) -> None:
        """From now on, save each new incumbent of this state, whatever it costs."""
        with self._lock:
            self._state, self._any_cost = state, True

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        with self._lock:
            best, started = self._state.incumbent, time.monotonic()
            if self._save and best and self._is_new(best.evaluation.cost):
                self._save(best)
                self._saved_cost, self._due = best.evaluation.cost, started + (time.monotonic() - started) / TIME_SHARE

    def _is_new(self, cost: float) -> bool:
        return cost != self._saved_cost if self._any_cost else cost < self._saved_cost

    def close(self) -> None:
        """A solver that outlasts the solve must not write over its result."""
        with self._lock:
            self._save = None
