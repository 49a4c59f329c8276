"""A solve's progress: one live line on a terminal, and a plain line now and then anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hubplan.formulations.result import relative_gap
from hubplan.formulations.solving import Progress
from hubplan.harness.figures import money, percent

ACTIVITY = {"hub": "solving hubs", "build": "building", "solve": "searching", "verify": "verifying"}
NEWS_SECONDS, QUIET_SECONDS = 2.0, 15.0
"""Plain lines come this far apart: while there is news, and while there is none."""


def progress_line(progress: Progress) -> str:
    cost, bound = progress.cost, progress.bound
    gap = None if cost is None or bound is None else max(relative_gap(cost, bound), 0)
    figures = f"best {money(cost):>11}  bound {money(bound):>11}  gap {percent(gap):>7}"
    return f"{progress.seconds:6.1f} s  {figures}  {ACTIVITY[progress.phase]}"


@contextmanager
def showing_progress(stream: TextIO) -> Iterator[Callable[[Progress], None]]:
    console = Console(file=stream)
    if stream.isatty() and not console.is_dumb_terminal:
        with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
            yield lambda progress: live.update(Text(progress_line(progress)), refresh=True)
        return
    last = Progress(0.0, "", None, None)

    def show(progress: Progress) -> None:
        nonlocal last
        news = (progress.cost, progress.bound) != (last.cost, last.bound)
        if progress.seconds - last.seconds >= (NEWS_SECONDS if news else QUIET_SECONDS):
            print(progress_line(progress), file=stream, flush=True)
            last = progress

    yield show
