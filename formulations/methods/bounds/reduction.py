"""Presolve: removes links and types that no optimal solution of a `NetworkStage` needs."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage


def reduced(part: NetworkStage) -> NetworkStage:
    """Without the dead ends that have no load, source or generator, and without dominated types."""
    needed = part.loaded.union((source.node for source in part.sources), (site.bus for site in part.generators))
    needed |= set(np.flatnonzero(part.peak.load).tolist())  # Charging may be a reason to keep a dead end in service.
    links = list(part.links)
    while dead_ends := _of_degree_one(links) - needed:
        links = [link for link in links if dead_ends.isdisjoint(link.ends)]
    return replace(part, links={link: _undominated(part.problem, link, part.links[link]) for link in links})


def _of_degree_one(links: list[Link[Any]]) -> set[int]:
    return {node for node, degree in Counter(end for link in links for end in link.ends).items() if degree == 1}


def _undominated(problem: Problem, link: Link[Any], choices: list[Choice]) -> list[Choice]:
    def criteria(choice: Choice) -> tuple[float, ...]:
        """Less is better in each."""
        diameter = choice.option.spec.diameter_mm if choice.option and link.kind == "pipe" else 0.0
        shares = (problem.cost_share(choice.option, stage) if choice.option else 0.0 for stage in problem.stages)
        return choice.investment_cost, *shares, -choice.rating, choice.impedance.real, choice.impedance.imag, -diameter

    kept: list[Choice] = []
    for choice in sorted(choices, key=criteria):
        if not any(all(a <= b for a, b in zip(criteria(other), criteria(choice), strict=True)) for other in kept):
            kept.append(choice)
    return kept
