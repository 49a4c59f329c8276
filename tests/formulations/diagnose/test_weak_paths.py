"""The quick proof of infeasibility. Without losses, 1 MW through R Ω from 10 kV leaves √(1 − 0.02 R) pu."""

import math

import pytest

import hubplan
from hubplan.cases.assets import assets_of
from hubplan.cases.problem import build_problem
from hubplan.formulations import solve as solving
from hubplan.formulations.diagnose.weak_paths import weak_path
from support.drafts import one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum


def proof(draft, scenario="dp", topology="radial"):
    case = draft.load()
    return weak_path(build_problem(case, scenario, assets=assets_of(case, topology, topology)))


def feeder(km, *more, **tables):
    return with_gas(feeders=[("L", "s", "a", km, "A"), *more], **tables)


def test_a_feeder_is_ruled_out_by_its_drop_or_its_rating():
    expected = "stage 1, period day: no path of feeders can serve bus a within the ratings and the voltage limit"
    assert (proof(feeder(4.8)), proof(feeder(5))) == (None, expected)  # 0.95 pu is at 4.875 Ω.
    assert [proof(feeder(1, feeder_types=[("A", mva, 1, 0)])) for mva in (1.02, 0.99)] == [None, expected]


def test_a_link_carries_the_loads_beyond_it():
    def chain(km):
        return feeder(km, ("M", "b", "a", 0.001, "A"), buses=[("s", 0), ("a", 500), ("b", 500)])

    assert proof(chain(4.8)) is None and "bus a" in proof(chain(5))


@pytest.mark.parametrize(
    ("draft", "options"),
    [
        (feeder(8, ("tie", "s", "a", 4, "", "A")), {}),
        (feeder(8, ("twin", "s", "a", 8, "A")), {"topology": "meshed"}),
        (feeder(8, generators=[("DG", "a", "n", "", "G")]), {"scenario": "cpd"}),
        (feeder(8, substations=[("S", "s", 1, "M"), ("T", "a", 1, "", "M")]), {}),
        (feeder(8, substations=[("S", "s", 1.05, "M")]), {}),
        (feeder(8, buses=[("s", 0), ("a", 1000, -900)], feeder_types=[("A", 5, 1, 1)]), {}),
        (one_line(feeders=[("L", "s", "a", 8, "A", "B")], feeder_types=[("A", 5, 1, 0), ("B", 5, 0.5, 0, "", 1)]), {}),
    ],
    ids=["tie", "loop", "generator", "substation", "set point", "capacitor", "upgrade"],
)
def test_whatever_could_rescue_a_weak_feeder_prevents_the_proof(draft, options):
    assert proof(feeder(8)) and proof(draft, **options) is None


def test_no_case_with_a_plan_is_ruled_out():
    proved = 0
    for seed in range(16):
        draft = random_draft(seed, stages=1)
        for link in draft.tables["feeders" if seed % 2 else "pipes"]:
            link["length_km"] *= 12
        if proof(draft):
            proved += 1
            assert math.isinf(enumerate_optimum(draft.load()))
    assert proved >= 3


@pytest.mark.parametrize("options", [{}, {"start": "none"}, {"gas_topology": "meshed"}], ids=str)
def test_a_thin_pipe_is_proved_and_named_without_a_solver(monkeypatch, options):
    monkeypatch.setattr(solving, "METHODS", {})
    result = hubplan.solve(with_gas(pipes=[("P", "g", "n", 50, "PE")]).load(), time_limit=120, **options)
    cause, verdict, place = result.notes
    assert result.status == "infeasible" and "can serve gas node n" in cause and "Infeasibility is proved" in verdict
    assert "gas node n collapses to 0 bar" in place and "pipe P (50 km of PE" in place
