"""The entry to `branch-and-price`. Numba is imported only once it runs."""

from concurrent.futures import wait
from weakref import WeakKeyDictionary

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.supervision import TICK_SECONDS, in_background
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.circuit_scope import Unsuited, obstacle
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Trees
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

MOST_TREES, MOST_TREES_WITH_GENERATORS = 1_500_000, 500_000
"""In one network and stage. Generators make a tree of feeders several times as slow to price."""
COMPILING_SHARE = 0.5
"""Under `auto`, the most of the time left that is spent waiting for the kernels."""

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
    from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
    from hubplan.formulations.methods.branch_and_price.tree import solve_by_circuits

    if options.method == "auto":
        waiting, loaded = budget.within(COMPILING_SHARE * budget.left), in_background(load_pricing_kernels, budget)
        while not wait([loaded], TICK_SECONDS).done:
            if not waiting.left:
                raise Unsuited("its kernels were still being compiled")
    with ThreadPool(options.threads, thread_name_prefix="hubplan-pricing") as pool:
        solve_by_circuits(spec.problem, lists, options, state, pool, budget)
