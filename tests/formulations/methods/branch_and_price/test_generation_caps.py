"""Where the lists are for plans with little generation, and the compact relaxation bounds the others."""

from itertools import combinations_with_replacement
from types import SimpleNamespace

import pytest
from crosscheck import run as crosscheck

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.methods.benders import generation_bound
from hubplan.formulations.methods.benders.subproblems import feeders_alone
from hubplan.formulations.methods.branch_and_price import circuit_lists
from support.drafts import with_gas


def upgrade_or_generators(generator_cost, stages=1):
    """2.5 MW behind a feeder of 1 MVA need its upgrade for 50,000, or both generators. Losses cost nothing."""
    draft = with_gas(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 2500)],
        feeders=[("L", "s", "a", 1, "A", "B"), *((f"N{n}", "s", "a", 9, "", "B") for n in range(4))],
        feeder_types=[("A", 1, 0.1, 0), ("B", 5, 0.1, 0, 50_000, 50_000)],
        generators=[("DG", "a", "n", "", "G"), ("DH", "a", "n", "", "G")],
        generator_types=[("G", 1, 200, 0, generator_cost)],
    )
    draft.settings["horizon"]["stages"] = stages
    return draft.load()


@pytest.fixture
def least_caps(monkeypatch):
    monkeypatch.setattr(circuit_lists, "FEW_TREES", 0)


def solved(generator_cost, **options):
    return hubplan.solve(upgrade_or_generators(generator_cost), scenario="cpd", time_limit=120, **options)


@pytest.mark.parametrize(("generator_cost", "start", "optimum"), [(60_000, "none", 50_000), (20_000, "search", 40_000)])
def test_a_plan_within_the_caps_is_certified(least_caps, generator_cost, start, optimum):
    result = solved(generator_cost, method="branch-and-price", start=start)
    assert result.status == "certified" and result.exact.total == pytest.approx(optimum)


def test_a_better_plan_beyond_the_caps_holds_the_bound_down_and_auto_finds_it(least_caps):
    alone, result = solved(20_000, method="branch-and-price", start="none"), solved(20_000, start="none")
    assert (alone.status, alone.model.status) == ("feasible", "stalled")
    assert (alone.exact.total, alone.lower_bound) == pytest.approx((50_000, 40_000), rel=1e-3)
    assert (result.status, result.method) == ("certified", "benders") and result.exact.total == pytest.approx(40_000)


def test_the_audit_covers_a_plan_beyond_the_caps(monkeypatch):
    monkeypatch.setattr(circuit_lists, "_widened", lambda encoded, trees, *_: (0, trees))
    assert solved(20_000, method="branch-and-price").status == "certified"
    allowed = generation_bound.GenerationRange
    monkeypatch.setattr(allowed, "has", lambda *_: True)
    monkeypatch.setattr(generation_bound, "GenerationRange", lambda levels, low, _: allowed(levels, low, low))
    result = solved(20_000, method="branch-and-price")
    assert (result.status, result.lower_bound) == ("feasible", None) and "failed its audit" in " ".join(result.notes)


@pytest.mark.parametrize("caps", [*combinations_with_replacement(range(3), 3)])
def test_the_roots_cover_exactly_the_plans_that_pass_a_cap(caps):
    problem = build_problem(upgrade_or_generators(1, stages=3), "cpd")
    levels = {option: 1 for site in problem.assets.generators for option in site.candidates}

    def allowed_levels(stage, restrict, generation=None):
        if restrict is feeders_alone:
            return [0]
        return range(generation.low, generation.high + 1) if generation else [1, 2]

    roots = [*generation_bound.GenerationBound(problem, levels, caps, SimpleNamespace(get=allowed_levels))._roots()]
    for plan in combinations_with_replacement(range(3), 3):
        covering = sum(all(level in own for level, own in zip(plan, root, strict=True)) for root in roots)
        assert covering == any(level > cap for level, cap in zip(plan, caps, strict=True))


@pytest.mark.parametrize("seed", [4, 10, 16, 22])
def test_with_the_least_caps_no_claim_is_false(seed, tmp_path):
    findings = crosscheck.check_seed(seed, "passive", tmp_path, time_limit=120, only="branch-and-price")
    assert findings.faults == [] and findings.solves == 3
