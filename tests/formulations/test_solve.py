"""However a solve ends, its result says no more and no less than was shown."""

import json
import threading
from types import SimpleNamespace

import pytest

import hubplan
from hubplan.formulations import solve as solving
from hubplan.formulations.methods.search import running
from hubplan.formulations.model.registry import BUILT_IN
from hubplan.formulations.solvers.outcome import SolverError
from support.drafts import Draft, one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum


def passes(evaluation, budget):
    """An audit that finds nothing."""
    return []


@pytest.fixture
def with_method(monkeypatch):
    """Solves `one_line`, whose start costs 8,939.69, with the method replaced and no early bound."""
    monkeypatch.setattr(solving, "EarlyBound", lambda _: SimpleNamespace(bound=None, audit=None))

    def solve(method, **options):
        monkeypatch.setitem(solving.METHODS, "benders", lambda _, __, state, budget: method(state, budget))
        return hubplan.solve(one_line().load(), **options)

    return solve


@pytest.mark.parametrize("formulation", BUILT_IN)
@pytest.mark.parametrize("scenario", ["dp", "ipdh"])
def test_a_limit_with_no_plan_is_no_solution(formulation, scenario):
    result = hubplan.solve("town16", scenario=scenario, formulation=formulation, time_limit=0)
    assert (result.status, result.model.status) == ("no_solution", "time_limit")
    assert (result.exact, result.lower_bound, result.certified_gap) == (None, None, None)


def test_a_solver_that_ignores_its_limit_is_left_behind_and_the_plan_so_far_returned(with_method):
    release = threading.Event()

    def overrun(state, budget):
        state.raise_bound(4000, passes)
        vars(budget)["deadline"] = 0  # The time is up from here on, however long the search took.
        release.wait(600)

    try:
        result = with_method(overrun)
    finally:
        release.set()
    assert (result.status, result.model.status, result.found_by) == ("feasible", "time_limit", "start")
    assert (result.lower_bound, result.certified_gap) == pytest.approx((4000, 1 - 4000 / 8939.69), rel=1e-4)


@pytest.mark.parametrize("formulation", ["milp", "minlp", "minlp-polar"])
@pytest.mark.parametrize(("start", "found_by"), [("search", "start"), ("none", "solver")])
def test_a_solver_is_not_credited_with_the_start(formulation, start, found_by):
    result = hubplan.solve(one_line().load(), formulation=formulation, start=start)
    assert (result.status, result.found_by) == ("certified", found_by) and result.deviations


def test_with_no_bound_the_gap_is_unknown(with_method):
    result = with_method(lambda *_: None)
    assert (result.status, result.lower_bound, result.certified_gap) == ("feasible", None, None)


@pytest.mark.parametrize("claim", [{"claims": {passes: 9000}}, {"ending": "infeasible"}])
def test_a_claim_that_a_feasible_plan_refutes_certifies_nothing(with_method, claim):
    result = with_method(lambda state, _: vars(state).update(claim))
    assert (result.status, result.lower_bound) == ("feasible", None) and "solver has erred" in result.notes[0]


@pytest.mark.parametrize(("start", "status"), [("search", "feasible"), ("none", "error")])
def test_a_solver_failure_is_reported_and_loses_no_plan(with_method, start, status):
    def fail(*_):
        raise SolverError("singular basis")

    result = with_method(fail, start=start)
    assert (result.status, result.model.status) == (status, "error") and "singular basis" in result.notes[0]


@pytest.mark.parametrize("formulation", ["milp", "milp-paper"])
def test_a_hub_that_is_too_small_makes_ipdh_infeasible(formulation):
    draft = Draft.bundled("town5")
    draft.tables["hubs"][0]["chiller_kw"] = 1
    result = hubplan.solve(draft.load(), formulation=formulation)
    assert result.status == "infeasible" and "stage 2: hub H1 is too small" in result.notes[0]


@pytest.mark.parametrize("method", ["benders", "monolithic"])
def test_a_gap_of_zero_ends(method):
    result = hubplan.solve(random_draft(4).load(), method=method, scenario="cpd", gap=0, time_limit=120)
    assert result.model.status in ("optimal", "stalled") and result.certified_gap < 1e-5
    assert (result.status == "certified") == (result.certified_gap == 0)


@pytest.mark.parametrize(("seed", "scenario"), [(12, "dp"), (45, "cpd"), (3, "cpd")])
def test_cases_on_which_scip_can_cut_off_the_optimum_or_crash(seed, scenario):
    case = random_draft(seed).load()
    optimum = enumerate_optimum(case)
    for solver_seed, start in enumerate(["none", "search"]):
        result = hubplan.solve(
            case, scenario=scenario, formulation="minlp", seed=solver_seed, start=start, method="monolithic"
        )
        assert result.status == "certified" and result.model.bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("scenario", ["dp", "cpd", "ipdh"])
def test_grid54_gets_a_feasible_plan_from_the_start_alone(monkeypatch, scenario):
    monkeypatch.setitem(solving.METHODS, "benders", lambda *_: None)
    monkeypatch.setattr(solving, "model_solutions", lambda *_: None)
    monkeypatch.setattr(running, "patience", lambda _: 2)
    result = hubplan.solve("grid54", scenario=scenario, hub_model="linear", method="benders", time_limit=600)
    assert (result.status, result.found_by) == ("feasible", "start")
    assert hubplan.verify("grid54", result).exact.total == pytest.approx(result.exact.total)


def test_the_same_seed_gives_the_same_result():
    first, second = (hubplan.solve(random_draft(1).load(), scenario="cpd", seed=5) for _ in range(2))
    times = {"seconds": True, "history": True, "model": {"search_seconds"}}
    assert first.model_dump(exclude=times) == second.model_dump(exclude=times)


def test_a_result_is_strict_json_and_reads_back_whole(tmp_path):
    result = hubplan.solve(random_draft(4).load(), scenario="cpd", out=tmp_path / "new")
    document = json.loads((tmp_path / "new" / "result.json").read_text(), parse_constant=pytest.fail)
    assert hubplan.read_result(tmp_path / "new") == result
    assert document["format"] == 1 and len(document["case_hash"]) == 64
    assert document["options"]["gap"] == 0.001 and {"hubplan", "scip", "highs"} <= set(document["versions"])


@pytest.mark.parametrize("seed", [11, 25])
def test_cases_on_which_scips_presolve_would_certify_a_suboptimal_plan(seed):
    draft = random_draft(seed, loads=2, stages=1, generators=0)
    draft.tables["profiles"] = [draft.tables["profiles"][0] | {"hours": 24, "electricity_price_per_mwh": 100}]
    case, options = draft.load(), {"formulation": "minlp", "method": "monolithic"}
    result = hubplan.solve(case, scenario="dp", start="none", gap=0.02, time_limit=120, **options)
    optimum = enumerate_optimum(case)
    assert result.status == "certified" and 0.98 * optimum <= result.model.bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize("start", ["search", "none"])
def test_scips_bound_on_the_polar_equations_is_only_the_models(start):
    result = hubplan.solve(one_line().load(), formulation="minlp-polar", method="monolithic", start=start)
    assert (result.status, result.model.status) == ("feasible", "optimal") and "proves nothing" in result.notes[0]
    assert (result.lower_bound, result.certified_gap) == (None, None) and not any(p.bound for p in result.history)
    assert (result.exact.total, result.model.bound) == pytest.approx((8939.69, 8939.69), rel=1e-3)


@pytest.mark.parametrize(("topology", "status"), [("radial", "no_solution"), ("meshed", "infeasible")])
def test_scips_infeasible_on_the_polar_equations_needs_another_proof(topology, status):
    """The feeder carries the load, but not its losses too."""
    case, options = one_line(feeder_types=[("A", 1.005, 1, 0)]).load(), {"method": "monolithic", "topology": topology}
    result = hubplan.solve(case, formulation="minlp-polar", **options)
    assert (result.status, result.model.status) == (status, "infeasible")


@pytest.mark.parametrize("money", [1e-6, 1, 100])
@pytest.mark.parametrize(
    ("formulation", "method"), [("milp", "benders"), ("milp", "monolithic"), ("minlp", "monolithic")]
)
def test_a_plan_that_costs_next_to_nothing_is_certified_in_any_currency(formulation, method, money):
    """A generator serves the load where it is, so nothing is lost. Without it, the gap must still be a true share."""
    case = with_gas(profiles=[("day", 24, 1, 1, 100 * money)], generators=[("DG", "a", "n", "G")]).load()
    options = {"formulation": formulation, "method": method, "time_limit": 60}
    free, lossy = (hubplan.solve(case, scenario=scenario, **options) for scenario in ("cpd", "dp"))
    assert free.status == lossy.status == "certified" and free.exact.total < 1e-3 * money
    assert lossy.certified_gap == pytest.approx(1 - lossy.lower_bound / (8939.69 * money), abs=5e-6)


@pytest.mark.parametrize("formulation", BUILT_IN)
def test_free_losses_and_no_gas_network_give_a_plan(formulation):
    draft = one_line(profiles=[("day", 24, 1, 1, 0)], feeders=[("L", "s", "a", 2, "", "A")])
    assert hubplan.solve(draft.load(), formulation=formulation).exact.total == 2000


def test_the_starter_case_has_deviations_in_the_exact_formulation(run, tmp_path):
    run("new", tmp_path / "case")
    result = hubplan.solve(tmp_path / "case", scenario="cpd", formulation="minlp", time_limit=120)
    assert result.notes == () and result.deviations["voltage"].max < 1e-3
