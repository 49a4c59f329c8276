"""The local search, with the dispatch of its plans."""

import math
import random
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations import solve as solving
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.methods.search import running
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.kernels import annealed
from hubplan.formulations.methods.search.local_search import LocalSearch
from hubplan.formulations.methods.search.regions import RegionFinder
from hubplan.formulations.methods.search.rounding import rounded
from hubplan.formulations.methods.search.supply_assets import SupplyAssets
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Hint, SolveState
from support.drafts import Draft, one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum


@settings(max_examples=25)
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
    assert [point.cost for point in first.history] == [point.cost for point in second.history]
    assert [point.cost for point in first.history] != [point.cost for point in other.history]


def test_the_dispatch_burns_all_the_fuel_that_the_pipe_leaves(start_of):
    # The pipe leaves 112.5 m³/h, and 200 P + 50 P² = 112.5 at P = 0.5.
    draft = with_gas(generators=[("DG", "a", "n", "G")], pipe_types=[("PE", 99, 612.5)])
    result = start_of(draft.load(), scenario="cpd")
    assert result.status == "feasible" and result.stages[0].generators["DG"].p_mw == pytest.approx([0.5], abs=1e-4)


@pytest.mark.parametrize(("scenario", "optimum"), [("dp", 3_148_467), ("cpd", 2_153_877), ("ipdh", 1_542_029)])
def test_it_finds_the_certified_optimum_of_town8(start_of, scenario, optimum):
    assert start_of("town8", scenario=scenario).exact.total == pytest.approx(optimum, rel=1e-3)


def test_under_the_system_objective_it_builds_a_generator_that_pays_for_itself(start_of):
    # 1 MW of power at 100 costs 250 m³/h of gas at 0.10, so the generator supplies the whole load, with no losses.
    draft = with_gas(generators=[("DG", "a", "n", "", "G")])
    draft.tables["profiles"][0]["gas_price_per_mwh"] = 10
    result = start_of(draft.load(), scenario="cpd", objective="system")
    assert result.exact.total == pytest.approx(100 + 8760 * 0.1 * (500 + 250), rel=1e-3)


def test_with_held_investments_it_chooses_only_the_switching(start_of):
    # Building N would pay, but is not held. Of the two existing ways to a, the one through m is the shorter.
    feeders = [("L", "s", "m", 1, "A"), ("M", "m", "a", 1, "A"), ("K", "s", "a", 3, "A"), ("N", "s", "a", 1, "", "A")]
    case = one_line(buses=[("s", 0), ("m", 0), ("a", 1000)], feeders=feeders).load()
    held = {"scenario": "dp", "investments": [], "stages": [{"in_service": {"feeder": ["K"], "substation": ["S"]}}]}
    result = start_of(case, scenario="dp", fix=held)
    assert (result.investments, result.stages[0].in_service["feeder"]) == ((), ("L", "M"))
    assert [made.site for made in start_of(case, scenario="dp").investments] == ["N"]


def test_a_limit_violated_only_off_peak_is_found_and_met(start_of):
    # The hub at bus a is off, and draws 6 MW for cooling in a period in which the whole network's load is low.
    draft = with_gas(
        buses=[("s", 0), ("a", 0), ("b", 8000)],
        feeders=[("L", "s", "a", 0.1, "A", "B"), ("M", "s", "b", 0.1, "B")],
        feeder_types=[("A", 5, 1, 0), ("B", 9, 1, 0, "", 1000)],
        profiles=[(h, 3, 0.1 * h + 0.1 * (h > 1), 1, 100) for h in range(1, 9)],
    )
    town = Draft.bundled("town5").tables
    loads = {"peak_electric_kw": 0, "peak_heat_kw": 0, "peak_cooling_kw": 17_640, "first_stage": 1}
    draft.tables |= {"hub_types": town["hub_types"], "hubs": [town["hubs"][0] | loads | {"bus": "a", "gas_node": "n"}]}
    for period in draft.tables["profiles"]:
        period |= {"cooling": float(period["period"] == 1), "gas_price_per_mwh": 1}
    problem, state = build_problem(draft.load(), "dp"), SolveState(Stopwatch(), certifies=True)
    search = LocalSearch(problem, [construct(problem, None, Budget.of(60)).plan], state, 0, SearchTrace())
    for _ in range(3):
        search.advance(map, Budget.of(60))
    assert [site.name for site in state.incumbent.evaluation.plan.investments] == ["L"]


def test_improvements_in_many_regions_add_up(run, tmp_path):
    """One offspring changes the substations of a few districts at most, so this many changes need crossover."""
    run("new", tmp_path / "case", "--loads", 600)
    problem, state = build_problem(hubplan.load_case(tmp_path / "case"), "dp"), SolveState(Stopwatch(), certifies=True)
    first = construct(problem, None, Budget.of(600)).plan
    search = LocalSearch(problem, [first], state, 0, SearchTrace())
    for _ in range(3):
        search.advance(map, Budget.of(600))
    upgraded = [
        sum(site.kind == "substation" for site in p.investments) for p in (first, state.incumbent.evaluation.plan)
    ]
    assert upgraded[1] < upgraded[0] - 9


def test_a_hint_is_rounded_into_supply_assets_and_topology():
    feeders = [("L", "s", "a", 1, "A"), ("M", "t", "a", 2, "A")]
    substations = [("S", "s", 1.0, "M"), ("T", "t", 1.0, "", "M")]
    problem = build_problem(
        one_line(buses=[("s", 0), ("a", 1000), ("t", 0)], feeders=feeders, substations=substations).load(), "dp"
    )
    encoding, rng, sites = PlanEncoding(problem), random.Random(0), {site.name: site for site in problem.assets.sites}
    shares = {sites[name]: share for name, share in {"S": 0.3, "L": 0.3, "T": 0.7, "M": 0.7}.items()}
    encoded = encoding.encode(construct(problem, None, Budget.of(60)).plan, [[(0,)]])
    hint, region = Hint(0, shares, {sites["T"].candidates[0]: 1.0}), RegionFinder(encoding.graph).around(1, 9)
    encoded = rounded(encoding, SupplyAssets(encoding), encoded, hint, region, rng)
    scored = annealed(encoding.graph, encoding.loads([[(0,)]]), encoded)
    plan = encoding.decode(scored.arrays, scored.output)
    assert ({site.name for site in plan.in_service[0]}, [site.name for site in plan.investments]) == ({"T", "M"}, ["T"])


def test_it_goes_on_beside_a_method_that_proves_nothing_and_takes_its_hints(monkeypatch):
    """The search alone is skipped, so only what it does beside the method can improve the first plan."""
    improved, offer, hints = threading.Event(), SolveState.offer, []

    def method(spec, _, state, __):
        state.hints.append(Hint(0, dict.fromkeys(spec.problem.assets.electricity.links, 0.5), {}))
        assert improved.wait(300)
        hints.extend(state.hints)

    def recording(state, incumbent):
        offer(state, incumbent)
        if state.cost < 3_148_467 * 1.1:
            improved.set()

    monkeypatch.setattr(SolveState, "offer", recording)
    monkeypatch.setattr(running, "_search_alone", lambda *_: None)
    monkeypatch.setattr(running, "patience", lambda _: 1000)
    monkeypatch.setattr(running, "HEAD_START_SECONDS", 0.5)
    monkeypatch.setitem(solving.METHODS, "benders", method)
    result = hubplan.solve("town8", scenario="dp", method="benders")
    assert result.history[0].cost > 1.3 * result.exact.total and not hints


def test_a_failure_in_the_search_is_not_hidden(monkeypatch, start_of):
    monkeypatch.setattr(LocalSearch, "advance", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        start_of("town5", scenario="dp")


def test_losses_at_no_price_in_a_case_without_gas_cost_nothing():
    result = hubplan.solve(one_line(profiles=[("day", 24, 1, 1, 0)]).load(), scenario="dp")
    assert (result.status, result.exact.total) == ("certified", 0)
