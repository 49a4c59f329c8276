"""A subproblem of `benders`: a block with its search tree, which lasts for the whole solve."""

import math
from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Option
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.blocks import Block
from hubplan.formulations.methods.benders.multipliers import Transfers
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf, Leaves, Query
from hubplan.formulations.methods.branch_and_cut.worker import Experience, Worker

Fixings = Mapping[tuple[Option[Any], int], int]
"""Whether some candidates stand, by option and stage."""

TIGHTEST = 1e-6


class Tree:
    def __init__(self, block: Block, stage: int, options: Options, budget: Budget) -> None:
        self.block, self.stage = block, stage
        self.root = Leaf(block.low, block.high)
        self.leaves = Leaves(self.root, list(block.built.values()))
        self.workers = [Worker(block, budget) for _ in range(options.threads)]
        self.has_electricity, self.has_gas = (bool(n.nodes) for n in block.spec.problem.assets.networks)
        self.tolerance = max(min(options.gap, 0.005) * self.has_electricity, TIGHTEST)
        """The share by which a whole solution may leave its curves."""
        self._experience = Experience(block)
        self._effort = self._recent_gain = 0.0

    @property
    def effort(self) -> float:
        return sum(worker.effort for worker in self.workers)

    def charge(self, transfers: Transfers) -> None:
        """This stage pays for the next, and is paid for by the one before."""
        paid, taken = ({o: transfers.get((o, t), 0.0) for o in self.block.built} for t in (self.stage, self.stage - 1))
        self.block.charge({option: paid[option] - taken[option] for option in paid})

    def query(self, fixings: Fixings) -> Query:
        built = self.block.built
        return {built[o]: value for (o, stage), value in fixings.items() if stage == self.stage and o in built}

    def best(self, fixings: Fixings, count: int = 1) -> list[Leaf]:
        return self.leaves.best(self.query(fixings), count)

    def bound(self, fixings: Fixings) -> float:
        """This part of any plan that is still of interest costs no less."""
        return min((leaf.worth(self.query(fixings)) for leaf in self.best(fixings)), default=math.inf)

    def answered(self, fixings: Fixings) -> bool:
        return self.best(fixings)[0].answers(self.query(fixings))

    def plan(self, leaf: Leaf) -> Plan:
        assert leaf.solution is not None, "the leaf has a whole solution"
        return self.block.read_plan(leaf.level, leaf.solution)

    def reopen(self, leaf: Leaf, level: int) -> None:
        self.leaves.remove([leaf])
        self.leaves.add([leaf.at(level)])

    def sharpen(self, leaf: Leaf) -> bool:
        """Have a leaf solved more finely, and those that come after it too. False if nothing is finer."""
        if leaf.level < self.block.levels - 1:
            self.block.usual = max(self.block.usual, leaf.level + 1)
        elif leaf.tolerance > TIGHTEST:
            self.tolerance = min(self.tolerance, max(leaf.tolerance / 30, TIGHTEST))
        else:
            return False
        self.reopen(leaf, min(leaf.level + 1, self.block.levels - 1))
        return True

    def review(self, gain: float) -> None:
        """After a round of work: share what the workers learnt, and note what the round was worth."""
        self._experience.absorb([worker.experience for worker in self.workers])
        self._recent_gain = self._recent_gain * self._effort / max(self.effort, 1e-9) + gain
        self._effort = self.effort

    def promise(self, fixings: Fixings) -> float:
        """What a unit of effort may add to the bound. A tree on a plateau still gets a turn now and then."""
        return (self._recent_gain + 0.01 * self.bound(fixings) + 1) / (self._effort + 1e-9)
