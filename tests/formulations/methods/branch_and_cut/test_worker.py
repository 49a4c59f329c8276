"""Branch and cut on knapsack problems, against enumeration."""

import itertools
import math

import numpy as np
import pytest

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_cut.mip import LpRelaxation, Mip
from hubplan.formulations.methods.branch_and_cut.nodes import NodePool, OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task, Worker
from hubplan.formulations.solvers.lazy import LazyProgram
from hubplan.formulations.solvers.linear_program import LinearProgram, Rows
from hubplan.formulations.solvers.model import Model


class Cover(Mip):
    """Minimise costs · x for binary x, with weights · x at least half of the total weight."""

    def __init__(self, seed, items=8):
        self.costs, self.weights = np.random.default_rng(seed).uniform(1, 10, (2, items))
        self._program = LinearProgram(np.zeros(1), np.zeros(1), np.zeros(1))
        self.integers, self.priorities = self._program.columns(items, 0, 1, self.costs), np.zeros(items)
        self.low, self.high = np.zeros(items, np.int16), np.ones(items, np.int16)
        self._program.require((self.integers[None], -self.weights), upper=-self.weights.sum() / 2)

    def relaxation(self, level):
        return LpRelaxation.of(self._program)

    def enumerated(self, assignment):
        points = np.array(list(itertools.product((0, 1), repeat=len(self.costs))))
        agrees = (points[:, list(assignment)] == list(assignment.values())).all(axis=1)
        return (points @ self.costs)[agrees & (points @ self.weights >= self.weights.sum() / 2)].min()


@pytest.mark.parametrize("seed", range(4))
def test_one_tree_gives_the_optimum_under_one_assignment_after_another(seed):
    mip = Cover(seed)
    worker, pool = Worker(mip, Budget.of(60)), NodePool(OpenNode(mip.low, mip.high), range(8))
    for assignment in ({}, {0: 1}, {0: 0, 3: 1}, {1: 0, 2: 1, 7: 1}, {}):
        nodes = pool.best(assignment, 1000)
        pool.remove(nodes)
        pool.add(worker.run(Task(nodes, assignment, math.inf, math.inf, 0.0, math.inf)))
        (best,) = pool.best(assignment, 1)
        assert best.solves(assignment)
        assert best.conditional_bound(assignment) == pytest.approx(mip.enumerated(assignment))


def test_cutting_ends_even_if_its_cuts_never_take_hold():
    model = Model(Budget.of(60))
    model.minimise(model.variable("x", 0, 1))
    program, slack_row = LazyProgram(LinearProgram.of(model)), Rows.of((np.array([1]), 1.0), upper=2)
    rounds = 0
    while rounds < 1000 and program.tighten([lambda *_: slack_row], program.solve(Budget.of(60)).values, 0):
        rounds += 1
    assert 0 < rounds < 1000
