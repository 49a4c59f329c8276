"""What goes into a solver beside the model, and what comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from hubplan.cases.demands import Array


class SolverError(RuntimeError):
    """A solver stopped for a reason that says nothing of the problem."""


@dataclass(frozen=True)
class Request:
    """`gap` is (upper − lower) / upper. `start` gives some variables' values, by column."""

    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    tolerance: float = 1e-6
    proves: bool = True
    """Whether anything rests on its bound, or on a verdict of infeasibility."""
    of_networks: bool = False
    """Whether it proves something of a network. SCIP's presolve can lose such a model's optimum, so it is curbed."""
    split_early: bool = False
    """Let SCIP branch on continuous variables before the binaries are settled."""
    search_for_plans: bool = True
    """Whether HiGHS spends time on heuristics. With a good start, proving it is the only work left."""
    start: Mapping[int, float] = field(default_factory=dict)
    on_solution: Callable[[Array, float], None] | None = None
    """Told each better solution and its objective."""
    on_bound: Callable[[float], bool] | None = None
    """Told the dual bound now and then. It returns whether that is enough, and the solver may stop."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` follows the model's columns."""

    values: Array
    objective: float


@dataclass(frozen=True)
class Outcome:
    """`optimal` means within the gap asked for. `bound` is the dual bound, never an incumbent's value."""

    status: Literal["optimal", "infeasible", "stopped"]
    solution: Solution | None = None
    bound: float | None = None
