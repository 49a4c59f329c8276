"""What goes to a cell's process, and what comes back. All of it is JSON, so it can cross machines and be stored."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from hubplan.cases.schema import Case
from hubplan.formulations.core.documents import Record
from hubplan.formulations.core.result import HubOperation, Result
from hubplan.formulations.inputs.options import DEFAULTS
from hubplan.formulations.inputs.what_if import NO_CHANGES, WhatIf
from hubplan.harness.common.formatting import assignments
from hubplan.harness.suites.suite import NAMING_OPTIONS

FORMAT = 1
OVERRUN_SHARE, GRACE_SECONDS = 0.1, 20.0
"""A process is killed once it overruns its time limit by this share, plus these seconds."""
COMPILING_SECONDS = 900.0
"""The time allowed for loading or compiling Numba's kernels, before the time limit starts to count."""
MAY_RESTART, RESTART_STATUS = "--may-restart", 75
"""With this argument, a process that had to compile exits with this status, and a new one runs the cell."""
NO_ROOM_STATUS = 74
"""The exit status of a process that could not write its outcome."""
STOPPED_EARLY = "stopped_early"
"""The model's status in a solve that its stop conditions ended."""
LATER_OPTIONS = ("year", "max_saidi", "n_minus_1")
"""At its default, an option that the first release lacked is no part of a job's identity."""

Failure = Literal["hung", "out of memory", "crashed", "worker lost", "other software", "not offered"]


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def non_default(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value != getattr(DEFAULTS, key, None)}


def secondary(options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the time limit and the options that name a cell."""
    return {key: value for key, value in options.items() if key not in (*NAMING_OPTIONS, "time_limit")}


def cell_title(case: str, options: Mapping[str, Any], repeat: int) -> str:
    """It omits options at their defaults, so an option that a later release adds does not change it."""
    named = (str(options.get(key, getattr(DEFAULTS, key))) for key in NAMING_OPTIONS)
    title = " ".join([case, *named, *assignments(non_default(secondary(options)))])
    return f"{title} (repeat {repeat})" if repeat > 1 else title


class StopCondition(Record):
    """A cost to reach within so many seconds."""

    cost: float
    seconds: float

    def is_decided(self, seconds: float, cost: float | None) -> bool:
        return cost is not None and (cost <= self.cost or seconds > self.seconds)


class Job(Record):
    """A solve, a solve of the hubs alone, or a measurement of how work grows over `copies` of the case."""

    kind: Literal["solve", "hubs", "growth"]
    case: str
    case_hash: str
    options: dict[str, Any]
    repeat: int = 1
    copies: int = 1
    memory_limit: float
    code: str
    """A digest of the code and the solver versions that are to run it."""
    what_if: WhatIf = NO_CHANGES
    goals: tuple[StopCondition, ...] = ()
    """If there are any, the solve stops once it has a plan and each is met or past its time."""
    label: str = ""
    """If there is one, it takes the place of the options in the title."""

    @property
    def changes(self) -> list[object]:
        """The overrides and fixed investments, if any, for a digest. A start is not part of the problem."""
        changed = self.what_if.overrides or self.what_if.held is not None
        fields = {"overrides", "held", "held_until"} if self.what_if.held_until else {"overrides", "held"}
        return [self.what_if.model_dump(include=fields)] if changed else []

    @property
    def identifying_options(self) -> dict[str, Any]:
        changed = non_default(self.options)
        return {key: value for key, value in self.options.items() if key not in LATER_OPTIONS or key in changed}

    @property
    def key(self) -> str:
        """Identifies the job, and names its file."""
        return digest(self.kind, self.case, self.identifying_options, self.repeat, self.copies, *self.changes)[:16]

    @property
    def fingerprint(self) -> str:
        """A digest of all that the outcome depends on. Fields are listed, so a new one leaves old outcomes valid."""
        fields = {"kind", "case", "case_hash", "repeat", "copies", "memory_limit", "code"}
        later = (part.model_dump() for part in (self.what_if.start, *self.goals) if part)
        return digest(self.model_dump(include=fields) | {"options": self.identifying_options}, *self.changes, *later)

    @property
    def time_limit(self) -> float:
        return float(self.options["time_limit"])

    @property
    def hard_limit(self) -> float:
        return (1 + OVERRUN_SHARE) * self.time_limit + GRACE_SECONDS

    @property
    def title(self) -> str:
        if self.label:
            return f"{self.case}, {self.label}"
        if self.kind == "hubs":
            return f"{self.case} hubs, {self.options['hub_model']}"
        if self.kind == "growth":
            return f"{self.case} {self.options['scenario']} {self.copies} copies"
        return cell_title(self.case, self.options | self.what_if.overrides, self.repeat)


class JobRequest(Record):
    """A job with all that it needs. `plan` is what a growth job verifies."""

    job: Job
    case: Case
    plan: Result | None = None


class Machine(Record):
    system: str
    processor: str
    cores: int
    memory_gb: float
    versions: dict[str, str]


class Growth(Record):
    """Ratios of the copied case to the original."""

    time: float
    memory: float


class JobOutcome(Record):
    """`seconds` excludes starting Python, unless the job failed."""

    format: int = FORMAT
    fingerprint: str
    failure: Failure | None = None
    reason: str = ""
    seconds: float | None = None
    cpu_seconds: float | None = None
    peak_megabytes: float | None = None
    machine: Machine | None = None
    result: Result | None = None
    hubs: list[dict[str, HubOperation]] | None = None
    growth: Growth | None = None

    @property
    def failed(self) -> bool:
        erred = self.result and self.result.model and self.result.model.status == "error"
        return self.failure not in (None, "not offered") or bool(erred)


class CompletedJob(NamedTuple):
    job: Job
    outcome: JobOutcome
    log: str = ""
    """The end of what the process printed. It may name paths, so it stays out of reports."""
