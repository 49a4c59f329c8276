"""Curves as they are, for SCIP."""

from collections.abc import Hashable

from hubplan.formulations.planning.physics import Feeding, Fineness, Sides
from hubplan.formulations.solvers.model import Expr, Model


class ExactCurves:
    """An equation is given as its two halves, as SCIP recognises a cone only in an inequality."""

    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model = model

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        square = self._model.variable("square", 0, high**2)
        self._model.require("square", x * x <= square * on, square <= x * x)
        return square

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        self._model.require("circle", (p * p + q * q) / radius**2 <= on * on)

    def cone(self, feeding: Feeding, current: Expr, voltage: Expr, family: Hashable) -> None:
        power = feeding.p * feeding.p + feeding.q * feeding.q
        self._model.require("cone", power <= current * voltage, current * voltage <= power)
