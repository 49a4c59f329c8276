"""The progress of a solve or a suite: a live line on a terminal, and plain lines anywhere else."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self, TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hubplan.formulations.core.result import relative_gap
from hubplan.harness.common.formatting import duration, money, percent
from hubplan.harness.common.metrics import cost_of
from hubplan.harness.running.jobs import CompletedJob, Job

if TYPE_CHECKING:  # A suite's own process has no need of the solvers.
    from hubplan.formulations.solve import Progress

ACTIVITY = {
    "hub": "solving hubs",
    "build": "building",
    "solve": "searching",
    "verify": "verifying",
    "year": "checking the year",
}
CHANGED_SECONDS, UNCHANGED_SECONDS = 2.0, 15.0
"""The least time between plain lines, when the cost or bound has changed and when neither has."""


def progress_line(progress: "Progress") -> str:
    cost, bound = progress.cost, progress.bound
    gap = None if cost is None or bound is None else max(relative_gap(cost, bound), 0)
    values = f"best {money(cost):>11}  bound {money(bound):>11}  gap {percent(gap):>7}"
    return f"{progress.seconds:6.1f} s  {values}  {ACTIVITY[progress.phase]}"


@contextmanager
def showing_progress(stream: TextIO) -> Iterator[Callable[["Progress"], None]]:
    console = Console(file=stream)
    if stream.isatty() and not console.is_dumb_terminal:
        with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
            yield lambda progress: live.update(Text(progress_line(progress)), refresh=True)
        return
    last: tuple[float, float | None, float | None] = (0.0, None, None)

    def show(progress: "Progress") -> None:
        nonlocal last
        now = (progress.seconds, progress.cost, progress.bound)
        if progress.seconds - last[0] >= (CHANGED_SECONDS if now[1:] != last[1:] else UNCHANGED_SECONDS):
            print(progress_line(progress), file=stream, flush=True)
            last = now

    yield show


class SuiteProgress:
    """The time left is the sum of the remaining time limits, so it is an upper bound.

    A ladder is not `timed`, as most of its cells will be left out. Its total falls as they are.
    """

    def __init__(self, stream: TextIO, total: int, waiting: Sequence[Job], *, timed: bool = True) -> None:
        self._timed = timed
        self._total, self._left = total, {job.key: job for job in waiting}
        self._running: dict[str, tuple[Job, float]] = {}
        self._concurrency = 1
        self._console = Console(file=stream, soft_wrap=True, force_jupyter=False)
        self._live = Live(console=self._console, transient=True, refresh_per_second=1, get_renderable=self._status_line)

    def __enter__(self) -> Self:
        self._print(
            f"{self._total - len(self._left)} of {self._total} cells are stored and current{self._time_left()}."
        )
        if self._console.file.isatty() and not self._console.is_dumb_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def starting(self, job: Job) -> None:
        self._running[job.key] = job, time.monotonic()
        self._concurrency = max(self._concurrency, len(self._running))

    def leave_out(self, keys: Iterable[str]) -> None:
        self._total -= sum(self._left.pop(key, None) is not None for key in keys)

    def ended(self, completed: CompletedJob, log: Path) -> None:
        job, outcome, printed = completed
        del self._left[job.key], self._running[job.key]
        words = [outcome.failure, outcome.reason, f"see {log}" if printed and outcome.failed else None]
        if result := outcome.result:
            words[:0] = [result.status, f"cost {money(cost_of(result))}", f"gap {percent(result.certified_gap)}"]
        words.append(None if outcome.seconds is None else f"{outcome.seconds:.1f} s")
        count = f"[{self._total - len(self._left)}/{self._total}]"
        self._print(f"{count} {job.title}: {', '.join(filter(None, words))}{self._time_left()}")

    def _status_line(self) -> Text:
        return Text(", ".join(job.title for job, _ in list(self._running.values())) + self._time_left())

    def _time_left(self) -> str:
        spent = sum(min(time.monotonic() - since, job.time_limit) for job, since in list(self._running.values()))
        limits = sum(job.time_limit for job in list(self._left.values()))
        return (
            f"; up to {duration(max(limits - spent, 0) / self._concurrency)} left" if self._left and self._timed else ""
        )

    def _print(self, line: str) -> None:
        self._console.print(Text(line))
