"""The command line. It imports the commands only when one runs, so that --help is instant."""

import argparse
import gc
import io
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module, metadata
from typing import NoReturn

from hubplan.cases.errors import CaseError
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.inputs.options import DEFAULTS, STARTS, Options, choices_of

PLAN, NO_PLAN, BAD_INPUT, FAILURE = range(4)
CASE_HELP = "a case folder or .xlsx workbook, or a bundled case: town5, town8, town16, grid54, munoz138"
HOMES = {
    "solve_commands": ("solve", "check", "verify"),
    "file_commands": ("new", "convert", "import", "export"),
    "benchmark_commands": ("benchmark", "sweep", "report", "compare", "conform"),
}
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
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False)

    solve = command("solve", "find a plan, with a proof of how good it is")
    solve.add_argument("case", metavar="CASE", help=CASE_HELP)
    _solve_flags(solve)
    solve.add_argument("--out", metavar="DIR", help="write result.json, report.html and the plan's tables in DIR")

    check = command("check", "validate a case, and summarise what was read")
    check.add_argument("case", metavar="CASE", help=CASE_HELP)
    _set_flag(check)

    verify = command("verify", "price anyone's plan under exact physics, and list its violations")
    verify.add_argument("case", metavar="CASE", help=CASE_HELP)
    verify.add_argument("result", metavar="RESULT.json", help="the plan")
    verify.add_argument(
        "--time-limit", type=float, default=DEFAULTS.time_limit, metavar="N", help="seconds for the hubs"
    )
    verify.add_argument("--out", metavar="DIR", help="write the verdict as DIR/result.json")

    sweep = command("sweep", "solve for a range of one setting, or of one column's scale")
    sweep.add_argument("case", metavar="CASE", help=CASE_HELP)
    sweep.add_argument("values", metavar="KEY=VALUES", help="a key of --set, with A,B,C or FROM:TO:COUNT")
    _solve_flags(sweep)
    _running_flags(sweep, "hubplan-sweep")

    _file_commands(command)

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


def _set_flag(command: argparse.ArgumentParser) -> None:
    text = "override a setting, as in horizon.load_growth=0.08, or scale a column, as in buses.peak_kw.scale=1.2"
    command.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def _solve_flags(command: argparse.ArgumentParser) -> None:
    for name, field in Options.model_fields.items():
        command.add_argument(
            f"--{name.replace('_', '-')}",
            type=type(field.default),
            default=field.default,
            metavar="|".join((*STARTS, "PLAN.json") if name == "start" else choices_of(name) or ["N"]),
            help=f"{field.description} (default: {field.default})".replace("%", "%%"),
        )
    _set_flag(command)
    command.add_argument("--fix", metavar="PLAN.json", help="make this plan's investments, and no others")


def _running_flags(command: argparse.ArgumentParser, folder: str) -> None:
    command.add_argument("--scheduler", metavar="ADDRESS", help="run the cells on this Dask scheduler's workers")
    command.add_argument(
        "--fresh", action="store_true", help="run cells again even if DIR has current results for them"
    )
    command.add_argument("--out", default=folder, metavar="DIR", help="(default: %(default)s)")


def _file_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    destination = "a folder, or an .xlsx file"
    new = command("new", "write a small commented case to start from, or a made-up one of any size")
    new.add_argument("destination", metavar="DEST", help=destination)
    new.add_argument("--loads", type=int, metavar="N", help="the number of loads in each network")
    new.add_argument("--stages", type=int, default=2, metavar="N", help="(default: %(default)s)")
    new.add_argument("--periods", type=int, metavar="N", help="of equal length (default: four of unequal length)")
    new.add_argument("--seed", type=int, default=0, metavar="N", help="(default: %(default)s)")

    convert = command("convert", "write a case folder as a workbook, or a workbook as a folder")
    convert.add_argument("case", metavar="CASE", help=CASE_HELP)
    convert.add_argument("destination", metavar="DEST", help=destination)

    bring = command("import", "make a case from a pandapower or MATPOWER network")
    bring.add_argument("network", metavar="NETWORK", help="pandapower's .json or .xlsx, or MATPOWER's .m")
    bring.add_argument("--gas", metavar="FILE.json", help="a pandapipes gas network")
    bring.add_argument("--kv", type=float, metavar="N", help="the level to plan (default: the one with most lines)")
    text = "go without something that the model lacks; a refusal gives its name"
    bring.add_argument("--drop", nargs="+", action="extend", default=[], metavar="NAME", help=text)
    bring.add_argument("--out", required=True, metavar="DEST", help=destination)
    for writer in (new, convert, bring):
        writer.add_argument("--force", action="store_true", help="replace the case that is there")

    export = command("export", "write a plan for pandapower and pandapipes, or a model for another solver")
    export.add_argument("case", metavar="CASE", help=CASE_HELP)
    export.add_argument("result", nargs="?", metavar="RESULT.json", help="the plan")
    export.add_argument("--stage", type=int, metavar="N", help="of the plan (default: the last)")
    export.add_argument("--period", metavar="NAME", help="of the plan (default: that of the electric peak)")
    export.add_argument("--out", default="hubplan-export", metavar="DIR", help="for the plan (default: %(default)s)")
    export.add_argument("--model", metavar="FILE", help="write the model of the flags below, as .mps, .lp or .cip")
    _solve_flags(export)


def _benchmark_flags(benchmark: argparse.ArgumentParser) -> None:
    add = benchmark.add_argument
    suites = "quick, ci, default, full, headline, scale, or your own"
    add("--suite", default="default", metavar="NAME|FILE.toml", help=suites)
    for name, more in (("case", STAND_IN), ("scenario", ""), ("formulation", STAND_IN), ("method", "")):
        add(f"--{name}", nargs="+", action="extend", metavar=name.upper(), help=f"run only these{more}")
    add("--time-limit", type=float, metavar="N", help="seconds for each cell, in place of the suite's")
    add("--repeats", type=int, metavar="N", help="run each cell so many times, in place of the suite's")
    add("--no-report", action="store_true", help="only store the results")
    _running_flags(benchmark, "hubplan-report")


def main(arguments: Sequence[str] | None = None) -> int:
    started, chosen = time.monotonic(), parser().parse_args(arguments)
    home = next(module for module, names in HOMES.items() if chosen.command in names)
    try:
        status: int = getattr(
            import_module(f"hubplan.harness.cli.{home}"), chosen.command.replace("import", "import_")
        )(chosen, started)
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
    gc.set_threshold(100_000)  # At the default, collecting takes much of the time that the libraries need to load.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Names and units may not be in the terminal's encoding.
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has left, as `head` does. Files were written before printing.
        os._exit(NO_PLAN)
    supervision = sys.modules.get("hubplan.formulations.core.supervision")
    if supervision and not supervision.wait_until_idle(0):
        os._exit(status)  # Python would wait for a solver that has not noticed its time limit.
    gc.freeze()  # Collecting a large model on the way out would take seconds.
    sys.exit(status)
