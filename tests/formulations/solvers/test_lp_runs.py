"""An LP can be cancelled, and is called infeasible only with proof."""

import math

import highspy
import numpy as np
import pytest
from scipy import sparse

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.solvers import lp_runs
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.lazy import LazyProgram
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows
from hubplan.formulations.solvers.lp_runs import Status, proves_infeasible
from hubplan.formulations.solvers.outcome import SolverRequest

both_kinds = pytest.mark.parametrize("kind", [Highs, LazyProgram])


def two_sources(load):
    """x + y = load, for x up to 1 at a cost of 1 and y up to 2 at a cost of 3."""
    program = LinearProgram(np.zeros(2), np.array([1.0, 2.0]), np.array([1.0, 3.0]))
    program.balance(np.array([load]), (np.zeros(2, dtype=np.intp), np.arange(2), 1.0))
    return program


def many_iterations():
    rng = np.random.default_rng(0)
    matrix = sparse.csr_array(rng.random((60, 120)))
    program = LinearProgram(np.zeros(120), np.ones(120), rng.random(120))
    program.add(Rows.from_matrix(matrix, totals := matrix @ rng.random(120)), totals)
    return program


def least_cost(solver, budget):
    """None if it was stopped."""
    if isinstance(solver, Highs):
        outcome = solver.solve_relaxation(budget)
        return math.inf if outcome.status == "infeasible" else outcome.bound
    try:
        return solver.solve(budget).bound
    except OutOfTime:
        return None


@pytest.fixture
def statuses(monkeypatch):
    """HiGHS gives these statuses first, in place of the true ones."""
    false, true = [], highspy.Highs.getModelStatus
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda highs: false.pop(0) if false else true(highs))
    return false


@pytest.mark.parametrize(
    ("ray", "least", "high", "proved"),
    [
        ([1.0], 3.001, 2.0, True),
        ([1.0], 3.0, 2.0, False),
        ([-1.0], 3.001, 2.0, False),
        ([1.0], 3.001, math.inf, False),
        (None, 3.001, 2.0, False),
        (None, 0.0, -1.0, True),
    ],
)
def test_a_ray_proves_that_two_variables_cannot_reach_a_sum(ray, least, high, proved):
    rows = sparse.csr_array(np.ones((1, 2))), np.array([least]), np.array([math.inf])
    assert proves_infeasible(ray and np.array(ray), *rows, np.zeros(2), np.array([1.0, high])) == proved


@both_kinds
def test_a_false_infeasible_is_not_believed(kind, statuses):
    statuses.append(Status.kInfeasible)
    assert least_cost(kind(two_sources(2.0)), Budget.of(60)) == pytest.approx(4)


def test_a_true_infeasible_is_proved_by_its_first_solve(monkeypatch):
    runs, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: runs.append(highs) or run(highs))
    assert least_cost(LazyProgram(two_sources(3.5)), Budget.of(60)) == math.inf and len(runs) == 1


def test_an_lp_on_which_the_dual_simplex_method_gives_up_is_solved_another_way(statuses):
    statuses += [Status.kUnknown] * 4
    program = LazyProgram(two_sources(2.0))
    assert least_cost(program, Budget.of(60)) == pytest.approx(4)
    program.restore(program.save())  # It has a basis to go on from.
    assert least_cost(program, Budget.of(60)) == pytest.approx(4)


@both_kinds
def test_pausing_the_simplex_method_changes_no_optimum(kind, monkeypatch):
    unpaused = least_cost(kind(many_iterations()), Budget.of(60))
    monkeypatch.setattr(lp_runs, "ITERATIONS_BETWEEN_CHECKS", 5)
    assert least_cost(kind(many_iterations()), Budget.of(60)) == pytest.approx(unpaused)


@pytest.mark.parametrize("solve", ["lazy", "choose", "ipm"])
def test_an_lp_that_has_begun_can_be_cancelled(solve, monkeypatch):
    budget, run = Budget.of(600), highspy.Highs.run
    monkeypatch.setattr(lp_runs, "ITERATIONS_BETWEEN_CHECKS", 5)
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: budget.interrupted.set() or run(highs))
    if solve == "lazy":
        assert least_cost(LazyProgram(many_iterations()), budget) is None
    else:
        assert Highs(many_iterations()).solve_relaxation(budget, solve).status == "stopped"


def test_a_partial_start_is_completed_on_a_clock_that_starts_at_zero(monkeypatch):
    """HiGHS holds that LP to the time limit by its clock, which counts every earlier run of the same object."""
    program, clocks, costs, run = two_sources(2.0), [], [], highspy.Highs.run
    program.binaries = np.array([0])
    highs = Highs(program)
    highs.solve_relaxation(Budget.of(60))
    monkeypatch.setattr(highspy.Highs, "run", lambda own: clocks.append(own.getRunTime()) or run(own))
    highs.solve(Budget.of(60), SolverRequest(start={0: 0.0}, on_solution=lambda _, cost: costs.append(cost)))
    assert clocks == [0] and (costs[0], costs[-1]) == pytest.approx((6, 4))
