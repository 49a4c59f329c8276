"""Random changes to the plant: the few large investments, in substations, generators and city gates."""

from collections import Counter
from collections.abc import Sequence
from random import Random

import numpy as np

from hubplan.cases.assets import Link
from hubplan.formulations.methods.search.arrays import NONE, State
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.regions import Region

Choices = dict[int, tuple[int, int]]
"""The option and stage of each site that has an investment."""

TRIES = 12
FURTHER_CHANGE = 0.4
LEAST_COVER = 0.96
"""Ratings must reach at least this share of what the plant now supplies, which includes losses that may be saved."""


class Plant:
    def __init__(self, encoding: Encoding) -> None:
        problem, graph = encoding.problem, encoding.graph
        self.sites = np.array([i for i, site in enumerate(encoding.sites) if not isinstance(site, Link)], dtype=np.intp)
        self._node = {site: int(graph.sites["end"][site]) for site in self.sites.tolist()}
        self._gates = {site for site in self._node if encoding.sites[site].kind == "city_gate"}
        self._generators, self._existing = len(encoding.generators), graph.sites["existing"].tolist()
        self._candidates = {
            site: range(*graph.sites[["first_candidate", "end_candidate"]][site].tolist() if not problem.held else (0,))
            for site in self._node
        }
        self._options, self._discount, self._stages = encoding.options, graph.discount.tolist(), problem.stages
        self.tried: Counter[int] = Counter()
        self._peaks = (
            [float(np.abs((d.p_mw + 1j * d.q_mvar).sum(axis=0)).max()) for d in problem.demands],
            [float(d.gas_m3h.sum(axis=0).max()) for d in problem.demands],
        )

    def within(self, region: Region, *, gas: bool) -> list[int]:
        """The region's gates, or its substations and generators."""
        sites = (*region.edges.tolist(), *region.generators.tolist())
        return [site for site in sites if site in self._node and (site in self._gates) == gas]

    def free_within(self, region: Region) -> list[int]:
        """The region's plant in both networks, where it has a choice."""
        return [site for gas in (False, True) for site in self.within(region, gas=gas) if self._candidates[site]]

    def change(self, state: State, sites: Sequence[int], limits: tuple[float, float], rng: Random) -> int | None:
        """Change the investments at some sites of one network, so that they still cover their load.

        Cheap changes come first: what a draw may add to the cost rises from one of `limits` to the other. One that has
        often been tried is passed over by chance. If all are, nothing changes. Returns the change's key in `tried`.
        """
        if not (free := [site for site in sites if self._candidates[site]]):
            return None
        pairs = zip(sites, state.investments[list(sites)].tolist(), strict=True)
        before = {site: made for site, made in pairs if made[0] != NONE}
        needs = self._needs(state, sites, before, rng)
        for most_added in np.linspace(*limits, TRIES).tolist():
            choices = dict(before)
            while choices == before or rng.random() < FURTHER_CHANGE:
                self._alter(choices, free, rng)
            covered = self._cover(choices, sites, free, needs, rng)
            if not covered or choices == before or self._cost(choices) - self._cost(before) > most_added:
                continue
            key = hash((free[0], frozenset(choices.items())))
            if rng.random() * (1 + self.tried[key]) < 1:
                for site in free:
                    self.set(state, site, choices.get(site, (NONE, 0)))
                return key
        return None

    def set(self, state: State, site: int, made: tuple[int, int]) -> None:
        """A generator that changes runs again, without a cap or an offset."""
        if site < self._generators and made != state.investments[site].tolist():
            state.running[:, site], state.controls["cap"][:, site], state.controls["offset"][:, site] = True, 1.0, 0.0
        state.investments[site] = made

    def _needs(self, state: State, sites: Sequence[int], choices: Choices, rng: Random) -> list[float]:
        """For each stage, the least rating that these sites should have together."""
        sources = [site for site in sites if site >= self._generators]
        feeds, gas = state.feeds[:, [self._node[site] for site in sources]], sites[0] in self._gates
        supplied = (feeds["peak"] * (feeds["site"] == sources)).sum(axis=1).tolist()
        whole = len(sites) == (len(self._gates) if gas else len(self._node) - len(self._gates))
        generators, share = [site for site in sites if site < self._generators], rng.uniform(LEAST_COVER, 1)
        if whole:
            return [peak / share for peak in self._peaks[gas]]
        return [share * (supplied[t] + self._rating(choices, generators, t)) for t in self._stages]

    def _alter(self, choices: Choices, free: list[int], rng: Random) -> None:
        """Add an investment; or drop one, move it to another site, or change its type or stage."""
        kind = rng.random()
        site = rng.choice(free if kind < 0.2 or not choices.keys() & free else [s for s in free if s in choices])
        option, stage = choices.pop(site, (NONE, rng.choice(self._stages)))
        if option == NONE or kind < 0.3:
            choices[site] = rng.choice(self._candidates[site]), stage
        elif kind < 0.45:
            later = stage + rng.choice((-1, 1, 1)) if rng.random() < 0.7 else rng.choice(self._stages)
            choices[site] = option, min(max(later, 0), self._stages[-1])
        elif kind < 0.75:
            rating = self._options[option].rating
            like = [
                (s, o) for s in free for o in self._candidates[s] if s != site and self._options[o].rating == rating
            ]
            if like:
                other, same = rng.choice(like)
                back, choices[other] = choices.get(other), (same, stage)
                for own in self._candidates[site] if back else ():
                    if back and self._options[own].rating == self._options[back[0]].rating:
                        choices[site] = own, back[1]

    def _cover(self, choices: Choices, sites: Sequence[int], free: list[int], needs: list[float], rng: Random) -> bool:
        """Add investments at random, and bring them forward, until each stage has its rating."""
        offers = [(site, option) for site in free for option in self._candidates[site]]
        rng.shuffle(offers)
        for stage in reversed(self._stages):
            lacking = needs[stage] - self._rating(choices, sites, stage)
            for site, option in sorted(offers, key=lambda offer: choices.get(offer[0], (NONE,))[0] != offer[1]):
                if lacking <= 0:
                    break
                now, last = (self._rating(choices, [site], when) for when in (stage, self._stages[-1]))
                if now < self._options[option].rating >= last:
                    lacking -= self._options[option].rating - now
                    choices[site] = option, min(stage, choices.get(site, (NONE, stage))[1])
            if lacking > 0 and rng.random() < 0.8:
                return False
        return True

    def _rating(self, choices: Choices, sites: Sequence[int], stage: int) -> float:
        installed = (choices[s][0] if s in choices and choices[s][1] <= stage else self._existing[s] for s in sites)
        return sum(self._options[option].rating for option in installed if option != NONE)

    def _cost(self, choices: Choices) -> float:
        return float(sum(self._discount[stage] * self._options[option].cost for option, stage in choices.values()))
