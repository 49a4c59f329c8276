"""Runs a suite's cells one at a time, and times the two hub models on its cases."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TextIO, get_args

from hubplan.cases.schema import Case
from hubplan.formulations.hub.lower_level import HubModelName, Hubs, operate_hubs
from hubplan.formulations.hub.model import HubInfeasible
from hubplan.formulations.result import Result
from hubplan.formulations.solvers.budget import Budget, OutOfTime
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.formulations.solving import solve_case
from hubplan.formulations.supervision import supervise, wait_until_idle
from hubplan.harness.figures import money, percent
from hubplan.harness.scaling import Growth, growth, peak_megabytes
from hubplan.harness.suite import Suite

HUB_SECONDS = 300.0
STRAGGLER_SECONDS = 300.0


@dataclass(frozen=True)
class HubRun:
    """`model` is a hub model, or "off". `hubs` is empty if it found no operation."""

    case: str
    model: str
    hubs: Hubs
    seconds: float


@dataclass
class Run:
    suite: Suite
    results: list[Result] = field(default_factory=list)
    hub_runs: list[HubRun] = field(default_factory=list)
    peak_megabytes: list[float | None] = field(default_factory=list)
    """The most memory that the process had held, after each result."""
    growths: dict[tuple[str, str], Growth] = field(default_factory=dict)
    interrupted: bool = False


def run_suite(suite: Suite, log: TextIO) -> Iterator[Run]:
    """Yields the run after each step, so that Ctrl-C or a crash loses only the cell in hand.

    The hubs come first. Their solutions are kept, so no cell's time or plan depends on solving them.
    """
    run = Run(suite)
    try:
        for case in dict.fromkeys(
            cell.case for cell in suite.cells if cell.options.scenario == "ipdh" and cell.case.hubs
        ):
            print(f"{case.name}: hubs", file=log, flush=True)
            run.hub_runs += [_time_hubs(case, model) for model in ("off", *get_args(HubModelName))]
        for number, cell in enumerate(suite.cells, start=1):
            wait_until_idle(STRAGGLER_SECONDS)  # A solver that overran its limit would spoil the next timing.
            options = cell.options
            name = f"{cell.case.name} {options.scenario} {options.formulation} {options.method}"
            print(f"[{number}/{len(suite.cells)}] {name}: ", end="", file=log, flush=True)
            result = solve_case(cell.case, options)
            run.results.append(result)
            run.peak_megabytes.append(peak_megabytes())
            cost = money(result.exact.total if result.exact else None)
            print(
                f"{result.status}, cost {cost}, gap {percent(result.certified_gap)}, {result.seconds.total:.1f} s",
                file=log,
            )
            if result.interrupted:
                raise KeyboardInterrupt
            yield run
        for target in (target for target in suite.targets if target.measure == "growth"):
            for cell, result in zip(suite.cells, run.results, strict=True):
                if result.case == target.case and result.scenario in target.scenario and result.exact:
                    print(f"{result.case} {result.scenario}: {target.copies} copies", file=log, flush=True)
                    run.growths[result.case, result.scenario] = growth(cell.case, result, target.copies)
    except KeyboardInterrupt:
        run.interrupted = True
    yield run


def _time_hubs(case: Case, model: str) -> HubRun:
    budget, started, hubs = Budget.of(HUB_SECONDS), time.monotonic(), []
    work = partial(
        operate_hubs, case, "dp" if model == "off" else "ipdh", "linear" if model == "linear" else "exact", budget
    )
    with suppress(HubInfeasible, OutOfTime, SolverError):
        hubs = supervise(work, budget)
    if budget.interrupted.is_set():
        raise KeyboardInterrupt
    return HubRun(case.name, model, hubs, time.monotonic() - started)
