"""The local search of one solve. It advances a population, and offers each new best plan that passes verification."""

import math
import random
import time
from collections.abc import Hashable, Sequence

import numpy as np

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.methods.search.arrays import Schedule
from hubplan.formulations.methods.search.clusters import first_clusters, reclustered, refined_clusters
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.hints import rounded
from hubplan.formulations.methods.search.kernels import NO_SITES, Design, annealed
from hubplan.formulations.methods.search.perturbation import Offspring
from hubplan.formulations.methods.search.population import Mapper, Population
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.parameters.snapshots import every_period
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

GAIN = 2e-4
"""A generation is idle unless the best design has gained this share since the last one that was not."""
SAME_COST = 1e-7
FINALISTS, FINAL_RANGE = 3, 0.003
"""The search's prices are estimates, so up to so many designs within this share of its best are priced exactly."""
DISPATCH_STEPS = 20
"""For each generator, stage and period, when a design's controls are fitted to every period."""


class LocalSearch:
    """`idle` counts the generations since the last gain."""

    def __init__(self, problem: Problem, founders: Sequence[Plan], solve_state: SolveState, seed: int) -> None:
        self._problem, self._solve_state, self._rng = problem, solve_state, random.Random(seed)
        self._encoding = encoding = Encoding(problem)
        self._clusters, self._periods = first_clusters(problem.demands), [*map(every_period, problem.demands)]
        self._all_loads = encoding.loads(self._periods)
        states = [encoding.state_of(plan, self._clusters) for plan in founders]
        self.population = Population(encoding, encoding.loads(self._clusters), states, seed)
        self._record = self._offered = math.inf
        self._dispatched: set[Hashable] = set()
        self._incumbent = solve_state.incumbent
        self.idle = 0

    def advance(self, each: Mapper, budget: Budget) -> None:
        """One generation."""
        started, population, before = time.monotonic(), self.population, self.population.plans_priced
        population.advance(each, lambda: bool(budget.left), self._immigrants())
        self._solve_state.plans_priced += population.plans_priced - before
        self._solve_state.search_seconds += time.monotonic() - started
        self.idle += 1
        best = population.best
        if not best.excess and best.cost + GAIN * abs(best.cost) < self._record:
            self._record, self.idle = best.cost, 0
        if not best.excess and best.cost + SAME_COST * abs(best.cost) < self._offered:
            self._offered = best.cost
            self._watch_failing_periods(self._offer(self._plan_of(best)))

    def polish(self, budget: Budget) -> None:
        """Price the best few designs exactly, with their generators re-dispatched."""
        designs = self.population.feasible
        for design in sorted(designs, key=lambda design: design.cost)[:FINALISTS]:
            if design.cost <= designs[0].cost + FINAL_RANGE * abs(designs[0].cost):
                plan = self._plan_of(design)
                if plan.configuration not in self._dispatched:
                    self._dispatched.add(plan.configuration)
                    self._offer(redispatch(self._problem, plan, budget) if self._encoding.generators else plan)

    def _immigrants(self) -> list[Offspring]:
        """From a better plan that the method has found, and from its latest hint."""
        population, encoding, best, found = self.population, self._encoding, self._solve_state.incumbent, []
        if best and best is not self._incumbent and best.found_by == "solver":
            self._incumbent = best
            population.admit([encoding.state_of(best.evaluation.plan, self._clusters)])
        if self._solve_state.hints:
            hint = self._solve_state.hints.pop()
            if sites := [encoding.site_index[site] for site in hint.in_service if site in encoding.site_index]:
                perturbation = population.perturbation
                region = perturbation.region(int(encoding.graph.sites["end"][self._rng.choice(sites)]), self._rng)
                state = rounded(encoding, perturbation.plant, population.best.state, hint, region, self._rng)
                found.append(perturbation.offspring_of(population.best, state, region, self._rng))
        return found

    def _plan_of(self, design: Design) -> Plan:
        """The design in every period. Where that breaks a limit, its generators' controls are adjusted."""
        graph, state = self._encoding.graph, reclustered(design.state, self._clusters, self._periods)
        design = annealed(graph, self._all_loads, state)
        units = np.flatnonzero(design.output.any(axis=(0, 2))).astype(np.int32)
        if design.excess and len(units):
            steps, penalty = DISPATCH_STEPS * design.output[:, units].size, abs(design.cost) + 1
            design = annealed(
                graph, self._all_loads, state, NO_SITES, units, Schedule(steps, 1e-9, 1e-9, penalty, penalty, 0)
            )
        return self._encoding.plan_of(design.state, design.output)

    def _offer(self, plan: Plan) -> Evaluation:
        evaluation = evaluate_plan(self._problem, plan)
        if evaluation.cost < self._solve_state.cost:
            self._solve_state.offer(Incumbent(evaluation, "start"))
        return evaluation

    def _watch_failing_periods(self, evaluation: Evaluation) -> None:
        """A period in which a design fails verification gets a cluster of its own, and all are priced again."""
        failing, population = [stage.checks.failing_periods for stage in evaluation.stages], self.population
        if finer := refined_clusters(self._problem.demands, self._clusters, failing):
            states = [reclustered(d.state, self._clusters, finer) for d in population.feasible + population.infeasible]
            population.restart(self._encoding.loads(finer), states)
            self._clusters, self._record, self._offered, self.idle = finer, math.inf, math.inf, 0
