"""What no cheapest plan of a subproblem needs is taken out before it is modelled."""

from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Link
from hubplan.formulations.methods.bounds.subproblems import Choice, Subproblem


def reduced(part: Subproblem) -> Subproblem:
    """Without the dead ends that have no load or plant, and without the types that another beats in every way."""
    return replace(part, links={link: _undominated(link, part.links[link]) for link in _without_dead_ends(part)})


def _without_dead_ends(part: Subproblem) -> list[Link[Any]]:
    needed = part.loaded.union((source.node for source in part.sources), (site.bus for site in part.generators))
    touching: dict[int, set[Link[Any]]] = {}
    for link in part.links:
        for end in link.ends:
            touching.setdefault(end, set()).add(link)
    waiting = list(touching)
    while waiting:
        node = waiting.pop()
        if node not in needed and len(touching[node]) == 1:
            link = touching[node].pop()
            touching[other := sum(link.ends) - node].discard(link)
            waiting.append(other)
    return [link for link in part.links if link in touching[link.ends[0]]]


def _undominated(link: Link[Any], choices: list[Choice]) -> list[Choice]:
    def figures(choice: Choice) -> tuple[float, ...]:
        """Less is better in each."""
        diameter = choice.option.spec.diameter_mm if choice.option and link.kind == "pipe" else 0.0
        return choice.price, -choice.rating, choice.impedance.real, choice.impedance.imag, -diameter

    kept: list[Choice] = []
    for choice in sorted(choices, key=figures):
        if not any(all(a <= b for a, b in zip(figures(other), figures(choice), strict=True)) for other in kept):
            kept.append(choice)
    return kept
