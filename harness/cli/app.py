"""The program: its commands, and how the process starts and ends."""

import gc
import io
import os
import sys
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Annotated, NoReturn

import typer

from hubplan.harness.cli.benchmark_commands import benchmark, compare, conform, regret, report, sweep
from hubplan.harness.cli.command import NEGATIVE, Command
from hubplan.harness.cli.export_command import export
from hubplan.harness.cli.file_commands import candidates, check, convert, new
from hubplan.harness.cli.flags import switch
from hubplan.harness.cli.import_commands import days, import_
from hubplan.harness.cli.solve_commands import solve, verify

COMMANDS: tuple[Callable[..., int], ...] = (
    solve,
    check,
    verify,
    sweep,
    regret,
    new,
    convert,
    candidates,
    import_,
    days,
    export,
    benchmark,
    report,
    compare,
    conform,
)
"""Each returns its exit status. It imports NumPy and the solvers only when it runs, so that --help is quick."""

app = typer.Typer(rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for function in COMMANDS:
    app.command(function.__name__.rstrip("_"), cls=Command, short_help=function.__doc__)(function)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hubplan {metadata.version('hubplan')}")
        raise typer.Exit


@app.callback(epilog="Exit status: 0 a feasible plan or a passed check; 1 neither; 2 bad input; 3 a failure.")
def _root(version: Annotated[bool, switch("--version", "Show the version and exit.", _print_version)] = False) -> None:
    """Plan electricity and gas networks with energy hubs, and check plans against exact physics."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status. Time limits count from now, which the context's `obj` holds."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and len(words[0]) > len("--"):  # These two flags may be abbreviated.
        words[0] = next((flag for flag in ("--help", "--version") if flag.startswith(words[0])), words[0])
    try:
        typer.main.get_command(app).main(words, "hubplan", obj=time.monotonic())
    except SystemExit as ending:
        return int(ending.code or 0)
    raise AssertionError("Typer always exits")


def run() -> NoReturn:
    gc.set_threshold(100_000)  # At the default, collecting takes much of the time that the libraries need to load.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Names and units may not be in the terminal's encoding.
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has left, as `head` does. Files were written before printing.
        os._exit(NEGATIVE)
    supervision = sys.modules.get("hubplan.formulations.core.supervision")
    if supervision and not supervision.wait_until_idle(0):
        os._exit(status)  # Python would wait for a solver that has not noticed its time limit.
    gc.freeze()  # Collecting a large model on the way out would take seconds.
    sys.exit(status)
