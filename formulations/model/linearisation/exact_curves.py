"""The nonlinear terms themselves, for SCIP."""

from collections.abc import Hashable

from hubplan.formulations.model.formulation import BranchFlow, Sides
from hubplan.formulations.model.linearisation.tangent_curves import TangentCurves
from hubplan.formulations.solvers.model import Expr


class ExactCurves(TangentCurves):
    """Each term comes with its initial tangents, which saves SCIP many rounds of separation.

    An equation is given as two inequalities, as SCIP recognises a cone only in an inequality between variables.
    """

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        square = super().square(x, on, low, high, family)
        self._model.require("square", x * x <= square * on, square <= x * x)
        return square

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        super().circle(p, q, radius, on, family, sides)
        self._model.require("circle", (p * p + q * q) / radius**2 <= on * on)

    def cone(self, feeding: BranchFlow, current: Expr, voltage: Expr, family: Hashable) -> None:
        super().cone(feeding, current, voltage, family)
        squared = self._model.variable("squared_voltage", 0, feeding.range.voltage_high**2)
        power = feeding.p * feeding.p + feeding.q * feeding.q
        self._model.require("cone", squared == voltage, power <= current * squared, current * squared <= power)
