"""Reasons and the do-nothing case, against hand calculations.

A load of P MW behind R Ω of a 10 kV line is at v = (1 + √(1 − 0.04 R P)) / 2 pu, and P / v MW are sent.
A MW lost all year costs 876,000.
"""

import pytest

import hubplan
from hubplan.formulations.reasons.explain import explained
from support.drafts import one_line, with_gas
from support.plans import stated
from support.rings import ring

GAS = {"pipe": ["P"], "city_gate": ["C"]}


def voltage(ohm, mw):
    return (1 + (1 - 0.04 * ohm * mw) ** 0.5) / 2


def losses(ohm, mw):
    return 876_000 * (mw / voltage(ohm, mw) - mw)


def explain(draft, built, feeders=("L",), *, more=None, generators=None, **criteria):
    """Every stage has the same sites in service. Each of `built` is a kind, a site, a type and a stage."""
    case = draft.load()
    stage = {"in_service": {"feeder": feeders, "substation": ["S"], **(more or {})}, "generators": generators or {}}
    plan = {
        "scenario": "cpd",
        "investments": [dict(zip(("kind", "site", "type", "stage"), made, strict=True)) for made in built],
        "stages": [stage] * case.horizon.stages,
    }
    return explained(case, hubplan.verify(case, plan, **criteria))


def reason_of(*arguments, **keywords):
    return explain(*arguments, **keywords).investments[0].reason


def upgradable(old=(5, 1), cost=1000, **tables):
    """The old type has this rating and resistance, and the new one 9 MVA and 0.5 Ω."""
    types = [("A", *old, 0), ("B", 9, 0.5, 0, "", cost)]
    return one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types, **tables)


UPGRADE = [("feeder", "L", "B", 1)]


def idle(result):
    return [[failure.message for failure in stage.do_nothing.failures] for stage in result.stages]


def test_an_overload():
    result = explain(upgradable(old=(0.8, 1)), UPGRADE)
    reason = result.investments[0].reason
    assert (reason.kind, reason.stage, reason.violation.value) == ("limit", 1, pytest.approx(1 / voltage(1, 1)))
    assert reason.message == "Without it in stage 1, feeder L is loaded to 126% of its rating."
    assert idle(result) == [["feeder L is loaded to 126% of its rating"]]


@pytest.mark.parametrize(
    ("old", "words"),
    [
        ((5, 6), "the voltage at bus a falls to 0.936 pu, below its limit of 0.95"),
        ((5, 4.76), "the voltage at bus a falls to 0.9499 pu, below its limit of 0.95"),
        ((1.01, 1), "feeder L is loaded to 100.02% of its rating"),
        ((5, 30), "the load flow has no solution, as when the voltage collapses"),
    ],
)
def test_a_figure_has_the_digits_that_show_it_past_its_limit(old, words):
    assert reason_of(upgradable(old), UPGRADE).message == f"Without it in stage 1, {words}."


@pytest.mark.parametrize(
    ("cost", "kind", "words"), [(1000, "saving", "more than"), (9000, "unneeded", "which does not repay")]
)
def test_lower_losses_repay_an_upgrade_or_do_not(cost, kind, words):
    result = explain(upgradable(cost=cost), UPGRADE)
    reason = result.investments[0].reason
    assert (reason.kind, reason.operating_saving) == (kind, pytest.approx(losses(1, 1) - losses(0.5, 1)))
    saves = f"It saves 4,515 dollars in losses, {words} its net cost of {cost:,} dollars."
    assert reason.message == f"Without it, no limit breaks. {saves}"
    assert idle(result) == [[]] and result.stages[0].do_nothing.losses == pytest.approx(losses(1, 1))


@pytest.mark.parametrize(
    ("budget", "why"),
    [
        (1000, "Not waiting until 2031 costs 91 EUR, and saves {:,.0f} EUR in losses."),
        ([1000, 999], "It is built before then, as no later budget up to that time has room for it."),
    ],
)
def test_one_that_is_built_before_it_is_needed(budget, why):
    """The load is 1.5 and then 2.25 MW. Waiting a year at 10% saves 1000 − 1000 / 1.1."""
    horizon = {"load_growth": 0.5, "discount_rate": 0.1, "start_year": 2030, "currency": "EUR"}
    result = explain(upgradable(old=(2, 1)).format_2(stages=2, budget_per_stage=budget, **horizon), UPGRADE)
    reason, why = result.investments[0].reason, why.format((losses(1, 1.5) - losses(0.5, 1.5)) / 1.1)
    assert (
        reason.stage == 2 and reason.message == f"Without it in 2031, feeder L is loaded to 115% of its rating. {why}"
    )
    assert idle(result) == [[], ["feeder L is loaded to 115% of its rating"]]


def test_new_links_to_new_loads():
    feeders = [("L", "s", "a", 1, "A"), ("M", "a", "b", 1, "", "A"), ("N", "b", "c", 1, "", "A")]
    draft = one_line(buses=[("s", 0), ("a", 1000), ("b", 300), ("c", 200)], feeders=feeders)
    result = explain(draft, [("feeder", "M", "A", 1), ("feeder", "N", "A", 1)], ["L", "M", "N"])
    both = "2 buses (b, c) have no supply for 500 kW of load"
    assert [(made.reason.kind, made.reason.message) for made in result.investments] == [
        ("supply", f"Without it in stage 1, {both}."),
        ("supply", "Without it in stage 1, bus c has no supply for 200 kW of load."),
    ]
    assert idle(result) == [[both]]


def test_a_new_link_is_compared_with_the_best_supply_that_would_be_left():
    """That is the path of 2 Ω through the idle bus m, and not the line of 4 Ω."""
    feeders = [("far", "s", "a", 4, "A"), ("sm", "s", "m", 1, "A"), ("ma", "m", "a", 1, "A")]
    draft = one_line(buses=[("s", 0), ("a", 1000), ("m", 0)], feeders=[*feeders, ("N", "s", "a", 1, "", "A")])
    reason = reason_of(draft, [("feeder", "N", "A", 1)], ["N"])
    assert (reason.kind, reason.operating_saving) == ("saving", pytest.approx(losses(2, 1) - losses(1, 1)))
    assert reason.message.startswith("Without it, with feeder sm and feeder ma switched in, no limit")


def test_a_new_substation_whose_load_the_old_one_cannot_take_back():
    draft = one_line(
        substations=[("S", "s", 1.0, "M"), ("new", "a", 1.0, "", "large")],
        substation_types=[("M", 0.5), ("large", 5, 1000)],
    )
    reason = reason_of(draft, [("substation", "new", "large", 1)], [], more={"substation": ["S", "new"]})
    loaded = "substation S is loaded to 202% of its rating"
    assert reason.message == f"Without it in stage 1, with feeder L switched in, {loaded}."


@pytest.mark.parametrize(
    ("criteria", "kind", "words"),
    [
        ({"n_minus_1": True}, "reliability", "any of 3 feeders leaves load unserved (up to 1,500 kW, for feeder sa)."),
        ({"max_saidi": 0.5}, "reliability", "SAIDI is 1.10 hours a year, above its limit of 0.5."),
        ({}, "unneeded", "It lowers SAIDI in stage 1 from 1.1 to 0.3 hours a year."),
    ],
)
def test_a_tie_that_stays_open(criteria, kind, words):
    """Without it, 200 customers lose 0.1 × 150 × 5 + 0.2 × (100 + 50 × 5) + 0.3 × 50 × 5 hours. With it, 60."""
    result = explain(ring(tie=("", "A")), [("feeder", "bc", "A", 1)], ["sa", "ab", "sc"], **criteria)
    reason, [failures] = result.investments[0].reason, idle(result)
    assert reason.kind == kind and reason.message.endswith(words)
    assert [f"{failure}.".endswith(words) for failure in failures] == [True] * len(criteria)


def test_a_generator_and_the_pipe_that_fuels_it():
    draft = with_gas(
        gas_nodes=[("g", 0), ("n", 0)],
        pipes=[("P", "g", "n", 1, "", "PE")],
        generators=[("DG", "a", "n", "", "G")],
        substation_types=[("M", 0.8)],
    )
    built, running = [("generator", "DG", "G", 1), ("pipe", "P", "PE", 1)], {"DG": {"p_mw": [0.5], "q_mvar": [0.0]}}
    result, loaded = explain(draft, built, more=GAS, generators=running), "substation S is loaded to 126% of its rating"
    assert result.status == "feasible" and [made.reason.message for made in result.investments] == [
        f"Without it in stage 1, {loaded}.",
        f"Without it in stage 1, with generator DG cut off, {loaded}.",
    ]


def test_a_generator_that_is_not_replaced_runs_at_its_old_rating():
    types = [("old", 0.2, 200, 0), ("G", 2, 200, 0, "", 100)]
    draft = with_gas(generators=[("DG", "a", "n", "old", "G")], generator_types=types)
    running = {"DG": {"p_mw": [0.5], "q_mvar": [0.0]}}
    result = explain(draft, [("generator", "DG", "G", 1)], more=GAS, generators=running)
    assert result.investments[0].reason.operating_saving == pytest.approx(losses(1, 0.8) - losses(1, 0.5))
    assert result.stages[0].do_nothing.losses == pytest.approx(losses(1, 0.8))


def test_a_rejected_plans_own_violation_is_no_reason():
    """Bus b has no supply with the upgrade or without."""
    draft = upgradable(buses=[("s", 0), ("a", 1000), ("b", 50)])
    draft.set(feeders=[("L", "s", "a", 1, "A", "B"), ("M", "a", "b", 1, "A")])
    reason = reason_of(draft, UPGRADE)
    assert reason.kind == "saving" and "no further limit breaks" in reason.message


def test_an_upgrade_that_is_too_small_is_still_needed():
    draft = upgradable(old=(0.5, 1)).columns("feeder_types", rating_mva=[0.5, 0.9])
    assert reason_of(draft, UPGRADE).message.endswith(
        "202% of its rating. The plan breaks that limit too, but by less."
    )


@pytest.mark.parametrize(("open_today", "as_today", "ohm"), [("yes", True, 3), ("no", False, 1)])
def test_doing_nothing_keeps_todays_switching_unless_that_has_loops(open_today, as_today, ohm):
    draft = one_line(feeders=[("long", "s", "a", 3, "A"), ("L", "s", "a", 1, "A")])
    [stage] = explain(draft.format_2().columns("feeders", open_today=["no", open_today]), []).stages
    assert (stage.do_nothing.switched_as_today, stage.do_nothing.losses) == (as_today, pytest.approx(losses(ohm, 1)))


def test_an_older_result_gains_what_it_lacks():
    case = one_line(feeders=[("long", "s", "a", 3, "A"), ("L", "s", "a", 1, "A")]).load()
    new = hubplan.verify(case, stated(feeder=["L"], substation=["S"]))
    later = {"periods": True, "stages": {0: {"switching", "loading_percent", "substations"}}}
    [stage] = explained(case, hubplan.Result(**new.model_dump(exclude=later))).stages
    assert stage.switching.opens["feeder"] == ("long",)
    assert stage.loading_percent["feeder"]["L"] == pytest.approx([100 / voltage(1, 1) / 5])
