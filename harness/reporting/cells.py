"""A run's results by cell, with the repeats of each summarised."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS, PROBLEM_OPTIONS
from hubplan.harness.common.formatting import NONE, assignments, significant
from hubplan.harness.common.metrics import cost_of, is_solved, seconds_to
from hubplan.harness.running.jobs import STOPPED_EARLY, Job, JobOutcome, digest, secondary
from hubplan.harness.running.store import Run

STATUSES = ("error", "no_solution", "rejected", "feasible", "infeasible", "certified")
"""From worst to best."""

Problem = tuple[str, str]
"""A case and a scenario."""


class CellSummary:
    """One case under one set of options, over the repeats that have run.

    `changed` holds the options that differ from the run's usual ones. An `approach` is a formulation and a method, with
    those options. `result` is the worst repeat's, and `seconds` is the median time, or 0 without a result.
    """

    def __init__(self, job: Job, changed: dict[str, Any], outcomes: Sequence[JobOutcome]) -> None:
        self.job, self.changed, self.outcomes = job, changed, outcomes
        self.problem: Problem = job.case, job.options["scenario"]
        self.formulation: str = job.options["formulation"]
        self.method: str = job.options["method"]
        self.approach = " ".join([self.formulation, self.method, *assignments(changed)])
        self.labels = *self.problem, self.approach
        self.usual_problem = changed.keys().isdisjoint(PROBLEM_OPTIONS)

        self.results = [outcome.result for outcome in outcomes if outcome.result]
        self.worst = min(outcomes, key=_merit, default=None)
        self.result = self.worst.result if self.worst else None
        self.model = self.result.model if self.result else None
        self.solved = is_solved(self.result)
        self.stopped = self.model is not None and self.model.status in ("time_limit", STOPPED_EARLY)
        self.times = [result.seconds.total for result in self.results]
        self.seconds = median(self.times or [0.0])
        self.peak_megabytes = max(filter(None, (outcome.peak_megabytes for outcome in outcomes)), default=None)

    @property
    def ending(self) -> str:
        if self.worst is None:
            return "not run"
        if self.solved:
            return "solved"
        ending = self.model.status if self.model else str(self.worst.failure)
        some = sum(map(is_solved, self.results))
        return ending.replace("_", " ") + f" ({some} of {len(self.outcomes)} solved)" * bool(some)

    def seconds_to(self, cost: float = math.inf) -> float | None:
        """The median time to a plan that costs at most `cost`, if every repeat found one."""
        times = [seconds for result in self.results if (seconds := seconds_to(result, cost)) is not None]
        return median(times) if times and len(times) == len(self.results) else None

    @property
    def timing(self) -> str:
        """With the range of any repeats, and a > if it was stopped before it was solved."""
        return "> " * self.stopped + spread(self.times) if self.result else NONE


def _merit(outcome: JobOutcome) -> tuple[float, ...]:
    if (result := outcome.result) is None:
        return (-1,)
    return is_solved(result), STATUSES.index(result.status), -(result.certified_gap or 0), -(cost_of(result) or 0)


def spread(values: Sequence[float]) -> str:
    if len(values) < 2 or significant(min(values)) == significant(max(values)):
        return significant(median(values)) if values else NONE
    return f"{significant(median(values))} ({significant(min(values))} to {significant(max(values))})"


class Cells(list[CellSummary]):
    """`usual` holds each option's commonest value. `comparable` are the cells that have all of those values."""

    def __init__(self, run: Run) -> None:
        self.run, self.manifest = run, run.manifest
        repeats = grouped(run.of_kind("solve"), lambda pair: digest(pair[0].case, pair[0].options)).values()
        jobs = [group[0][0] for group in repeats]
        keys = secondary(jobs[0].options) if jobs else {}
        self.usual = {key: _commonest((job.options[key] for job in jobs), getattr(DEFAULTS, key, None)) for key in keys}
        for job, group in zip(jobs, repeats, strict=True):
            changed = {key: job.options[key] for key, value in self.usual.items() if job.options[key] != value}
            longer = (other for other in jobs if other.case == job.case and other.time_limit > job.time_limit)
            if any(job.options | {"time_limit": other.time_limit} == other.options for other in longer):
                changed["time_limit"] = job.time_limit
            self.append(CellSummary(job, changed, [outcome for _, outcome in group if outcome]))
        self.comparable = [cell for cell in self if not cell.changed]
        self.problems = list(dict.fromkeys(cell.problem for cell in self))

    @property
    def currencies(self) -> str:
        """Such as "dollars", or "EUR for seasons8, and dollars for town5, town8"."""
        cases = self.manifest.cases
        groups = grouped(cases, lambda name: cases[name].horizon.currency or "dollars")
        return ", and ".join(unit + f" for {', '.join(names)}" * (len(groups) > 1) for unit, names in groups.items())

    def find(self, problem: Problem, formulation: str, method: str) -> CellSummary | None:
        wanted = problem, formulation, method
        return next((c for c in self.comparable if (c.problem, c.formulation, c.method) == wanted), None)

    def of(self, problem: Problem) -> list[Result]:
        """The problem's results, except from cells whose options change the problem."""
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
    """`side` is 1 if the true ratio is at least this, as the slower run reached its limit, and -1 if it is at most."""

    ratio: float
    side: int

    def __str__(self) -> str:
        return f"{('', 'at least ', 'at most ')[self.side]}{significant(self.ratio)}×"

    @classmethod
    def of(cls, own: CellSummary | None, other: CellSummary | None) -> "SpeedUp | None":
        if not (own and other and own.seconds and all(cell.solved or cell.stopped for cell in (own, other))):
            return None
        return cls(other.seconds / own.seconds, own.solved - other.solved) if own.solved or other.solved else None
