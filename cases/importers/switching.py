"""Which feeders and pipes are open today, and which a plan may open."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from hubplan.cases.importers.base import ImportedLink, ImportNotes, some_of
from hubplan.cases.importers.graphs import has_loops, merge_nodes

WORDS = {"feeder": ("switch", "closed switch", "open"), "pipe": ("valve", "open valve", "shut off")}


def with_switching(
    links: Sequence[ImportedLink], sources: Collection[Any], modelled: bool, noun: str, notes: ImportNotes
) -> list[ImportedLink]:
    """`links` are switchable if the file gives them a switch, and the result if a plan may open them.

    Many files have no switches on their links, or only those that mark the open points. Their switches are not
    `modelled`, and a missing one says nothing. A link that has no supply today need not be given one.
    """
    switch, passing, opened = WORDS[noun]
    nodes = {*sources, *(node for link in links for node in link.ends)}
    island = merge_nodes(nodes, (link.ends for link in links if link.in_service))
    supplied = {island[node] for node in sources}
    live = {link for link in links if link.in_service and island[link.ends[0]] in supplied}
    fixed = [link for link in links if modelled and link in live and not link.switchable]
    if links and not modelled:
        notes.approximated.append(f"Every {noun} is switchable, as the file has no {passing} on any of them.")
    if fixed:
        notes.approximated.append(f"Not switchable, having no {switch}: {noun} {some_of(f.name for f in fixed)}.")
    if has_loops(fixed, sources):
        notes.approximated.append(
            f"Warning: those {noun}s form a loop, so no radial plan exists until one is switchable."
        )
    if idle := [link.name for link in links if not link.in_service]:
        notes.approximated.append(f"Today {opened}, which a plan may change: {noun} {some_of(idle)}.")
    held = set(fixed)
    return [replace(link, switchable=link not in held) for link in links]


def switching_cells(link: ImportedLink) -> dict[str, str]:
    """The cells of its row that differ from their defaults."""
    return ({} if link.switchable else {"switchable": "no"}) | ({} if link.in_service else {"open_today": "yes"})
