"""Outer approximation by tangents. They cut off no feasible point, and more can be added at any time."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from hubplan.formulations.model.formulation import BranchFlow, Fineness, Sides
from hubplan.formulations.model.linearisation.polygon import polygon
from hubplan.formulations.model.linearisation.tangents import tangent_plane, tangent_points
from hubplan.formulations.model.parameters.ranges import FeederRange
from hubplan.formulations.solvers.model import Expr, Model


@dataclass(frozen=True, eq=False)
class Curve:
    """A cone is x₁² + x₂² ≤ y · u. A circle is x₁² + x₂² ≤ u², and has no y."""

    x: tuple[Expr, Expr]
    y: Expr
    u: Expr
    family: Hashable
    is_circle: bool = False


class TangentCurves:
    """Gives each term a few initial tangents, and records it in `listed` so that more can be added."""

    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model, self._planes = model, fineness.segments
        self._sides = polygon(fineness.polygon_sides, typical_angle)
        self.listed: list[Curve] = []

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        square = self._model.variable("square", 0, high**2)
        self._start(Curve((x, 0.0), square, on, family), [(a, 0.0) for a in square_points(low, high, self._planes)])
        return square

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        for cos, sin in {"all": self._sides, "facing": self._sides[:1], "none": []}[sides]:
            self._model.require("polygon", cos * p + sin * q <= radius * on)
        self.listed.append(Curve((p / radius, q / radius), 0.0, on, family, is_circle=True))

    def cone(self, feeding: BranchFlow, current: Expr, voltage: Expr, family: Hashable) -> None:
        (cos, sin), limits = self._sides[0], feeding.range
        points = [(cos * a, sin * a) for a in cone_points(limits, self._sides[0], self._planes)]
        self._start(Curve((feeding.p, feeding.q), current, voltage, family), points)

    def _start(self, curve: Curve, points: Sequence[tuple[float, float]]) -> None:
        for point in points:
            (a, b), c = tangent_plane(point)
            self._model.require("tangent", curve.y >= a * curve.x[0] + b * curve.x[1] + c * curve.u)
        self.listed.append(curve)


def square_points(low: float, high: float, planes: int) -> list[float]:
    """The points of a square's initial tangents."""
    if math.isclose(low, high) or low > high:
        return [high]
    return tangent_points(low, high, planes)


def cone_points(limits: FeederRange, direction: tuple[float, float], planes: int) -> list[float]:
    """The points of a cone's initial tangents, as distances along `direction`, which is the loads' power factor."""
    cos, sin = direction
    low = max(cos * limits.p_low + sin * limits.q_low, -limits.apparent) if sin >= 0 else -limits.apparent
    return square_points(low, limits.apparent, planes)
