"""What a formulation supplies: how flows relate to voltages and pressures, and how it draws curves."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

from hubplan.cases.schema import FeederType, PipeType
from hubplan.formulations.planning.layout import Arc, Layout
from hubplan.formulations.planning.ranges import FeederRange, Ranges
from hubplan.formulations.planning.snapshots import Snapshot
from hubplan.formulations.planning.units import Units
from hubplan.formulations.solvers import highs, scip
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.model import Expr, Model, Reader
from hubplan.formulations.solvers.outcome import Outcome, Request

ExpansionPoint = Literal["nominal", "v-min"]
Sides = Literal["all", "facing", "none"]
Nature = Literal["exact", "relaxation", "approximation"]
Solver = Literal["highs", "scip"]


@dataclass(frozen=True)
class Fineness:
    segments: int
    """Chords of each piecewise square, or first tangents of each cone."""
    polygon_sides: int
    expansion_point: ExpansionPoint


class Curves(Protocol):
    """The two curves that every formulation needs. Curves of one `family` are the same but for their type."""

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        """x², for x that is from `low` to `high` while `on` is 1, and 0 while it is 0."""

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        """p² + q² ≤ (radius · on)². `sides` are those of its polygon that are likely to be met."""


@dataclass(frozen=True, eq=False)
class Context:
    """One snapshot of one model."""

    model: Model
    curves: Curves
    fineness: Fineness
    units: Units
    layout: Layout
    snapshot: Snapshot
    ranges: Ranges


@dataclass(frozen=True, eq=False)
class Feeding:
    """The power that leaves an arc's parent. It is 0 while the arc is off."""

    arc: Arc[FeederType]
    p: Expr
    q: Expr
    range: FeederRange

    def __str__(self) -> str:
        return str(self.arc)


@dataclass(frozen=True, eq=False)
class Delivery:
    """The power that reaches an arc's child, and the loss that is paid for."""

    p: Expr
    q: Expr
    loss: Expr


@dataclass(frozen=True, eq=False)
class ElectricPhysics:
    deliveries: list[Delivery]
    read: Callable[[Reader], tuple[dict[int, float], dict[int, float]]]
    """Each bus's voltage in pu, and angle in radians."""
    slack: Expr = 0.0
    """Least where a relaxation keeps closest to its equations, even on a feeder without resistance."""


@dataclass(frozen=True, eq=False)
class Piping:
    """The gas that leaves an arc's parent: from `low` to `high` while the arc is on, else 0."""

    arc: Arc[PipeType]
    flow: Expr
    low: float
    high: float

    def __str__(self) -> str:
        return str(self.arc)


@dataclass(frozen=True, eq=False)
class GasPhysics:
    read: Callable[[Reader], dict[int, float]]
    """Each node's pressure, in the model's units."""
    height: Expr
    """Greatest where the pressures are highest."""


@dataclass(frozen=True)
class Formulation:
    """`nature` says what its bounds are worth: an approximation's prove nothing about the exact problem."""

    name: str
    nature: Nature
    solver: Solver
    curves: Callable[[Model, Fineness, float], Curves]
    """Made from the model, the fineness, and the angle of a typical load in the P–Q plane."""
    electricity: Callable[[Context, list[Feeding]], ElectricPhysics]
    gas: Callable[[Context, list[Piping]], GasPhysics]
    tightened: bool = False
    """Whether the methods may refine its tangents, and put their lean physics in its place. Never for a plug-in."""

    def __post_init__(self) -> None:
        for value, kind in ((self.nature, Nature), (self.solver, Solver)):
            if value not in get_args(kind):
                raise ValueError(f"expected one of {', '.join(get_args(kind))}, got {value!r}")

    @property
    def linear(self) -> bool:
        return self.solver == "highs"

    @property
    def refined(self) -> bool:
        """Its model gains tangents as it is solved."""
        return self.linear and self.tightened

    def solve(self, model: Model, budget: Budget, request: Request) -> Outcome:
        solve = highs.solve if self.linear else scip.solve
        return solve(model, budget, request)
