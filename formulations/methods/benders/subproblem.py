"""A subproblem of `benders`: one stage's MIP with its branch-and-cut tree, which persists for the whole solve."""

import math
from collections.abc import Mapping
from typing import Any

from hubplan.cases.assets import Option
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.multipliers import Multipliers
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.methods.branch_and_cut.nodes import Assignment, NodePool, OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Pseudocosts, Worker

Fixings = Mapping[tuple[Option[Any], int], int]
"""The master's branching decisions: 1 or 0 for whether a candidate is installed in a stage."""

MIN_TOLERANCE = 1e-6


class StageSubproblem:
    def __init__(self, mip: StageMip, stage: int, options: Options, budget: Budget) -> None:
        self.mip, self.stage = mip, stage
        self.root = OpenNode(mip.low, mip.high)
        self.nodes = NodePool(self.root, list(mip.installed.values()))
        self.workers = [Worker(mip, budget) for _ in range(options.threads)]
        self.has_electricity, self.has_gas = (bool(n.nodes) for n in mip.spec.problem.assets.networks)
        self.tolerance = max(min(options.gap, 0.005) * self.has_electricity, MIN_TOLERANCE)
        """The relative violation of a nonlinear constraint that an integral solution is allowed."""
        self.least_cutoff = math.inf
        """No solution that has been pruned costs less."""
        self._excluded: list[Plan] = []
        self._pseudocosts = Pseudocosts(mip)
        self._effort = self._recent_gain = 0.0

    @property
    def effort(self) -> float:
        return sum(worker.effort for worker in self.workers)

    @property
    def root_bound(self) -> float:
        """Infinite until the root's LP is solved."""
        return min(worker.root_bound for worker in self.workers)

    def apply_multipliers(self, multipliers: Multipliers) -> None:
        """In stage t, a candidate's cost rises by λ[t] − λ[t − 1]."""
        now, before = (
            {o: multipliers.get((o, t), 0.0) for o in self.mip.installed} for t in (self.stage, self.stage - 1)
        )
        self.mip.adjust_costs({option: now[option] - before[option] for option in now})

    def assignment(self, fixings: Fixings) -> Assignment:
        """The fixings that concern this subproblem."""
        index = self.mip.installed
        return {index[o]: value for (o, stage), value in fixings.items() if stage == self.stage and o in index}

    def best(self, fixings: Fixings, count: int = 1) -> list[OpenNode]:
        return self.nodes.best(self.assignment(fixings), count)

    def bound(self, fixings: Fixings) -> float:
        """A lower bound under the fixings, on the solutions that have not been pruned."""
        return min((node.conditional_bound(self.assignment(fixings)) for node in self.best(fixings)), default=math.inf)

    def is_solved(self, fixings: Fixings) -> bool:
        return self.best(fixings)[0].solves(self.assignment(fixings))

    def plan(self, node: OpenNode) -> Plan:
        assert node.solution is not None, "the node has an integral solution"
        return self.mip.read_plan(node.level, node.solution)

    def exclude(self, plan: Plan) -> None:
        """Cut off a configuration without proof. The caller must cap the bound for it."""
        self._excluded.append(plan)
        self.mip.add_integer_cut(plan, math.inf)

    def is_excluded(self, plan: Plan) -> bool:
        sites = [*plan.in_service[0], *self.mip.spec.problem.assets.generators]
        return any(
            other.in_service == plan.in_service and all(other.installed(s, 0) is plan.installed(s, 0) for s in sites)
            for other in self._excluded
        )

    def reopen(self, node: OpenNode, level: int) -> None:
        """Have the node solved again at `level`. A warm start is of use only at its own level."""
        moved = OpenNode(node.low, node.high, level, node.bound, slopes=node.slopes)
        self.nodes.remove([node])
        self.nodes.add([node.unsolved() if level == node.level else moved])

    def refine(self, node: OpenNode) -> bool:
        """Move the node, and later ones, to a finer level or else a tighter tolerance. False if there is neither."""
        if node.level < self.mip.finest_level:
            self.mip.evaluation_level = max(self.mip.evaluation_level, node.level + 1)
        elif node.tolerance > MIN_TOLERANCE:
            self.tolerance = min(self.tolerance, max(node.tolerance / 30, MIN_TOLERANCE))
        else:
            return False
        self.reopen(node, min(node.level + 1, self.mip.finest_level))
        return True

    def end_round(self, gain: float) -> None:
        """Share the workers' pseudocosts, and record the round's gain in the bound. Earlier gains count ever less."""
        self._pseudocosts.synchronise([worker.pseudocosts for worker in self.workers])
        self._recent_gain = self._recent_gain * self._effort / max(self.effort, 1e-9) + gain
        self._effort = self.effort

    def gain_rate(self, fixings: Fixings) -> float:
        """The expected gain in the bound for a unit of effort. It is never 0, so a stalled tree still gets turns."""
        return (self._recent_gain + 0.01 * self.bound(fixings) + 1) / (self._effort + 1e-9)
