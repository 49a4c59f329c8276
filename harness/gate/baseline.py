"""The metrics of a run that the gate compares. Saved to a file, they are a baseline."""

import json
import os
from pathlib import Path
from typing import Any

from pydantic import Field

from hubplan.cases.files import write_text
from hubplan.formulations.core.documents import Record, read_versioned
from hubplan.formulations.inputs.options import DEFAULTS
from hubplan.harness.common.metrics import FEASIBLE, SOLVED, cost_of, deviations_of
from hubplan.harness.running.jobs import Job, JobOutcome, cell_title, digest
from hubplan.harness.running.store import ResultStore, Run

FORMAT = 1
ITERATIONS = ("rounds", "cuts", "plans_to_first")


class CellMetrics(Record):
    """`status` is the result's, or why there is none. `ending`, `own_cost` and `own_bound` are the model's."""

    case: str
    case_hash: str
    options: dict[str, str | bool | int | float]
    repeat: int = 1
    status: str
    ending: str | None = None
    cost: float | None = None
    lower_bound: float | None = None
    own_cost: float | None = None
    own_bound: float | None = None
    root_bound: float | None = None
    deviations: dict[str, float] = Field(default_factory=dict)
    sizes: dict[str, int] = Field(default_factory=dict)
    iterations: dict[str, int] = Field(default_factory=dict)
    added_steps: int = 0
    seconds: float | None = None

    @property
    def title(self) -> str:
        return cell_title(self.case, dict(sorted(self.options.items())), self.repeat)

    @property
    def solved(self) -> bool:
        return self.ending in SOLVED

    @property
    def feasible(self) -> bool:
        return self.status in FEASIBLE

    def option(self, key: str) -> Any:
        return self.options.get(key, getattr(DEFAULTS, key))


class Baseline(Record):
    format: int = FORMAT
    suite: str
    narrowed: bool = False
    versions: dict[str, str]
    cells: tuple[CellMetrics, ...]

    def write(self, path: Path) -> None:
        """A line for each cell, so that a diff shows which ones moved."""
        head = json.dumps(self.model_dump(exclude={"cells"}), indent=1).removesuffix("\n}")
        cells = ",\n".join(f"  {cell.model_dump_json()}" for cell in self.cells)
        write_text(path, f'{head},\n "cells": [\n{cells}\n ]\n}}\n')


def read_baseline(path: str) -> Baseline:
    """From a baseline file, or from a benchmark's output folder."""
    if os.path.isdir(path):  # noqa: PTH112 - never raises
        return baseline_of(ResultStore(Path(path)).read())
    return read_versioned(Baseline, Path(path), FORMAT)


def baseline_of(run: Run) -> Baseline:
    machines = (outcome.machine for outcome in run.outcomes.values() if outcome.machine)
    return Baseline(
        suite=run.manifest.suite,
        narrowed=run.manifest.narrowed,
        versions=next((machine.versions for machine in machines), {}),
        cells=tuple(_metrics(job, outcome) for job, outcome in run.of_kind("solve")),
    )


def _metrics(job: Job, outcome: JobOutcome | None) -> CellMetrics:
    known: dict[str, Any] = job.model_dump(include={"case", "case_hash", "repeat"})
    known["options"] = job.identifying_options | job.what_if.overrides
    if job.changes:
        known["case_hash"] = digest(job.case_hash, job.changes)
    if outcome is None or (result := outcome.result) is None or (model := result.model) is None:
        return CellMetrics(**known, status=(outcome and outcome.failure) or "not run")
    return CellMetrics(
        **known,
        status=result.status,
        ending=model.status,
        cost=cost_of(result),
        lower_bound=result.lower_bound,
        own_cost=model.total,
        own_bound=model.bound,
        root_bound=model.root_bound,
        deviations={f"{fineness} {name}": float(f"{d.max:.6g}") for fineness, name, d in deviations_of(result)},
        sizes=dict(model.size) if model.size else {},
        iterations={name: count for name in ITERATIONS if (count := getattr(model, name)) is not None},
        added_steps=len(result.added_steps),
        seconds=round(result.seconds.total, 2),
    )
