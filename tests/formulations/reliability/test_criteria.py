"""Solves with reliability criteria, by hand and against an enumeration of every plan."""

import itertools
import math

import networkx as nx
import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.core.result import Criteria
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from hubplan.formulations.reliability.indices import reliability_of, violations_of
from support.plans import stated
from support.rings import random_rings, ring
from support.solving import built

NEW_TIE = ("", "A")


def solve(draft, **options):
    return hubplan.solve(draft.load(), scenario="dp", time_limit=60, **options)


def test_a_tie_is_built_and_stays_open_and_the_result_says_what_it_cost():
    result = solve(ring(NEW_TIE), n_minus_1=True)
    assert built(result) == {("bc", "A", 1)} and len(result.stages[0].in_service["feeder"]) == 3
    assert (result.status, result.exact.total, result.criteria.cost_without, result.lower_bound) == (
        "feasible",
        4000,
        0,
        0,
    )
    again = hubplan.verify(ring(NEW_TIE).load(), result)
    assert again.status == "feasible" and again.criteria.n_minus_1


def test_the_feeders_that_a_transfer_would_overload_are_upgraded():
    feeders = [(a + b, a, b, km, "thin", "A") for a, b, km in (("s", "a", 1), ("a", "b", 2), ("s", "c", 3))]
    draft = ring(
        feeders=[*feeders, ("bc", "b", "c", 4, "", "thin|A")],
        feeder_types=[("thin", 1.9, 0.1, 0, 500), ("A", 5, 0.1, 0, 1000, 1000)],
    )
    assert built(solve(draft, n_minus_1=True)) == {("bc", "thin", 1), ("sa", "A", 1), ("sc", "A", 1)}


def test_a_tie_is_built_no_earlier_than_its_load_and_within_the_budget():
    draft = ring(NEW_TIE, buses=[("s", 0), *((bus, 500, "", 2) for bus in "abc")])
    draft.settings["horizon"] |= {"stages": 2, "discount_rate": 0.1}
    assert built(solve(draft, n_minus_1=True)) == {("bc", "A", 2)}
    assert built(solve(draft.format_2(budget_per_stage=[4000, 0]), n_minus_1=True)) == {("bc", "A", 1)}


def test_a_tie_may_pass_a_bus_that_has_no_supply():
    draft = ring(NEW_TIE, buses=[("s", 0), ("a", 1000), ("b", 500), ("c", 500), ("x", 0)])
    draft.set(
        feeders=[(a + b, a, b, 1, *(NEW_TIE if "x" in a + b else "A")) for a, b in ("sa", "ab", "sc", "bx", "xc")]
    )
    assert built(solve(draft, n_minus_1=True)) == {("bx", "A", 1), ("xc", "A", 1)}


def test_a_limit_on_saidi_is_met_at_no_cost_or_by_a_tie_or_not_at_all():
    # SAIDI is 1.1 h with no tie. With it, the best open point is the tie itself, at 0.3 h.
    loose, tight, hopeless = (solve(ring(NEW_TIE), max_saidi=hours) for hours in (1.1, 0.31, 0.2))
    assert loose.status == "certified" and not loose.investments
    assert built(tight) == {("bc", "A", 1)} and tight.stages[0].reliability.saidi_hours == pytest.approx(0.3)
    assert hopeless.status == "rejected" and hopeless.certified_gap is None
    assert [(v.kind, v.value) for v in hopeless.exact.violations] == [("saidi", pytest.approx(0.3))]


def test_a_type_that_fails_less_is_bought():
    draft = ring(
        buses=[("s", 0), ("a", 1000)],
        feeders=[("sa", "s", "a", 2, "line", "cable")],
        feeder_types=[("line", 5, 0.1, 0), ("cable", 5, 0.1, 0, "", 9000)],
    )
    draft.columns("feeder_types", failures_per_km_year=[0.1, 0.01])
    assert built(solve(draft, max_saidi=0.5)) == {("sa", "cable", 1)}


@pytest.mark.parametrize(
    ("draft", "cause"),
    [
        (ring(("", "")), "feeder ab is the only way to bus b"),
        (
            ring().columns("feeders", switchable=["no", "", "", ""]),
            "feeder sa has no switch, so its fault cuts off bus a",
        ),
    ],
)
def test_a_load_that_no_tie_can_reach_is_named(draft, cause):
    result = solve(draft, n_minus_1=True)
    assert result.status == "infeasible" and cause in result.notes[0]


def test_held_investments_get_no_tie():
    result = solve(ring(NEW_TIE), max_saidi=0.5, fix=stated(feeder=["sa", "ab", "sc"]))
    assert result.status == "rejected" and not result.investments


def test_the_plan_still_holds_all_year():
    # In one step of the year, c takes 4.2 MW. So a and b cannot be fed through it, though that has the least SAIDI.
    draft = ring(loads=[("rare", "c", 3700, "spike")]).columns("shapes", period=["night", "day"], spike=[0, 0])
    draft.set(
        feeders=[(a + b, a, b, km, "A") for a, b, km in (("s", "a", 9), ("a", "b", 1), ("s", "c", 1), ("b", "c", 1))]
    )
    draft.columns("series", time=range(365), electric=[1] * 365, heat=[1] * 365, spike=[1] + [0] * 364)
    free, checked = (solve(draft, max_saidi=0.31, year=year) for year in ("skip", "check"))
    assert "sa" not in free.stages[0].in_service["feeder"] and free.exact.feasible
    assert checked.status == "rejected" and checked.stages[0].year.steps_in_violation == 0


def test_the_command_says_what_the_criteria_cost_and_refuses_what_is_not_offered(run, tmp_path):
    folder = ring(NEW_TIE).write(tmp_path / "case")
    status, out, _ = run("solve", folder, "--n-minus-1", "--max-saidi", 0.5)
    assert status == 0 and "N-1 security and a SAIDI of at most 0.5 h. That costs 4,000 more" in out
    for flags in (["--topology", "meshed"], ["--formulation", "milp-paper"]):
        status, _, errors = run("solve", folder, "--n-minus-1", *flags)
        assert status == 2 and "n-minus-1: not offered" in errors


def enumerated_cost(case, criteria):
    """The least cost of a one-stage plan that meets them, in a case whose buses all have load."""
    problem, least = build_problem(case, "dp"), math.inf
    network = problem.assets.electricity
    choices = itertools.product(*([None, *link.candidates] for link in network.links))
    plans = ({link: Investment(o, 0) for link, o in zip(network.links, own, strict=True) if o} for own in choices)
    for cost, made in sorted(((sum(m.option.cost for m in p.values()), p) for p in plans), key=lambda pair: pair[0]):
        standing = [link for link in network.links if link.existing or link in made]
        for tree in itertools.combinations(standing, len(network.nodes) - 1) if cost < least else ():
            if nx.is_tree(graph := nx.MultiGraph(link.ends for link in tree)) and len(graph) == len(network.nodes):
                plan = Plan(made, (frozenset([*tree, *network.sources]),), ({},))
                total = evaluate_plan(problem, plan).cost
                if total < least and not any(violations_of(criteria, reliability_of(problem, plan))):
                    least = total
    return least


@pytest.mark.parametrize("seed", range(6))
def test_the_search_reaches_the_enumerated_optimum(seed):
    draft, most = random_rings(seed, loads=4, ties=2), None if seed % 2 else 0.7
    result = solve(draft, n_minus_1=most is None, max_saidi=most)
    least = enumerated_cost(draft.load(), Criteria(n_minus_1=most is None, max_saidi_hours=most))
    assert (result.exact.total if result.exact and result.exact.feasible else math.inf) == pytest.approx(least)
