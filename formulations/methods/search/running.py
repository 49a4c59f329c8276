"""When the search runs: a first plan at once, then alone on all threads, and then beside the method on one."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.state import Incumbent, SolveState

if TYPE_CHECKING:
    from hubplan.formulations.methods.search.local_search import LocalSearch

CONSTRUCTION_SHARE, ALONE_SHARE = 0.1, 0.25
"""Of the time left, the most for the first plan and for searching alone. On one thread the second is doubled."""
MOST_PARTS = 3
"""On a case of several regions the search alone gets up to so many times less, as the method's hints help it most."""
POLISH_SHARE, POLISH_INTERVAL = 0.1, 20
"""Polishing takes up to this share of the time left. Beside the method, it comes once in so many idle generations."""
HEAD_START_SECONDS = 3.0
"""The method runs alone for so long, so that a small case ends undisturbed and repeats exactly."""
WIDE_GAP = 0.005
MOST_REST = 4.0
"""Beside the method, a search that has stopped gaining rests up to so many times as long as it works."""


def first_plans(problem: Problem, start: Plan | None, solve_state: SolveState, budget: Budget) -> list[Plan]:
    """Offer a constructed plan, or `start` once repaired. Returns the plans to search from, feasible or not."""
    evaluation = construct(problem, start, budget.within(CONSTRUCTION_SHARE * budget.left))
    if evaluation.feasible:
        solve_state.offer(Incumbent(evaluation, "start"))
    return [evaluation.plan] if start in (None, evaluation.plan) else [evaluation.plan, *filter(None, [start])]


@contextmanager
def searching(
    problem: Problem, founders: Sequence[Plan], options: Options, solve_state: SolveState, budget: Budget
) -> Iterator[None]:
    """The body starts when the search has stopped gaining, or has had its share of the time, compiling included."""
    alone = budget.within(ALONE_SHARE * (1 + (options.threads == 1)) * budget.left)
    beside, handed_over = Budget(budget.deadline), threading.Event()

    def run() -> None:
        from hubplan.formulations.methods.search.local_search import LocalSearch  # Importing Numba takes a while.

        with suppress(OutOfTime):
            search = LocalSearch(problem, founders, solve_state, options.seed)
            parts = min(search.population.perturbation.parts, MOST_PARTS)
            _search_alone(search, options, solve_state, alone.within(alone.left / parts))
            with suppress(OutOfTime):
                search.polish(budget.within(POLISH_SHARE * budget.left))
            handed_over.set()
            beside.interrupted.wait(HEAD_START_SECONDS * bool(alone.left))
            _search_beside(search, options, solve_state, beside)

    future = in_background(run)
    future.add_done_callback(lambda _: handed_over.set())
    try:
        while not handed_over.wait(TICK_SECONDS) and alone.left:
            pass
        yield
    finally:
        beside.interrupted.set()
    if wait([future], 0).done:
        future.result()


def patience(search: "LocalSearch") -> int:
    """The idle generations after which the search gives way. On a small network the method needs little help."""
    population = search.population
    return min(12 + population.perturbation.loops**2 // 12, 80) * (1 if population.feasible else 3)


def _search_alone(search: "LocalSearch", options: Options, solve_state: SolveState, budget: Budget) -> None:
    """It ends by counting, so a seed repeats its plan on any number of threads unless the time cuts it short."""
    with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-search") as pool:
        while search.idle < patience(search) and budget.left and not solve_state.certified(options.gap):
            search.advance(pool.map, budget)


def _search_beside(search: "LocalSearch", options: Options, solve_state: SolveState, budget: Budget) -> None:
    """While the gap is wide: on one thread if there are several, and on all once the method has nothing to do.

    The smaller the network, the sooner a search that gains nothing is given up.
    """
    with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-search") as pool:
        while budget.left and search.idle < patience(search) ** 2 / 12:
            started, alone = time.monotonic(), solve_state.method_idle
            if not alone and (options.threads == 1 or solve_state.certified(max(options.gap, WIDE_GAP))):
                budget.interrupted.wait(TICK_SECONDS)
                continue
            search.advance(pool.map if alone else map, budget)
            if search.idle % POLISH_INTERVAL == POLISH_INTERVAL // 2:
                search.polish(budget)
            rest = 0 if alone else min(search.idle / patience(search) - 2, MOST_REST)
            budget.interrupted.wait(max(rest, 0) * (time.monotonic() - started))
