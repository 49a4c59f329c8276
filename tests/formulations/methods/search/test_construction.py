"""The first plan, and the repair of a given one."""

import subprocess
import sys

import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import apply_what_if, starting_plan
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.solve import problem_of
from support.drafts import one_line, with_gas
from support.plans import stated

TYPES = [("A", 5, 1, 0, 1000), ("B", 9, 0.5, 0, 2000, 1500), ("C", 20, 0.2, 0, 5000, 4000)]


def constructed(draft, *, start=None, fix=None):
    """What is built, and what is in service in the last stage."""
    case, options = draft.load(), Options(scenario="dp", start="plan" if start else "search")
    _, changes = apply_what_if(case, options, {}, fix, start or "search")
    problem = problem_of(case, options, [], changes)
    evaluation = construct(problem, starting_plan(problem, changes), Budget.of(60))
    assert evaluation.feasible
    built = {site.name: made.option.name for site, made in evaluation.plan.investments.items()}
    return built, {site.name for site in evaluation.plan.in_service[-1]}


def triangle(load_kw=1000, direct=("", "A|B")):
    """Bus a is 2 km from the substation by L and M, and 1 km by the corridor N."""
    feeders = [("L", "s", "m", 1, "A"), ("M", "m", "a", 1, "A"), ("N", "s", "a", 1, *direct)]
    return one_line(buses=[("s", 0), ("m", 0), ("a", load_kw)], feeders=feeders, feeder_types=TYPES)


def test_the_existing_network_is_kept_while_it_serves():
    assert constructed(triangle()) == ({}, {"S", "L", "M"})


def test_a_shorter_path_is_built_where_the_existing_one_cannot_be_reinforced():
    # 4 MW over 2 Ω at 10 kV lose more than 8% of the voltage, and over 1 Ω less than 5%.
    assert constructed(triangle(4000)) == ({"N": "A"}, {"S", "N"})


@pytest.mark.parametrize(
    ("load_kw", "km", "built"),
    [
        (6000, 0.1, {"L": "B"}),
        (11_000, 0.1, {"L": "C", "S": "XL"}),
        (4000, 2, {"L": "B"}),
        (4000, 20 / 3.5, {"L": "C"}),
    ],
)
def test_a_violation_gets_the_cheapest_type_that_removes_it(load_kw, km, built):
    draft = one_line(
        buses=[("s", 0), ("a", load_kw)],
        feeders=[("L", "s", "a", km, "A", "B|C")],
        feeder_types=TYPES,
        substations=[("S", "s", 1.0, "M", "XL")],
        substation_types=[("M", 10), ("XL", 20, "", 1)],
    )
    assert constructed(draft)[0] == built


def test_a_pipe_is_widened_for_its_pressure():
    # Weymouth's constant for 20 km of 73.6 mm is 72, so from 5 bar to 2.5 they carry 310 m³/h.
    types = [("PE", 73.6, 5000), ("wide", 150, 5000, "", 1000)]
    draft = with_gas(gas_nodes=[("g", 0), ("n", 1500)], pipes=[("P", "g", "n", 20, "PE", "wide")], pipe_types=types)
    assert constructed(draft)[0] == {"P": "wide"}


def test_a_feasible_start_is_taken_as_it_is():
    start = stated(investments=[("feeder", "N", "B", 1)], feeder=["N"])
    assert constructed(triangle(), start=start) == ({"N": "B"}, {"S", "N"})


def test_a_start_with_a_loop_is_made_radial():
    assert constructed(triangle(direct=("A",)), start=stated(feeder=["L", "M", "N"])) == ({}, {"S", "N"})


def test_a_start_that_states_no_switching_has_todays():
    draft = triangle(direct=("A",)).format_2().columns("feeders", open_today=["no", "no", "yes"])
    assert constructed(draft, start={"investments": []}) == ({}, {"S", "L", "M"})


def test_a_start_that_violates_a_limit_keeps_its_topology_and_is_reinforced():
    draft = triangle(6000, direct=("A", "B"))
    assert constructed(draft, start=stated(feeder=["N"])) == ({"N": "B"}, {"S", "N"})


def test_held_investments_are_all_that_is_built():
    held = {"investments": [{"kind": "feeder", "site": "N", "type": "B", "stage": 1}]}
    assert constructed(triangle(4000), fix=held) == ({"N": "B"}, {"S", "N"})


@pytest.mark.parametrize("name", ["town16", "grid54", "munoz138"])
def test_every_bundled_case_gets_a_feasible_plan(name):
    assert construct(build_problem(hubplan.load_case(name), "dp"), None, Budget.of(600)).feasible


def test_the_first_plan_is_offered_before_numba_is_imported_or_a_model_built():
    script = """
import os, sys, hubplan
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec
def offer(self, incumbent):
    print(incumbent.evaluation.feasible, "numba" in sys.modules, flush=True)
    os._exit(0)
SolveState.offer, ModelSpec.of = offer, None
hubplan.solve("town8", scenario="dp")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "True False\n"
