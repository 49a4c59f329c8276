"""The paper's linearisation: squares by piecewise-linear chords, and circles by a polygon. Neither is refined."""

from collections.abc import Hashable, Sequence
from itertools import pairwise, product

from hubplan.formulations.model.formulation import Fineness, Sides
from hubplan.formulations.model.linearisation.piecewise import piecewise_square
from hubplan.formulations.model.linearisation.polygon import polygon
from hubplan.formulations.solvers.model import Expr, Model


class ChordCurves:
    def __init__(self, model: Model, fineness: Fineness, typical_angle: float) -> None:
        self._model, self._fineness = model, fineness

    def square(self, x: Expr, on: Expr, low: float, high: float, family: Hashable) -> Expr:
        """No binaries are needed: overestimating a pressure drop or fuel never helps."""
        self._model.require("square_range", x >= 0 if low < 0 else True)
        return above_chords(self._model, [x], on, high, self._fineness.segments)

    def circle(self, p: Expr, q: Expr, radius: float, on: Expr, family: Hashable, sides: Sides) -> None:
        for cos, sin in polygon(self._fineness.polygon_sides):
            self._model.require("polygon", cos * p + sin * q <= radius * on)


def above_chords(model: Model, parts: Sequence[Expr], on: Expr, high: float, segments: int) -> Expr:
    """A variable that is at least the chords of each part's square, from 0 to `high`. They are in perspective form."""
    square, width = model.variable("square", 0, high**2), high / segments
    model.require("square_range", square <= high**2 * on)
    for part, k in product(parts, range(segments)):
        model.require("chord", square >= (2 * k + 1) * width * part - k * (k + 1) * width**2 * on)
    return square


def segmented(model: Model, low: float, high: float, segments: int, *, ordered: bool) -> tuple[Expr, Expr]:
    """A quantity from `low` to `high`, and its square by chords. `ordered` adds binaries to fill them in order."""
    chords = piecewise_square(low, high, segments)
    shares = [model.variable("segment", 0, 1) for _ in chords.slopes]
    for earlier, later in pairwise(shares if ordered else []):
        full = model.binary("segment_full")
        model.require("in_order", later <= full, full <= earlier)
    square = sum(slope * chords.width * share for slope, share in zip(chords.slopes, shares, strict=True))
    return low + sum(chords.width * share for share in shares), low**2 + square
