"""A link of a few metres has terms as small as the solvers' tolerances. No bound may pass a feasible plan for that."""

import random

import pytest
from crosscheck.cases import awkward_trial

import hubplan
from support.drafts import with_gas
from support.enumeration import enumerate_optimum, enumerate_optimum_with_generator
from support.plans import stated

WAYS = [("milp", "monolithic"), ("milp", "benders-classic"), ("milp", "benders"), ("minlp", "monolithic")]
WAYS += [("misocp", "monolithic")]


def short_links(seed):
    """Two links in a row in each network, and the exact cost of building nothing, which only just keeps the limits."""
    rng = random.Random(seed)
    lengths = [10 ** rng.uniform(-2.5, 0), rng.uniform(0.3, 3), 10 ** rng.uniform(-2.5, 0), rng.uniform(1, 6)]
    draft = with_gas(
        buses=[("s", 0), ("m", 0), ("a", 1000, 480)],
        feeders=[("K", "s", "m", lengths[0], "B"), ("L", "a", "m", lengths[1], "A", "B")],
        feeder_types=[("A", 3, 1, 0.5), ("B", 3, 0.1, 0.1, "", 1e6)],
        gas_nodes=[("g", 0), ("m", 0), ("n", 500)],
        pipes=[("O", "g", "m", lengths[2], "wide"), ("P", "n", "m", lengths[3], "PE", "wide")],
        pipe_types=[("PE", 73.6, 2000), ("wide", 150, 2000, "", 1e6)],
    )
    plan = stated(feeder=["K", "L"], substation=["S"], pipe=["O", "P"], city_gate=["C"])
    evaluation, share = hubplan.verify(draft.load(), plan), 1 - 10 ** rng.uniform(-4, -2)
    draft.settings["electricity"]["v_min_pu"] = share * evaluation.stages[0].exact.voltage_pu["a"][0]
    draft.settings["gas"]["p_min_bar_abs"] = share * evaluation.stages[0].exact.pressure_bar_abs["n"][0]
    return draft.load(), evaluation.exact.total


def misled(seed, formulation, method):
    case, cost = short_links(seed)
    result = hubplan.solve(case, scenario="dp", formulation=formulation, method=method, start="none", threads=1)
    return result.status != "certified" or result.exact.total != pytest.approx(cost)


@pytest.mark.parametrize(("formulation", "method"), WAYS)
def test_building_nothing_is_certified(formulation, method):
    assert [seed for seed in range(36) if misled(seed, formulation, method)] == []


@pytest.mark.parametrize("seed", [21, 58, 70, 155, 217, 222])
def test_cases_on_which_scips_propagation_would_cut_off_the_optimum(seed):
    case = awkward_trial(seed).draft.load()
    options = {"formulation": "minlp", "method": "monolithic", "start": "none", "gap": 1e-4, "time_limit": 120}
    result = hubplan.solve(case, scenario="dp", **options)
    assert result.status == "certified" and result.model.bound <= enumerate_optimum(case) * (1 + 1e-6)


def test_the_polar_equations_have_a_model_solution_on_a_short_feeder():
    trial = awkward_trial(28)
    result = hubplan.solve(trial.draft.load(), **trial.problem, formulation="minlp-polar", time_limit=120)
    assert result.deviations["active_power"].max < 1e-3


@pytest.mark.parametrize("formulation", ["milp", "minlp"])
def test_a_generator_whose_fuel_dwarfs_the_gas_load(formulation):
    """Its fuel is 10,000 times the load. On a base from the load alone, a short pipe's resistance would vanish."""
    case = awkward_trial(100).draft.load()
    result = hubplan.solve(
        case, scenario="cpd", formulation=formulation, method="monolithic", start="none", time_limit=120
    )
    assert result.status == "certified" and result.lower_bound <= enumerate_optimum_with_generator(case) * (1 + 1e-6)
