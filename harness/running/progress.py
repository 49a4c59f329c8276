"""The progress of a solve or a suite: a live line on a terminal, and plain lines anywhere else."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self, TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hubplan.formulations.core.result import relative_gap
from hubplan.harness.common.formatting import duration, money, percent
from hubplan.harness.running.jobs import Job, JobOutcome

if TYPE_CHECKING:  # A suite's own process has no need of the solvers.
    from hubplan.formulations.solve import Progress

ACTIVITY = {"hub": "solving hubs", "build": "building", "solve": "searching", "verify": "verifying"}
NEWS_SECONDS, QUIET_SECONDS = 2.0, 15.0
"""Plain lines come this far apart: while there is news, and while there is none."""


def progress_line(progress: "Progress") -> str:
    cost, bound = progress.cost, progress.bound
    gap = None if cost is None or bound is None else max(relative_gap(cost, bound), 0)
    figures = f"best {money(cost):>11}  bound {money(bound):>11}  gap {percent(gap):>7}"
    return f"{progress.seconds:6.1f} s  {figures}  {ACTIVITY[progress.phase]}"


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
        if progress.seconds - last[0] >= (NEWS_SECONDS if now[1:] != last[1:] else QUIET_SECONDS):
            print(progress_line(progress), file=stream, flush=True)
            last = now

    yield show


class SuiteProgress:
    """The time left is that of the limits still to run, so a suite whose cells finish early ends sooner."""

    def __init__(self, stream: TextIO, total: int, waiting: Sequence[Job]) -> None:
        self._total, self._left = total, {job.key: job for job in waiting}
        self._running: dict[str, tuple[Job, float]] = {}
        self._at_once = 1
        self._console = Console(file=stream, soft_wrap=True)
        self._live = Live(console=self._console, transient=True, refresh_per_second=1, get_renderable=self._status_line)

    def __enter__(self) -> Self:
        self._say(f"{self._total - len(self._left)} of {self._total} cells are stored and current{self._time_left()}.")
        if self._console.is_terminal and not self._console.is_dumb_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def starting(self, job: Job) -> None:
        self._running[job.key] = job, time.monotonic()
        self._at_once = max(self._at_once, len(self._running))

    def ended(self, job: Job, outcome: JobOutcome, log: Path | None) -> None:
        del self._left[job.key], self._running[job.key]
        words = [outcome.failure, outcome.reason, f"see {log}" if log and outcome.failed else None]
        if result := outcome.result:
            cost = money(result.exact.total if result.exact else None)
            words[:0] = [result.status, f"cost {cost}", f"gap {percent(result.certified_gap)}"]
        words.append(None if outcome.seconds is None else f"{outcome.seconds:.1f} s")
        count = f"[{self._total - len(self._left)}/{self._total}]"
        self._say(f"{count} {job.title}: {', '.join(filter(None, words))}{self._time_left()}")

    def _status_line(self) -> Text:
        return Text(", ".join(job.title for job, _ in list(self._running.values())) + self._time_left())

    def _time_left(self) -> str:
        spent = sum(min(time.monotonic() - since, job.time_limit) for job, since in list(self._running.values()))
        limits = sum(job.time_limit for job in list(self._left.values()))
        return f"; up to {duration(max(limits - spent, 0) / self._at_once)} left" if self._left else ""

    def _say(self, line: str) -> None:
        self._console.print(Text(line))
