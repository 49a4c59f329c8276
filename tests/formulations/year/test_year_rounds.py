"""A solve that adds the steps which its plan fails, until the plan holds all year."""

import random

import pytest

import hubplan
from hubplan.cases.series import with_stress_cases
from hubplan.formulations.core.budget import OutOfTime
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.solve import solve_case
from hubplan.formulations.year.check import YearChecker
from support.drafts import with_gas
from support.format2_drafts import random_format2_draft
from support.plans import stated
from support.solving import built, every_formulation
from support.years import column, loss_mw, peaky_line, with_year

UPGRADE, UPGRADED_COST = {("L", "B", 1)}, 50_000 + 100 * 8760 * loss_mw(1, 0.5)


@pytest.fixture(scope="module")
def case():
    """The upgrade saves 4,500 in losses, so only steps 10 and 200 call for it."""
    return peaky_line({10: 5, 200: 6}).load()


@pytest.fixture(scope="module")
def solved(case):
    return hubplan.solve(case, scenario="dp")


@every_formulation
def test_a_step_alone_forces_an_upgrade(case, formulation, method):
    result = hubplan.solve(case, scenario="dp", formulation=formulation, method=method, start="none", time_limit=60)
    assert result.status in ("certified", "feasible") and built(result) == UPGRADE
    assert result.exact.total == pytest.approx(UPGRADED_COST)
    assert [(added.step, added.time, added.period) for added in result.added_steps] == [
        (200, "t200", "t200 (step 200)")
    ]
    assert result.stages[0].losses_kw == pytest.approx([1000 * loss_mw(1, 0.5), 1000 * loss_mw(6, 0.5)])
    assert result.stages[0].year.hours_in_violation == 0
    checked = hubplan.verify(case, result)
    assert (checked.exact, checked.added_steps) == (result.exact, result.added_steps)


def test_the_certificate_names_its_problem(case, solved):
    assert solved.status == "certified" and solved.lower_bound == pytest.approx(UPGRADED_COST, rel=1e-3)
    assert "The bound is for the case's own periods and 1 added step of the series" in solved.notes[-1]
    assert {round(point.cost) for point in solved.history if point.cost} == {round(UPGRADED_COST)}
    skipped = hubplan.solve(case, scenario="dp", year="skip")
    assert (skipped.status, built(skipped), skipped.stages[0].year) == ("certified", set(), None)
    assert "not checked against series.csv" in skipped.notes[0]
    assert hubplan.verify(case, skipped).status == "rejected"


def test_rounds_go_on_until_every_limit_holds():
    """The load's peak is worst for the line that stands. Only the upgrade, of 7 MVA, fails when the sun shines."""
    types = [("A", 9, 1, 0), ("B", 7, 0.5, 0, "", 50_000), ("C", 12, 0.5, 0, "", 80_000)]
    sites = {"feeders": [("L", "s", "a", 1, "A", "B|C")], "renewables": [("pv", "a", 9000, "sun")]}
    draft = peaky_line({200: 6}, feeder_types=types, **sites).columns("series", sun=column(0, {150: 1}))
    draft.columns("shapes", period=["day"], sun=[0]).columns("substations", may_export=["yes"])
    draft.settings["electricity"]["v_max_pu"] = 1.1
    result = hubplan.solve(draft.load(), scenario="dp")
    assert (result.status, built(result)) == ("certified", {("L", "C", 1)})
    assert [added.step for added in result.added_steps] == [200, 150]


def test_a_generator_is_built_for_one_step_and_runs_in_it():
    """It costs more than all the losses. 3 MVA at 10 kV lose 0.09 MW, so it must give 1.59 of the 4.5 MW."""
    generators = {"generators": [("DG", "a", "n", "", "G")], "generator_types": [("G", 2, 200, 50, 20_000)]}
    case = with_year(with_gas(feeder_types=[("A", 3, 1, 0)], **generators), electric=column(1, {6: 4.5})).load()
    result = hubplan.solve(case, scenario="cpd")
    assert (result.status, built(result)) == ("certified", {("DG", "G", 1)})
    assert result.stages[0].generators["DG"].p_mw[1] >= 1.59 - 1e-4
    assert hubplan.verify(case, result).exact == result.exact
    assert len(hubplan.verify(case, result, year="skip").stages[0].generators["DG"].p_mw) == 1
    assert not any("Left out" in note for note in hubplan.solve(case, scenario="cpd", start=result).notes)


@pytest.mark.parametrize("peak_mw", [10, 21])
def test_a_year_that_no_plan_holds_names_the_step(peak_mw):
    """10 MW are too much for the voltage, and 21 MW for the substation."""
    result = hubplan.solve(peaky_line({33: peak_mw}).load(), scenario="dp")
    assert (result.status, result.stages, [added.step for added in result.added_steps]) == ("infeasible", (), [33])
    assert "t33 (step 33)" in " ".join(result.notes) and "no plan keeps those and the whole year" in result.notes[-1]


def test_a_start_and_held_investments(case, solved):
    assert built(hubplan.solve(case, scenario="dp", start=stated())) == UPGRADE
    assert hubplan.solve(case, scenario="dp", start=solved).exact.total == pytest.approx(UPGRADED_COST)
    assert hubplan.solve(case, scenario="dp", fix=solved).status == "certified"
    assert hubplan.solve(case, scenario="dp", fix=stated()).status == "infeasible"


@pytest.mark.parametrize("formulation", ["milp", "milp-paper"])
def test_a_checkpoint_holds_all_year(case, formulation):
    saved = []

    def stop(progress):
        if saved:
            raise KeyboardInterrupt

    result = solve_case(case, Options(scenario="dp", formulation=formulation), stop, on_checkpoint=saved.append)
    assert (saved or formulation == "milp-paper") and built(result) == UPGRADE
    assert all(built(plan) == UPGRADE and hubplan.verify(case, plan).status == "feasible" for plan in saved)


@pytest.mark.parametrize("formulation", ["milp", "milp-paper"])
def test_a_plan_whose_check_is_cut_short_is_not_called_feasible(case, monkeypatch, formulation):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(YearChecker, "check", out_of_time)
    saved = []
    result = solve_case(case, Options(scenario="dp", formulation=formulation), on_checkpoint=saved.append)
    assert (result.status, result.exact.feasible, result.certified_gap, saved) == ("no_solution", False, None, [])
    assert any("its check against the year was not finished" in note for note in result.notes)


def test_ctrl_c_after_a_failed_check_leaves_the_plan_rejected(case, monkeypatch):
    check = YearChecker.check

    def then_interrupted(self, evaluation, budget):
        found = check(self, evaluation, budget)
        budget.interrupted.set()
        return found

    monkeypatch.setattr(YearChecker, "check", then_interrupted)
    result = hubplan.solve(case, scenario="dp")
    assert (result.status, result.interrupted, result.stages[0].year.hours_in_violation) == ("rejected", True, 48)


def test_an_added_step_must_be_one_of_the_series(case, solved):
    with pytest.raises(hubplan.CaseError, match=r"added_steps\[0\].step.*365 steps"):
        hubplan.verify(case, solved.model_dump() | {"added_steps": [{"step": 366}]})


@pytest.mark.parametrize(("seed", "scenario"), [(15, "cpd"), (18, "dp"), (22, "cpd")])
def test_the_rounds_reach_the_optimum_of_all_steps_at_once(seed, scenario):
    """The year repeats five random states, so a case with those five as stress cases is the same problem."""
    rng, tops = random.Random(seed), {"electric": 1.5, "heat": 1.3, "sun": 1.2, "wind": 1}
    states = {name: [round(rng.uniform(0, top), 2) for _ in range(5)] * 73 for name, top in tops.items()}
    case = with_year(random_format2_draft(seed), **states).load()
    in_rounds = hubplan.solve(case, scenario=scenario)
    at_once = hubplan.solve(with_stress_cases(case, range(5)), scenario=scenario, year="skip")
    assert in_rounds.status == at_once.status == "certified" and in_rounds.added_steps
    assert in_rounds.exact.total == pytest.approx(at_once.exact.total, rel=1e-3)
