"""Where a map puts the nodes."""

import math

import pytest

from hubplan.harness.reporting.charts.layout import positions
from support.drafts import one_line


def test_nodes_without_coordinates_are_placed_among_those_that_have_them():
    draft = one_line(buses=[(bus, 0) for bus in "smab"], feeders=[(a + b, a, b, 1, "A") for a, b in ("sm", "ma", "ab")])
    for row, (x, y) in zip(draft.tables["buses"], [(0, 0), ("", ""), (4, 2), ("", "")], strict=True):
        row |= {"x_km": x, "y_km": y}
    places, given = positions(draft.load(), 0)
    assert given and places[:3].tolist() == [[0, 0], [2, 1], [4, 2]]
    assert math.dist(places[3], (4, 2)) == pytest.approx(0.2)
