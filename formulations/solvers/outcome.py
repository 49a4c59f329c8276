"""What a solver is given beside the model, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from hubplan.cases.periods import Array


class SolverError(RuntimeError):
    """A solver stopped for a reason that says nothing of the problem."""


@dataclass(frozen=True)
class SolverRequest:
    gap: float = 0.0
    """(upper − lower) / upper."""
    threads: int = 1
    seed: int = 0
    tolerance: float = 1e-6
    full_presolve: bool = False
    """A short link has terms as small as presolve's tolerances, which can then cut off feasible plans. So this is
    only for a model without a network, or one whose bound is not used."""
    propagation: bool = True
    """Without it SCIP neither presolves nor tightens bounds. That is slow, but its heuristics get their turn."""
    early_spatial_branching: bool = False
    """Let SCIP branch on continuous variables before the binaries are integral."""
    heuristics: bool = True
    """Whether the solver runs its primal heuristics. With a good start they only cost time."""
    start: Mapping[int, float] = field(default_factory=dict)
    """Values of some variables, by column."""
    fixed: Mapping[int, float] = field(default_factory=dict)
    """The same, for variables that SCIP must hold at those values."""
    root_only: bool = False
    """Stop SCIP before it branches."""
    on_solution: Callable[[Array, float], None] | None = None
    """Called with each improving solution and its objective."""
    on_bound: Callable[[float], bool] | None = None
    """Called with the dual bound from time to time. If it returns True, the solver stops."""
    after_root: Callable[[], None] = lambda: None
    """Called at least once after the root node, before `on_bound` gets a later node's bound."""


@dataclass(frozen=True, eq=False)
class Solution:
    values: Array
    """By column."""
    objective: float


@dataclass(frozen=True)
class SolverOutcome:
    """`optimal` means within the requested gap. `bound` is the dual bound, never an incumbent's value."""

    status: Literal["optimal", "infeasible", "stopped"]
    solution: Solution | None = None
    bound: float | None = None
