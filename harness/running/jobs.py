"""What goes to a cell's process, and what comes back. All of it is JSON, so it can cross machines and be stored."""

import hashlib
import json
from typing import Any, Literal

from hubplan.cases.schema import Case
from hubplan.formulations.core.documents import Record
from hubplan.formulations.core.result import HubOperation, Result
from hubplan.formulations.inputs.options import DEFAULTS
from hubplan.formulations.inputs.what_if import NO_CHANGES, WhatIf

FORMAT = 1
OVERRUN_SHARE, GRACE_SECONDS = 0.1, 20.0
"""A process is killed this long after its time limit: what a solve may overrun, and time to start Python."""
COMPILING_SECONDS = 900.0
"""That time counts from when the process is ready. It may take this long to get ready, as it may have to compile."""
MAY_RESTART, RESTART_STATUS = "--may-restart", 75
"""With this argument, a process that had to compile leaves with this status, and a new one runs the cell."""
STOPPED_EARLY = "stopped_early"
"""The model's status in a solve that its goals ended."""
UNTITLED = ("scenario", "formulation", "method", "time_limit")

Failure = Literal["hung", "out of memory", "crashed", "worker lost", "other software"]


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class StopCondition(Record):
    """A cost to reach within so many seconds."""

    cost: float
    seconds: float

    def is_decided(self, seconds: float, cost: float | None) -> bool:
        return cost is not None and (cost <= self.cost or seconds > self.seconds)


class Job(Record):
    """A solve, the hubs alone in one of their models, or the growth of a solve's case to some `copies`."""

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
    """A solve that has any ends once it has a plan, and each of them is met or too late to meet."""

    @property
    def changes(self) -> list[object]:
        """For a digest. It is empty if the case is taken as it is. A start changes no problem, so it is left out."""
        changed = self.what_if.overrides or self.what_if.held is not None
        return [self.what_if.model_dump(include={"overrides", "held"})] if changed else []

    @property
    def key(self) -> str:
        """What it is. It names the job's file."""
        return digest(self.kind, self.case, self.options, self.repeat, self.copies, *self.changes)[:16]

    @property
    def fingerprint(self) -> str:
        """All that its outcome depends on. The fields are listed, as a later one must not orphan stored outcomes."""
        fields = {"kind", "case", "case_hash", "options", "repeat", "copies", "memory_limit", "code"}
        later = (part.model_dump() for part in (self.what_if.start, *self.goals) if part)
        return digest(self.model_dump(include=fields), *self.changes, *later)

    @property
    def time_limit(self) -> float:
        return float(self.options["time_limit"])

    @property
    def hard_limit(self) -> float:
        return (1 + OVERRUN_SHARE) * self.time_limit + GRACE_SECONDS

    @property
    def title(self) -> str:
        words = {
            "solve": [self.options[key] for key in ("scenario", "formulation", "method")],
            "hubs": ["hubs,", self.options["hub_model"]],
            "growth": [self.options["scenario"], f"{self.copies} copies"],
        }[self.kind]
        changed = {key: value for key, value in self.options.items() if value != getattr(DEFAULTS, key, None)}
        shown = {key: value for key, value in changed.items() if key not in UNTITLED and self.kind == "solve"}
        words += [f"{key}={value}" for key, value in (shown | self.what_if.overrides).items()]
        return " ".join([self.case, *words, *[f"(repeat {self.repeat})"] * (self.repeat > 1)])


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
    """For the copies, over the same for one."""

    time: float
    memory: float


class JobOutcome(Record):
    """The seconds are those of the work. They leave out starting Python, unless the job failed."""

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
        return bool(self.failure or (self.result and self.result.model and self.result.model.status == "error"))
