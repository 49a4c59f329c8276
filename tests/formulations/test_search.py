"""The local search, and the dispatch that prices its plans."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubplan
from hubplan.formulations import solving
from support.drafts import random_draft, with_gas
from support.enumeration import enumerate_optimum


@pytest.fixture(scope="module")
def start_of():
    """Solves with a method that does nothing."""

    def solve(case, **options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(solving.METHODS, "benders", lambda *_: None)
            return hubplan.solve(case, **options)

    return solve


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_on_small_cases_it_comes_close_to_the_enumerated_optimum(start_of, seed):
    case = random_draft(seed).load()
    optimum, result = enumerate_optimum(case), start_of(case, scenario="dp")
    if math.isinf(optimum):
        assert result.status == "no_solution"
    else:
        assert optimum * (1 - 1e-9) <= hubplan.verify(case, result).exact.total <= optimum * 1.02 + 1e-6


def test_a_seed_repeats_its_plan_on_any_number_of_threads(start_of):
    first, second, other = (start_of("town8", scenario="cpd", seed=s, threads=n) for s, n in ((3, 1), (3, 2), (4, 2)))
    assert (first.investments, first.stages) == (second.investments, second.stages)
    assert [moment.cost for moment in first.history] == [moment.cost for moment in second.history]
    assert [moment.cost for moment in first.history] != [moment.cost for moment in other.history]


def test_the_dispatch_burns_all_the_fuel_that_the_pipe_leaves(start_of):
    # The pipe leaves 112.5 m³/h, and 200 P + 50 P² = 112.5 at P = 0.5.
    draft = with_gas(generators=[("DG", "a", "n", "G")], pipe_types=[("PE", 99, 612.5)])
    result = start_of(draft.load(), scenario="cpd")
    assert result.status == "feasible" and result.stages[0].generators["DG"].p_mw == pytest.approx([0.5], abs=1e-4)
