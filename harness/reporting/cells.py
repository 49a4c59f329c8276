"""A run's cells with their repeats together, as reports speak of them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any

from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS, PROBLEM_OPTIONS
from hubplan.harness.common.formatting import NONE, significant
from hubplan.harness.running.jobs import STOPPED_EARLY, Job, JobOutcome, digest
from hubplan.harness.running.store import Run

NAMED = ("scenario", "formulation", "method", "time_limit")
SWEPT = ("segments", "polygon_sides")
STATUSES = ("error", "no_solution", "rejected", "feasible", "infeasible", "certified")
"""From worst to best."""

Problem = tuple[str, str]
"""A case and a scenario."""


def is_solved(result: Result | None) -> bool:
    """The method came to its end. A run that its limit stopped never counts, whatever it had found."""
    return bool(result and result.model and result.model.status in ("optimal", "infeasible"))


def cost_of(result: Result | None) -> float | None:
    return result.exact.total if result and result.exact else None


def seconds_to(result: Result, cost: float = math.inf) -> float | None:
    """To the first plan that costs no more than this, or else to the first of all."""
    return next((point.seconds for point in result.history if point.cost is not None and point.cost <= cost), None)


def plans_per_second(result: Result | None) -> float | None:
    """How fast the local search priced plans."""
    model = result.model if result else None
    return model.plans_priced / model.search_seconds if model and model.search_seconds else None


def cost_deviation(model_cost: float | None, exact: float | None) -> float | None:
    """In percent, negative where the formulation understates."""
    return 100 * (model_cost - exact) / exact if model_cost is not None and exact else None


@dataclass(frozen=True, eq=False)
class CellSummary:
    """One case under one set of options. `changed` are those in which it differs from most of the run."""

    job: Job
    changed: dict[str, Any]
    outcomes: Sequence[JobOutcome]
    """Of the repeats that have run."""

    @property
    def problem(self) -> Problem:
        return self.job.case, self.job.options["scenario"]

    @property
    def formulation(self) -> str:
        return str(self.job.options["formulation"])

    @property
    def method(self) -> str:
        return str(self.job.options["method"])

    @property
    def usual_problem(self) -> bool:
        return self.changed.keys().isdisjoint(PROBLEM_OPTIONS)

    @property
    def extras(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.changed.items())

    @property
    def approach(self) -> str:
        return f"{self.formulation} {self.method} {self.extras}".strip()

    @property
    def results(self) -> list[Result]:
        return [outcome.result for outcome in self.outcomes if outcome.result]

    @cached_property
    def worst(self) -> JobOutcome | None:
        """The repeat that stands for all, so that none is flattered."""

        def merit(outcome: JobOutcome) -> tuple[float, ...]:
            if (r := outcome.result) is None:
                return (-1,)
            return is_solved(r), STATUSES.index(r.status), -(r.certified_gap or 0), -(cost_of(r) or 0)

        return min(self.outcomes, key=merit, default=None)

    @property
    def result(self) -> Result | None:
        return self.worst.result if self.worst else None

    @property
    def solved(self) -> bool:
        return is_solved(self.result)

    @property
    def stopped(self) -> bool:
        return bool(self.result and self.result.model and self.result.model.status in ("time_limit", STOPPED_EARLY))

    @property
    def ending(self) -> str:
        if self.worst is None:
            return "not run"
        if self.solved:
            return "solved"
        ending = self.result.model.status if self.result and self.result.model else str(self.worst.failure)
        some = sum(map(is_solved, self.results))
        return ending.replace("_", " ") + f" ({some} of {len(self.outcomes)} solved)" * bool(some)

    @property
    def times(self) -> list[float]:
        return [result.seconds.total for result in self.results]

    @property
    def seconds(self) -> float:
        """The median, or 0 without a result."""
        return median(self.times or [0.0])

    def seconds_to(self, cost: float = math.inf) -> float | None:
        """The median, if every repeat got there."""
        times = [seconds for result in self.results if (seconds := seconds_to(result, cost)) is not None]
        return median(times) if times and len(times) == len(self.results) else None

    @property
    def megabytes(self) -> float | None:
        """The most that any repeat held."""
        return max(filter(None, (outcome.peak_megabytes for outcome in self.outcomes)), default=None)

    @property
    def timing(self) -> str:
        """With the range of any repeats, and a > if it was stopped before it was solved."""
        return "> " * self.stopped + spread(self.times) if self.result else NONE


def spread(values: Sequence[float]) -> str:
    if len(values) < 2 or significant(min(values)) == significant(max(values)):
        return significant(median(values)) if values else NONE
    return f"{significant(median(values))} ({significant(min(values))} to {significant(max(values))})"


class Cells(list[CellSummary]):
    """`usual` holds each option's commonest value in the run."""

    def __init__(self, run: Run) -> None:
        groups: dict[str, list[tuple[Job, JobOutcome | None]]] = {}
        for job, outcome in run.of_kind("solve"):
            groups.setdefault(digest(job.case, job.options), []).append((job, outcome))
        jobs = [group[0][0] for group in groups.values()]
        self.usual = {
            key: _commonest((job.options[key] for job in jobs), getattr(DEFAULTS, key, None))
            for key in (jobs[0].options if jobs else ())
            if key not in NAMED
        }
        for job, group in zip(jobs, groups.values(), strict=True):
            changed = {key: job.options[key] for key, value in self.usual.items() if job.options[key] != value}
            twins = (
                o for o in jobs if o.case == job.case and o.options | {"time_limit": job.time_limit} == job.options
            )
            if job.time_limit < max(twin.time_limit for twin in twins):
                changed["time_limit"] = job.time_limit
            self.append(CellSummary(job, changed, [outcome for _, outcome in group if outcome]))

    @property
    def comparable(self) -> list[CellSummary]:
        """Those with the usual options, which compare like with like."""
        return [cell for cell in self if not cell.changed]

    @property
    def problems(self) -> list[Problem]:
        return list(dict.fromkeys(cell.problem for cell in self))

    def find(self, problem: Problem, formulation: str, method: str) -> CellSummary | None:
        return next(
            (c for c in self.comparable if (c.problem, c.formulation, c.method) == (problem, formulation, method)), None
        )

    def of(self, problem: Problem) -> list[Result]:
        """Its results, but for those of options that pose another problem."""
        return [r for c in self if c.problem == problem and c.usual_problem for r in c.results]

    def best(self, problem: Problem) -> Result | None:
        """The cheapest exactly feasible plan."""
        feasible = (result for result in self.of(problem) if result.exact and result.exact.feasible)
        return min(feasible, key=lambda result: (round(cost_of(result) or 0), result.status), default=None)

    def bound(self, problem: Problem) -> float | None:
        return max((result.lower_bound for result in self.of(problem) if result.lower_bound is not None), default=None)

    def optimum(self, problem: Problem) -> float | None:
        """The best plan's cost, where some run has certified one."""
        return cost_of(self.best(problem)) if any(r.status == "certified" for r in self.of(problem)) else None


def _commonest(values: Iterable[Any], default: Any) -> Any:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value == default))


@dataclass(frozen=True)
class SpeedUp:
    """`side` is 1 if the true ratio is at least this, as the slower run met its limit, and -1 if it is at most."""

    ratio: float
    side: int

    def __str__(self) -> str:
        return f"{('', 'at least ', 'at most ')[self.side]}{significant(self.ratio)}×"

    @classmethod
    def of(cls, own: CellSummary | None, other: CellSummary | None) -> "SpeedUp | None":
        if not (own and other and own.seconds and all(cell.solved or cell.stopped for cell in (own, other))):
            return None
        return cls(other.seconds / own.seconds, own.solved - other.solved) if own.solved or other.solved else None
