"""Why a case has no plan. `one_line` sends P MW through R Ω from 10 kV, to arrive at (1 + √(1 − 0.04 R P)) / 2 pu."""

import math
import re

import pytest
from fluids.compressible import Weymouth

import hubplan
from hubplan.formulations import solve as solving
from hubplan.formulations.diagnose import diagnosis
from hubplan.formulations.diagnose.diagnosis import NOT_PROVED, PROVED
from hubplan.formulations.inputs.options import Options
from support.drafts import one_line, with_gas

WHEN = "The least violation that was found, even with every upgrade: stage 1, period day: "
UPGRADE_TOO_WEAK = {
    "feeders": [("L", "s", "a", 1, "A", "B")],
    "feeder_types": [("A", 5, 8, 0), ("B", 5, 6, 0, "", 1e7)],
}
AT_6_OHM = (
    f"{WHEN}bus a falls to 0.9359 pu, against a limit of 0.95 pu; "
    "feeder L (1 km of B, carrying 1.069 MVA) causes 100% of the drop"
)


def solved(draft, **options):
    return hubplan.solve(draft.load(), scenario="dp", time_limit=120, **options)


@pytest.fixture(autouse=True)
def without_the_quick_proof(monkeypatch):
    """It would end most of these solves before their search and method."""
    monkeypatch.setattr(solving, "weak_path", lambda _: None)


@pytest.fixture
def with_method(monkeypatch):
    return lambda method: [monkeypatch.setitem(solving.METHODS, name, method) for name in solving.METHODS]


@pytest.mark.parametrize(
    ("draft", "note"),
    [
        (
            one_line(buses=[("s", 0), ("a", 1), ("far", 1)]),
            "bus far has load, but no feeder can join it to a substation",
        ),
        (
            one_line(substations=[("S", "s", 1, "M", "N")], substation_types=[("M", 0.5), ("N", 0.8, "", 1)]),
            "stage 1, period day: the load is 1 MVA, and the substations can give 0.8 MVA at most, even with",
        ),
        (
            with_gas(city_gate_types=[("K", 400)]),
            "stage 1, period day: the load is 500 m³/h, and the city gates can give 400",
        ),
    ],
    ids=range(3),
)
def test_a_necessary_condition_that_fails_is_named(draft, note):
    result = solved(draft)
    assert result.status == "infeasible" and len(result.notes) == 1 and result.notes[0].startswith(note)


@pytest.mark.parametrize("options", [{}, {"start": "none"}, {"method": "monolithic"}], ids=str)
def test_a_proof_comes_with_the_place_where_the_best_upgrade_still_fails(options):
    result = solved(one_line(**UPGRADE_TOO_WEAK), **options)
    assert result.status == "infeasible" and result.notes == (PROVED, AT_6_OHM)


def test_a_limit_that_an_upgrade_would_keep_is_not_named():
    draft = one_line(
        feeder_types=[("A", 0.5, 1, 0)],
        substations=[("S", "s", 1, "M", "N")],
        substation_types=[("M", 0.8), ("N", 2, "", 1e6)],
    )
    (line,) = solved(draft).notes[1:]  # It sends 2 / (1 + √0.96) MW.
    assert line == f"{WHEN}feeder L carries 202.0% of its rating (1.01021 of 0.5 MVA)"


def test_held_investments_are_not_added_to():
    notes = solved(one_line(**UPGRADE_TOO_WEAK), fix={"investments": []}).notes
    assert notes[0] == PROVED and "with the investments that are held" in notes[1]
    assert f"falls to {(1 + math.sqrt(0.68)) / 2:.4g} pu" in notes[1] and "1 km of A" in notes[1]


def test_the_search_improves_on_the_constructed_plan():
    """Construction builds no generator. One of 0.1 MW leaves 0.9 MW for the feeder."""
    draft = with_gas(
        feeder_types=[("A", 5, 8, 0)], generators=[("DG", "a", "n", "", "G")], generator_types=[("G", 0.1, 200, 0, 100)]
    )
    for start in ("search", "none"):
        notes = hubplan.solve(draft.load(), scenario="cpd", start=start, time_limit=120).notes
        assert f"bus a falls to {(1 + math.sqrt(1 - 0.32 * 0.9)) / 2:.4g} pu" in notes[1]


def three_pipes(km):
    """The middle one is long."""
    pipes = [("P1", "g", "m", 0.1, "PE"), ("P2", "k", "m", km, "PE"), ("P3", "k", "n", 0.1, "PE")]
    return with_gas(gas_nodes=[("g", 0), ("m", 0), ("k", 0), ("n", 500)], pipes=pipes)


def test_a_low_pressure_names_its_node_and_the_pipe_at_fault():
    gas = {"SG": 0.6, "Tavg": 288.15, "D": 0.0736, "P1": 5e5, "Q": 500 / 3600, "Ts": 288.15, "Ps": 101325, "E": 1}
    line, more = solved(three_pipes(7.8)).notes[1:]
    found = re.fullmatch(f"{WHEN}gas node n falls to (.*) bar, against a limit of 2.5 bar; (.*)", line)
    assert float(found[1]) == pytest.approx(Weymouth(L=8000, **gas) / 1e5, rel=0.01)
    assert re.fullmatch(r"pipe P2 \(7.8 km of PE, carrying 500 m³/h\) causes 9[78]% of the drop", found[2])
    assert more.startswith("and 1 more violation")


def test_a_pressure_that_collapses_names_the_pipe_at_fault():
    line = solved(three_pipes(99.8)).notes[1]
    assert "gas node k collapses to 0 bar, against a limit of 2.5 bar; pipe P2 (99.8 km of PE" in line


def test_a_load_flow_with_no_solution_names_the_feeder_at_fault():
    """80 Ω can deliver 0.3125 MW at most."""
    feeders = [("near", "s", "m", 1, "A"), ("long", "m", "a", 79, "A")]
    result = solved(one_line(buses=[("s", 0), ("m", 0), ("a", 1000)], feeders=feeders))
    lighter = f"At 25% of the load, bus a falls to {(1 + math.sqrt(0.2)) / 2:.4g} pu, against a limit of 0.95 pu"
    assert result.status == "infeasible" and "voltage collapses" in result.notes[1]
    assert f"{lighter}; feeder long (79 km of A" in result.notes[1]


def test_each_link_at_fault_is_named_once_and_the_worst_first():
    buses = [("s", 0), ("a", 1000), ("a2", 0.001), ("b", 1000)]
    feeders = [("La", "s", "a", 6, "A"), ("La2", "a", "a2", 1, "A"), ("Lb", "s", "b", 8, "A")]
    notes = solved(one_line(buses=buses, feeders=feeders)).notes
    assert [re.findall(r"feeder (\w+)", note) for note in notes[1:]] == [["Lb"], ["La"], []]


def test_a_meshed_network_is_judged_with_its_loops_closed(with_method):
    """Two feeders of 12 Ω in parallel. Either alone would leave 0.8606 pu."""
    with_method(lambda *_: None)
    draft = one_line(feeders=[("L", "s", "a", 12, "A"), ("M", "s", "a", 12, "", "A")])
    result = solved(draft, topology="meshed", formulation="minlp-polar")
    assert result.status == "no_solution" and "bus a falls to 0.9359 pu" in result.notes[1]


def test_a_plan_that_only_a_loop_makes_feasible_is_kept(with_method):
    with_method(lambda *_: None)
    draft = with_gas(pipes=[("P", "g", "n", 12, "PE"), ("Q", "g", "n", 12, "PE")])
    result = solved(draft, gas_topology="meshed")
    assert result.status == "feasible" and result.stages[0].exact.flow_m3h["Q"] == pytest.approx([250])


@pytest.mark.parametrize("start", ["search", "none"])
@pytest.mark.parametrize("ending", ["time_limit", "interrupted"])
def test_a_run_that_is_stopped_names_the_place_and_claims_no_proof(with_method, start, ending):
    with_method(lambda _, __, ___, budget: budget.interrupted.set() if ending == "interrupted" else None)
    result = solved(one_line(**UPGRADE_TOO_WEAK), start=start)
    assert (result.status, result.model.status, result.notes) == ("no_solution", ending, (NOT_PROVED, AT_6_OHM))


def test_an_approximation_names_the_place_and_claims_no_proof():
    result = solved(one_line(feeder_types=[("A", 5, 15, 0)]), formulation="milp-paper")
    assert result.status == "no_solution" and result.notes[1] == NOT_PROVED and "feeder L" in result.notes[2]


def test_a_false_proof_is_refuted_even_without_a_start(with_method):
    with_method(lambda _, __, state, ___: vars(state).update(ending="infeasible"))
    result = solved(one_line(), start="none")
    assert (result.status, result.lower_bound) == ("feasible", None) and not any("proved" in n for n in result.notes)


def test_without_a_start_a_stopped_solver_is_not_given_a_plan(with_method):
    with_method(lambda *_: None)
    result = solved(one_line(), start="none")
    assert result.status == "no_solution" and "does have a feasible plan" in result.notes[0]


@pytest.mark.parametrize("start", ["search", "none"])
def test_the_place_is_reported_while_the_proof_is_still_sought(with_method, monkeypatch, start):
    monkeypatch.setattr(diagnosis, "FIRST_REPORT_SECONDS", 0)
    with_method(lambda _, __, ___, budget: budget.interrupted.wait(120))
    reports = []

    def stop(lines):
        reports.append(lines)
        raise KeyboardInterrupt

    solving.solve_case(one_line(**UPGRADE_TOO_WEAK).load(), Options(scenario="dp", start=start), on_failures=stop)
    assert reports == [[f"There is no feasible plan yet. {NOT_PROVED}", AT_6_OHM]]


def test_python_logs_that_report_for_a_caller_who_listens(with_method, monkeypatch, caplog):
    def until_logged(_, __, ___, budget):
        while not caplog.messages and budget.left:
            budget.interrupted.wait(0.01)

    monkeypatch.setattr(diagnosis, "FIRST_REPORT_SECONDS", 0)
    with_method(until_logged)
    with caplog.at_level("INFO", "hubplan"):
        solved(one_line(**UPGRADE_TOO_WEAK))
    assert AT_6_OHM in caplog.messages[0]
