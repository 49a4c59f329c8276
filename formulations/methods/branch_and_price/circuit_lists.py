"""The trees of each network in each stage. Where the feeders have too many, the generation is capped."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Trees
from hubplan.formulations.methods.branch_and_price.pricing.encoding import EncodedStage, encode_all
from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all

MOST_TREES, FEW_TREES = 1_500_000, 100_000
"""In one network and stage. A cap is raised while it leaves few."""


@dataclass(frozen=True, eq=False)
class CircuitLists:
    trees: Sequence[Trees]
    """In the order of `encode_all`."""
    caps: Sequence[int]
    """By stage, the most that the levels of the new generators may sum to, if a plan is to have only those trees."""


class Lister:
    """Making one lists the trees without new generators, and raises `Unsuited` if they are too many."""

    def __init__(self, problem: Problem, pool: Executor, budget: Budget) -> None:
        self._stages = encode_all(problem)
        self._least: dict[EncodedStage, Trees] = {}
        for encoded in self._stages:
            if (trees := _list(encoded, 0, MOST_TREES, pool, budget)) is None:
                raise Unsuited(f"{encoded} can form too many circuits to list")
            self._least[encoded] = trees

    def lists(self, plan: Plan | None, pool: Executor, budget: Budget) -> CircuitLists:
        """The caps admit the plan, if they can."""
        trees, caps = dict(self._least), list[int]()
        for encoded in (own for own in reversed(self._stages) if not own.is_gas):
            levels, highest = encoded.levels, min(caps, default=encoded.most_new_levels)
            built = (made for made in plan.investments.values() if made.stage <= encoded.stage) if plan else ()
            wanted = min(sum(levels.get(made.option, 0) for made in built), highest)
            cap, trees[encoded] = _widened(encoded, trees[encoded], wanted, highest, pool, budget)
            caps.insert(0, cap)
        return CircuitLists([*trees.values()], caps)


def _widened(
    encoded: EncodedStage, trees: Trees, wanted: int, highest: int, pool: Executor, budget: Budget
) -> tuple[int, Trees]:
    """From the trees at a cap of 0."""
    if highest and len(trees.sources) < FEW_TREES / 10 and (every := _list(encoded, highest, FEW_TREES, pool, budget)):
        return highest, every
    cap = 0
    while cap < highest and (cap < wanted or len(trees.sources) < FEW_TREES):
        if (more := _list(encoded, max(cap + 1, wanted), MOST_TREES, pool, budget)) is not None:
            cap, trees = max(cap + 1, wanted), more
        else:
            highest, wanted = max(cap, wanted - 1), 0
    return cap, trees


def _list(encoded: EncodedStage, cap: int, most: int, pool: Executor, budget: Budget) -> Trees | None:
    existing = sum(encoded.levels[site.existing] for site in encoded.generators if site.existing)
    return list_all(encoded.graph, cap + existing, most, pool, budget)
