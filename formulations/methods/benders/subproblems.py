"""The subproblems of one decomposition: they are built when first needed, and share multipliers and threads."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

from hubplan.cases.problem import Problem, electricity_alone, gas_alone, stage_alone, without_generators
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.compact.mip import CompactStageMip, GenerationRange
from hubplan.formulations.methods.benders.multipliers import Multipliers, lagrange_multipliers
from hubplan.formulations.methods.benders.stage_mip import FullStageMip, StageMip
from hubplan.formulations.methods.benders.subproblem import Fixings, StageSubproblem
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.model.specification import ModelSpec

ROUND_EFFORT = 3.0
"""A worker's effort in a round, some tenths of a second. Rounds count effort, not time, so runs are reproducible."""
NODES_PER_TASK = 12
MULTIPLIER_TIME_SHARE = 0.25
"""The multipliers give no bound by themselves, so under a short time limit they are skipped."""

Restriction = Callable[[Problem], Problem]
"""Keeps the networks and generators that a subproblem models."""


def both_networks(problem: Problem) -> Problem:
    return problem


def feeders_alone(problem: Problem) -> Problem:
    return without_generators(electricity_alone(problem))


def stage_mip(
    spec: ModelSpec, stage: int, restrict: Restriction, budget: Budget, generation: GenerationRange | None = None
) -> StageMip:
    own = spec.part(restrict(stage_alone(spec.problem, stage)))
    return CompactStageMip(own, budget, generation) if spec.formulation.tightened else FullStageMip(own, budget)


class Subproblems:
    def __init__(self, spec: ModelSpec, options: Options, stopwatch: Stopwatch, budget: Budget, pool: Executor) -> None:
        self._spec, self._options, self._stopwatch, self._budget, self._pool = spec, options, stopwatch, budget, pool
        self._built: dict[tuple[int, Restriction, GenerationRange | None], StageSubproblem] = {}
        self.multipliers: Multipliers = {}

    @property
    def built(self) -> list[StageSubproblem]:
        return [*self._built.values()]

    def get(self, stage: int, restrict: Restriction, generation: GenerationRange | None = None) -> StageSubproblem:
        if (key := (stage, restrict, generation)) not in self._built:
            with self._stopwatch.phase("build"):
                mip = stage_mip(self._spec, stage, restrict, self._budget, generation)
            self._built[key] = StageSubproblem(mip, stage, self._options, self._budget)
            self._built[key].apply_multipliers(self.multipliers)
        return self._built[key]

    def set_multipliers(self, plan: Plan, *, gas: bool) -> None:
        """Of the feeders, and of the pipes if asked. Call it before any subproblem is solved."""
        problem = self._spec.problem
        if len(problem.stages) < 2:
            return
        generating = [any(plan.installed(site, t) for site in problem.assets.generators) for t in problem.stages]
        networks = [[electricity_alone if has_generator else feeders_alone for has_generator in generating]]
        networks += [[gas_alone] * len(problem.stages)] * gas
        mips = [[self.get(*key).mip for key in enumerate(by_stage)] for by_stage in networks]
        budget = self._budget.within(MULTIPLIER_TIME_SHARE * self._budget.left)
        for future in [self._pool.submit(lagrange_multipliers, own, plan, budget) for own in mips]:
            with suppress(OutOfTime):
                self.multipliers |= future.result()
        for sub in self.built:
            sub.apply_multipliers(self.multipliers)

    def run_round(
        self, unsolved: dict[StageSubproblem, Fixings], cutoffs: dict[StageSubproblem, float], gap: float
    ) -> None:
        """Each thread takes some of the best open nodes of the first subproblem that still has any."""
        bounds = {sub: sub.bound(fixings) for sub, fixings in unsolved.items()}
        jobs: list[tuple[StageSubproblem, Callable[[], list[OpenNode]]]] = []
        for sub, fixings in unsolved.items():
            free, assignment, target = self._options.threads - len(jobs), sub.assignment(fixings), bounds[sub] + gap
            nodes: list[OpenNode] = []
            for node in sub.best(fixings, free * NODES_PER_TASK):
                if nodes and (node.solves(assignment) or node.conditional_bound(assignment) >= target):
                    target = min(target, node.conditional_bound(assignment))
                    break
                nodes.append(node)
            sub.nodes.remove(nodes)
            sub.least_cutoff = min(sub.least_cutoff, cutoffs[sub])
            target = max(target, math.nextafter(bounds[sub], math.inf))
            for first, worker in enumerate(sub.workers[: min(free, len(nodes))]):
                task = Task(nodes[first::free], assignment, target, cutoffs[sub], sub.tolerance, ROUND_EFFORT)
                jobs.append((sub, partial(worker.run, task)))
        futures = [self._pool.submit(call) for _, call in jobs[1:]]
        for (sub, _), found in zip(jobs, [jobs[0][1](), *(future.result() for future in futures)], strict=True):
            sub.nodes.add(found)
        for sub in dict.fromkeys(sub for sub, _ in jobs):
            sub.end_round(min(sub.bound(unsolved[sub]) - bounds[sub], gap, bounds[sub]))
