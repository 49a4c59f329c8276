"""The further curve that the branch-flow equations need."""

from collections.abc import Hashable
from typing import Protocol, runtime_checkable

from hubplan.formulations.planning.physics import Curves, Feeding
from hubplan.formulations.solvers.model import Expr


@runtime_checkable
class Cones(Curves, Protocol):
    def cone(self, feeding: Feeding, current: Expr, voltage: Expr, family: Hashable) -> None:
        """current · voltage = P² + Q², where both are the squared magnitudes, and 0 while the arc is off."""
