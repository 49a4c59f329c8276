"""In-feed, stress cases, charging, switches, budgets and residual value, on cases that are worked out by hand."""

import math

import pytest

import hubplan
from support.drafts import one_line, with_gas
from support.solving import built, certifying, every_formulation, with_each_method

YEAR = 24 * 365 * 100
UPGRADABLE = {
    "feeders": [("L", "s", "a", 2, "A", "B")],
    "feeder_types": [("A", 5, 1, 0), ("B", 10, 0.5, 0, "", 500_000)],
}


def loss_mw(mw, ohm):
    """Of a resistive line from 10 kV to a load, which may be negative. The current I has I (10 − ohm · I) = mw."""
    return ohm * ((10 - math.sqrt(100 - 4 * ohm * mw)) / (2 * ohm)) ** 2


def with_solar(kw, may_export="yes", **tables):
    draft = one_line(**{"buses": [("s", 0), ("a", 0)], "renewables": [("pv", "a", kw, "electric")]} | tables)
    return draft.format_2().columns("substations", may_export=[may_export])


@every_formulation
def test_solar_alone_forces_an_upgrade_by_overvoltage(solved):
    # Through 2 Ω, V (V − 10) / 2 = P reaches 10.5 kV at 2.625 MW, which is half the rating. Just above that, a little
    # fictitious loss would hide it.
    result = solved(with_solar(2630, **UPGRADABLE))
    assert built(result) == {("L", "B", 1)}
    assert result.exact.total == pytest.approx(1e6 + loss_mw(-2.63, 1) * YEAR)


@certifying
def test_a_little_less_solar_needs_none(solved):
    result = solved(with_solar(2620, **UPGRADABLE))
    assert not built(result) and result.exact.total == pytest.approx(loss_mw(-2.62, 2) * YEAR)


@every_formulation
def test_a_stress_case_alone_forces_an_upgrade_and_costs_no_losses(solved):
    # Through 2 Ω, V (10 − V) / 2 = P falls to 9.5 kV at 2.375 MW.
    draft = one_line(**UPGRADABLE, profiles=[("usual", 24, 1, 1, 100), ("cold", 3, 2.6, 1, 900)])
    draft.format_2().set(days=[("typical", 365), ("stress", 0)]).columns("profiles", day=["typical", "stress"])
    result = solved(draft)
    assert built(result) == {("L", "B", 1)} and result.exact.total == pytest.approx(1e6 + loss_mw(1, 1) * YEAR)


def two_needs_in_stage_2(**horizon):
    """A feeder for 100,000 and a pipe for 60,000. Nothing else costs anything."""
    draft = with_gas(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("a", 1000, "", 2)],
        gas_nodes=[("g", 0), ("n", 500, 2)],
        feeders=[("L", "s", "a", 100 / 1000, "", "A")],
        feeder_types=[("A", 5, 1, 0, 1e6)],
        pipes=[("P", "g", "n", 1, "", "PE")],
        pipe_types=[("PE", 73.6, 5000, 60_000)],
    )
    return draft.format_2(stages=2, discount_rate=0.25, **horizon)


@every_formulation
def test_the_budget_moves_the_cheaper_investment_a_stage_earlier(solved):
    result = solved(two_needs_in_stage_2(budget_per_stage=100_000))
    assert built(result) == {("P", "PE", 1), ("L", "A", 2)}
    assert result.exact.total == pytest.approx(60_000 + 0.8 * 100_000)


@with_each_method("milp")
@pytest.mark.parametrize(
    ("budget", "stages"), [(160_000, (2, 2)), ([100_000, 60_000], (1, 2)), ([0, 160_000], (2, 2)), ([90_000] * 2, None)]
)
def test_each_stage_keeps_to_its_own_budget(solved, budget, stages):
    result = solved(two_needs_in_stage_2(budget_per_stage=budget))
    assert built(result) == ({("L", "A", stages[0]), ("P", "PE", stages[1])} if stages else set())
    assert result.status == ("certified" if stages else "infeasible")


def test_a_plan_over_the_budget_is_rejected_and_cannot_be_held():
    plan = hubplan.solve(two_needs_in_stage_2().load(), scenario="dp")
    case = two_needs_in_stage_2(budget_per_stage=100_000).load()
    [violation] = hubplan.verify(case, plan).exact.violations
    assert (violation.kind, violation.stage, violation.value, violation.limit) == ("budget", 2, 160_000, 100_000)
    held = hubplan.solve(case, scenario="dp", fix=plan)
    assert held.status == "infeasible" and "160,000, above the budget of 100,000" in held.notes[0]


@every_formulation
def test_the_residual_value_makes_the_dearer_type_the_cheaper(solved):
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        feeders=[("L", "s", "a", 1, "", "brief|lasting")],
        feeder_types=[("brief", 5, 1, 0, 100_000), ("lasting", 5, 1, 0, 120_000)],
    )
    result = solved(
        draft.format_2(years_per_stage=5, discount_rate=0.05).columns("feeder_types", lifetime_years=[10, 50])
    )
    credit = 120_000 * (1 - 5 / 50) / 1.05**5  # The other would cost 100,000 − 39,176.
    assert built(result) == {("L", "lasting", 1)} and result.investments[0].residual_value == pytest.approx(credit)
    assert (result.exact.total, result.exact.residual_value) == pytest.approx((120_000 - credit, credit))


@certifying
def test_an_export_earns_nothing(solved):
    draft = with_solar(
        2000, buses=[("s", 0), ("a", 1000)], profiles=[("noon", 12, 1, 1, 100), ("night", 12, 1, 1, 100)]
    )
    draft.set(renewables=[("pv", "a", 2000, "sun")]).columns("shapes", period=["noon", "night"], sun=[1, 0])
    result = solved(draft, objective="system")
    assert result.exact.total == pytest.approx((1 + loss_mw(1, 1)) * YEAR / 2)
    assert (result.model.bound, result.model.total) == pytest.approx([result.exact.total] * 2, rel=1e-3)


@with_each_method("milp")
def test_without_leave_to_export_a_surplus_is_infeasible(solved):
    result = solved(with_solar(1000, may_export="no"))
    assert result.status == "infeasible" and "exceeds the load by 1 MW, and no substation may export" in result.notes[0]


@every_formulation
def test_charging_alone_overloads_the_sending_end_of_a_cable(solved):
    # 10 km of 3,200 nF/km give 1.005 Mvar at 10 kV. With the load's 1 MW that is 1.42 MVA, and at the far end 1.
    draft = one_line(
        feeders=[("L", "a", "s", 10, "A", "B")],
        feeder_types=[("A", 1.3, 0.01, 0.01), ("B", 2, 0.01, 0.01, "", 1000)],
    )
    result = solved(draft.format_2().columns("feeder_types", c_nf_per_km=[3200, 3200]))
    assert built(result) == {("L", "B", 1)} and result.deviations["active_power"].max < 0.5
    assert result.stages[0].model.q_mvar["L"] == pytest.approx([0], abs=0.01)


@with_each_method("milp", "milp-paper")
def test_a_feeder_without_a_switch_stays_in_service(solved):
    draft = one_line(feeders=[("long", "s", "a", 3, "A"), ("short", "s", "a", 1, "A")])
    result = solved(draft.format_2().columns("feeders", switchable=["no", "yes"]))
    assert result.stages[0].in_service["feeder"] == ("long",)
    assert result.exact.total == pytest.approx(loss_mw(1, 3) * YEAR)


def test_a_loop_without_a_switch_is_named():
    draft = one_line(feeders=[("one", "s", "a", 3, "A"), ("other", "s", "a", 1, "A")])
    result = hubplan.solve(draft.format_2().columns("feeders", switchable=["no", "no"]).load())
    assert result.status == "infeasible" and "feeders one, other form a loop" in result.notes[0]
