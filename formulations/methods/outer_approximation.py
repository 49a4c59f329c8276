"""A cutting-plane loop: adds tangents to a relaxation where its LP solution violates a cone or a circle."""

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.grouping import grouped
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.model.linearisation.tangent_curves import TangentCurves
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.linear_program import Indices
from hubplan.formulations.solvers.outcome import Solution

LP_NOISE = 2e-7
"""HiGHS keeps a row to 1e-7, so a tangent that cuts off less than this would change nothing."""
LEAST_ON = 1e-3
MOST_ROUNDS = 100
TIGHT = 1e-6
"""The relative tolerance for a fixed plan's curves: a tenth of the verifier's."""


def falls_short(approximated: Array, exact: Array, tolerance: float) -> NDArray[np.bool_]:
    """Whether the tangents underestimate a curve by enough that another is added."""
    return np.asarray(exact - approximated > tolerance * exact + LP_NOISE)


class OuterApproximation:
    """A linear model in HiGHS, with its curves as matrices."""

    def __init__(self, built: NetworkModel) -> None:
        assert isinstance(built.curves, TangentCurves), "only tangents can be refined"
        model, curves = built.model, built.curves.listed
        self.highs = Highs(model)
        self._x = [model.affine(curve.x[axis] for curve in curves) for axis in (0, 1)]
        self._y, self._u = (model.affine(curve.y for curve in curves), model.affine(curve.u for curve in curves))
        self._is_circle = np.array([curve.is_circle for curve in curves], dtype=bool)
        families = grouped(range(len(curves)), lambda index: curves[index].family)
        self._family = [families[curve.family] for curve in curves]

    def tighten(self, budget: Budget, tolerance: float, rounds: int = MOST_ROUNDS) -> Solution | None:
        """Solve the LP and cut, until no curve is violated by more than `tolerance`. None if it is infeasible.

        Only the tangents that are binding in the last solution are kept, and each is copied to its family.
        """
        first = self.highs.rows
        curves, points = np.zeros(0, dtype=np.intp), np.zeros((0, 2))
        for remaining in reversed(range(rounds)):
            outcome = self.highs.solve_relaxation(budget)
            if outcome.status == "stopped":
                raise OutOfTime
            if outcome.solution is None:
                return None
            violated, at = self._violated(outcome.solution.values, tolerance)
            if not len(violated) or not remaining:
                break
            self._add(violated, at)
            curves, points = np.concatenate([curves, violated]), np.concatenate([points, at])
        binding = self.highs.binding_rows()[first:]
        self.highs.drop_rows(first + np.flatnonzero(~binding))
        kept = zip(curves[binding].tolist(), points[binding], strict=True)
        copies = [(other, point) for curve, point in kept for other in self._family[curve] if other != curve]
        if copies:
            self._add(np.array([curve for curve, _ in copies]), np.array([point for _, point in copies]))
        return outcome.solution

    def _violated(self, values: Array, tolerance: float) -> tuple[Indices, Array]:
        """The curves that `values` violates, and for each the point of the most violated tangent."""
        x, y, u = np.column_stack([axis(values) for axis in self._x]), self._y(values), self._u(values)
        size = np.hypot(*x.T)
        exact, approximated = (
            np.where(self._is_circle, size, size**2 / np.maximum(u, LEAST_ON)),
            np.where(self._is_circle, u, y),
        )
        violated = np.flatnonzero((u > LEAST_ON) & falls_short(approximated, exact, tolerance))
        return violated, x[violated] / np.where(self._is_circle, size, u)[violated, None]

    def _add(self, curves: Indices, points: Array) -> None:
        """At the point a, a cone gives 2 a·x − |a|² u − y ≤ 0. So does a circle, with y = u and |a| = 1."""
        on_u = -(points**2).sum(axis=1) - self._is_circle[curves]
        rows = self._u.scaled(curves, on_u) + self._y.scaled(curves, -np.ones(len(curves)))
        for axis, coordinates in zip(self._x, points.T, strict=True):
            rows += axis.scaled(curves, 2 * coordinates)
        self.highs.add_rows(rows)
