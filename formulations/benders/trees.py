"""A subproblem of `benders`: a block with its search tree, which lasts for the whole solve."""

import math
from dataclasses import replace

from hubplan.formulations.benders.blocks import Block
from hubplan.formulations.benders.leaves import Leaf, Leaves, Query
from hubplan.formulations.benders.workers import Experience, Worker
from hubplan.formulations.plan import Plan
from hubplan.formulations.solvers.budget import Budget

Fixings = dict[tuple[object, int], int]
"""Whether some candidates stand, by option and stage."""


class Tree:
    """If the block has both networks, `gas` is the tree of the gas network alone, which bounds that part's cost."""

    def __init__(self, block: Block, stage: int, gas: "Tree | None", threads: int, budget: Budget) -> None:
        self.block, self.stage, self.gas = block, stage, gas
        self.root = Leaf(block.low, block.high)
        self.leaves = Leaves(self.root)
        self.workers = [Worker(block, budget) for _ in range(threads)]
        self._experience = Experience(block)
        self._effort = self._recent_gain = 0.0

    @property
    def effort(self) -> float:
        return sum(worker.effort for worker in self.workers)

    def query(self, fixings: Fixings) -> Query:
        built = self.block.built
        return {built[o]: value for (o, stage), value in fixings.items() if stage == self.stage and o in built}

    def gas_floor(self, fixings: Fixings) -> float:
        return self.gas.bound(fixings) if self.gas else 0.0

    def best(self, fixings: Fixings, count: int = 1) -> list[Leaf]:
        return self.leaves.best(self.query(fixings), self.gas_floor(fixings), count)

    def bound(self, fixings: Fixings) -> float:
        """No part of a plan that is still of interest costs less."""
        floor = self.gas_floor(fixings)
        return min((leaf.worth(floor) for leaf in self.leaves.best(self.query(fixings), floor, 1)), default=math.inf)

    def answered(self, fixings: Fixings) -> bool:
        return self.best(fixings)[0].answers(self.query(fixings))

    def plan(self, leaf: Leaf) -> Plan:
        assert leaf.solution is not None, "the leaf has a whole solution"
        return self.block.read_plan(leaf.level, leaf.solution)

    def reopen(self, leaf: Leaf, level: int) -> None:
        self.leaves.remove([leaf])
        start = leaf.start if level == leaf.level else None
        self.leaves.add([replace(leaf, level=level, point=None, solution=None, start=start)])

    def review(self, gain: float) -> None:
        """After a round of work: share what the workers learnt, and note what the round was worth."""
        self._experience.absorb([worker.experience for worker in self.workers])
        self._recent_gain = self._recent_gain * self._effort / max(self.effort, 1e-9) + gain
        self._effort = self.effort

    def promise(self, bound: float) -> float:
        """What a unit of effort may add to the bound. A tree on a plateau still gets a turn now and then."""
        return (self._recent_gain + 1e-3 * bound + 1) / (self._effort + 1e-9)
