"""A known solution that a tree is audited against, as SCIP and HiGHS audit theirs against a debug solution."""

import math
from dataclasses import dataclass, field

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.branch_and_cut.nodes import IntegerValues, OpenNode
from hubplan.formulations.solvers.linear_program import Rows


@dataclass(eq=False)
class Reference:
    """The solutions whose integer variables are from `low` to `high`: a plan's, with any that it leaves open."""

    low: IntegerValues
    high: IntegerValues
    bound: float = -math.inf
    """The highest bound that the tree has put on them."""
    cuts: dict[int, Rows] = field(default_factory=dict)
    """By level, the rows in the LP of the last node that held them. Most are gone from the tree once it is pruned."""

    def lies_in(self, node: OpenNode) -> bool:
        return bool((node.low <= self.low).all() and (self.high <= node.high).all())

    def meets(self, node: OpenNode) -> bool:
        return bool((node.low <= self.high).all() and (self.low <= node.high).all())

    def record(self, level: int, bound: float, cuts: Rows | None) -> None:
        self.bound = max(self.bound, bound)
        if cuts is not None:
            self.cuts[level] = cuts

    def rise(self, reduced_costs: Array, point: Array) -> float:
        """What LP duality adds to a node's bound for them. Reduced-cost fixing and conditional bounds rest on it."""
        return float(np.minimum(reduced_costs * (self.low - point), reduced_costs * (self.high - point)).sum())
