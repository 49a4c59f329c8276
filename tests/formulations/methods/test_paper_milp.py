"""The paper's MILP has the others' start and tightenings, and the optimum that it has without them."""

import pytest

import hubplan
from hubplan.harness.suites import SHIPPED
from support.drafts import one_line
from support.solving import built

HAMLET = SHIPPED / "hamlet"
METHODS = ["monolithic", "benders", "benders-classic"]


def solved(case, **options):
    return hubplan.solve(case, formulation="milp-paper", scenario="cpd", gap=1e-5, time_limit=120, **options)


@pytest.mark.parametrize(
    ("options", "optimum"),
    [
        ({}, 1_008_204),
        ({"segments": 2}, 1_143_675),
        ({"polygon_sides": 4}, 764_465),
        ({"expansion_point": "v-min"}, 1_064_375),
    ],
)
def test_its_optimum_is_that_of_the_first_releases_model_with_big_m_and_no_start(options, optimum):
    model = solved(HAMLET, method="monolithic", **options).model
    assert model.status == "optimal" and model.bound == pytest.approx(optimum, rel=1e-3)


def test_the_peak_cover_allows_for_the_corners_of_the_polygon():
    # 1 MW and 1 Mvar are 1.41 MVA, but within the square around a rating of 1.01.
    draft = one_line(substations=[("S", "s", 1, "M", "big")], substation_types=[("M", 1.01), ("big", 5, "", 50_000)])
    draft.settings["electricity"]["power_factor"] = 0.5**0.5
    assert built(solved(draft.load(), polygon_sides=4)) == set()
    assert built(solved(draft.load(), polygon_sides=8)) == {("S", "big", 1)}


@pytest.mark.parametrize("method", METHODS)
def test_it_begins_from_the_searchs_plan_at_the_models_own_cost(method):
    # The exact losses are 0.0102 MW, and the model's r P² = 0.01, at 100 a MWh.
    case = one_line(feeder_types=[("A", 1.02, 1, 0)]).load()
    result = solved(case, method=method, segments=51)
    assert (result.found_by, result.history[0].bound) == ("start", None)
    assert result.history[0].cost == pytest.approx(8760, rel=1e-3)
    assert solved(case, method=method, start="none").found_by == "solver"


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_it_can_improve_on_does_not_hold_it_back(method):
    # The search must upgrade the substation for the losses, which this model leaves out.
    draft = one_line(substations=[("S", "s", 1, "M", "big")], substation_types=[("M", 1.005), ("big", 5, "", 50_000)])
    exact = hubplan.solve(draft.load())
    for start in ("search", exact):
        result = solved(draft.load(), method=method, start=start)
        assert result.history[0].cost > 50_000 and (built(result), result.status) == (set(), "rejected")
