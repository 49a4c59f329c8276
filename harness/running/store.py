"""A run's folder. `results/run.json` lists the jobs, and each job's outcome is a file beside it."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import filelock
from pydantic import Field

from hubplan.cases.errors import CaseError
from hubplan.cases.files import check_format, write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.documents import Record, read_json, read_versioned
from hubplan.formulations.core.result import output_folder
from hubplan.harness.running.jobs import FORMAT, CompletedJob, Job, JobOutcome
from hubplan.harness.running.ladder import left_out, predecessors
from hubplan.harness.suites.futures import Future
from hubplan.harness.suites.suite import Axis, Target

RESULTS, MANIFEST = "results", "run.json"
PUBLISHED = ".published"
"""A folder with this file, and its subfolders, accept only complete suites."""


class Manifest(Record):
    """It holds the cases too, so a report needs nothing but the folder."""

    format: int = FORMAT
    suite: str
    narrowed: bool = False
    swept: str | None = None
    """For a sweep, the key that it varies."""
    futures: tuple[Future, ...] = ()
    """For a regret run."""
    jobs: tuple[Job, ...]
    not_applicable: tuple[tuple[str, str], ...] = ()
    targets: tuple[Target, ...] = ()
    illustrate: tuple[str, ...] = ()
    scale: dict[Axis, tuple[str, ...]] = Field(default_factory=dict)
    ladder: tuple[str, ...] = ()
    paper: bool = True
    """The first release had no such field, and its reports always had the paper's figures."""
    cases: dict[str, Case]


@dataclass(frozen=True)
class Run:
    """`outcomes` is keyed by `Job.key`, and omits jobs that have not run or are stale."""

    manifest: Manifest
    outcomes: dict[str, JobOutcome]

    @cached_property
    def jobs(self) -> list[Job]:
        """The manifest's, but for those that a failure lower on the ladder leaves out."""
        unwanted = left_out(predecessors(self.manifest.ladder, self.manifest.jobs), self.outcomes)
        return [job for job in self.manifest.jobs if job.key not in unwanted]

    def of_kind(self, kind: str) -> list[tuple[Job, JobOutcome | None]]:
        return [(job, self.outcomes.get(job.key)) for job in self.jobs if job.kind == kind]

    @property
    def complete(self) -> bool:
        return all(job.key in self.outcomes for job in self.jobs)


def check_not_published(manifest: Manifest, out: str) -> None:
    path, no_suite = Path(out).resolve(), manifest.narrowed or manifest.swept or manifest.futures
    if no_suite and any(os.path.exists(folder / PUBLISHED) for folder in (path, path.parent)):  # noqa: PTH110
        raise CaseError.at(out, "these published reports are of whole suites; choose another --out")


class ResultStore:
    def __init__(self, folder: Path) -> None:
        self.folder, self._results = folder, folder / RESULTS

    def locked(self) -> AbstractContextManager[object]:
        """The system frees the lock when its process ends, even if it is killed."""
        try:
            return filelock.FileLock(output_folder(self._results) / "lock", timeout=0).acquire()
        except filelock.Timeout:
            message = "another run is using this folder; wait for it, or choose another with --out"
            raise CaseError.at(str(self.folder), message) from None

    def begin(self, manifest: Manifest) -> None:
        """Writes the manifest. Outcomes of other jobs are kept, for a later run to reuse."""
        file = self._results / MANIFEST
        if file.is_file():
            check_format(read_json(file), FORMAT, str(file))  # It raises for a newer release's run, which is kept.
        write_text(file, manifest.model_dump_json())

    def put(self, completed: CompletedJob) -> None:
        write_text(self._file(completed.job), completed.outcome.model_dump_json())
        if completed.log:
            write_text(self.log(completed.job), completed.log)
        else:
            self.log(completed.job).unlink(missing_ok=True)

    def log(self, job: Job) -> Path:
        return self._file(job).with_suffix(".log")

    def get(self, job: Job) -> JobOutcome | None:
        """None if there is none, or it is stale or damaged."""
        try:
            outcome = JobOutcome.model_validate_json(self._file(job).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return outcome if outcome.fingerprint == job.fingerprint else None

    @property
    def has_run(self) -> bool:
        return os.path.isfile(self._results / MANIFEST)  # noqa: PTH113 - never raises

    def check_has_run(self) -> None:
        if not self.has_run:
            message = f"expected the output folder of a benchmark, which has {RESULTS}/{MANIFEST}"
            raise CaseError.at(str(self.folder), message)

    def read(self) -> Run:
        self.check_has_run()
        manifest = read_versioned(Manifest, self._results / MANIFEST, FORMAT)
        stored = Run(manifest, {job.key: outcome for job in manifest.jobs if (outcome := self.get(job))})
        return Run(manifest, {job.key: stored.outcomes[job.key] for job in stored.jobs if job.key in stored.outcomes})

    def _file(self, job: Job) -> Path:
        return self._results / f"{job.key}.json"
