"""The paper's linearisation: squares by piecewise-linear chords, and circles by a polygon. Neither is refined."""

from collections.abc import Hashable
from itertools import pairwise

from hubplan.formulations.model.formulation import Fineness, Sides
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.model.linearisation.polygon import polygon
from hubplan.formulations.solvers.model import Expr, Model


class ChordCurves:
    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model, self._fineness = model, fineness

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        """No binaries are needed: segments out of order overestimate a pressure drop or fuel, which never helps."""
        total, square = segmented(self._model, 0, high, self._fineness.segments, ordered=False)
        self._model.require("segments", x == total)
        return square

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        for cos, sin in polygon(self._fineness.polygon_sides):
            self._model.require("polygon", cos * p + sin * q <= radius * on)


def segmented(model: Model, low: float, high: float, segments: int, *, ordered: bool) -> tuple[Expr, Expr]:
    """A quantity from `low` to `high`, and its square by chords. `ordered` adds binaries to fill them in order."""
    chords = piecewise_square(low, high, segments)
    shares = [model.variable("segment", 0, 1) for _ in chords.slopes]
    for earlier, later in pairwise(shares if ordered else []):
        full = model.binary("segment_full")
        model.require("in_order", later <= full, full <= earlier)
    square = sum(slope * chords.width * share for slope, share in zip(chords.slopes, shares, strict=True))
    return low + sum(chords.width * share for share in shares), low**2 + square
