import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubplan.formulations.model.linearisation.piecewise import piecewise_square, piecewise_square_error
from hubplan.formulations.model.linearisation.polygon import polygon, polygon_error
from hubplan.formulations.model.linearisation.tangents import tangent_error, tangent_plane, tangent_points
from hubplan.formulations.model.linearisation.taylor import taylor_errors, taylor_terms

starts, widths, shares, counts = st.floats(-10, 10), st.floats(0.1, 10), st.floats(0, 1), st.integers(1, 12)
NOISE = 1e-9


def test_by_hand():
    assert piecewise_square(0, 4, 2).slopes == (2, 6)
    assert polygon(4) == [(1, 0), (0, 1), (-1, 0), (0, -1)]
    assert tangent_points(0, 4, 2) == [1, 3]
    assert tangent_plane((3, 4)) == ([6, 8], -25)


@given(starts, widths, shares, counts)
def test_chords_stay_within_their_bound_and_tighten(low, width, share, segments):
    high, x = low + width, low + share * width
    coarse, fine = (piecewise_square(low, high, n)(x) - x * x for n in (segments, 2 * segments))
    assert -NOISE <= fine <= coarse + NOISE <= piecewise_square_error(low, high, segments) + 2 * NOISE
    middle = low + width / segments / 2
    worst = piecewise_square(low, high, segments)(middle) - middle**2
    assert worst == pytest.approx(4 * piecewise_square_error(low, high, 2 * segments), abs=NOISE)


@given(st.integers(3, 24), st.floats(-4, 4), st.floats(-4, 4))
def test_a_polygon_holds_its_circle_within_its_bound_and_tightens(sides, facing, angle):
    def reach(n, angle):
        return 1 / max(c * math.cos(angle) + s * math.sin(angle) for c, s in polygon(n, facing))

    assert 1 - NOISE <= reach(2 * sides, angle) <= reach(sides, angle) + NOISE <= 1 + polygon_error(sides) + 2 * NOISE
    assert reach(sides, facing + math.pi / sides) == pytest.approx(1 + polygon_error(sides))
    assert polygon_error(sides + 1) < polygon_error(sides)


@given(starts, widths, shares, counts, st.floats(-4, 4), st.floats(-1, 1), st.floats(0.1, 1.2))
def test_tangent_planes_never_overstate_stay_within_their_bound_and_tighten(low, width, share, planes, angle, off, u):
    axis, normal = np.array([math.cos(angle), math.sin(angle)]), np.array([-math.sin(angle), math.cos(angle)])

    def shortfall(n, along):
        x = u * (along * axis + off * normal)
        terms = (tangent_plane(a * axis) for a in tangent_points(low, low + width, n))
        return x @ x / u - max(x @ on_x + on_u * u for on_x, on_u in terms)

    along, bound = low + share * width, u * tangent_error(low, low + width, planes, off)
    # Three times as many midpoints include the old ones.
    assert -NOISE <= shortfall(3 * planes, along) <= shortfall(planes, along) + NOISE <= bound + 2 * NOISE
    assert shortfall(planes, low) == pytest.approx(bound, abs=NOISE)


@given(
    st.sampled_from([0.95, 1.0]),
    st.floats(0, 0.1),
    st.floats(0, 0.2),
    st.lists(st.floats(-1, 1), min_size=3, max_size=3),
)
def test_taylor_terms_stay_within_their_bounds_and_tighten(point, reach, angle, draws):
    (a, b, c), v_i, v_j, theta = (
        taylor_terms(point),
        point + reach * draws[0],
        point + reach * draws[1],
        angle * draws[2],
    )
    errors = abs(v_i * v_j * math.cos(theta) - a - b * (v_i + v_j)), abs(v_i * v_j * math.sin(theta) - c * theta)
    wide, narrow = (taylor_errors(point, point - reach * s, point + reach * s, angle * s) for s in (1, 0.5))
    for error, bound, tighter in zip(errors, wide, narrow, strict=True):
        assert error <= bound + NOISE and tighter <= bound / 3.9 + NOISE
