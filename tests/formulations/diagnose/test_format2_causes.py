"""Why a format 2 case has no plan. P MW fed in through R Ω at 10 kV raise a bus to (1 + √(1 + 0.04 R P)) / 2 pu."""

import math

import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.diagnose.diagnosis import OVER_BUDGET, PROVED
from hubplan.formulations.diagnose.necessary_conditions import ALLOW_EXPORT, infeasibility_causes
from support.drafts import one_line, with_gas

WHEN = "The least violation that was found, even with every upgrade: stage 1, period day: "


def notes_of(draft, **options):
    result = hubplan.solve(draft.load(), scenario="dp", time_limit=120, **options)
    assert result.status == "infeasible"
    return result.notes


def with_solar(solar_kw, may_export, **tables):
    """`one_line`, with solar beside its load of 1 MW."""
    draft = one_line(renewables=[("pv", "a", solar_kw, "electric")], **tables).format_2()
    return draft.columns("substations", may_export=may_export)


def test_a_surplus_that_no_substation_may_export_is_named_before_any_solve():
    surplus = "stage 1, period day: the in-feed exceeds the load by 2 MW, and no substation may export"
    assert notes_of(with_solar(3000, ["no"])) == (f"{surplus}; {ALLOW_EXPORT}",)
    assert "may_export" in ALLOW_EXPORT


def test_a_surplus_that_the_losses_take_up_is_no_cause():
    # 2 MW from bus a to bus b lose about 40 kW in 1 Ω, and the surplus is 30 kW.
    draft = with_solar(
        2030,
        ["no"],
        buses=[("s", 0), ("a", 0), ("b", 2000)],
        feeders=[("L", "s", "a", 1, "A"), ("M", "a", "b", 1, "A")],
    )
    assert hubplan.solve(draft.load(), scenario="dp").status == "certified"


def test_a_substation_that_would_have_to_export_is_named_though_another_may():
    draft = with_solar(
        3000,
        ["no", "yes"],
        buses=[("s", 0), ("a", 1000), ("t", 500)],
        substations=[("S", "s", 1, "M"), ("T", "t", 1, "M")],
    )
    exported = 2 / ((1 + math.sqrt(1.08)) / 2)
    assert notes_of(draft) == (PROVED, f"{WHEN}substation S would have to export {exported:.4g} MW; {ALLOW_EXPORT}")


def test_an_overvoltage_names_its_bus_the_feeder_at_fault_and_the_in_feed():
    types = [("A", 5, 4, 0), ("B", 5, 3, 0, "", 1000)]
    draft = with_solar(3000, ["yes"], feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types)
    voltage = (1 + math.sqrt(1.24)) / 2
    assert notes_of(draft)[1] == (
        f"{WHEN}bus a rises to {voltage:.4g} pu, against a limit of 1.05 pu; feeder L (1 km of B, carrying "
        f"{2 / voltage:.4g} MVA) causes 100% of the rise, and the largest net in-feed behind it is 2 MW at bus a"
    )


def test_an_in_feed_with_no_load_flow_is_not_called_a_load():
    notes = notes_of(with_solar(5000, ["yes"], feeder_types=[("A", 5, 30, 40)]))
    assert "no load flow" in notes[-1] and "% of the in-feed, bus a rises to" in notes[-1]


@pytest.mark.parametrize("start", ["search", "none"])
@pytest.mark.parametrize("budget", [0, 999_000])
def test_a_budget_that_is_too_small_is_named_and_not_the_limit_that_it_leaves_broken(budget, start):
    types = [("A", 0.99, 1, 0), ("B", 5, 1, 0, "", 1e6), ("C", 9, 0.5, 0, "", 2e6)]
    draft = one_line(feeders=[("L", "s", "a", 1, "A", "B|C")], feeder_types=types).format_2(budget_per_stage=budget)
    spent = f"stage 1: all investments come to 1,000,000, above the budget of {budget:,}"
    largest = "the largest is B at feeder L, for 1,000,000"
    assert notes_of(draft, start=start) == (PROVED, f"{OVER_BUDGET}: {spent}; {largest}")


def test_a_budget_is_named_where_only_a_generator_would_keep_the_limits():
    """Construction builds no generator, so this plan is the search's."""
    draft = with_gas(feeder_types=[("A", 0.99, 1, 0)], generators=[("DG", "a", "n", "", "G")])
    result = hubplan.solve(draft.format_2(budget_per_stage=0).load(), scenario="cpd", time_limit=120)
    assert result.notes[1].startswith(OVER_BUDGET) and result.notes[1].endswith("G at generator DG, for 100")


def test_a_budget_is_not_blamed_where_no_upgrade_would_help():
    types = [("A", 5, 8, 0), ("B", 5, 6, 0, "", 1000)]
    draft = one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=types).format_2(budget_per_stage=0)
    assert any(note.startswith(f"{WHEN}bus a falls to 0.9359 pu") for note in notes_of(draft))


@pytest.mark.parametrize(
    ("switchable", "loop"), [("no no no no", "L, M, N"), ("no no no yes", "L, M, N"), ("no no yes no", None)]
)
def test_a_loop_with_no_switch_is_named_link_by_link(switchable, loop):
    feeders = [("L", "s", "m", 1, "A"), ("M", "m", "a", 1, "A"), ("N", "s", "a", 1, "A"), ("spur", "a", "b", 1, "A")]
    draft = one_line(buses=[("s", 0), ("m", 0), ("a", 1000), ("b", 1)], feeders=feeders).format_2()
    causes = infeasibility_causes(build_problem(draft.columns("feeders", switchable=switchable.split()).load(), "dp"))
    assert [cause.partition(" form a loop, and none")[0] for cause in causes] == [f"feeders {loop}"] * bool(loop)


def test_parallel_pipes_with_no_switch_need_a_mesh():
    draft = with_gas(pipes=[("P", "g", "n", 1, "PE"), ("Q", "n", "g", 1, "PE")]).format_2()
    [note] = notes_of(draft.columns("pipes", switchable=["no", "no"]))
    assert note.startswith("pipes P, Q form a loop") and "switchable" in note
    assert hubplan.solve(draft.load(), scenario="dp", gas_topology="meshed").exact.feasible
