"""The best plan and bound of a solve so far. Whenever the solve is stopped, these are its answer."""

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hubplan.cases.assets import Option, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.pricing import Verdict, price
from hubplan.formulations.plan import Plan, StageState
from hubplan.formulations.result import ModelSize, Moment, relative_gap

Phase = Literal["hub", "build", "solve", "verify"]
Finder = Literal["start", "solver"]

SPACING = 1.05
KEPT_HINTS = 8
SAME_COST = 1e-6
BOUND_NOISE = 1e-5
"""A bound may pass a feasible plan's cost by this share, from the solvers' tolerances alone."""


class Stopwatch:
    """Time within a phase that is within another counts for the inner one only."""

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


@dataclass(frozen=True, eq=False)
class Candidate:
    verdict: Verdict
    found_by: Finder
    believed_cost: float | None = None
    read_states: Callable[[], list[StageState]] | None = None
    """The solver's own values, where they are a state with nothing arbitrary in it."""


@dataclass(frozen=True, eq=False)
class Hint:
    """A relaxation's fractional solution in one stage, for the local search to round. Values are from 0 to 1.

    It may cover one network only. What it does not list, it says nothing of.
    """

    stage: int
    in_service: Mapping[Site[Any], float]
    standing: Mapping[Option[Any], float]


@dataclass
class Ledger:
    """With `certifies`, plans are ranked by exact cost and the bound holds for the exact problem.

    Without it, the formulation is an approximation, and its latest plan stands as it comes.
    """

    stopwatch: Stopwatch
    certifies: bool
    best: Candidate | None = None
    bound: float | None = None
    ending: Literal["optimal", "infeasible", "stalled"] | None = None
    """None if the method was stopped before it came to an end."""
    size: ModelSize | None = None
    rounds: int = 0
    cuts: int = 0
    plans_priced: int = 0
    search_seconds: float = 0.0
    method_idle: bool = False
    """The method has done all that it can, and leaves its threads to the local search."""
    history: list[Moment] = field(default_factory=list)
    hints: deque[Hint] = field(default_factory=lambda: deque(maxlen=KEPT_HINTS))
    """A method appends, and the local search takes."""
    _lock: threading.Lock = field(default_factory=threading.Lock)
    """The local search offers its plans from another thread."""

    @property
    def cost(self) -> float:
        return self.best.verdict.cost if self.best else math.inf

    @property
    def contradicted(self) -> bool:
        """Whether a feasible plan costs less than the solver says is possible. Its bound is then worthless."""
        claimed = math.inf if self.ending == "infeasible" else self.bound or 0.0
        return self.certifies and claimed > self.cost * (1 + BOUND_NOISE) + 1e-6

    @property
    def lower_bound(self) -> float | None:
        if not self.certifies or self.bound is None or self.contradicted or self.ending == "infeasible":
            return None
        return min(max(self.bound, 0.0), self.cost)

    @property
    def certified_gap(self) -> float | None:
        cost, bound = self.cost, self.lower_bound
        return None if bound is None or math.isinf(cost) else relative_gap(cost, bound)

    def certified(self, gap: float) -> bool:
        return self.certified_gap is not None and self.certified_gap <= gap

    def check(self, problem: Problem, plan: Plan) -> Verdict:
        with self.stopwatch.phase("verify"):
            return price(problem, plan)

    def offer(self, candidate: Candidate) -> None:
        """A tie goes to the later plan, so that a solver's replaces the start. So does one of two rejected plans."""
        with self._lock:
            start = self.best if self.best and self.best.found_by == "start" else None
            if start and start.verdict.plan.pattern == candidate.verdict.plan.pattern:
                candidate = replace(candidate, found_by="start")  # A solver gets no credit for what it was handed.
            if not self.certifies or candidate.verdict.cost <= self.cost * (1 + (SAME_COST if start else 0)):
                self.best = candidate
                self._record()

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            with self._lock:
                self.bound = bound if self.bound is None else max(self.bound, bound)
                self._record()

    @property
    def standing(self) -> tuple[float | None, float | None]:
        """The best plan's cost and the bound: exact, or for an approximation its own."""
        if not self.certifies:
            return self.best.believed_cost if self.best else None, self.bound
        return self.cost if math.isfinite(self.cost) else None, self.lower_bound

    def _record(self) -> None:
        """The history ends with the present. Before that it keeps every new cost, and the bound ever less often."""
        (cost, bound), history = self.standing, self.history
        now = Moment(seconds=time.monotonic() - self.stopwatch.started, cost=cost, bound=bound, cuts=self.cuts)
        if (
            len(history) > 1
            and history[-1].cost == history[-2].cost
            and history[-1].seconds < SPACING * history[-2].seconds
        ):
            history.pop()
        history.append(now)
