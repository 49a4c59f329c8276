"""Runs the cross-check, for `nox -s crosscheck`.

Each case is written to a folder before it is solved, and removed if it passes.
"""

import argparse
import itertools
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import hubplan
from crosscheck.cases import extreme_trial
from crosscheck.checking import SETTINGS, Findings, certifying_ways, crosscheck
from crosscheck.format2 import format2_trial, passive_trial
from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
from hubplan.formulations.methods.search.kernels import load_kernels

TRIALS = {"format1": extreme_trial, "format2": format2_trial, "passive": passive_trial}


def cases_for(solves, first_seed, kinds, only):
    """Seeds and kinds of case, as many as it takes to try so many solves."""
    for seed in itertools.count(first_seed):
        for kind in kinds:
            if solves <= 0:
                return
            solves -= len(certifying_ways(TRIALS[kind](seed).problem, only))
            yield seed, kind


def check_seed(seed, kind, out, time_limit, only=None):
    trial, folder = TRIALS[kind](seed), out / f"{seed}-{kind}"
    shutil.rmtree(folder, ignore_errors=True)
    case = hubplan.load_case(trial.draft.write(folder))
    findings = crosscheck(case, trial.problem, certifying_ways(trial.problem, only), time_limit, seed)
    if findings.faults:
        options = trial.problem | SETTINGS | {"seed": seed}
        flags = " ".join(f"--{option.replace('_', '-')} {value}" for option, value in options.items())
        text = "\n".join([f"hubplan solve {folder} {flags}", *findings.faults])
        (folder / "faults.txt").write_text(text + "\n", encoding="utf-8")
        print(text, flush=True)
    else:
        shutil.rmtree(folder)
    return findings


def load_all_kernels():
    load_kernels()
    load_pricing_kernels()


def main():
    parser = argparse.ArgumentParser("nox -s crosscheck --", description=__doc__)
    parser.add_argument("--solves", type=int, default=2000, help="so many are tried, and a method may refuse some")
    parser.add_argument("--method", help="only this one, beside benders")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=TRIALS, default=[*TRIALS], help="of the cases")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("crosscheck-failures"), help="where failing cases are kept")
    given = parser.parse_args()
    load_all_kernels()
    seeds, kinds = zip(*cases_for(given.solves, given.first_seed, given.kinds, given.method), strict=True)
    with ProcessPoolExecutor(given.processes, get_context("spawn"), load_all_kernels) as pool:
        try:
            total = sum(
                pool.map(
                    partial(check_seed, out=given.out, time_limit=given.time_limit, only=given.method), seeds, kinds
                ),
                Findings(),
            )
        except BrokenProcessPool:
            return f"A process crashed. The cases that were being solved are in {given.out}."
    print(
        f"{total.solves:,} solves of {len(seeds):,} cases: {total.certified:,} certified, {total.infeasible:,} "
        f"infeasible, {total.enumerated:,} compared with an enumerated optimum. Faults: {len(total.faults):,}."
    )
    for (method, status), count in sorted(total.by_method.items()):
        print(f"{method}: {count:,} {status}")
    return bool(total.faults)


if __name__ == "__main__":
    sys.exit(main())
