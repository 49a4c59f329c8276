"""A given plan in every step of the year, against hand calculations and pandapower."""

import numpy as np
import pandapower
import pytest

import hubplan
from hubplan.formulations.year import measured
from support.drafts import one_line
from support.plans import stated
from support.years import column, loss_mw, peaky_line, peaky_line_with_generator, voltage_kv, with_year

PEAKS = {10: 5, 200: 6, 300: 4.7}


@pytest.mark.parametrize("entries_per_chunk", [100_000, 1])
def test_hours_in_violation_the_worst_step_and_the_losses(monkeypatch, entries_per_chunk):
    monkeypatch.setattr(measured, "ENTRIES_PER_CHUNK", entries_per_chunk)
    result = hubplan.verify(peaky_line(PEAKS).load(), stated())
    year, [violation] = result.stages[0].year, result.exact.violations
    assert result.status == "rejected" and not result.exact.feasible
    assert (year.steps, year.steps_in_violation, year.hours_in_violation) == (365, 2, 48)
    assert (year.worst.step, year.worst.time, year.worst.violation) == (200, "t200", violation)
    assert (violation.kind, violation.name, violation.value) == ("voltage", "a", pytest.approx(voltage_kv(6) / 10))
    assert violation.message.endswith("(and in 1 more step)")
    assert year.losses_mwh == pytest.approx(24 * sum(map(loss_mw, column(1, PEAKS))))
    assert year.typical_losses_mwh == pytest.approx(8760 * loss_mw(1))
    assert result.exact.total == pytest.approx(100 * year.typical_losses_mwh)


def test_each_stage_has_its_own_loads_and_equipment():
    """The peak of 2.5 MW grows to 3.75, 5.625 and 8.44 MW. The upgrade comes a stage too late."""
    case = peaky_line({7: 2.5}).format_2(stages=3, load_growth=0.5).load()
    plan = stated(investments=[("feeder", "L", "B", 3)])
    years = [stage.year for stage in hubplan.verify(case, plan | {"stages": plan["stages"] * 3}).stages]
    assert [year.hours_in_violation for year in years] == [0, 24, 0]
    assert years[1].worst.violation.stage == 2
    assert years[2].losses_mwh == pytest.approx(24 * (364 * loss_mw(3.375, 0.5) + loss_mw(8.4375, 0.5)))


def test_a_step_with_no_load_flow_hides_no_other():
    """The line delivers 25 MW at most."""
    year = hubplan.verify(peaky_line({3: 26, 4: 30, 9: 5}).load(), stated()).stages[0].year
    assert (year.steps_in_violation, year.worst.step, year.worst.violation.kind) == (3, 4, "diverged")
    assert year.losses_mwh is None


def test_a_load_that_only_the_year_has_needs_a_supply():
    draft = one_line(buses=[("s", 0), ("a", 1000), ("b", 0)], loads=[("fair", "b", 50, "fair")])
    draft.set(feeders=[("L", "s", "a", 1, "A"), ("M", "a", "b", 1, "A")]).columns("shapes", period=["day"], fair=[0])
    result = hubplan.verify(with_year(draft, fair=column(0, {20: 0.5, 21: 1})).load(), stated())
    year = result.stages[0].year
    assert (result.status, year.hours_in_violation, year.worst.step) == ("rejected", 48, 21)
    assert (year.worst.violation.kind, year.worst.violation.name) == ("unserved", "b")


def test_a_generator_gets_a_new_dispatch_only_where_a_limit_would_break():
    """At 0.2 MW, it leaves 2.3 MW to the line in step 5, which is within 3 MVA. Only 2 MW suffice in step 6."""
    plan = stated("cpd", generators={"DG": {"p_mw": [0.2], "q_mvar": [0]}}, pipe=["P"], city_gate=["C"])
    year = hubplan.verify(peaky_line_with_generator({5: 2.5, 6: 4.5}).load(), plan).stages[0].year
    assert (year.steps_in_violation, year.redispatched_steps) == (0, 1)
    assert year.losses_mwh == pytest.approx(24 * (363 * loss_mw(0.8) + loss_mw(2.3) + loss_mw(2.5)), rel=1e-6)

    year = hubplan.verify(peaky_line_with_generator({6: 4.5, 7: 5.5}).load(), plan).stages[0].year
    assert (year.steps_in_violation, year.redispatched_steps, year.worst.step) == (1, 1, 7)

    year = (
        hubplan.verify(peaky_line_with_generator({6: 4.5}).load(), stated(pipe=["P"], city_gate=["C"])).stages[0].year
    )
    assert (year.steps_in_violation, year.redispatched_steps) == (1, 0), "dp has no generators"


@pytest.mark.parametrize(("topology", "feeders"), [("radial", "LM"), ("meshed", "LMN")])
def test_cables_with_sun_agree_with_pandapower(topology, feeders):
    """The year repeats five states, 73 times each."""
    load, sun = [0.3, 1, 1.6, 0.5, 0.2], [0, 0.2, 0, 0.7, 1]
    links = [("L", "s", "a", 4, "A"), ("M", "a", "b", 3, "A"), ("N", "s", "b", 20, "A")]
    draft = one_line(
        buses=[("s", 0), ("a", 1500, 500), ("b", 0)],
        feeders=links,
        feeder_types=[("A", 8, 0.3, 0.12)],
        renewables=[("pv", "b", 4000, "sun", "", -300)],
    )
    draft.columns("feeder_types", c_nf_per_km=[350]).columns("substations", may_export=["yes"])
    case = with_year(draft.columns("shapes", period=["day"], sun=[0.2]), electric=73 * load, sun=73 * sun).load()
    year = hubplan.verify(case, stated(feeder=[*feeders]) | {"topology": {"electricity": topology}}).stages[0].year

    net = pandapower.create_empty_network()
    bus = {name: pandapower.create_bus(net, 10) for name in "sab"}
    for _, start, end, km, _ in links[: len(feeders)]:
        pandapower.create_line_from_parameters(net, bus[start], bus[end], km, 0.3, 0.12, 350, 1)
    pandapower.create_ext_grid(net, bus["s"])
    pandapower.create_load(net, bus["a"], 1.5, 0.5)
    pandapower.create_sgen(net, bus["b"], 4, -0.3)
    losses, voltages = [], []
    for net.load["scaling"], net.sgen["scaling"] in zip(load, sun, strict=True):
        pandapower.runpp(net, tolerance_mva=1e-9, numba=False, init="flat")
        losses.append(net.res_line.pl_mw.sum())
        voltages.append(net.res_bus.vm_pu.to_numpy(copy=True))
    extremes = {extreme.quantity: extreme.value for extreme in year.extremes}
    assert year.losses_mwh == pytest.approx(73 * 24 * sum(losses), rel=1e-6)
    assert [extremes["lowest_voltage"], extremes["highest_voltage"]] == pytest.approx(
        [np.min(voltages), np.max(voltages)]
    )
    assert year.steps_in_violation == 73 * (np.abs(np.array(voltages) - 1) > 0.05).any(axis=1).sum() > 0


def test_a_skipped_or_unfinished_check_says_so():
    case = peaky_line(PEAKS).load()
    skipped, late = hubplan.verify(case, stated(), year="skip"), hubplan.verify(case, stated(), time_limit=0)
    assert (skipped.status, skipped.stages[0].year) == ("feasible", None)
    assert skipped.notes == ("The plan is not checked against series.csv, as --year is skip.",)
    assert late.status == "no_solution" and "The year was not checked in time" in late.notes[0]
