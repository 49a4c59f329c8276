"""The construction heuristic: choose a radial topology, then reinforce it. It needs no compiled code and no model.

The topology is a given plan's, or else today's, extended by shortest paths. Investments that pass a budget are brought
forward. Where a violation is left, the weights of the links and sources involved are raised, and the shortest paths are
found again.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Network, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, with_held
from hubplan.formulations.methods.search.reinforcement import Reinforcement
from hubplan.formulations.methods.search.shortest_paths import Predecessors, shortest_path_forest
from hubplan.formulations.methods.search.switching import states_switching, todays_plan
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

MAX_TOPOLOGIES, MAX_REINFORCEMENTS = 16, 8
WEIGHT_GROWTH = 1.4
UNBUILT_FACTOR = 1000.0
"""In the first topology, this multiplies the weight of a site where nothing is installed."""

Evaluate = Callable[[Problem, Plan], Evaluation]


def construct(
    problem: Problem,
    start: Plan | None,
    budget: Budget,
    futile: Callable[[], object] = lambda: False,
    evaluate: Evaluate = evaluate_plan,
) -> Evaluation:
    """`start` itself if it is feasible. Otherwise the first feasible plan, or the one with the fewest violations.

    With no start, it is today's network, if the case says how that is switched. `futile` says whether no plan can be
    feasible. It is asked only once an attempt has failed.
    """
    if start is None and states_switching(problem.assets):
        start = todays_plan(problem)
    usable = start and dict(start.investments) == with_held(problem, start.investments)
    evaluations = [evaluate(problem, start)] if start and usable else []
    construction = _Construction(problem, start)
    for attempt in range(MAX_TOPOLOGIES):
        if (evaluations and evaluations[-1].feasible) or (attempt and (not budget.left or futile())):
            break
        evaluations.append(construction.attempt(evaluate))
    return min(evaluations, key=lambda evaluation: len(evaluation.violations))


class _Construction:
    def __init__(self, problem: Problem, start: Plan | None) -> None:
        self._problem = problem
        self._start = start or Plan({}, (frozenset(),) * len(problem.stages), ({},) * len(problem.stages))
        self._start = replace(self._start, investments=with_held(problem, self._start.investments))
        self._weights: dict[Site[Any], float] = {}
        for network in problem.assets.networks:
            links = [link for link in network.links if link.options]
            least = [min(abs(link_impedance(problem.case, link, option)) for option in link.options) for link in links]
            mean = float(np.mean(least or [0])) or 1.0
            self._weights |= {link: z / mean + 1e-3 for link, z in zip(links, least, strict=True)}
            self._weights |= {source: 1e-4 for source in network.sources if source.options}
        self._rerouted: set[Network[Any]] = set()

    def attempt(self, evaluate: Evaluate) -> Evaluation:
        """One topology, reinforced until that changes nothing."""
        problem = self._problem
        forests = {(n, stage): self._forest(n, stage) for n in problem.assets.networks for stage in problem.stages}
        reinforcement = Reinforcement(problem, self._start, forests)
        for _ in range(MAX_REINFORCEMENTS):
            evaluation = evaluate(problem, reinforcement.plan)
            for stage in reversed(evaluation.stages[problem.first_free_stage :]):
                reinforcement.reinforce(stage)
            if reinforcement.plan.investments == evaluation.plan.investments:
                break
        if any(violation.kind == "budget" for violation in evaluation.violations):
            reinforcement.bring_forward()
            evaluation = evaluate(problem, reinforcement.plan)
        self._raise_weights(evaluation, reinforcement)
        return evaluation

    def _forest(self, network: Network[Any], stage: int) -> Predecessors:
        """Until a network has had a violation, it prefers sites in service, then installed ones, then new links."""
        weights = {}
        for site in filter(self._weights.__contains__, (*network.links, *network.sources)):
            weight, installed = self._weights[site], self._start.installed(site, stage)
            if not installed and stage < self._problem.first_free_stage:
                continue
            if network in self._rerouted:
                weights[site] = weight
            elif site in self._start.in_service[stage]:
                weights[site] = weight / UNBUILT_FACTOR**2
            else:
                unbuilt = UNBUILT_FACTOR * (weight if isinstance(site, Link) else UNBUILT_FACTOR)
                weights[site] = weight if installed else unbuilt
        return shortest_path_forest(network, weights)

    def _raise_weights(self, evaluation: Evaluation, reinforcement: Reinforcement) -> None:
        """Of the sites involved in violations. Set points that cause a violation are dropped."""
        involved = {site for violation in evaluation.violations for site in reinforcement.sites_of(violation)}
        for site in involved & self._weights.keys():
            self._weights[site] += (WEIGHT_GROWTH - 1) * (self._weights[site] if isinstance(site, Link) else 1)
        self._rerouted.update(n for violation in evaluation.violations for n in reinforcement.networks_of(violation))
        if any(violation.kind == "export" or violation.element == "generator" for violation in evaluation.violations):
            self._start = replace(self._start, set_points=({},) * len(evaluation.stages))
