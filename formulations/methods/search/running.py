"""When the search runs: a first plan at once, then alone on all threads, then on one beside the exact method."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

if TYPE_CHECKING:
    from hubplan.formulations.methods.search.local_search import LocalSearch

CONSTRUCTION_SHARE, ALONE_SHARE = 0.1, 0.25
"""The largest shares of the time left for construction and for searching alone. On one thread the second doubles."""
MAX_REGION_COUNT = 3
"""The time alone is divided by the number of regions, up to this, as large cases gain most from the method's hints."""
POLISH_SHARE, POLISH_INTERVAL = 0.1, 20
"""Polishing takes up to this share of the time left. Beside the method, it recurs every so many stalled generations."""
HEAD_START_SECONDS = 3.0
"""The method runs alone for this long, so that a small case ends undisturbed and is reproducible."""
WIDE_GAP = 0.005
MAX_PAUSE = 4.0
"""Beside the method, a stalled search pauses for up to this multiple of the time that a generation takes."""
LEAST_PAUSE = 2.0
"""Beside a method that finds plans, it always pauses for this multiple."""


def can_search(problem: Problem) -> bool:
    return any(source.options for source in problem.assets.electricity.sources)


def first_plans(
    problem: Problem,
    start: Plan | None,
    state: SolveState,
    trace: SearchTrace,
    budget: Budget,
    futile: Callable[[], object],
) -> list[Plan]:
    """Offer a constructed plan, or `start` once repaired. Returns the plans to search from, feasible or not."""

    def counted(problem: Problem, plan: Plan) -> Evaluation:
        state.plans_verified += 1
        return evaluate_plan(problem, plan)

    share = budget.within(CONSTRUCTION_SHARE * budget.left)
    trace.constructed = evaluation = construct(problem, start, share, futile, counted)
    if evaluation.feasible:
        state.offer(Incumbent(evaluation, "start"))
    return [evaluation.plan] if start in (None, evaluation.plan) else [evaluation.plan, *filter(None, [start])]


@contextmanager
def searching(
    problem: Problem, starts: Sequence[Plan], options: Options, state: SolveState, trace: SearchTrace, budget: Budget
) -> Iterator[None]:
    """The body starts when the search has stalled, or has had its share of the time, compiling included."""
    alone = budget.within(ALONE_SHARE * (1 + (options.threads == 1)) * budget.left)
    concurrent, handed_over = Budget(budget.deadline), threading.Event()

    def run() -> None:
        from hubplan.formulations.methods.search.local_search import LocalSearch  # Importing Numba takes a while.

        with suppress(OutOfTime), ThreadPool(options.threads, thread_name_prefix="hubplan-search") as pool:
            search = LocalSearch(problem, starts, state, options.seed, trace)
            regions = min(search.elite.perturbation.region_count, MAX_REGION_COUNT)
            _search_alone(search, pool, options, state, alone.within(alone.left / regions))
            with suppress(OutOfTime):
                search.polish(budget.within(POLISH_SHARE * budget.left))
            handed_over.set()
            concurrent.interrupted.wait(HEAD_START_SECONDS * bool(alone.left))
            _search_alongside(search, pool, options, state, concurrent)

    future = in_background(run, concurrent)
    future.add_done_callback(lambda _: handed_over.set())
    try:
        while not handed_over.wait(TICK_SECONDS) and alone.left:
            pass
        yield
    finally:
        concurrent.interrupted.set()
    if wait([future], 0).done:
        future.result()


def search_by_itself(
    problem: Problem,
    starts: Sequence[Plan],
    options: Options,
    trace: SearchTrace,
    budget: Budget,
    *,
    until_feasible: bool,
) -> None:
    """A search for the diagnosis, which ends when it stalls, if not before. It leaves its plan in `trace`."""
    from hubplan.formulations.methods.search.local_search import LocalSearch

    state = SolveState(Stopwatch(), certifies=True)
    search = LocalSearch(problem, starts, state, options.seed, trace)
    with ThreadPool(options.threads, thread_name_prefix="hubplan-search") as pool:
        while search.stalled < patience(search) and budget.left and not (until_feasible and state.incumbent):
            search.advance(pool.map, budget)


def patience(search: "LocalSearch") -> int:
    """How many stalled generations end the search alone. On a small network the method needs little help."""
    return min(12 + search.elite.perturbation.loops**2 // 12, 80) * (1 if search.elite.feasible else 3)


def _search_alone(search: "LocalSearch", pool: Executor, options: Options, state: SolveState, budget: Budget) -> None:
    """It stops on a count, so a seed gives the same plan on any number of threads, unless time runs out first."""
    while search.stalled < patience(search) and budget.left and not state.certified(options.gap):
        search.advance(pool.map, budget)


def _search_alongside(
    search: "LocalSearch", pool: Executor, options: Options, state: SolveState, budget: Budget
) -> None:
    """While the gap is wide: on one thread if there are several, and on all once the method has nothing to do.

    The smaller the network, the sooner a stalled search stops.
    """
    while budget.left and search.stalled < patience(search) ** 2 / 12:
        started, alone = time.monotonic(), state.method_idle
        if not alone and (options.threads == 1 or state.certified(max(options.gap, WIDE_GAP))):
            budget.interrupted.wait(TICK_SECONDS)
            continue
        search.advance(pool.map if alone else map, budget)
        if search.stalled % POLISH_INTERVAL == POLISH_INTERVAL // 2:
            search.polish(budget)
        pause = max(min(search.stalled / patience(search) - 2, MAX_PAUSE), LEAST_PAUSE * state.method_finds_plans)
        budget.interrupted.wait((0 if alone else pause) * (time.monotonic() - started))
