"""The cone y · u ≥ |x|² by its tangent planes. With u = 1 these are the tangents of a square.

The plane at the point a is y ≥ 2 a·x − |a|² u. It falls short of |x|² / u by exactly u · |x/u − a|², so it
never cuts off a feasible point, and the error of a set of planes follows from the nearest of their points.
"""

from collections.abc import Sequence


def tangent_points(low: float, high: float, planes: int) -> list[float]:
    """The midpoints of equal parts of the range, which makes the largest error least."""
    return [low + (high - low) * (k + 0.5) / planes for k in range(planes)]


def tangent_plane(point: Sequence[float]) -> tuple[list[float], float]:
    """The coefficients of x, and of u, in the plane at `point`."""
    return [2 * a for a in point], -sum(a * a for a in point)


def tangent_error(low: float, high: float, planes: int, off_axis: float = 0.0) -> float:
    """The most by which planes at `tangent_points` along an axis fall short, for u = 1; it scales with u.

    It holds where x/u lies within the range along that axis, and `off_axis` away from it.
    """
    return ((high - low) / planes) ** 2 / 4 + off_axis**2
