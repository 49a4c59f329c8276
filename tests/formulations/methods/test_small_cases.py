"""Every formulation and method on cases small enough to work out by hand."""

import math
from functools import cache

import pytest

from hubplan.formulations.methods.benders import incumbents
from hubplan.formulations.methods.monolithic import refinement
from support.drafts import one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum, enumerate_optimum_with_generator
from support.solving import built, certifying, every_formulation, with_each_method

YEAR = 24 * 365 * 100


def loss_cost(mw, ohm=1):
    """Of a resistive line from 10 kV: the current I has I (10 − ohm · I) = mw."""
    return ohm * ((10 - math.sqrt(100 - 4 * ohm * mw)) / (2 * ohm)) ** 2 * YEAR


@cache
def case_with_a_generator(seed):
    draft = random_draft(seed, loads=2, stages=1)
    draft.tables["profiles"] = [draft.tables["profiles"][0] | {"hours": 24, "electricity_price_per_mwh": 100}]
    return draft, enumerate_optimum_with_generator(draft.load())


def proves(result):
    """SCIP's bound is not trusted if a feeder has the polar equations."""
    polar = (result.formulation, result.method) == ("minlp-polar", "monolithic")
    return result.formulation != "milp-paper" and not (polar and "with angles" in str(result.notes))


def check(result, total, investments=frozenset()):
    assert result.status == ("certified" if proves(result) else "feasible")
    assert built(result) == investments
    assert result.exact.total == pytest.approx(total, rel=1e-3, abs=1e-3)
    assert result.lower_bound <= total + 0.01 if proves(result) else result.lower_bound is None


@every_formulation
def test_nothing_to_decide(solved):
    check(solved(with_gas()), loss_cost(1))


@every_formulation
def test_no_load_costs_nothing_and_has_no_gap(solved):
    result = solved(with_gas(buses=[("s", 0), ("a", 0)], gas_nodes=[("g", 0), ("n", 0)]))
    check(result, 0)
    assert result.certified_gap == (0 if proves(result) else None)


@every_formulation
def test_networks_of_one_node(solved):
    draft = with_gas(
        buses=[("s", 500)], feeders=[], gas_nodes=[("g", 100)], pipes=[], city_gates=[("C", "g", 5, "", "K")]
    )
    check(solved(draft), 1000, {("C", "K", 1)})


@every_formulation
def test_the_better_of_two_parallel_lines_entered_in_opposite_directions(solved):
    result = solved(one_line(feeders=[("L", "s", "a", 2, "A"), ("M", "a", "s", 1, "A")]))
    check(result, loss_cost(1))
    assert result.stages[0].in_service["feeder"] == ("M",)
    assert result.stages[0].model.p_mw["M"] == pytest.approx([-1], abs=1e-4)


@every_formulation
def test_an_upgrade_waits_until_it_is_needed_and_a_bus_without_load_stays_dead(solved):
    draft = one_line(
        buses=[("s", 0), ("a", 1000), ("late", 0)],
        feeders=[("L", "s", "a", 1, "A"), ("M", "a", "late", 1, "", "A")],
        substations=[("S", "s", 1, "M", "big")],
        substation_types=[("M", 1.7), ("big", 5, "", 50_000)],
    )
    draft.settings["horizon"] |= {"stages": 3, "load_growth": 0.25, "discount_rate": 0.25}
    losses = sum(loss_cost(1.25**t) * 0.8**t for t in (1, 2, 3))
    result = solved(draft)
    check(result, losses + 50_000 * 0.8**2, {("S", "big", 3)})
    assert "late" not in result.stages[2].exact.voltage_pu


@every_formulation
def test_pressure_calls_for_the_wider_pipe(solved):
    # At 38 mm, C = 55.1, and 500 m³/h would need 82 bar² of the 18.75 that there are. At 60 mm it needs 7.2.
    types = [("thin", 38, 5000, 100), ("wide", 60, 5000, 700)]
    check(
        solved(with_gas(pipes=[("P", "n", "g", 1, "", "thin|wide")], pipe_types=types)),
        loss_cost(1) + 700,
        {("P", "wide", 1)},
    )


@certifying
def test_fuel_limits_a_generator(solved):
    # The pipe leaves 112.5 m³/h for fuel, and 200 P + 50 P² = 112.5 at P = 0.5.
    result = solved(with_gas(generators=[("DG", "a", "n", "", "G")], pipe_types=[("PE", 99, 612.5)]))
    check(result, loss_cost(0.5) + 100, {("DG", "G", 1)})
    assert result.stages[0].generators["DG"].p_mw == pytest.approx([0.5], abs=1e-3)


@every_formulation
def test_dp_has_no_generators_not_even_existing_ones(solved):
    check(solved(with_gas(generators=[("DG", "a", "n", "G")]), "dp"), loss_cost(1))


@with_each_method("minlp", "milp", "milp-paper")
def test_no_ring_runs_on_a_generator_alone(solved):
    draft = with_gas(
        buses=[("s", 0), ("a", 1000), ("b", 0), ("c", 0)],
        feeders=[
            ("L", "s", "a", 9, "", "A"),
            ("ab", "a", "b", 1, "A"),
            ("bc", "b", "c", 1, "A"),
            ("ca", "c", "a", 1, "A"),
            ("far", "s", "c", 20, "", "A"),
        ],
        generators=[("DG", "a", "n", "G")],
    )
    assert built(solved(draft)) == {("L", "A", 1)}


@with_each_method("minlp", "milp")
def test_power_flows_toward_the_parent(solved):
    # The generator lies beyond the load. The two equal lines lose least when each carries half of it.
    draft = with_gas(
        buses=[("s", 0), ("a", 1000), ("b", 0)],
        feeders=[("L", "s", "a", 1, "A"), ("M", "a", "b", 1, "A")],
        generators=[("DG", "b", "n", "G")],
    )
    result = solved(draft)
    check(result, 2 * loss_cost(0.5))
    assert result.stages[0].exact.p_mw["M"] == pytest.approx([-0.5], abs=0.02)


@certifying
def test_a_choice_of_routes_and_types_agrees_with_enumeration(solved):
    draft = with_gas(
        buses=[("s", 0), ("a", 1500, 700), ("b", 1000, 500)],
        feeders=[("L", "s", "a", 2, "A", "B"), ("M", "a", "b", 1, "", "A|B"), ("N", "s", "b", 4, "", "A")],
        feeder_types=[("A", 2.5, 0.6, 0.4, 15_000), ("B", 5, 0.3, 0.3, 25_000, 19_000)],
    )
    optimum = enumerate_optimum(draft.load())
    check(solved(draft, "dp"), optimum, {("L", "B", 1), ("M", "A", 1)})


@with_each_method("minlp", "milp")
@pytest.mark.parametrize("seed", [6, 35])
def test_a_plan_with_a_generator_agrees_with_enumeration(solved, seed):
    draft, optimum = case_with_a_generator(seed)
    result = solved(draft)
    assert result.status == "certified" and any(made.kind == "generator" for made in result.investments)
    assert result.lower_bound <= optimum * (1 + 1e-6) and optimum * (1 - 1e-4) <= result.exact.total <= optimum / 0.999


@certifying
def test_infeasibility_is_proved(solved):
    result = solved(one_line(substation_types=[("M", 1.005)]))
    assert (result.model.status, result.exact, result.lower_bound, result.stages) == ("infeasible", None, None, ())
    assert result.status == ("infeasible" if proves(result) else "no_solution")


@with_each_method("milp")
def test_a_load_that_nothing_reaches_is_named(solved):
    result = solved(one_line(buses=[("s", 0), ("a", 1000), ("far", 1)]))
    assert result.status == "infeasible" and "bus far has load" in result.notes[0]


@with_each_method("milp-paper")
def test_the_papers_plan_is_rejected_where_its_lossless_balance_misleads_it(solved):
    # The load is 1 MW and the losses 0.01.
    draft = one_line(substations=[("S", "s", 1, "M", "big")], substation_types=[("M", 1.005), ("big", 5, "", 50_000)])
    result = solved(draft)
    assert (result.status, result.model.status, result.certified_gap) == ("rejected", "optimal", None)
    assert [(v.kind, v.name) for v in result.exact.violations] == [("rating", "S")]
    check(solved(draft, formulation="milp"), loss_cost(1) + 50_000, {("S", "big", 1)})


@with_each_method("milp-paper")
def test_an_approximation_never_proves_infeasibility(solved):
    result = solved(one_line(substation_types=[("M", 0.5)]))
    assert (result.status, result.model.status) == ("no_solution", "infeasible")


@pytest.mark.parametrize(("point", "voltage"), [("nominal", 0.99), ("v-min", 1 + (0.05**2 - 0.01) / 0.95)])
@with_each_method("milp-paper")
def test_the_papers_equations_by_hand(solved, point, voltage):
    # V_i = 1 is a breakpoint, so r P = 0.01 = 1 − V₀ (1 + V_j − V₀). Losses are r P² / V₀², with P near a chord's end.
    result = solved(one_line(feeder_types=[("A", 1, 1, 0)]), expansion_point=point)
    assert result.stages[0].model.voltage_pu["a"] == pytest.approx([voltage], abs=1e-5)
    assert result.model.total == pytest.approx(0.01 * YEAR / (0.95**2 if point == "v-min" else 1), rel=1e-4)


@with_each_method("milp", "minlp")
def test_a_period_hidden_in_a_cluster_is_found(solved):
    # The hours of the cheap early peak at b are neither the electric nor the gas peak, and weigh little.
    draft = with_gas(
        profiles=[(h, 3, 0.5 + h / 14, 1 - h / 20, 100) for h in range(8)],
        buses=[("s", 0), ("a", 1000)],
        generators=[("DG", "a", "n", "G")],
        substations=[("S", "s", 1, "M", "big")],
        substation_types=[("M", 0.5), ("big", 5, "", 50_000)],
        pipe_types=[("PE", 99, 560)],
    )
    for row, (electric, heat) in zip(draft.tables["profiles"][3:], [(0.95, 0.98)], strict=False):
        row |= {"electric": electric, "heat": heat, "electricity_price_per_mwh": 1}
    assert built(solved(draft)) == {("S", "big", 1)}


@with_each_method("milp")
class TestFictitiousLosses:
    """A capacitor raises its bus to 1.057 pu. The relaxation can hide that with a current that is not there."""

    @pytest.fixture
    def exact_solves(self, monkeypatch):
        found, solve = [], refinement.solve_stage_exactly
        for module in (refinement, incumbents):
            monkeypatch.setattr(module, "solve_stage_exactly", lambda *given: found.append(solve(*given)) or found[-1])
        return found

    @staticmethod
    def capacitor(candidates="", **tables):
        defaults = {
            "buses": [("s", 0), ("a", 100, -9000), ("b", 0), ("c", 0, 6000)],
            "feeders": [("L", "s", "a", 1, "A", candidates), ("M", "a", "b", 1, "lossy"), ("N", "a", "c", 0.01, "A")],
            "feeder_types": [("A", 20, 0.01, 2), ("B", 20, 0.01, 1, "", 90_000), ("lossy", 20, 5, 0)],
            "generators": [("DG", "b", "n", "G")],
        }
        return with_gas(**defaults | tables)

    def test_a_configuration_proved_infeasible_is_excluded(self, solved, exact_solves):
        result = solved(self.capacitor("B"), scenario="dp")
        check(result, enumerate_optimum(self.capacitor("B").load()), {("L", "B", 1)})
        assert exact_solves[0].bound == math.inf

    def test_with_no_other_configuration_the_case_is_infeasible(self, solved):
        assert solved(self.capacitor(), scenario="dp").status == "infeasible"

    def test_a_feasible_configuration_is_costed_by_its_dual_bound(self, solved, exact_solves):
        result = solved(self.capacitor("B"))
        check(result, solved(self.capacitor("B"), formulation="minlp", method="monolithic").exact.total)
        assert any(0 < stage.bound <= result.exact.total for stage in exact_solves)

    def test_an_exact_solve_that_times_out_excludes_nothing(self, solved, monkeypatch):
        for module in (refinement, incumbents):
            monkeypatch.setattr(module, "EXACT_TIME_SHARE", 0)
        # A stage needs a solve only if it has a generator. This one is too small to lower the voltage.
        result = solved(self.capacitor(generator_types=[("G", 0.01, 200, 10)]))
        assert (result.status, result.model.status) == ("rejected", "stalled")

    def test_a_generator_that_the_relaxation_leaves_idle_may_still_save_a_configuration(self, solved):
        # With free losses the relaxation has no use for the generator, which could absorb the capacitor's output.
        draft = self.capacitor(profiles=[(1, 24, 1, 1, 0)], generators=[("DG", "a", "n", "G")])
        check(solved(draft), 0)
