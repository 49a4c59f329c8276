"""The state of a solve: its incumbent and its dual bound. Whenever the solve stops, these are its answer."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hubplan.cases.assets import Option, Site
from hubplan.cases.grouping import grouped
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import StageState
from hubplan.formulations.core.result import HistoryPoint, ModelSize
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.powerflow.evaluation import Evaluation

Finder = Literal["start", "solver"]
HISTORY_SPACING = 1.05
"""Points of the history that change only the bound are at least this factor apart in time."""
KEPT_HINTS = 8
SAME_COST = 1e-6
BOUND_NOISE = 1e-5
"""A bound may exceed a feasible plan's cost by this share through the solvers' tolerances alone."""
KEPT_PLANS = 3


def cost_noise(evaluation: Evaluation) -> float:
    """By how much the solvers' tolerances alone can put a model's cost, or a bound, above this plan's cost."""
    return BOUND_NOISE * evaluation.cost + 1e-3 * evaluation.problem.negligible_cost + 1e-9


@dataclass(frozen=True)
class CostCheck:
    """What something costs in a model that gave a bound, and in truth. The first is infinite if it is excluded."""

    model: str
    in_model: float
    exact: float
    subject: str = "a feasible plan"


Audit = Callable[[Evaluation, Budget], Iterable[CostCheck]]
"""Checks a feasible plan in the model that gave a bound. It must be safe to call while the method still runs."""


@dataclass(frozen=True, eq=False)
class Incumbent:
    evaluation: Evaluation
    found_by: Finder
    model_cost: float | None = None
    """The objective in the formulation that found it."""
    read_states: Callable[[], list[StageState]] | None = None
    """Reads the solver's operating points, if its equations determine them."""


@dataclass(frozen=True, eq=False)
class Hint:
    """A relaxation's fractional solution in one stage, for the local search to round. Values are from 0 to 1.

    It may cover one network only.
    """

    stage: int
    in_service: Mapping[Site[Any], float]
    installed: Mapping[Option[Any], float]


@dataclass
class SolveState:
    """With `certifies`, plans are ranked by exact cost, and the bound is valid for the exact problem.

    Without it the formulation is an approximation, and the incumbent is its solver's latest plan.
    """

    stopwatch: Stopwatch
    certifies: bool
    incumbent: Incumbent | None = None
    best_plans: tuple[Evaluation, ...] = ()
    """The cheapest feasible plans with distinct configurations, cheapest first, to audit the bound with."""
    claims: Mapping[Audit, float] = field(default_factory=dict)
    """The highest bound from each model, by that model's audit."""
    unproved_bound: float | None = None
    """A bound that is reported as the model's, and proves nothing: a solver's that is not trusted, or one withheld."""
    ending: Literal["optimal", "infeasible", "stalled"] | None = None
    """None if the method was stopped before it finished."""
    ending_proved: bool = True
    """False where an ending of infeasible is the claim of a solver that is not trusted."""
    doubt: str | None = None
    """Why neither the bound nor "infeasible" will be stated as proof. The method uses them as ever."""
    notes: tuple[str, ...] = ()
    size: ModelSize | None = None
    rounds: int = 0
    cuts: int = 0
    plans_priced: int = 0
    search_seconds: float = 0.0
    plans_verified: int = 0
    """By the construction heuristic and the method."""
    plans_to_first: int | None = None
    bound_from: str | None = None
    root_bound: float | None = None
    has_branched: bool = False
    method_idle: bool = False
    """The method can do no more, so the local search may use all threads."""
    method_finds_plans: bool = False
    """Its relaxations are often integral, so the local search leaves it more of the processor."""
    history: list[HistoryPoint] = field(default_factory=list)
    hints: deque[Hint] = field(default_factory=lambda: deque(maxlen=KEPT_HINTS))
    """A queue from the method to the local search."""
    _lock: threading.Lock = field(default_factory=threading.Lock)
    """The local search offers its plans from another thread."""

    @property
    def cost(self) -> float:
        """The incumbent's exact cost, or infinity if it is infeasible or there is none."""
        return self.incumbent.evaluation.cost if self.incumbent else math.inf

    @property
    def model_cost(self) -> float:
        """The incumbent's cost in the formulation, or infinity if that is not known."""
        return math.inf if not self.incumbent or self.incumbent.model_cost is None else self.incumbent.model_cost

    @property
    def bound(self) -> float | None:
        return max(self.claims.values(), default=None)

    @property
    def model_bound(self) -> float | None:
        return self.bound if self.unproved_bound is None else self.unproved_bound

    @property
    def proves_infeasible(self) -> bool:
        return self.certifies and self.ending == "infeasible" and self.ending_proved and not self.doubt

    @property
    def gap_base(self) -> float:
        """What the gap is a share of: the incumbent's cost, unless that is negligible."""
        return max(self.cost, self.incumbent.evaluation.problem.negligible_cost if self.incumbent else 0.0)

    @property
    def contradicted(self) -> bool:
        """Whether a feasible plan costs less than the solver's bound, which is then not reported."""
        claimed = math.inf if self.proves_infeasible else self.bound or 0.0
        return self.certifies and any(claimed > plan.cost + cost_noise(plan) for plan in self.best_plans[:1])

    @property
    def lower_bound(self) -> float | None:
        if not self.certifies or self.bound is None or self.contradicted or self.proves_infeasible:
            return None
        return min(max(self.bound, 0.0), self.cost)

    @property
    def certified_gap(self) -> float | None:
        cost, bound = self.cost, self.lower_bound
        return None if bound is None or math.isinf(cost) else (cost - bound) / (self.gap_base or 1.0)

    @property
    def cost_and_bound(self) -> tuple[float | None, float | None]:
        """For display. They are exact, or for an approximation its own."""
        if not self.certifies:
            return self.incumbent.model_cost if self.incumbent else None, self.bound
        return self.cost if math.isfinite(self.cost) else None, self.lower_bound

    @property
    def work(self) -> dict[str, Any]:
        """The fields of a result's `model` that say what the method did. No root bound exceeds the last bound."""
        names = ("size", "rounds", "cuts", "plans_priced", "search_seconds", "plans_to_first", "bound_from")
        root, last = self.root_bound, self.model_bound
        root_bound = None if root is None or last is None else min(root, last)
        return {name: getattr(self, name) for name in names} | {"root_bound": root_bound}

    def certified(self, gap: float) -> bool:
        return self.certified_gap is not None and self.certified_gap <= gap

    def offer(self, new: Incumbent) -> None:
        """Keep a plan that costs no more than the incumbent. Of two infeasible plans, the later is kept."""
        with self._lock:
            self.plans_verified += new.found_by == "solver"
            if self.plans_to_first is None and new.evaluation.feasible:
                self.plans_to_first = self.plans_verified + self.plans_priced
            start = self.incumbent if self.incumbent and self.incumbent.found_by == "start" else None
            if start and start.evaluation.plan.configuration == new.evaluation.plan.configuration:
                new = replace(new, found_by="start")  # The solver has only returned its starting plan.
            if not self.certifies or new.evaluation.cost <= self.cost * (1 + (SAME_COST if start else 0)):
                self.incumbent = new
                self._keep(new.evaluation)
                self._record()
            else:
                self._keep(new.evaluation)

    def impose(self, new: Incumbent) -> None:
        """Take a plan whatever it costs, as it comes nearer to some criteria than the incumbent."""
        with self._lock:
            self.incumbent = new
            self._record()

    def raise_bound(self, bound: float | None, audit: Audit, source: str | None = None) -> None:
        """`source` names the equations that gave it."""
        if bound is not None:
            with self._lock:
                if self.bound is None or bound > self.bound:
                    self.bound_from = source
                self.claims = {**self.claims, audit: max(bound, self.claims.get(audit, bound))}
                self._record()

    def end_root(self) -> None:
        """The first call takes the present bound as the root bound."""
        if not self.has_branched:
            self.has_branched, self.root_bound = True, self.model_bound

    def withhold_bound(self, kept: float | None, note: str) -> None:
        """Give up every bound above `kept`, in the history too."""
        self.unproved_bound, self.notes = self.model_bound, (*self.notes, note)
        self.claims = {audit: bound for audit, bound in self.claims.items() if kept is not None and bound <= kept}
        self.history = [
            point.model_copy(update={"bound": None if kept is None or point.bound is None else min(point.bound, kept)})
            for point in self.history
        ]

    def _keep(self, new: Evaluation) -> None:
        plans = self.best_plans
        if new.feasible and (len(plans) < KEPT_PLANS or new.cost < plans[-1].cost):
            ranked = sorted([*plans, new], key=lambda evaluation: evaluation.cost)
            distinct = grouped(ranked, lambda evaluation: evaluation.plan.configuration).values()
            self.best_plans = tuple(same[0] for same in distinct)[:KEPT_PLANS]

    def _record(self) -> None:
        """Append the present cost and bound, in place of the last point if that adds too little."""
        (cost, bound), history = self.cost_and_bound, self.history
        now = HistoryPoint(seconds=time.monotonic() - self.stopwatch.started, cost=cost, bound=bound, cuts=self.cuts)
        if (
            len(history) > 1
            and history[-1].cost == history[-2].cost
            and history[-1].seconds < HISTORY_SPACING * history[-2].seconds
        ):
            history.pop()
        history.append(now)
