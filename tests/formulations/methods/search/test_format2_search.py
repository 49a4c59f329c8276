"""Construction and the local search with in-feed, switches, budgets and residual value."""

import math

import pytest
from crosscheck.format2 import format2_trial

from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.local_search import LocalSearch
from hubplan.formulations.methods.search.running import patience
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Incumbent, SolveState
from support.drafts import one_line, random_draft
from support.enumeration import enumerate_optimum
from support.format2_drafts import random_format2_draft

TYPES = [("A", 5, 1, 0, 1000), ("B", 9, 0.5, 0, 2000, 1500), ("C", 20, 0.2, 0, 5000, 4000)]


def constructed(case):
    return construct(build_problem(case, "dp"), None, Budget.of(600))


def searched(case, seed=0):
    """The evaluation of the best feasible plan, or None."""
    first, state, budget = constructed(case), SolveState(Stopwatch(), certifies=True), Budget.of(600)
    if first.feasible:
        state.offer(Incumbent(first, "start"))
    search = LocalSearch(first.problem, [first.plan], state, seed, SearchTrace())
    while search.stalled < patience(search):
        search.advance(map, budget)
    search.polish(budget)
    return state.incumbent and state.incumbent.evaluation


def built(evaluation):
    assert evaluation.feasible
    return {site.name: (made.option.name, made.stage) for site, made in evaluation.plan.investments.items()}


def closed(evaluation):
    assert evaluation.feasible
    return "".join(sorted(site.name for site in evaluation.plan.in_service[-1] if site.kind == "feeder"))


def ring(load_kw=1000, price=100, **columns):
    """Bus a is 2 km from the substation by L and M, and 1 km by N. Bus m has a small load."""
    feeders = [("L", "s", "m", 1, "A"), ("M", "m", "a", 1, "A"), ("N", "s", "a", 1, "A")]
    buses, profiles = [("s", 0), ("m", 10), ("a", load_kw)], [("day", 24, 1, 1, price)]
    draft = one_line(buses=buses, feeders=feeders, profiles=profiles).format_2()
    return draft.columns("feeders", **{name: values.split() for name, values in columns.items()}).load()


@pytest.mark.parametrize(("open_today", "feeders"), [("yes no no", "MN"), ("no yes no", "LN"), ("no no yes", "LM")])
def test_the_first_plan_keeps_todays_open_point(open_today, feeders):
    assert closed(constructed(ring(open_today=open_today))) == feeders


def test_the_first_plan_moves_an_open_point_that_breaks_a_limit():
    # 4 MW over 2 Ω at 10 kV lose more than 8% of the voltage, and over 1 Ω less than 5%.
    assert closed(constructed(ring(4000, open_today="no no yes"))) == "LN"


@pytest.mark.parametrize(("price", "feeders"), [(100, "LN"), (0, "LM")])
def test_the_search_moves_an_open_point_only_if_that_saves_something(price, feeders):
    assert closed(searched(ring(price=price, open_today="no no yes"))) == feeders


@pytest.mark.parametrize(("switchable", "feeders"), [("yes yes yes", "LN"), ("yes no yes", "MN"), ("no no yes", "LM")])
def test_a_link_with_no_switch_stays_closed_though_opening_it_would_save_losses(switchable, feeders):
    assert closed(searched(ring(switchable=switchable))) == feeders


@pytest.mark.parametrize(("km", "upgrade"), [(1, {}), (2, {"L": ("B", 0)}), (4, {"L": ("C", 0)})])
def test_an_overvoltage_gets_the_cheapest_type_that_removes_it(km, upgrade):
    # 4 MW fed in through R Ω raise the bus to (1 + √(1 + 0.16 R)) / 2 pu, which is 1.05 at R = 1.3125.
    draft = one_line(
        feeders=[("L", "s", "a", km, "A", "B|C")], feeder_types=TYPES, renewables=[("pv", "a", 5000, "electric")]
    )
    assert built(constructed(draft.format_2().columns("substations", may_export=["yes"]).load())) == upgrade


@pytest.mark.parametrize("heuristic", [constructed, searched])
@pytest.mark.parametrize(("budgets", "stages"), [([3000, 3000], [1, 1]), ([1500, 1500], [0, 1]), ([3000, 0], [0, 0])])
def test_what_a_stage_cannot_pay_for_is_built_earlier(heuristic, budgets, stages):
    # Both loads grow from 4 MW to 8 MW, and then each feeder needs type B, for 1,500.
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 0), ("b", 0)],
        loads=[(bus, bus, 4000, "electric", "doubling") for bus in "ab"],
        feeders=[("L", "s", "a", 1, "A", "B"), ("M", "s", "b", 1, "A", "B")],
        feeder_types=TYPES,
        substation_types=[("M", 20)],
    )
    draft.format_2(stages=2, discount_rate=0.1, budget_per_stage=budgets)
    draft.columns("growth", stage=[1, 2], doubling=[1, 2])
    assert sorted(stage for _, stage in built(heuristic(draft.load())).values()) == stages


@pytest.mark.parametrize(("lifetime", "chosen", "cost"), [("", "B", 1500), (10, "C", 400)])
def test_a_residual_value_changes_the_type(lifetime, chosen, cost):
    # After one year of ten, 90% of C's 4,000 is credited.
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 6000)],
        feeders=[("L", "s", "a", 1, "A", "B|C")],
        feeder_types=TYPES,
    )
    best = searched(draft.format_2().columns("feeder_types", lifetime_years=["", "", lifetime]).load())
    assert (built(best), best.cost) == ({"L": (chosen, 0)}, pytest.approx(cost))


def test_on_small_cases_it_reaches_the_enumerated_optimum():
    cases = [random_format2_draft(seed).load() for seed in range(8)]
    optima, found = [enumerate_optimum(case) for case in cases], map(searched, cases)
    assert [best.cost if best else math.inf for best in found] == pytest.approx(optima, rel=1e-3)
    assert sum(map(math.isfinite, optima)) >= 4


@pytest.mark.parametrize("draft", [random_draft(1759), random_format2_draft(88)], ids=["format 1", "format 2"])
def test_a_new_city_gate_that_spares_a_pipe_is_found(draft):
    case = draft.load()
    assert [searched(case, seed).cost for seed in range(3, 5)] == pytest.approx([enumerate_optimum(case)] * 2, rel=1e-6)


def test_an_upgrade_whose_charging_costs_more_than_it_saves_is_left_out():
    case = format2_trial(277).draft.load()
    assert searched(case).cost == pytest.approx(enumerate_optimum(case), rel=1e-6)
