"""The paper's linearisation: squares by piecewise-linear chords, and circles by a polygon. Neither is refined."""

from collections.abc import Hashable
from itertools import pairwise, product

from hubplan.formulations.model.formulation import Fineness, Sides
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.model.linearisation.polygon import polygon
from hubplan.formulations.solvers.model import Expr, Model


class ChordCurves:
    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model, self._fineness = model, fineness

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        """At least each chord, in perspective form. That needs no binaries, as an overestimate never helps."""
        model, most = self._model, max(high, -low)
        square, width = model.variable("square", 0, most**2), most / self._fineness.segments
        model.require("square_range", square <= most**2 * on)
        for part, k in product([x, -x] if low < 0 else [x], range(self._fineness.segments)):
            model.require("chord", square >= (2 * k + 1) * width * part - k * (k + 1) * width**2 * on)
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
