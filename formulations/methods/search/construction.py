"""A first plan, without compiled code or a model: choose the switching, and then reinforce what breaks.

The switching is a given plan's, or else today's network extended by shortest paths. Where no reinforcement mends a
limit, the links and sources at fault are made longer, and the shortest paths are found again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Network, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.methods.search.impedances import impedance
from hubplan.formulations.methods.search.paths import Supply, shortest_path_forest
from hubplan.formulations.methods.search.reinforcement import Reinforcement
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

MOST_ROUTINGS, MOST_REINFORCEMENTS = 16, 8
LENGTHENING = 1.4
UNBUILT = 1000.0
"""In the first routing, a site on which nothing stands counts as so many times longer."""


def construct(problem: Problem, start: Plan | None, budget: Budget) -> Evaluation:
    """`start` itself if it is feasible. Otherwise the first feasible plan, or the one with the fewest violations."""
    evaluations = [evaluate_plan(problem, start)] if start and _keeps_held(problem, start) else []
    construction = _Construction(problem, start)
    for routing in range(MOST_ROUTINGS):
        if (evaluations and evaluations[-1].feasible) or (routing and not budget.left):
            break
        evaluations.append(construction.attempt())
    return min(evaluations, key=lambda evaluation: len(evaluation.violations))


def held_investments(problem: Problem) -> dict[Site[Any], Investment]:
    held = problem.held or ()
    return {
        site: Investment(option, sum(option not in installed for installed in held))
        for site in problem.assets.sites
        for option in site.candidates
        if held and option in held[-1]
    }


def _keeps_held(problem: Problem, plan: Plan) -> bool:
    return problem.held is None or dict(plan.investments) == held_investments(problem)


class _Construction:
    def __init__(self, problem: Problem, start: Plan | None) -> None:
        self._problem, networks = problem, problem.assets.networks
        self._start = start or Plan({}, (frozenset(),) * len(problem.stages), ({},) * len(problem.stages))
        if problem.held is not None:
            self._start = replace(self._start, investments=held_investments(problem))
        self._lengths: dict[Site[Any], float] = {}
        for network in networks:
            links = [link for link in network.links if link.options]
            lengths = [min(abs(impedance(problem.case, link, option)) for option in link.options) for link in links]
            mean = float(np.mean(lengths or [0])) or 1.0
            self._lengths |= {link: length / mean + 1e-3 for link, length in zip(links, lengths, strict=True)}
            self._lengths |= {source: 1e-4 for source in network.sources if source.options}
        self._rerouted: set[Network[Any]] = set()

    def attempt(self) -> Evaluation:
        """One routing, reinforced as far as that helps."""
        problem = self._problem
        self._supplies = {
            (n, stage): self._route(n, stage) for n in problem.assets.networks for stage in problem.stages
        }
        self._works = works = Reinforcement(problem, self._start.investments, self._supplies)
        plan = self._switched()
        for _ in range(MOST_REINFORCEMENTS):
            evaluation = evaluate_plan(problem, replace(plan, investments=dict(works.investments)))
            for check in reversed(evaluation.stages if problem.held is None else ()):
                works.reinforce(check)
            if works.investments == evaluation.plan.investments:
                break
        self._lengthen(evaluation)
        return evaluation

    def _route(self, network: Network[Any], stage: int) -> Supply:
        start, weights = self._start, {}
        for site in filter(self._lengths.__contains__, (*network.links, *network.sources)):
            length, stands = self._lengths[site], start.installed(site, stage)
            if not stands and self._problem.held is not None:
                continue
            if network in self._rerouted:
                weights[site] = length
            elif site in start.in_service[stage]:
                weights[site] = length / UNBUILT**2
            else:
                weights[site] = length if stands else UNBUILT * (length if isinstance(site, Link) else UNBUILT)
        return shortest_path_forest(network, weights)

    def _switched(self) -> Plan:
        """What supplies a load or a running generator is in service, and is built at its least cost if need be."""
        problem, (electricity, gas) = self._problem, self._problem.assets.networks
        in_service, set_points = [], []
        for stage, given in enumerate(self._start.set_points):
            running = {
                site: points
                for site, points in given.items()
                if self._start.installed(site, stage)
                and site.bus in self._supplies[electricity, stage]
                and site.gas_node in self._supplies[gas, stage]
            }
            used = []
            for network, nodes in ((electricity, [s.bus for s in running]), (gas, [s.gas_node for s in running])):
                live: set[int | None] = {*problem.loaded(network, stage), *nodes}
                for node, (site, parent) in reversed(self._supplies[network, stage].items()):
                    if node in live:
                        live.add(parent)
                        used.append(site)
            for site in used:
                if not self._works.installed(site, stage):
                    self._works.build(site, min(site.candidates, key=lambda option: option.cost), stage)
            in_service.append(frozenset(used))
            set_points.append(running)
        return Plan({}, tuple(in_service), tuple(set_points))

    def _lengthen(self, evaluation: Evaluation) -> None:
        at_fault: dict[Site[Any], None] = {}
        for violation in evaluation.violations:
            if violation.kind in ("voltage", "pressure"):
                at_fault |= dict.fromkeys(self._works.upstream(violation))
            elif site := self._works.named.get((violation.element, violation.name)):
                at_fault[site] = None
        for site in filter(self._lengths.__contains__, at_fault):
            self._lengths[site] += (LENGTHENING - 1) * (self._lengths[site] if isinstance(site, Link) else 1)
        self._rerouted.update(map(self._works.network_of, evaluation.violations))
        if any(violation.kind == "export" or violation.element == "generator" for violation in evaluation.violations):
            self._start = replace(self._start, set_points=({},) * len(evaluation.stages))
