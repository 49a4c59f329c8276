"""The entry to `branch-and-price`. Numba is imported only once it runs."""

from concurrent.futures import wait
from weakref import WeakKeyDictionary

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.circuit_scope import Unsuited, obstacle
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Trees
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

MOST_TREES, MOST_TREES_WITH_GENERATORS = 1_500_000, 100_000
"""In one network and stage. Generators make a tree of feeders up to a hundred times as slow to price."""
TRIAL_SHARE = 0.4
"""Under `auto`, the most of the time left that is spent without a first bound, compiling included."""

_lists: WeakKeyDictionary[Problem, list[Trees]] = WeakKeyDictionary()


def list_circuits(problem: Problem, threads: int, budget: Budget) -> list[Trees]:
    """Those of each network in each stage, which are kept while the problem is. Raises `Unsuited`."""
    if reason := obstacle(problem):
        raise Unsuited(reason)
    from hubplan.formulations.methods.branch_and_price.pricing.encoding import encode_all
    from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all

    if problem not in _lists:
        found = []
        with ThreadPool(threads, thread_name_prefix="hubplan-listing") as pool:
            for encoded in encode_all(problem):
                most = MOST_TREES_WITH_GENERATORS if encoded.generators and not encoded.is_gas else MOST_TREES
                if (trees := list_all(encoded.graph, most, pool, budget)) is None:
                    raise Unsuited(f"{encoded} can form too many circuits to list")
                found.append(trees)
        _lists[problem] = found
    return _lists[problem]


def branch_and_price(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    """Raises `Unsuited` before it has proved anything."""
    lists = list_circuits(spec.problem, options.threads, budget)
    from hubplan.formulations.methods.branch_and_price.pricer import Workers
    from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
    from hubplan.formulations.methods.branch_and_price.tree import solve_by_circuits

    trial = budget.within(TRIAL_SHARE * budget.left) if options.method == "auto" else budget
    loaded = in_background(load_pricing_kernels, budget)
    with ThreadPool(options.threads, thread_name_prefix="hubplan-pricing") as pool:
        try:
            while not wait([loaded], TICK_SECONDS).done:
                trial.check()
            loaded.result()
            solve_by_circuits(spec.problem, lists, options, state, Workers(pool, options.threads, trial), budget)
        except OutOfTime:
            if trial is budget or not budget.left:
                raise
            raise Unsuited(
                "its first bound took too long" + ", with its kernels to compile" * loaded.running()
            ) from None
