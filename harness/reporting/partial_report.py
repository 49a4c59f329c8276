"""The tables of a benchmark that is still running."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from hubplan.cases.files import write_text
from hubplan.harness.reporting.benchmark_pages import tables_so_far
from hubplan.harness.running.store import RESULTS, ResultStore

INTERVAL_SECONDS = 30.0


@contextmanager
def partial_report(store: ResultStore, log: TextIO) -> Iterator[Callable[[], None]]:
    """Gives a function to call between cells. The file is removed once every cell has run."""
    path, written = store.folder / RESULTS / "partial.md", -math.inf

    def update() -> None:
        """It reads every outcome, so it is not done after each."""
        nonlocal written
        if time.monotonic() - written >= INTERVAL_SECONDS:
            write_text(path, tables_so_far(store.read()))
            written = time.monotonic()

    print(f"The results so far are in {path}. Ctrl-C writes the report from them.", file=log, flush=True)
    yield update
    path.unlink(missing_ok=True)
