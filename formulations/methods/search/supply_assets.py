"""Perturbation of the supply assets: the few large investments, in substations, generators and city gates."""

from collections import Counter
from random import Random

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.search.arrays import NONE, PlanArrays
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.regions import SearchRegion
from hubplan.formulations.methods.search.scheduling import affordable_stages

Choices = dict[int, tuple[int, int]]
"""The option and stage of each site that has an investment."""

TRIES = 12
ANOTHER_MUTATION = 0.4
MIN_CAPACITY = 0.96
"""Ratings must reach at least this share of what the assets now supply, which includes losses that may be saved."""
MIN_EXPORTED = 0.9
"""The share of a net in-feed that is taken to reach the substations. The rest may be lost on the way."""


class SupplyAssets:
    def __init__(self, encoding: PlanEncoding) -> None:
        problem, graph = encoding.problem, encoding.graph
        self.sites = np.array([i for i, site in enumerate(encoding.sites) if not isinstance(site, Link)], dtype=np.intp)
        self._node = {site: int(graph.sites["end"][site]) for site in self.sites.tolist()}
        self._gates = {site for site in self._node if encoding.sites[site].kind == "city_gate"}
        self._units, self._existing = len(encoding.generators), graph.sites["existing"].tolist()
        ranges = graph.sites[["first_candidate", "end_candidate"]].tolist()
        self.candidates = {
            s: range(*ranges[s]) if problem.has_choice(encoding.sites[s]) else range(0) for s in self._node
        }
        self._options, self._net_cost, self._stages = encoding.options, graph.net_cost, problem.stages
        self._free_stages = problem.stages[problem.first_free_stage :]
        self._budgets: list[float] = graph.budgets.tolist()
        self.frequency: Counter[int] = Counter()
        self._peaks = (
            [_electric_peak(problem, stage) for stage in problem.stages],
            [float(d.gas_m3h.sum(axis=0).max()) for d in problem.demands],
        )

    def within(self, region: SearchRegion, *, gas: bool) -> list[int]:
        """The region's gates, or its substations and generators."""
        sites = (*region.edges.tolist(), *region.generators.tolist())
        return [site for site in sites if site in self._node and (site in self._gates) == gas]

    def new_sources(self) -> list[tuple[int, tuple[int, int]]]:
        """Each source site where nothing exists, with its cheapest candidate in each stage. Earlier stages first."""
        sites = [s for s in self._node if s >= self._units and self._existing[s] == NONE and self.candidates[s]]
        return [(site, (self.candidates[site][0], stage)) for stage in self._free_stages for site in sites]

    def perturb(self, plan: PlanArrays, sites: list[int], cost_limits: tuple[float, float], rng: Random) -> int | None:
        """Change the investments at some sites of one network, so that they still cover their load.

        Cheap changes come first: the cost that a draw may add rises from one limit to the other. A change made n times
        before is accepted with probability 1 / (1 + n). Returns its key in `frequency`, or None if nothing changed.
        """
        if not (free := [site for site in sites if self.candidates[site]]):
            return None
        pairs = zip(sites, plan.investments[sites].tolist(), strict=True)
        before = {site: made for site, made in pairs if made[0] != NONE}
        required = self._required_ratings(plan, sites, before, rng)
        for cost_limit in np.linspace(*cost_limits, TRIES).tolist():
            choices = dict(before)
            while choices == before or rng.random() < ANOTHER_MUTATION:
                self._mutate(choices, free, rng)
            repaired = self._repair(choices, sites, free, required, rng)
            if self._budgets:
                self._bring_forward(plan, choices, sites)
            if not repaired or choices == before or self._cost(choices) - self._cost(before) > cost_limit:
                continue
            key = hash((free[0], frozenset(choices.items())))
            if rng.random() * (1 + self.frequency[key]) < 1:
                for site in free:
                    self.invest(plan, site, choices.get(site, (NONE, 0)))
                return key
        return None

    def invest(self, plan: PlanArrays, site: int, made: tuple[int, int]) -> None:
        """If the investment in a generator changes, its controls are reset."""
        if site < self._units and made != plan.investments[site].tolist():
            plan.running[:, site], plan.controls["cap"][:, site], plan.controls["offset"][:, site] = True, 1.0, 0.0
        plan.investments[site] = made

    def _required_ratings(self, plan: PlanArrays, sites: list[int], choices: Choices, rng: Random) -> list[float]:
        """For each stage, the minimum total rating of these sites."""
        sources = [site for site in sites if site >= self._units]
        branches, gas = plan.branches[:, [self._node[site] for site in sources]], sites[0] in self._gates
        supplied = (branches["peak"] * (branches["site"] == sources)).sum(axis=1).tolist()
        generators, share = [site for site in sites if site < self._units], rng.uniform(MIN_CAPACITY, 1)
        if len(sites) == (len(self._gates) if gas else len(self._node) - len(self._gates)):  # The entire network.
            return [peak / share for peak in self._peaks[gas]]
        return [share * (supplied[t] + self._rating(choices, generators, t)) for t in self._stages]

    def _mutate(self, choices: Choices, free: list[int], rng: Random) -> None:
        """Add an investment; or drop one, relocate it, or change its type or stage."""
        kind = rng.random()
        site = rng.choice(free if kind < 0.2 or not choices.keys() & free else [s for s in free if s in choices])
        option, stage = choices.pop(site, (NONE, rng.choice(self._free_stages)))
        if option == NONE or kind < 0.3:
            choices[site] = rng.choice(self.candidates[site]), stage
        elif kind < 0.45:
            later = stage + rng.choice((-1, 1, 1)) if rng.random() < 0.7 else rng.choice(self._free_stages)
            choices[site] = option, min(max(later, self._free_stages[0]), self._stages[-1])
        elif kind < 0.75:
            rating = self._options[option].rating
            others = ((s, o) for s in free for o in self.candidates[s] if s != site)
            if matches := [(s, o) for s, o in others if self._options[o].rating == rating]:
                other, same = rng.choice(matches)
                displaced, choices[other] = choices.get(other), (same, stage)
                for own in self.candidates[site]:
                    if displaced and self._options[own].rating == self._options[displaced[0]].rating:
                        choices[site] = own, displaced[1]

    def _repair(self, choices: Choices, sites: list[int], free: list[int], required: list[float], rng: Random) -> bool:
        """Add investments at random, and bring them forward, until each stage has its required rating."""
        candidates = [(site, option) for site in free for option in self.candidates[site]]
        rng.shuffle(candidates)
        for stage in reversed(self._free_stages):
            deficit = required[stage] - self._rating(choices, sites, stage)
            for site, option in sorted(candidates, key=lambda pair: choices.get(pair[0], (NONE,))[0] != pair[1]):
                if deficit <= 0:
                    break
                now, last = (self._rating(choices, [site], when) for when in (stage, self._stages[-1]))
                if now < self._options[option].rating >= last:
                    deficit -= self._options[option].rating - now
                    choices[site] = option, min(stage, choices.get(site, (NONE, stage))[1])
            if deficit > 0 and rng.random() < 0.8:
                return False
        return True

    def _bring_forward(self, plan: PlanArrays, choices: Choices, sites: list[int]) -> None:
        """Fit the choices into what the other supply assets leave of the budgets. The links then make way for them."""
        left, others = list(self._budgets), np.setdiff1d(self.sites, sites)
        for option, stage in plan.investments[others].tolist():
            left[stage] -= self._options[option].cost if option != NONE else 0.0
        needs = {site: (self._options[option].cost, stage) for site, (option, stage) in choices.items()}
        stages = affordable_stages(needs, left, self._free_stages[0])
        choices |= {site: (choices[site][0], stage) for site, stage in stages.items()}

    def _rating(self, choices: Choices, sites: list[int], stage: int) -> float:
        installed = (choices[s][0] if s in choices and choices[s][1] <= stage else self._existing[s] for s in sites)
        return sum(self._options[option].rating for option in installed if option != NONE)

    def _cost(self, choices: Choices) -> float:
        return float(sum(self._net_cost[made] for made in choices.values()))


def _electric_peak(problem: Problem, stage: int) -> float:
    """The most apparent power that the supply assets must give, or take, with all the charging that there can be."""
    total = problem.least_power_mva(stage).sum(axis=0)
    return float(np.hypot(np.maximum(total.real, -MIN_EXPORTED * total.real), total.imag.clip(0)).max())
