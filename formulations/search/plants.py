"""Random changes to the few large investments: substations, generators and city gates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.problem import Problem
from hubplan.formulations.plan import Investment
from hubplan.formulations.search.grids import Choices


class Plant:
    """Some sites whose ratings together must reach each stage's peak."""

    def __init__(self, problem: Problem, sites: Sequence[Site[Any]], peaks: Sequence[float]) -> None:
        self.sites, self._peaks, self._stages = sites, peaks, problem.stages
        self._open = [site for site in sites if site.candidates]

    def random(self, rng: np.random.Generator) -> Choices:
        """Enough for a margin above the peaks, since losses and distance need some, and nothing to spare."""
        margin = 1 + rng.exponential(0.12)
        choices = self._covered({}, margin, rng)
        for site in self._shuffled(list(choices), rng):
            rest = {other: made for other, made in choices.items() if other is not site}
            if all(self._covers(rest, stage, margin) for stage in self._stages):
                choices = rest
        return choices

    def changed(self, choices: Choices, rng: np.random.Generator) -> Choices:
        """Move an investment to a like site, or drop, add or alter one. Then make up for any lack."""
        changed, kind = dict(choices), rng.random()
        for site in self._shuffled(self._open if kind < 0.25 or not choices else list(choices), rng)[:1]:
            made = changed.pop(site, None)
            if made and kind < 0.65:
                like = [
                    (s, o) for s in self._open for o in s.candidates if o.spec == made.option.spec and s is not site
                ]
                for other, option in self._shuffled(like, rng)[:1]:
                    back, changed[other] = changed.get(other), Investment(option, made.stage)
                    if back and (same := [o for o in site.candidates if o.spec == back.option.spec]):
                        changed[site] = Investment(same[0], back.stage)
            elif not made or kind < 0.85:
                changed[site] = Investment(self._shuffled(site.candidates, rng)[0], int(rng.choice(self._stages)))
        return self._covered(changed, 1.0, rng)

    def _covers(self, choices: Choices, stage: int, margin: float) -> bool:
        return sum(self._rating(choices, site, stage) for site in self.sites) >= margin * self._peaks[stage]

    def _covered(self, choices: Choices, margin: float, rng: np.random.Generator) -> Choices:
        for stage in self._stages:
            for site, option in self._shuffled([(s, o) for s in self._open for o in s.candidates], rng):
                if self._covers(choices, stage, margin):
                    break
                now, last = (self._rating(choices, site, when) for when in (stage, self._stages[-1]))
                if now < option.rating >= last:
                    choices[site] = Investment(option, min(stage, choices[site].stage) if site in choices else stage)
        return choices

    @staticmethod
    def _rating(choices: Choices, site: Site[Any], stage: int) -> float:
        option = choices[site].option if site in choices and choices[site].stage <= stage else site.existing
        return option.rating if option else 0.0

    @staticmethod
    def _shuffled(things: Sequence[Any], rng: np.random.Generator) -> list[Any]:
        return [things[index] for index in rng.permutation(len(things))]
