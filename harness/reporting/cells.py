"""A run's results by cell, with the repeats and seeds of each summarised."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from statistics import median
from typing import Any, Literal

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.choices import COMPACT_RELAXATION
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS, PROBLEM_OPTIONS
from hubplan.formulations.model.registry import BUILT_IN, formulation_named
from hubplan.harness.common.formatting import NONE, assignments, significant
from hubplan.harness.common.metrics import cost_of, is_solved, seconds_to
from hubplan.harness.gate.baseline import baseline_of
from hubplan.harness.gate.invariants import broken_invariants
from hubplan.harness.running.jobs import STOPPED_EARLY, Job, JobOutcome, digest, secondary
from hubplan.harness.running.store import Run

STATUSES = ("error", "no_solution", "rejected", "feasible", "infeasible", "certified")
"""From worst to best."""

NAMES = ("Case", "Scenario", "Formulation and method")
"""The headers of a cell's labels."""
FINDERS = {"start": "local search", "solver": "method"}

Problem = tuple[str, str]
"""A case and a scenario."""


class CellSummary:
    """One case under one set of options, over the repeats and seeds that have run.

    `changed` holds the options that differ from the run's usual ones. An `approach` is a formulation and a method, with
    those options. `formulations` are those that it stands for. `result` is the worst repeat's, and `seconds` is the
    median time, or 0 without a result.
    """

    def __init__(
        self, job: Job, changed: dict[str, Any], outcomes: Sequence[JobOutcome], formulations: Sequence[str]
    ) -> None:
        self.job, self.changed, self.outcomes, self.formulations = job, changed, outcomes, formulations
        self.problem: Problem = job.case, job.options["scenario"]
        self.formulation = "/".join(formulations)
        self.method: str = job.options["method"]
        self.approach = " ".join([self.formulation, self.method, *assignments(changed)])
        self.labels = *self.problem, self.approach
        self.usual_problem = changed.keys().isdisjoint(PROBLEM_OPTIONS)
        self.own_equations = self.method not in ("auto", "branch-and-price") and not _is_compact(job)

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

    @property
    def bound_sources(self) -> list[str]:
        """The equations that gave each bound. A result of the first release does not say, but its method does."""
        models = [result.model for result in self.results if result.model and result.model.bound is not None]
        usual = COMPACT_RELAXATION if _is_compact(self.job) else self.formulation
        return [model.bound_from or usual for model in models]

    @property
    def plan_from(self) -> str:
        finders = (FINDERS[r.found_by] for r in self.results if r.found_by)
        return ", ".join(dict.fromkeys(finders))

    @property
    def root_bound(self) -> float | None:
        """The median."""
        bounds = [r.model.root_bound for r in self.results if r.model and r.model.root_bound is not None]
        return median(bounds) if bounds else None

    def seconds_to(self, cost: float = math.inf) -> float | None:
        """The median time to a plan that costs at most `cost`, if every repeat found one."""
        times = [seconds for result in self.results if (seconds := seconds_to(result, cost)) is not None]
        return median(times) if times and len(times) == len(self.results) else None

    @property
    def timing(self) -> str:
        """With the range of any repeats, and a > if it was stopped before it was solved."""
        return "> " * self.stopped + spread(self.times) if self.result else NONE

    @property
    def timing_or_ending(self) -> str:
        return self.timing if self.solved or self.stopped else self.ending


def bound_from(cells: Iterable[CellSummary]) -> str:
    return ", ".join(dict.fromkeys(source for cell in cells for source in cell.bound_sources))


def by_problem(cells: Iterable[CellSummary]) -> dict[Problem, CellSummary]:
    """Of one approach."""
    return {cell.problem: cell for cell in cells}


def _is_compact(job: Job) -> bool:
    """Under `benders`, the tightened formulations all solve one relaxation, with the same cuts and rounds."""
    name = job.options["formulation"]
    return job.options["method"] == "benders" and name in BUILT_IN and formulation_named(name).tightened


def _merit(outcome: JobOutcome) -> tuple[float, ...]:
    if (result := outcome.result) is None:
        return (-1,)
    return is_solved(result), STATUSES.index(result.status), -(result.certified_gap or 0), -(cost_of(result) or 0)


def spread(values: Sequence[float]) -> str:
    if len(values) < 2 or significant(min(values)) == significant(max(values)):
        return significant(median(values)) if values else NONE
    return f"{significant(median(values))} ({significant(min(values))} to {significant(max(values))})"


class Cells(list[CellSummary]):
    """`usual` holds each option's commonest value. `comparable` are the cells that have all of those values.

    Seeds are repeats of one cell, and so are formulations that run the same computation, unless `apart` names them.
    """

    def __init__(self, run: Run, apart: Collection[Literal["seed", "formulation"]] = ()) -> None:
        self.run, self.manifest, self._apart = run, run.manifest, apart
        repeats = grouped(run.of_kind("solve"), lambda pair: digest(pair[0].case, self._options(pair[0]))).values()
        jobs = [group[0][0] for group in repeats]
        keys = secondary(self._options(jobs[0])) if jobs else {}
        self.usual = {key: _commonest((job.options[key] for job in jobs), getattr(DEFAULTS, key, None)) for key in keys}
        limits = grouped(jobs, self._without_limit)
        changes = [self._changed(job, limits[self._without_limit(job)]) for job in jobs]
        approaches = [digest(self._options(job)["formulation"], own) for job, own in zip(jobs, changes, strict=True)]
        names: dict[str, dict[str, None]] = defaultdict(dict)
        for approach, group in zip(approaches, repeats, strict=True):
            names[approach] |= dict.fromkeys(job.options["formulation"] for job, _ in group)
        for job, changed, approach, group in zip(jobs, changes, approaches, repeats, strict=True):
            self.append(CellSummary(job, changed, [outcome for _, outcome in group if outcome], [*names[approach]]))
        self.comparable = [cell for cell in self if not cell.changed]
        self.problems = list(dict.fromkeys(cell.problem for cell in self))

    def _options(self, job: Job) -> dict[str, Any]:
        """Those that tell its cell from others."""
        options = {key: value for key, value in job.options.items() if key != "seed" or key in self._apart}
        return options | {"formulation": None} if _is_compact(job) and "formulation" not in self._apart else options

    def _without_limit(self, job: Job) -> str:
        return digest(job.case, self._options(job) | {"time_limit": None})

    def _changed(self, job: Job, alike: Sequence[Job]) -> dict[str, Any]:
        changed = {key: job.options[key] for key, value in self.usual.items() if job.options[key] != value}
        is_shorter = any(other.time_limit > job.time_limit for other in alike)
        return changed | {"time_limit": job.time_limit} if is_shorter else changed

    @cached_property
    def by_formulation(self) -> "Cells":
        """For the model solutions, which differ between formulations even where their searches are the same."""
        return Cells(self.run, ["formulation"])

    @cached_property
    def by_seed(self) -> "Cells":
        return Cells(self.run, ["formulation", "seed"])

    @cached_property
    def inconsistencies(self) -> list[str]:
        return broken_invariants(baseline_of(self.run).cells)

    @property
    def approaches(self) -> dict[str, list[CellSummary]]:
        """The comparable cells that have run."""
        return grouped((cell for cell in self.comparable if cell.outcomes), lambda cell: cell.approach)

    @property
    def currencies(self) -> str:
        """Such as "dollars", or "EUR for seasons8, and dollars for town5, town8"."""
        cases = self.manifest.cases
        groups = grouped(cases, lambda name: cases[name].horizon.currency or "dollars")
        return ", and ".join(unit + f" for {', '.join(names)}" * (len(groups) > 1) for unit, names in groups.items())

    def find(self, problem: Problem, formulation: str, method: str) -> CellSummary | None:
        alike = (cell for cell in self.comparable if (cell.problem, cell.method) == (problem, method))
        return next((cell for cell in alike if formulation in cell.formulations), None)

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
