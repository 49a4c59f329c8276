"""Decomposition changes how fast an optimum is proved, and never what it is."""

import math
from functools import partial

import pytest

import hubplan
from hubplan.formulations.methods.benders import incumbents
from hubplan.formulations.methods.benders.compact import mip
from hubplan.harness.suites import SHIPPED
from support.drafts import one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum

GAP = 0.001
solve = partial(hubplan.solve, method="benders", time_limit=120)


def assert_agree(results):
    assert {result.status for result in results} in ({"certified"}, {"infeasible"})
    if results[0].exact:
        costs = [result.exact.total for result in results]
        assert max(costs) * (1 - GAP) <= min(costs) + 1e-6
        assert max(result.model.bound for result in results) <= min(costs) * (1 + 1e-6) + 1e-6


@pytest.mark.parametrize(("seed", "scenario"), [(0, "dp"), (3, "dp"), (1, "cpd"), (2, "cpd")])
def test_all_methods_reach_the_same_optimum(seed, scenario):
    """Seed 0 has two stages, 1 and 3 have clustered periods, and in 2 a generator's fuel couples the networks."""
    case = random_draft(seed).load()
    ways = [("milp", "benders"), ("milp", "benders-classic"), ("milp", "monolithic"), ("minlp", "benders")]
    results = [solve(case, scenario=scenario, formulation=f, method=m, start="none") for f, m in ways]
    assert_agree(results)
    if scenario == "dp":
        assert (results[0].exact.total if results[0].exact else math.inf) == pytest.approx(enumerate_optimum(case), GAP)


@pytest.mark.parametrize(("seed", "scenario"), [(2, "dp"), (7, "cpd"), (9, "cpd")])
def test_with_three_stages_two_generators_and_a_start(seed, scenario):
    """All have multipliers. In 2 and 7 the master branches, and in 9 the networks are solved jointly."""
    case = random_draft(seed, stages=3, generators=2).load()
    ways = [{"start": "search"}, {"method": "monolithic", "start": "none"}]
    assert_agree([solve(case, scenario=scenario, **options) for options in ways])


@pytest.mark.parametrize(("seed", "scenario"), [(1, "dp"), (4, "cpd"), (None, "cpd")])
def test_all_methods_reach_the_same_optimum_of_the_papers_formulation(seed, scenario):
    """hamlet's first stage has no generator. Narrower flow ranges there would move the breakpoints."""
    case = hubplan.load_case(SHIPPED / "hamlet") if seed is None else random_draft(seed, loads=2).load()
    methods = ("monolithic", "benders") if seed is None else ("monolithic", "benders", "benders-classic")
    models = [solve(case, scenario=scenario, formulation="milp-paper", method=method).model for method in methods]
    assert {model.status for model in models} == {"optimal"}
    assert [model.total for model in models] == pytest.approx([models[0].total] * len(models), rel=GAP)
    assert [model.bound for model in models] == pytest.approx([models[0].bound] * len(models), rel=GAP)


@pytest.mark.parametrize("method", ["benders", "benders-classic"])
def test_bound_incumbent_and_cuts_are_recorded_over_time(method):
    case = random_draft(1).load()
    result = solve(case, scenario="dp", method=method, start="none")
    bounds, costs, cuts = (
        [x for m in result.history if (x := getattr(m, n)) is not None] for n in ("bound", "cost", "cuts")
    )
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1] == result.lower_bound <= enumerate_optimum(case) + 1e-3
    assert costs == sorted(costs, reverse=True) and costs[-1] == result.exact.total
    assert cuts == sorted(cuts) and 0 < cuts[-1] <= result.model.cuts


def test_threads_change_no_optimum_and_a_run_on_several_repeats():
    first, second, alone = (solve("town5", scenario="ipdh", start="none", threads=n) for n in (3, 3, 1))
    assert first.model_dump(exclude={"seconds", "history"}) == second.model_dump(exclude={"seconds", "history"})
    assert_agree([first, alone])


def test_ratings_that_are_no_multiple_of_a_kva_cut_off_no_plan():
    # A line of 0.41 kVA serves the 1,000.8 kW only if the generator gives all its 1,000.4 kW.
    draft = with_gas(
        buses=[("s", 0), ("a", 1000.8), ("b", 0)],
        feeders=[("L", "s", "a", 1, "thin"), ("M", "a", "b", 1, "A")],
        feeder_types=[("A", 5, 1e-4, 0), ("thin", 0.00041, 1, 0)],
        generators=[("DG", "b", "n", "", "G"), ("other", "s", "n", "", "G")],
        generator_types=[("G", 1.0004, 200, 50, 100_000, 100_000)],
    )
    result = solve(draft.load(), scenario="cpd", start="none")
    assert result.status == "certified" and [made.site for made in result.investments] == ["DG"]


def test_a_long_day_is_refined_to_the_third_level_of_clusters(monkeypatch):
    # Sixteen load levels in nine clusters underestimate the losses by more than the gap.
    case = one_line(
        profiles=[(hour, 1.5, (hour + 1) / 16, 1, 100) for hour in range(16)],
        feeders=[("L", "s", "a", 1, "A", "B")],
        feeder_types=[("A", 5, 1, 0), ("B", 5, 0.5, 0, "", 1000)],
    ).load()
    monkeypatch.delattr(incumbents, "solve_stage_exactly")  # The clusters alone must close the gap.
    counts, clusters = [], mip.initial_clusters
    monkeypatch.setattr(mip, "initial_clusters", lambda demand, count: counts.append(count) or clusters(demand, count))
    result, optimum = solve(case, scenario="dp", start="none", gap=1e-4), enumerate_optimum(case)
    assert counts == [3, 9, 16]
    assert result.status == "certified" and result.exact.total == pytest.approx(optimum)
    assert optimum * (1 - 1e-4) <= result.lower_bound <= optimum * (1 + 1e-6)
