"""The entry to `branch-and-price`. Numba is imported only once it runs."""

from concurrent.futures import wait
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.circuit_scope import Unsuited, obstacle
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

if TYPE_CHECKING:
    from hubplan.formulations.methods.branch_and_price.circuit_lists import Lister

TRIAL_SHARE = 0.4
"""Under `auto`, the most of the time left that is spent without a first bound, compiling included."""

_listers: "WeakKeyDictionary[Problem, Lister]" = WeakKeyDictionary()


def list_circuits(problem: Problem, threads: int, budget: Budget) -> "Lister":
    """It is kept while the problem is. Raises `Unsuited`."""
    if reason := obstacle(problem):
        raise Unsuited(reason)
    from hubplan.formulations.methods.branch_and_price.circuit_lists import Lister

    if problem not in _listers:
        with ThreadPool(threads, thread_name_prefix="hubplan-listing") as pool:
            _listers[problem] = Lister(problem, pool, budget)
    return _listers[problem]


def branch_and_price(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    """Raises `Unsuited` before it has proved anything."""
    lister = list_circuits(spec.problem, options.threads, budget)
    from hubplan.formulations.methods.branch_and_price.pricer import Workers
    from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
    from hubplan.formulations.methods.branch_and_price.tree import solve_by_circuits

    trial = budget.within(TRIAL_SHARE * budget.left) if options.method == "auto" else budget
    loaded = in_background(load_pricing_kernels, budget)
    state.method_finds_plans = True
    with ThreadPool(options.threads, thread_name_prefix="hubplan-pricing") as pool:
        try:
            lists = lister.lists(state.best_plans[0].plan if state.best_plans else None, pool, trial)
            while not wait([loaded], TICK_SECONDS).done:
                trial.check()
            loaded.result()
            solve_by_circuits(spec, lists, options, state, Workers(pool, options.threads, trial), budget)
        except OutOfTime:
            if trial is budget or not budget.left:
                raise
            raise Unsuited(
                "its first bound took too long" + ", with its kernels to compile" * loaded.running()
            ) from None
        finally:
            state.method_finds_plans = False
