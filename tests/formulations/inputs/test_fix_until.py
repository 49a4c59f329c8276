"""Holding only a plan's early stages, by hand and against enumeration."""

import math

import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import apply_what_if
from hubplan.formulations.methods.bounds.early import EarlyBound
from hubplan.formulations.methods.bounds.tightening import Tightening
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.local_search import LocalSearch
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.solve import problem_of
from hubplan.harness.running.manifests import sweep_manifest
from support.drafts import one_line, with_gas
from support.enumeration import enumerate_optimum
from support.rings import ring
from support.solving import built, every_formulation
from support.years import peaky_line

NOTHING = {"investments": []}
LOSSES = (5 - math.sqrt(24)) ** 2 * 8760 * 100
"""Of `one_line`, in a year."""


def plan(*investments):
    return {"investments": [dict(zip(("kind", "site", "type", "stage"), one, strict=True)) for one in investments]}


def solve(draft, fix, until=1, scenario="dp", **options):
    return hubplan.solve(draft.load(), scenario=scenario, fix=fix, fix_until=until, time_limit=60, threads=1, **options)


def two_lines(**horizon):
    """The new line N to bus a pays for itself at once. The upgrade of M never does, and stage 2 outgrows S."""
    return one_line(
        buses=[("s", 0), ("a", 1000), ("b", 100), ("c", 900, "", 2)],
        feeders=[
            ("L", "s", "a", 1, "A"),
            ("N", "s", "a", 1, "", "B"),
            ("M", "s", "b", 1, "A", "B"),
            ("K", "b", "c", 0.1, "", "B"),
        ],
        feeder_types=[("A", 5, 1, 0), ("B", 5, 0.1, 0, 3000, 20_000)],
        substations=[("S", "s", 1.0, "small", "large")],
        substation_types=[("small", 1.5), ("large", 5, "", 10_000)],
    ).format_2(**{"stages": 2, "discount_rate": 0.1} | horizon)


UPGRADE = plan(("feeder", "M", "B", 1), ("feeder", "N", "no such type", 7))
THEN = {("M", "B", 1), ("N", "B", 2), ("K", "B", 2), ("S", "large", 2)}


@pytest.fixture(scope="module")
def optimum():
    case = two_lines().load()
    held = enumerate_optimum(case, {"M": "B"})
    assert enumerate_optimum(case) < enumerate_optimum(case, {}) < held
    return held


@every_formulation
def test_each_method_finds_the_enumerated_optimum(formulation, method, optimum):
    result = solve(two_lines(), UPGRADE, formulation=formulation, method=method, start="none")
    assert built(result) == THEN and (result.fixed, result.fixed_until) == (True, 1)
    assert result.exact.total == pytest.approx(optimum, rel=1e-6)
    if formulation != "milp-paper" and (formulation, method) != ("minlp-polar", "monolithic"):  # They prove nothing.
        assert result.status == "certified" and 0.999 * optimum <= result.lower_bound <= optimum * (1 + 1e-6)


@pytest.fixture(scope="module")
def problem():
    options = Options(scenario="dp")
    case, changes = apply_what_if(two_lines().load(), options, {}, UPGRADE, "search", fix_until=1)
    return problem_of(case, options, [], changes)


def test_the_search_alone_finds_it(problem, optimum):
    state, budget = SolveState(Stopwatch(), certifies=True), Budget.of(60)
    search = LocalSearch(problem, [construct(problem, None, budget).plan], state, 0, SearchTrace())
    for _ in range(10):
        search.advance(map, budget)
    assert state.cost == pytest.approx(optimum, rel=1e-6)


def test_the_bounds_for_large_networks_see_what_is_held(problem, optimum):
    case, bounds = two_lines().load(), [EarlyBound(problem).bound]
    for tighten in (Tightening.by_areas, Tightening.by_flows):
        tightening = Tightening(problem, SolveState(Stopwatch(), certifies=True), -1.0)
        tighten(tightening, Budget.of(60))
        bounds.append(tightening.bound)
    assert EarlyBound(build_problem(case, "dp")).bound < enumerate_optimum(case) < min(bounds)
    assert 0.99 * optimum < max(bounds) <= optimum * (1 + 1e-6)


@pytest.mark.parametrize(("held", "stage"), [(NOTHING, 3), (plan(("generator", "DG", "G", 2)), 2)])
def test_a_generator_comes_when_it_is_held_or_after_the_held_stages(held, stage):
    """It costs 100, and removes all losses."""
    draft = with_gas(generators=[("DG", "a", "n", "", "G")]).format_2(stages=3)
    result = solve(draft, held, 2, "cpd")
    assert (result.status, built(result)) == ("certified", {("DG", "G", stage)})
    assert result.exact.total == pytest.approx(100 + (stage - 1) * LOSSES, rel=1e-3)


def test_a_held_stage_lends_none_of_its_budget():
    """Stage 2 cannot pay for both its substation and the line to its new load."""
    draft = two_lines(budget_per_stage=10_000)
    assert enumerate_optimum(draft.load()) < enumerate_optimum(draft.load(), {}) == math.inf
    assert solve(draft, NOTHING).status == "infeasible"


def test_a_held_stage_that_lacks_supply_is_named():
    [note] = solve(two_lines(), NOTHING, set={"buses.peak_kw.scale": 1.5}).notes
    assert note.startswith("stage 1, period day: the load is 1.65 MVA, and the substations can give 1.5 MVA at most")


def test_ties_for_reliability_are_built_only_after_the_held_stages():
    """The ring s-a-b is closed in stage 1. Bus c comes in stage 2, and needs both of its new feeders."""
    feeders = [(a + b, a, b, 1, "A") for a, b in ("sa", "ab", "sb")] + [(a + "c", a, "c", 1, "", "A") for a in "sb"]
    draft = ring(buses=[("s", 0), ("a", 1000), ("b", 500), ("c", 500, "", 2)], feeders=feeders).format_2(stages=2)
    result = solve(draft, plan(("feeder", "sc", "A", 1)), n_minus_1=True)
    assert (result.status, built(result)) == ("feasible", {("sc", "A", 1), ("bc", "A", 2)})
    draft = ring(("", "A")).format_2(stages=2)
    assert solve(draft, NOTHING, n_minus_1=True).status == "infeasible"
    result = solve(draft, NOTHING, max_saidi=0.5)
    assert result.status == "rejected" and all(made.stage == 2 for made in result.investments)


def test_a_step_of_the_year_forces_an_upgrade_only_after_the_held_stages():
    """Step 10 has 4 MW, which grows by 10% in each stage. The old line keeps its voltage up to 4.75 MW."""
    draft = peaky_line({10: 4}).format_2(stages=3, load_growth=0.1)
    result = solve(draft, NOTHING)
    assert (result.status, built(result), len(result.added_steps)) == ("certified", {("L", "B", 2)}, 1)
    assert solve(draft, NOTHING, 2).status == "infeasible"


@pytest.mark.parametrize(("given", "until"), [(1, 1), (2030, 1), (2034, 1), (2035, 2), (3, None), (2044, None)])
def test_a_stage_is_a_number_or_one_of_its_years(given, until):
    case = one_line().format_2(stages=3, years_per_stage=5, start_year=2030).load()
    assert apply_what_if(case, Options(), {}, NOTHING, "search", fix_until=given)[1].held_until == until


@pytest.mark.parametrize("given", [0, 3, 2029, 2032, 1.5, True, "1"])
def test_any_other_is_refused(given):
    with pytest.raises(ValueError, match="fix-until: expected a stage from 1 to 2, or a year from 2030 to 2031"):
        solve(two_lines(start_year=2030), NOTHING, given)


def test_the_command_says_what_it_proves(tmp_path, run):
    case = two_lines().write(tmp_path / "case")
    (tmp_path / "plan.json").write_text('{"investments": []}')
    flags = ["--scenario", "dp", "--time-limit", 60, "--fix-until", 1]
    status, out, _ = run("solve", case, *flags, "--fix", tmp_path / "plan.json")
    assert status == 0 and "held until stage 1" in out
    status, _, err = run("solve", case, *flags)
    assert status == 2 and "expected a plan to hold" in err


def test_a_sweep_does_not_take_one_hold_for_another():
    case, options = two_lines().load(), Options(scenario="dp")
    jobs = (sweep_manifest(case, options, "horizon.load_growth=0,0.1", {}, NOTHING, "search", n).jobs for n in (1, 2))
    assert len({job.key for own in jobs for job in own}) == 4
