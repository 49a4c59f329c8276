"""What is worked out for a given plan: its generators' set points, and the model solution."""

from dataclasses import replace

import numpy as np
import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.methods.dispatch.exact import solve_stage_exactly
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.methods.dispatch.sqp import minimise
from hubplan.formulations.methods.model_solution import fixed_plan
from hubplan.formulations.methods.radial_trees import subsystems_of
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.powerflow.evaluation import evaluate_plan


def largest_types(name, objective="network", scenario="cpd", periods=slice(None)):
    """A problem, and a spanning forest of it with the largest type at every site."""
    case = hubplan.load_case(name)
    problem = build_problem(case.model_copy(update={"profiles": case.profiles[periods]}), scenario, objective=objective)
    forests = [spanning_forest(network, set(problem.assets.sites)) for network in problem.assets.networks]
    sites = frozenset(site for f in forests for site in (*f.sources, *(branch.link for branch in f.branches)))
    built = (site for site in (*sites, *problem.assets.generators) if site.candidates)
    investments = {site: Investment(max(site.candidates, key=lambda option: option.rating), 0) for site in built}
    return problem, Plan(investments, (sites,) * len(problem.stages), ({},) * len(problem.stages))


def in_milp(problem):
    return ModelSpec.of(problem, formulation_named("milp"), Fineness(4, 8, "nominal"))


def test_sqp_finds_the_nearest_point_of_a_half_disc_below_a_line():
    targets = np.array([[0.3, -0.2], [3.0, -4.0], [-1.0, 0.1], [2.0, 2.0], [0.0, 0.0]])
    most_q = np.array([0.6, 0.6, 0.6, 0.6, -2.0])

    def evaluate(which, points):
        away = points - targets[which]
        values = np.column_stack([1 + (away**2).sum(axis=1), most_q[which] - points[:, 1]])
        return values, np.stack([2 * away, 0 * away + [0, -1]], axis=1)

    found = minimise(evaluate, np.full((5, 2), 0.1), np.tile(np.eye(2), (5, 1, 1)))
    # The last has no feasible point, and keeps its start.
    assert found == pytest.approx(np.array([[0.3, -0.2], [0.6, -0.8], [0, 0.1], [0.8, 0.6], [0.1, 0.1]]), abs=1e-4)


@pytest.mark.parametrize("objective", ["network", "system"])
def test_set_points_cost_what_scip_proves_to_be_least(objective):
    problem, plan = largest_types("town8", objective, periods=slice(1))
    evaluation = evaluate_plan(problem, redispatch(problem, plan, Budget.of(60)))
    exact = [solve_stage_exactly(in_milp(problem), plan, stage, Budget.of(60), 1e-4) for stage in problem.stages]
    best = evaluate_plan(problem, replace(plan, set_points=tuple(stage.set_points for stage in exact)))
    assert evaluation.feasible
    assert evaluation.cost == pytest.approx(best.costs.total, rel=1e-5)
    assert evaluation.cost < 0.9999 * evaluate_plan(problem, plan).cost


def test_an_overloaded_subsystem_does_not_stop_the_others_being_dispatched():
    problem, plan = largest_types("grid54", periods=slice(1))
    apart = replace(problem.assets, generators=problem.assets.generators[:1])
    problem = replace(problem, assets=apart)
    expected = redispatch(problem, plan, Budget.of(60)).set_points[0][apart.generators[0]]
    other = next(part for part in subsystems_of(apart, plan, 0) if part.feeders and not part.generators)
    problem.demands[0].p_mw[other.feeders[0][0].node] = 1e3
    found = redispatch(problem, plan, Budget.of(60)).set_points[0][apart.generators[0]]
    assert found.p_mw == expected.p_mw > 0


def test_redispatch_stops_with_its_budget():
    with pytest.raises(OutOfTime):
        redispatch(*largest_types("town5"), Budget.of(0))


def by_the_lp(monkeypatch, spec, plan):
    """With every bus marked as failing, no value comes from the sweeps."""
    sweeps = fixed_plan.tangent_flow

    def failing(*arguments):
        flow = sweeps(*arguments)
        return replace(flow, failing_buses=flow.failing_buses | True, failing_gas_nodes=flow.failing_gas_nodes | True)

    with monkeypatch.context() as patch:
        patch.setattr(fixed_plan, "tangent_flow", failing)
        return fixed_plan.model_solutions(spec, plan, Budget.of(60))


@pytest.mark.parametrize(
    ("name", "objective", "scenario"),
    [("town5", "network", "dp"), ("town8", "system", "cpd"), ("grid54", "network", "cpd")],
)
def test_the_sweeps_give_the_state_that_the_lp_gives(monkeypatch, name, objective, scenario):
    problem, plan = largest_types(name, objective, scenario, slice(2, None, 12))
    plan = redispatch(problem, plan, Budget.of(60))
    expected = by_the_lp(monkeypatch, in_milp(problem), plan)
    monkeypatch.setattr(fixed_plan, "define_flows", None)
    found = fixed_plan.model_solutions(in_milp(problem), plan, Budget.of(60))
    for own, lp in zip(found, expected, strict=True):
        assert own.total == pytest.approx(lp.total, rel=1e-8)
        for stage, lp_stage in zip(own.stages, lp.stages, strict=True):
            for quantity, values in vars(stage).items():
                assert values.keys() == vars(lp_stage)[quantity].keys()
                for element, value in values.items():
                    assert value == pytest.approx(vars(lp_stage)[quantity][element], rel=1e-6, abs=1e-6)


def test_where_the_export_limit_binds_the_model_solution_keeps_it():
    # Free fuel serves all the load. With the losses underestimated that would export, so the surplus is burnt.
    problem, plan = largest_types("town5", "system", periods=slice(1))
    problem.demands[0].gas_price_per_m3h[:] = 0
    problem.demands[0].p_mw[:] /= 4
    plan = redispatch(problem, plan, Budget.of(60))
    evaluation, (initial, refined) = (
        evaluate_plan(problem, plan),
        fixed_plan.model_solutions(in_milp(problem), plan, Budget.of(60)),
    )
    assert evaluation.stages[0].bought_mw.min() == pytest.approx(0, abs=1e-6)
    assert refined.total == pytest.approx(evaluation.cost, rel=1e-6)
    for node in (source.node for source in problem.assets.electricity.sources):
        flows = [p if link.ends[0] == node else -p for link, p in initial.stages[0].p_mw.items() if node in link.ends]
        assert sum(flows) > -2e-5 * 19.5 - 1e-6  # Twice the verifier's tolerance, of the largest substation's rating.


def test_a_plan_that_passes_a_rating_has_no_model_solution():
    problem, plan = largest_types("town5")
    site = problem.assets.generators[0]
    beyond = SetPoints(np.zeros(4), np.full(4, 1.01 * plan.installed(site, 0).rating))
    assert (
        fixed_plan.model_solutions(in_milp(problem), replace(plan, set_points=({site: beyond}, {})), Budget.of(60))
        is None
    )
