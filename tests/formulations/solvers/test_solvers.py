"""Both solvers keep one contract."""

import math
import random

import numpy as np
import pytest

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.solvers import highs, lp_runs, scip
from hubplan.formulations.solvers.lazy import LazyProgram, RowPool
from hubplan.formulations.solvers.linear_program import LinearProgram
from hubplan.formulations.solvers.model import Model, cos, sin
from hubplan.formulations.solvers.outcome import SolverRequest

both_solvers = pytest.mark.parametrize("solve", [highs.solve, scip.solve])


def market_split(items=60):
    """Sums to be met exactly, or paid for. Plans come at once, and a proof takes for ever."""
    rng, model = random.Random(0), Model(Budget.of(60))
    chosen, misses = [model.binary("chosen") for _ in range(items)], []
    for _ in range(6):
        weights, miss = [rng.randint(1, 99) for _ in chosen], model.variable("miss", 0, 1e4)
        model.require("split", sum(w * x for w, x in zip(weights, chosen, strict=True)) + miss == sum(weights) // 2)
        misses.append(miss)
    model.minimise(1e6 + 1e3 * sum(misses))
    return model


@both_solvers
def test_objective_and_bound_keep_their_scale_and_constant(solve):
    model = Model(Budget.of(60))
    x, y = model.binary("x"), model.binary("y")
    model.require("one", 2 * x + 2 * y >= 1)
    model.minimise(5e5 + 3e6 * x + 4e6 * y)
    outcome = solve(model, Budget.of(60), SolverRequest())
    assert (outcome.solution.objective, outcome.bound) == pytest.approx((3.5e6, 3.5e6))
    assert model.reader(outcome.solution.values)(x - y) == pytest.approx(1)


@both_solvers
def test_a_false_constraint_without_variables_is_infeasible_and_does_not_raise(solve):
    model = Model(Budget.of(60))
    model.require("never", sum([]) == 1)
    assert solve(model, Budget.of(60), SolverRequest()).status == "infeasible"


@both_solvers
def test_the_gap_reaches_the_solver_and_the_bound_is_not_the_incumbent(solve):
    outcome = solve(market_split(), Budget.of(60), SolverRequest(gap=0.2))
    assert outcome.status == "optimal"
    assert 0.8 * outcome.solution.objective <= outcome.bound < outcome.solution.objective


@both_solvers
def test_no_time_gives_no_bound_and_no_solution(solve):
    outcome = solve(market_split(), Budget.of(0), SolverRequest())
    assert (outcome.status, outcome.bound) == ("stopped", None)


@both_solvers
def test_cancelling_the_budget_keeps_the_solution_so_far(solve):
    budget = Budget.of(600)
    outcome = solve(market_split(), budget, SolverRequest(on_solution=lambda *_: budget.interrupted.set()))
    assert outcome.status == "stopped" and outcome.solution.objective > 1e6


@both_solvers
def test_an_error_in_a_listener_is_not_lost(solve):
    with pytest.raises(ZeroDivisionError):
        solve(market_split(), Budget.of(600), SolverRequest(on_solution=lambda *_: 1 / 0))


def test_highs_takes_another_number_of_threads_each_time():
    assert [highs.solve(market_split(8), Budget.of(60), SolverRequest(threads=n)).status for n in (1, 2, 1)] == [
        "optimal"
    ] * 3


def test_scip_takes_trigonometry():
    model = Model(Budget.of(60))
    x = model.variable("x", 0, 1.5)
    model.require("crossing", -cos(x) / 2 + 0.5 * x**3 * sin(x) / x**3 == 0, x >= 0.1)
    model.minimise(x)
    assert scip.solve(model, Budget.of(60), SolverRequest()).solution.objective == pytest.approx(math.pi / 4, abs=1e-5)


def test_building_stops_with_the_budget():
    model = Model(Budget.of(0))
    with pytest.raises(OutOfTime):
        model.require("late", model.binary("x") <= 1)


def test_a_simplex_solve_that_reaches_its_iteration_limit_is_made_again(monkeypatch):
    """One that cycles would take all the time that is left. The least x + y is where both rows meet."""
    monkeypatch.setattr(lp_runs, "SIMPLEX_ITERATION_FACTOR", 0)
    model = Model(budget := Budget.of(60))
    x, y = model.variable("x", 0, 9), model.variable("y", 0, 9)
    model.require("rows", 2 * x + y >= 4, x + 3 * y >= 7)
    model.minimise(x + y)
    limits, run = [], highs.highspy.Highs.run
    monkeypatch.setattr(
        highs.highspy.Highs, "run", lambda h: limits.append(h.getOptions().simplex_iteration_limit) or run(h)
    )
    lazy = LazyProgram(program := LinearProgram.of(model))
    lazy.tighten([RowPool(program.inequalities(), 3)], program.low, 0)
    for solve in (lambda: lazy.solve(budget), lambda: highs.Highs(model).solve_relaxation(budget)):
        limits.clear()
        assert solve().bound == pytest.approx(3)
        assert limits[0] == 0 < limits[-1]


def test_a_start_that_leaves_binaries_open_gives_no_bound_of_its_own():
    """With the start's waste of 1,000 held, the knapsacks that remain have a bound far above the optimum."""
    rng, model = np.random.default_rng(0), Model(Budget.of(600))
    waste, items = model.binary("waste"), [model.binary("item") for _ in range(30)]
    for weights in rng.integers(20, 99, (3, len(items))).tolist():
        model.require("cover", sum(w * x for w, x in zip(weights, items, strict=True)) >= sum(weights) / 2)
    model.minimise(1000 * waste + sum(c * x for c, x in zip(rng.integers(10, 20, 30).tolist(), items, strict=True)))
    bounds = []
    request = SolverRequest(start={model.column(waste): 1.0}, on_bound=lambda bound: bounds.append(bound))
    outcome = highs.solve(model, Budget.of(600), request)
    assert bounds and max(bounds) <= outcome.solution.objective + 1e-6 < 600
