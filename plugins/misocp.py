"""`misocp`: the second-order cone relaxation of the branch-flow and Weymouth equations, for SCIP."""

from collections.abc import Hashable

from hubplan.plugins import BranchFlow, Expr, Fineness, Formulation, Model, Sides, TangentCurves, branch_flow, weymouth


class ConicCurves:
    """The convex inequality of each equation, with its initial tangents, which save SCIP rounds of separation."""

    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model, self._tangents = model, TangentCurves(model, fineness, typical_angle)

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        square = self._tangents.square(x, on, low, high, family)
        self._model.require("square", x * x <= square * on)
        return square

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        self._tangents.circle(p, q, radius, on, family, sides)
        self._model.require("circle", (p * p + q * q) / radius**2 <= on * on)

    def cone(self, feeding: BranchFlow, current: Expr, voltage: Expr, family: Hashable) -> None:
        """SCIP recognises a cone only between variables, so the voltage gets one."""
        self._tangents.cone(feeding, current, voltage, family)
        squared = self._model.variable("squared_voltage", 0, feeding.range.voltage_high**2)
        power = feeding.p * feeding.p + feeding.q * feeding.q
        self._model.require("cone", squared == voltage, power <= current * squared)


MISOCP = Formulation("misocp", "relaxation", "scip", ConicCurves, branch_flow, weymouth, charging=True)
