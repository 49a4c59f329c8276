"""The local search of one solve. It advances an elite set, and offers each new best plan that passes verification."""

import math
import random
import time
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.dispatch.redispatch import redispatch
from hubplan.formulations.methods.search.arrays import AnnealingRun, Loads
from hubplan.formulations.methods.search.clusters import SearchClusters, StageClusters, reclustered
from hubplan.formulations.methods.search.elite_set import EliteSet, Mapper
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.kernels import ScoredPlan, annealed
from hubplan.formulations.methods.search.perturbation import Offspring
from hubplan.formulations.methods.search.rounding import rounded
from hubplan.formulations.methods.search.switching import states_switching, with_less_switching
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.parameters.snapshots import every_period
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

MIN_IMPROVEMENT = 2e-4
"""The best cost must fall by this share to count as an improvement."""
SAME_COST = 1e-7
POLISHED_PLANS, POLISH_RANGE = 3, 0.003
"""The search's costs are estimates, so up to this many plans within this share of its best are evaluated exactly."""
STALLED_BEFORE_NEW_SOURCES, NEW_SOURCES_AT_ONCE = 3, 2
"""After this many stalled generations, each further one tries this many new sources, until all have been tried."""
DISPATCH_STEPS = 20
"""Per generator, stage and period, when a plan's generator controls are fitted to every period."""


class LocalSearch:
    """`stalled` counts the generations since the last improvement."""

    def __init__(
        self, problem: Problem, starts: Sequence[Plan], state: SolveState, seed: int, trace: SearchTrace
    ) -> None:
        self._problem, self._state, self._rng, self._trace = problem, state, random.Random(seed), trace
        self._encoding = encoding = PlanEncoding(problem)
        self._clusters, self._periods = SearchClusters(problem, starts[0]), [*map(every_period, problem.demands)]
        self._period_loads = encoding.loads(self._periods)
        plans = [encoding.encode(plan, self._clusters.stages) for plan in starts]
        self.elite = EliteSet(encoding, self._cluster_loads(), plans, seed)
        self._improved_cost = self._offered_cost = math.inf
        self._polished: set[Hashable] = set()
        self._untried_sources = iter(self.elite.perturbation.supply.new_sources())
        self._least_switched: Incumbent | None = None
        self._admitted, self.stalled = state.incumbent, 0

    def advance(self, mapper: Mapper, budget: Budget) -> None:
        """One generation."""
        started = time.monotonic()
        self._state.plans_priced += self.elite.advance(mapper, budget, [*self._immigrants(), *self._new_sources()])
        self._state.search_seconds += time.monotonic() - started
        self.stalled += 1
        best = self.elite.best
        self._trace.decode_best = partial(self._decode, best, self._clusters.stages)
        if not best.violation and best.cost + MIN_IMPROVEMENT * abs(best.cost) < self._improved_cost:
            self._improved_cost, self.stalled = best.cost, 0
        if not best.violation and best.cost + SAME_COST * abs(best.cost) < self._offered_cost:
            self._offered_cost = best.cost
            self._verify(best)

    def polish(self, budget: Budget) -> None:
        """Evaluate the best few plans exactly, with their generators re-dispatched. Then undo needless switching."""
        feasible = self.elite.feasible
        for scored in sorted(feasible, key=lambda scored: scored.cost)[:POLISHED_PLANS]:
            if scored.cost <= feasible[0].cost + POLISH_RANGE * abs(feasible[0].cost):
                plan = self._decode(scored, self._clusters.stages)
                if plan.configuration not in self._polished:
                    self._polished.add(plan.configuration)
                    self._offer(redispatch(self._problem, plan, budget) if self._encoding.generators else plan)
        incumbent = self._state.incumbent
        if incumbent and incumbent is not self._least_switched and states_switching(self._problem.assets):
            if incumbent.found_by == "start" and incumbent.evaluation.feasible:
                self._state.offer(Incumbent(with_less_switching(incumbent.evaluation, budget), "start"))
            self._least_switched = self._state.incumbent

    def _immigrants(self) -> list[Offspring]:
        """Admit a new incumbent of the exact method to the elite set, and round its latest hint into an offspring."""
        elite, encoding, incumbent, rng = self.elite, self._encoding, self._state.incumbent, self._rng
        if incumbent and incumbent is not self._admitted and incumbent.found_by == "solver":
            self._admitted = incumbent
            elite.admit([encoding.encode(incumbent.evaluation.plan, self._clusters.stages)])
        if self._state.hints:
            hint = self._state.hints.pop()
            if sites := [encoding.site_index[site] for site in hint.in_service if site in encoding.site_index]:
                region = elite.perturbation.region(int(encoding.graph.sites["end"][rng.choice(sites)]), rng)
                plan = rounded(encoding, elite.perturbation.supply, elite.best.arrays, hint, region, rng)
                return [elite.perturbation.offspring_of(elite.best, plan, region, rng)]
        return []

    def _new_sources(self) -> list[Offspring]:
        """The best plan, each time with a source that may spare links.

        Random changes to supply assets favour the cheap ones, so they may never draw it.
        """
        build, best = self.elite.perturbation.with_source, self.elite.best
        offspring = filter(None, (build(best, site, made, self._rng) for site, made in self._untried_sources))
        return list(islice(offspring, NEW_SOURCES_AT_ONCE * (self.stalled >= STALLED_BEFORE_NEW_SOURCES)))

    def _decode(self, scored: ScoredPlan, clusters: StageClusters) -> Plan:
        """With set points for every period. If those violate a limit, a descent adjusts the generator controls."""
        graph, loads = self._encoding.graph, self._period_loads
        scored = annealed(graph, loads, reclustered(scored.arrays, clusters, self._periods))
        units = np.flatnonzero(scored.output.any(axis=(0, 2))).astype(np.int32)
        if scored.violation and len(units):
            steps, penalty = DISPATCH_STEPS * scored.output[:, units].size, abs(scored.cost) + 1
            run = AnnealingRun(generators=units, steps=steps, temperatures=(1e-9, 1e-9), penalties=(penalty, penalty))
            scored = annealed(graph, loads, scored.arrays, run)
        return self._encoding.decode(scored.arrays, scored.output)

    def _offer(self, plan: Plan) -> Evaluation:
        """`PlanEvaluator` is not used, as it times on the method's stopwatch, and lets a tie replace the incumbent."""
        evaluation = evaluate_plan(self._problem, plan)
        if evaluation.cost < self._state.cost:
            self._state.offer(Incumbent(evaluation, "start"))
        return evaluation

    def _verify(self, best: ScoredPlan) -> None:
        """Offer it. Periods in which it fails get clusters of their own, and the elite set is evaluated again.

        Decoding sizes the links for every period, which may hide a failure. So its own investments are verified too.
        """
        clusters, elite, before = self._clusters, self.elite, self._clusters.stages
        evaluation, own = self._offer(self._decode(best, before)), self._encoding.investments(best.arrays)
        if own != evaluation.plan.investments:
            evaluation = self._offer(replace(evaluation.plan, investments=own))
        if clusters.refine(evaluation):
            plans = [reclustered(plan.arrays, before, clusters.stages) for plan in elite.feasible + elite.infeasible]
            elite.restart(self._cluster_loads(), plans)
            self._improved_cost, self._offered_cost, self.stalled = math.inf, math.inf, 0

    def _cluster_loads(self) -> Loads:
        return self._encoding.loads(self._clusters.stages, self._clusters.loss_factors)
