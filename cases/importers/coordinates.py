"""Coordinates in km, for drawing."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from hubplan.cases.importers.base import ImportedLink, ImportNotes, some_of

KM_PER_DEGREE = 111.2


def coordinates_in_km(
    given: Mapping[Any, Any], merged: Mapping[Any, Any], links: Sequence[ImportedLink], noun: str, notes: ImportNotes
) -> dict[Any, dict[str, float]]:
    """They come in any unit, so they are scaled to make the median link's drawn length its true one.

    A node with no point of its own takes that of a node which is merged into it.
    """
    points = {node: point for node, place in given.items() if (point := _point(place))}
    if len(set(points.values())) == 1 < len(points):
        points = {}
    if dropped := [node for node in given if node not in points]:
        notes.approximated.append(
            f"Coordinates are dropped, as they are not a usable point: {noun} {some_of(dropped)}."
        )
    if not points:
        return {}
    xs, ys = zip(*points.values(), strict=True)
    degrees = max(xs) - min(xs) < 1 and max(ys) - min(ys) < 1 < abs(ys[0]) < 85
    squeeze, left, bottom = math.cos(math.radians(ys[0])) if degrees else 1.0, min(xs), min(ys)
    flat: dict[Any, tuple[float, float]] = {}
    for node, (x, y) in points.items():
        flat.setdefault(merged[node], ((x - left) * squeeze, y - bottom))
    placed = (link for link in links if link.ends[0] in flat and link.ends[1] in flat)
    drawn = ((link.km, math.dist(flat[link.ends[0]], flat[link.ends[1]])) for link in placed)
    scale = median([km / distance for km, distance in drawn if distance] or [KM_PER_DEGREE if degrees else 1.0])
    return {node: {"x_km": round(x * scale, 3), "y_km": round(y * scale, 3)} for node, (x, y) in flat.items()}


def _point(place: Any) -> tuple[float, float] | None:
    try:
        x, y = map(float, place[:2])
    except (LookupError, TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) else None
