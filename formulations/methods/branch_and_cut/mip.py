"""A mixed-integer program as branch and cut sees it: LP relaxations at one or more levels of refinement."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_cut.nodes import IntegerValues
from hubplan.formulations.methods.branch_and_cut.reference import Reference
from hubplan.formulations.solvers.lazy import LazyProgram, RowPool, Separator
from hubplan.formulations.solvers.linear_program import NO_ROWS, Indices, LinearProgram

AUDIT_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class LpRelaxation:
    program: LinearProgram
    separators: list[Separator]
    """Every inequality enters the LP through one of these, when it is violated."""

    @classmethod
    def of(cls, program: LinearProgram, *cuts: Separator) -> "LpRelaxation":
        return cls(program, [RowPool(program.inequalities(), len(program.costs)), *cuts])


class Mip(ABC):
    """`integers` are the columns that must be integral. The other arrays have an entry for each of them."""

    integers: Indices
    priorities: NDArray[Any]
    low: IntegerValues
    high: IntegerValues
    evaluation_level = 0
    """The coarsest level whose integral solutions are accurate enough to evaluate."""
    references: Sequence[Reference] = ()
    """Workers record in each what they claim about it."""

    @abstractmethod
    def relaxation(self, level: int) -> LpRelaxation: ...

    def node_relaxation(self, level: int, low: IntegerValues, high: IntegerValues) -> LpRelaxation:
        """The relaxation within a node's bounds. A subclass may add cuts that are valid only there."""
        root = self.relaxation(level)
        program = replace(root.program, low=root.program.low.copy(), high=root.program.high.copy())
        program.low[self.integers], program.high[self.integers] = low, high
        return LpRelaxation(program, [*root.separators])

    def least_cost(self, reference: Reference, level: int, budget: Budget) -> float:
        """The LP's value for a reference, with the cuts that the tree used on it, the root's, and its own as a leaf."""
        leaf = self.node_relaxation(level, reference.low, reference.high)
        separators = dict.fromkeys(leaf.separators + self.node_relaxation(level, self.low, self.high).separators)
        used = RowPool(reference.cuts.get(level, NO_ROWS), len(leaf.program.costs))
        program = LazyProgram(leaf.program)
        while (relaxed := program.solve(budget)).values is not None:
            if not program.tighten([used, *separators], relaxed.values, AUDIT_TOLERANCE):
                break
        return relaxed.bound
