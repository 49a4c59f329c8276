"""The command line. It imports the commands only when one runs, so that --help is instant."""

import argparse
import gc
import io
import os
import sys
import time
import traceback
from collections.abc import Sequence
from dataclasses import fields
from importlib import import_module, metadata
from typing import NoReturn

from hubplan.cases.errors import CaseError
from hubplan.formulations.options import OptionError, Options

PLAN, NO_PLAN, BAD_INPUT, FAILURE = range(4)
CASE_HELP = "a case folder, or a bundled case: town5, town8, town16, grid54"
STAND_IN = "; one that the suite lacks gets the runs of its first"


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="hubplan",
        description="Plan electricity and gas networks with energy hubs, and check plans against exact physics.",
        epilog="Exit status: 0 a feasible plan or a passed check; 1 neither; 2 bad input; 3 a failure.",
    )
    root.add_argument("--version", action="version", version=f"hubplan {metadata.version('hubplan')}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text.capitalize()}.", allow_abbrev=False)

    solve = command("solve", "find a plan, with a proof of how good it is")
    solve.add_argument("case", metavar="CASE", help=CASE_HELP)
    for option in fields(Options):
        rules = option.metadata
        solve.add_argument(
            f"--{option.name.replace('_', '-')}",
            type=rules.get("kind", str),
            default=option.default,
            metavar="|".join(rules.get("choices", ["N"])),
            help=f"{rules['help']} (default: {option.default})".replace("%", "%%"),
        )
    solve.add_argument("--out", metavar="DIR", help="write DIR/result.json and DIR/report.html")

    command("check", "validate a case, and summarise what was read").add_argument(
        "case", metavar="CASE", help=CASE_HELP
    )

    verify = command("verify", "price anyone's plan under exact physics, and list its violations")
    verify.add_argument("case", metavar="CASE", help=CASE_HELP)
    verify.add_argument("result", metavar="RESULT.json", help="the plan")
    verify.add_argument(
        "--time-limit", type=float, default=Options.time_limit, metavar="N", help="seconds for the hubs"
    )
    verify.add_argument("--out", metavar="DIR", help="write the verdict as DIR/result.json")

    _benchmark_flags(command("benchmark", "run formulations and scenarios side by side, and write a report"))

    command("report", "draw a benchmark's report again from its stored results").add_argument(
        "folder", metavar="DIR", help="the benchmark's output folder"
    )

    compare = command("compare", "say whether a run is worse than an earlier one, and in what")
    for name in ("old", "new"):
        compare.add_argument(name, metavar=name.upper(), help="a benchmark's output folder, or a baseline file")
    compare.add_argument("--accept", action="store_true", help="write NEW's figures to the baseline file OLD")

    command("conform", "test a formulation, such as your own, on small cases with known plans").add_argument(
        "formulation", metavar="FORMULATION", help="its name"
    )
    return root


def _benchmark_flags(benchmark: argparse.ArgumentParser) -> None:
    add = benchmark.add_argument
    add("--suite", default="default", metavar="NAME|FILE.toml", help="quick, ci, default, full, headline, or your own")
    for name, more in (("case", STAND_IN), ("scenario", ""), ("formulation", STAND_IN), ("method", "")):
        add(f"--{name}", nargs="+", action="extend", metavar=name.upper(), help=f"run only these{more}")
    add("--time-limit", type=float, metavar="N", help="seconds for each cell, in place of the suite's")
    add("--repeats", type=int, metavar="N", help="run each cell so many times, in place of the suite's")
    add("--scheduler", metavar="ADDRESS", help="run the cells on this Dask scheduler's workers")
    add("--fresh", action="store_true", help="run cells again even if DIR has current results for them")
    add("--no-report", action="store_true", help="only store the results")
    add("--out", default="hubplan-report", metavar="DIR", help="(default: %(default)s)")


def main(arguments: Sequence[str] | None = None) -> int:
    started, chosen = time.monotonic(), parser().parse_args(arguments)
    home = "commands" if chosen.command in ("solve", "check", "verify") else "comparison_commands"
    try:
        status: int = getattr(import_module(f"hubplan.harness.{home}"), chosen.command)(chosen, started)
    except (CaseError, OptionError) as error:
        print("\n".join(f"error: {line}" for line in str(error).splitlines()), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return NO_PLAN
    except BrokenPipeError:
        raise
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return FAILURE
    except Exception:
        print(f"{traceback.format_exc()}error: hubplan failed. This is a bug; please report it.", file=sys.stderr)
        return FAILURE
    return status


def run() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Names and units may not be in the terminal's encoding.
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has left, as `head` does. Files were written before printing.
        os._exit(NO_PLAN)
    supervision = sys.modules.get("hubplan.formulations.supervision")
    if supervision and not supervision.wait_until_idle(0):
        os._exit(status)  # Python would wait for a solver that has not noticed its time limit.
    gc.freeze()  # Collecting a large model on the way out would take seconds.
    sys.exit(status)
