"""What a formulation is: its flow equations, its treatment of squares and circles, and what it supports.

These classes are also `hubplan.plugins`, so their field and argument names are public.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, Protocol, get_args, runtime_checkable

from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, PipeType
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.choices import ExpansionPoint, Method, NotOffered, TopologyName
from hubplan.formulations.model.parameters.layout import Arc, Layout
from hubplan.formulations.model.parameters.ranges import FeederRange, Ranges
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.model.parameters.units import PerUnit
from hubplan.formulations.solvers import highs, scip
from hubplan.formulations.solvers.model import Expr, Model, Reader
from hubplan.formulations.solvers.outcome import SolverOutcome, SolverRequest

Sides = Literal["all", "facing", "none"]
"""The sides of an MVA polygon to state at the start: all, the one at the loads' power factor, or none."""
Nature = Literal["exact", "relaxation", "approximation"]
Solver = Literal["highs", "scip"]


@dataclass(frozen=True)
class Fineness:
    segments: int
    """Chords of each piecewise-linear square, or initial tangents of each cone."""
    polygon_sides: int
    expansion_point: ExpansionPoint


@dataclass(frozen=True, eq=False)
class BranchFlow:
    """The power that enters a feeder arc's series impedance at its parent. It is 0 while the arc is off."""

    arc: Arc[FeederType]
    p: Expr
    q: Expr
    range: FeederRange

    def __str__(self) -> str:
        return str(self.arc)


@dataclass(frozen=True, eq=False)
class PipeFlow:
    """The gas that leaves a pipe arc's parent: from `low` to `high` while the arc is on, else 0."""

    arc: Arc[PipeType]
    flow: Expr
    low: float
    high: float

    def __str__(self) -> str:
        return str(self.arc)


class Curves(Protocol):
    """The nonlinear terms that every formulation needs.

    Terms of one `family` differ only in the asset's type, so a tangent that is found for one is added to all.
    """

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        """x², for x that is from `low` to `high` while `on` is 1, and 0 while it is 0."""

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        """p² + q² ≤ (radius · on)²."""


@runtime_checkable
class Cones(Curves, Protocol):
    """With the further term that the branch-flow equations need."""

    def cone(self, feeding: BranchFlow, current: Expr, voltage: Expr, family: Hashable) -> None:
        """current · voltage = P² + Q², where both are squared magnitudes, and 0 while the arc is off."""


@dataclass(frozen=True, eq=False)
class Context:
    """What the constraints of one load snapshot are written from."""

    model: Model
    curves: Curves
    fineness: Fineness
    units: PerUnit
    layout: Layout
    snapshot: Snapshot
    ranges: Ranges


@dataclass(frozen=True, eq=False)
class Delivery:
    """The power that leaves an arc's series impedance at its child, and the loss that the objective pays for."""

    p: Expr
    q: Expr
    loss: Expr
    charging: tuple[Expr, Expr] = (0.0, 0.0)
    """The reactive power that the arc's shunts give to its parent and to its child."""


@dataclass(frozen=True, eq=False)
class ElectricPhysics:
    deliveries: list[Delivery]
    read: Callable[[Reader], tuple[dict[int, float], dict[int, float]]]
    """Each bus's voltage in pu, and angle in radians."""
    slack: Expr = 0.0
    """Minimised with the losses for a fixed plan. It keeps a relaxation tight on a feeder without resistance."""


@dataclass(frozen=True, eq=False)
class GasPhysics:
    read: Callable[[Reader], dict[int, float]]
    """Each node's pressure, per unit."""
    height: Expr
    """The sum of the pressures, or of their squares. Maximised for a fixed plan, it keeps a relaxation tight."""


@dataclass(frozen=True)
class Formulation:
    name: str
    nature: Nature
    """The bound of an exact formulation or a relaxation is valid for the exact problem. An approximation's is not."""
    solver: Solver
    curves: Callable[[Model, Fineness, float], Curves]
    """Called with the model, the fineness, and the power-factor angle of a typical load."""
    electricity: Callable[[Context, list[BranchFlow]], ElectricPhysics]
    gas: Callable[[Context, list[PipeFlow]], GasPhysics]
    tightened: bool = False
    """Whether methods may add tangents, and `benders` use its compact relaxation instead. Never for a plug-in."""
    methods: tuple[Method, ...] = ("benders", "monolithic", "benders-classic")
    """The first that applies is the default."""
    topologies: tuple[TopologyName, ...] = ("radial",)
    gas_topologies: tuple[TopologyName, ...] = ("radial",)
    charging: bool = False
    """Whether `electricity` models cable charging. If not, a case that has any is refused."""

    def __post_init__(self) -> None:
        choices = [((self.nature,), Nature), ((self.solver,), Solver), (self.methods, Method)]
        for values, kind in (*choices, (self.topologies, TopologyName), (self.gas_topologies, TopologyName)):
            if not isinstance(values, tuple | list) or not values:
                raise ValueError(f"expected a tuple of some of {', '.join(get_args(kind))}, got {values!r}")
            for value in values:
                if value not in get_args(kind):
                    raise ValueError(f"expected one of {', '.join(get_args(kind))}, got {value!r}")

    @property
    def linear(self) -> bool:
        return self.solver == "highs"

    @property
    def certifies(self) -> bool:
        """Otherwise its plan is reported as its solver finds it, and its bound proves nothing."""
        return self.nature != "approximation"

    @property
    def refined(self) -> bool:
        """Whether it is solved by outer approximation, which adds tangents."""
        return self.linear and self.tightened

    def why_unsupported(self, method: Method, *, meshed: bool = False) -> str | None:
        """The reason that a method does not apply, or None if it does. `meshed` is for either network."""
        if method == "branch-and-price" and not self.refined:
            return "it has its own equations, so it is offered under milp alone"
        compact = method in ("benders", "branch-and-price") and self.tightened
        if method != "monolithic" and not self.linear and not compact:
            return "it takes its cuts from the duals of linear subproblems"
        if compact and meshed:
            return "its subproblems are written for radial networks"
        return None if method in self.methods else "the formulation does not list it"

    def supported_methods(self, *, meshed: bool = False) -> list[Method]:
        return [method for method in self.methods if not self.why_unsupported(method, meshed=meshed)]

    def require_support_for(self, problem: Problem) -> None:
        """Raises `NotOffered` if the case needs what the formulation lacks."""
        if problem.most_charging_mvar.any() and not self.charging:
            raise NotOffered(
                f"formulation: {self.name} does not model cable charging, and this case has c_nf_per_km; choose "
                "another formulation, or leave charging out with --set feeder_types.c_nf_per_km.scale=0"
            )

    def solve(self, model: Model, budget: Budget, request: SolverRequest) -> SolverOutcome:
        solve = highs.solve if self.linear else scip.solve
        return solve(model, budget, request)
