"""A result says which equations gave its bound, where its root stood, and what its first plan took."""

import pytest

import hubplan
from hubplan.harness.suites import SHIPPED
from support.drafts import one_line
from support.enumeration import enumerate_optimum

OWN = "its own"


@pytest.mark.parametrize(
    ("formulation", "method", "source"),
    [
        ("milp", "monolithic", OWN),
        ("milp", "benders-classic", OWN),
        ("minlp", "monolithic", OWN),
        ("milp", "benders", "compact relaxation"),
        ("minlp-polar", "benders", "compact relaxation"),
        ("milp", "branch-and-price", "circuits"),
    ],
)
def test_the_root_bound_is_below_the_enumerated_optimum(formulation, method, source):
    case = hubplan.load_case(SHIPPED / "hamlet")
    model = hubplan.solve(case, scenario="dp", formulation=formulation, method=method, start="none").model
    assert model.bound_from == (formulation if source == OWN else source)
    assert 0.5 < model.root_bound / enumerate_optimum(case) < 1 + 1e-5


@pytest.mark.parametrize("method", ["monolithic", "benders", "benders-classic"])
def test_the_root_bound_is_taken_before_branching(method):
    model = hubplan.solve(SHIPPED / "hamlet", scenario="cpd", formulation="milp-paper", method=method).model
    assert model.bound_from == "milp-paper" and 0 < model.root_bound <= model.bound
    assert method == "monolithic" or model.root_bound < 0.999 * model.bound  # HiGHS's cuts may close the root.


def test_the_plans_up_to_the_first_feasible_one_are_counted():
    # Today's network is enough in one case. In the other it is tried, and then upgraded.
    weak = one_line(substations=[("S", "s", 1, "M", "big")], substation_types=[("M", 0.5), ("big", 5, "", 50_000)])
    assert [hubplan.solve(draft.load()).model.plans_to_first for draft in (one_line(), weak)] == [1, 2]
