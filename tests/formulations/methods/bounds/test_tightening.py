"""The bounds for large networks never pass the optimum, which small cases give by enumeration or by another method."""

import math
import random

import pytest
from crosscheck.format2 import format2_trial

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.cases.synthetic import synthetic
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.inputs.plan_file import StatedInvestment
from hubplan.formulations.inputs.what_if import holding
from hubplan.formulations.methods.bounds.early import EarlyBound
from hubplan.formulations.methods.bounds.tightening import Tightening
from hubplan.formulations.methods.state import SolveState
from support.drafts import one_line, random_draft
from support.enumeration import enumerate_optimum

ROUNDING = 1 + 1e-6


def varied_draft(seed, **sizes):
    """`random_draft`, often with a third substation, no capacitive load, a price for gas, or unusual values."""
    draft, rng = random_draft(seed, **sizes), random.Random(-seed)
    tables = draft.tables
    if rng.random() < 0.6:
        third = {"substation": "S2", "bus": "b1", "voltage_pu": rng.choice([1.0, 1.03])}
        tables["substations"].append(rng.choice(tables["substations"]) | third)
    if rng.random() < 0.6:
        for bus in tables["buses"]:
            bus["peak_kvar"] = rng.choice(["", "", 0, 300]) if bus["peak_kw"] else ""
    for period in tables["profiles"]:
        period["gas_price_per_mwh"] = rng.choice([0, 20, 50])
    if rng.random() < 0.3:
        for feeder in tables["feeders"]:
            feeder["length_km"] *= rng.choice([0.001, 0.3, 1])
    draft.settings["horizon"] |= rng.choice([{}, {}, {"discount_rate": 0.0}, {"load_growth": -0.05}])
    tables["feeder_types"][1] |= rng.choice([{}, {}, {"r_ohm_per_km": 0, "x_ohm_per_km": 0.3}, {"x_ohm_per_km": 1.5}])
    return draft


def bounds_of(problem):
    """The early bound, and those by areas, by flows and by nodal prices, each solved to its end."""
    found = [EarlyBound(problem).bound]
    for tighten in (Tightening.by_areas, Tightening.by_flows, Tightening.by_nodal_prices):
        tightening = Tightening(problem, SolveState(Stopwatch(), certifies=True), -1.0)  # No plan ends it early.
        tighten(tightening, Budget.of(600))
        found.append(tightening.bound)
    return found


@pytest.mark.parametrize("seed", range(16))
def test_no_bound_passes_the_enumerated_optimum(seed):
    case = varied_draft(seed, loads=4).load()
    assert max(bounds_of(build_problem(case, "dp"))) <= enumerate_optimum(case) * ROUNDING


@pytest.mark.parametrize("seed", range(24))
def test_nor_with_infeed_charging_and_lifetimes(seed):
    case = format2_trial(seed).draft.load()
    assert max(bounds_of(build_problem(case, "dp"))) <= enumerate_optimum(case) * ROUNDING


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", ["network", "system"])
def test_no_bound_passes_the_optimum_with_generators_whether_investments_are_fixed_or_not(seed, objective):
    case = varied_draft(seed, stages=1 + seed % 3, generators=2).load()
    result = hubplan.solve(case, scenario="cpd", objective=objective, method="monolithic", start="none", time_limit=120)
    assert result.status in ("certified", "infeasible")
    if result.exact:
        problem = build_problem(case, "cpd", objective=objective)
        made = tuple(StatedInvestment.model_validate(one.model_dump()) for one in result.investments)
        assert max(bounds_of(problem) + bounds_of(holding(problem, made))) <= result.exact.total * ROUNDING


def test_the_bound_by_flows_has_the_losses_of_the_load_flow():
    # 1 MW through 1 Ω from 10 kV arrives at V with V (10 − V) = 1, and the current is 10 − V.
    losses_mw = (10 - (10 + math.sqrt(96)) / 2) ** 2
    early, _, by_flows, _ = bounds_of(build_problem(one_line().load(), "dp"))
    assert early == pytest.approx(0.01 * 8760 * 100, rel=1e-3)
    assert by_flows == pytest.approx(losses_mw * 8760 * 100, rel=2e-3)


def two_farms_in_a_ring():
    """Each gives 1 MW, one by day and one by night. Each side of the ring has 1 Ω."""
    draft = one_line(
        profiles=[("day", 12, 1, 0, 100), ("night", 12, 0, 1, 100)],
        buses=[("s", 0), ("a", 0), ("b", 0)],
        feeders=[(a + b, a, b, 1, "A") for a, b in ("sa", "sb", "ab")],
        renewables=[("pv", "a", 1000, "electric"), ("wind", "b", 1000, "heat")],
    )
    draft.settings["electricity"]["v_max_pu"] = 1.02
    return draft.format_2().columns("substations", may_export=["yes"]).load()


def test_the_bound_by_nodal_prices_has_the_losses_of_reverse_flows_and_of_a_radial_network():
    # The best tree has 1 Ω to each farm, where V (V − 10) = 1 and the current is V − 10. The mesh has 2/3 Ω.
    optimum = ((math.sqrt(104) - 10) / 2) ** 2 * 8760 * 100
    *others, by_nodal_prices = bounds_of(build_problem(two_farms_in_a_ring(), "dp"))
    assert max(others) == 0 and 0.85 * optimum < by_nodal_prices <= optimum


def test_an_export_lowers_no_bound_on_what_energy_costs():
    # By day 1 MW is bought. By night 3 MW flow out, and earn nothing.
    draft = one_line(
        profiles=[("day", 12, 1, 0, 100), ("night", 12, 0, 1, 100)], renewables=[("wind", "a", 3000, "heat")]
    )
    case = draft.format_2().columns("substations", may_export=["yes"]).load()
    bought = 10 * (10 - math.sqrt(96)) / 2 * 4380 * 100
    bounds = bounds_of(build_problem(case, "dp", objective="system"))
    assert 0.99 * bought < min(bounds) and max(bounds) <= bought


def test_a_stage_does_not_buy_a_small_substation_that_the_next_cannot_keep():
    draft = one_line(
        buses=[("s", 0), ("a", 1000, "", 1), ("b", 2000, "", 2)],
        feeders=[("L", "s", "a", 1, "A"), ("M", "s", "b", 1, "A")],
        substations=[("S", "s", 1.0, "", "small|large")],
        substation_types=[("small", 2, 100_000), ("large", 4, 300_000)],
    )
    draft.settings["horizon"] |= {"stages": 2, "discount_rate": 0.5}
    case = draft.load()
    assert bounds_of(build_problem(case, "dp"))[2] == pytest.approx(enumerate_optimum(case), rel=1e-3)


def test_areas_buy_no_fraction_of_a_substation():
    # Each of three substations lacks 0.5 MW. Only the small load "c" can change sides, so two must be upgraded.
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("r", 0), ("s", 0), ("t", 0), ("a", 2500), ("b", 2500), ("c", 1000), ("d", 1500)],
        feeders=[(a + b, a, b, 0.1, "A") for a, b in ("ra", "sb", "tc", "td", "bc")] + [("ab", "a", "b", 0.1, "thin")],
        feeder_types=[("A", 5, 1, 0), ("thin", 1, 1, 0)],
        substations=[(bus.upper(), bus, 1.0, "M", "L") for bus in "rst"],
        substation_types=[("M", 2), ("L", 20, "", 100_000)],
    )
    case = draft.load()
    assert (
        bounds_of(build_problem(case, "dp"))[:2] == pytest.approx([100_000, 200_000])
        and enumerate_optimum(case) == 200_000
    )


def test_a_chain_of_districts_is_certified_by_its_areas_alone_and_gives_hints():
    case = synthetic("chain", 30).case()
    result = hubplan.solve(case, scenario="dp", gap=0.02, method="benders", start="none", time_limit=120)
    assert result.status == "certified" and result.model.rounds == 0

    state = SolveState(Stopwatch(), certifies=True)
    Tightening(build_problem(case, "dp"), state, 0.0).by_areas(Budget.of(600))
    assert state.bound <= result.exact.total
    assert {hint.stage for hint in state.hints} == {0, 1}
    assert {share for hint in state.hints for share in hint.in_service.values()} == {0, 1}


def test_stages_that_would_each_build_another_feeder_are_made_to_agree():
    # On its own, stage 1 reaches "a" by the short feeder, and stage 2 by way of its new load at "b".
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 100, "", 1), ("b", 100, "", 2)],
        feeders=[("sa", "s", "a", 3, "", "A"), ("sb", "s", "b", 2, "", "A"), ("ab", "a", "b", 2, "", "A")],
    )
    draft.settings["horizon"] |= {"stages": 2, "discount_rate": 0.25}
    case = draft.load()
    assert enumerate_optimum(case) == pytest.approx(4000)
    assert bounds_of(build_problem(case, "dp"))[2] == pytest.approx(4000, rel=0.01)  # The stages apart cost 3,800.
