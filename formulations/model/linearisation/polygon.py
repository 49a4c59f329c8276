"""The circle P² + Q² ≤ S² by a regular polygon of its tangents (the paper's 42–44)."""

import math


def polygon(sides: int, facing: float = 0.0) -> list[tuple[float, float]]:
    """Each side's (cos, sin), for cos · P + sin · Q ≤ S. The first side faces the angle `facing`."""
    angles = (facing + 2 * math.pi * side / sides for side in range(sides))
    return [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]


def polygon_error(sides: int) -> float:
    """The polygon holds the whole circle, and its corners reach this share of S beyond it."""
    return 1 / math.cos(math.pi / sides) - 1
