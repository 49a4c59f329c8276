"""What branch and cut needs of a mixed-integer program: LP relaxations at one or more levels of detail."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from hubplan.cases.demands import Array
from hubplan.formulations.methods.branch_and_cut.nodes import Wholes
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram


@dataclass(frozen=True, eq=False)
class Level:
    program: LinearProgram
    separators: list[Separator]
    """All the program's inequalities come through these. Integer cuts are added to the list."""


@dataclass(frozen=True, eq=False)
class Scope:
    """A level within a node: the columns' bounds there, and all the separators that are valid there."""

    low: Array
    high: Array
    separators: list[Separator]


class Relaxation(Protocol):
    integers: Indices
    priorities: NDArray[Any]
    low: Wholes
    high: Wholes
    usual: int

    def level(self, index: int) -> Level: ...

    def scope(self, index: int, low: Wholes, high: Wholes) -> Scope: ...
