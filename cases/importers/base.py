"""What the electricity and gas importers share: their notes to the user, their links, and their result."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.periods import Array
from hubplan.cases.sheets import Rows

RATING_MARGIN = 3.0
"""A missing rating is set to this multiple of the total load."""
MOST_NAMED = 5

Tables = Mapping[str, pd.DataFrame]
"""The applied columns of a file's tables."""


@dataclass
class ImportNotes:
    """What an import changed, made up, left out or refused. `drop` names what the user agrees to leave out."""

    drop: Collection[str]
    approximated: list[str] = field(default_factory=list)
    placeholders: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    unapplied: dict[str, list[str]] = field(default_factory=dict)
    """The names of tables, columns and options, under headings."""
    refused: list[Fault] = field(default_factory=list)

    def not_applied(self, heading: str, name: str) -> None:
        if name not in (names := self.unapplied.setdefault(heading, [])):
            names.append(name)

    def unsupported(self, file: str, name: str, what: str, instead: str = "leave that out") -> None:
        """Record something whose loss affects the result. It is refused unless `drop` names it."""
        if name in self.drop:
            self.dropped.append(f"{what}: told to {instead}")
        else:
            self.refused.append(Fault(file, f"hubplan does not model {what}; to {instead}, add --drop {name}"))

    def stop_if_refused(self) -> None:
        if self.refused:
            raise CaseError(self.refused)


@dataclass(frozen=True)
class AddedNode:
    """A node that the file does not have. It is drawn at the place of `bus`."""

    name: str
    bus: Any


@dataclass(frozen=True)
class ImportedLink:
    """A feeder or pipe. `parameters` are its type's: a feeder's (MVA, Ω/km, nF/km), or a pipe's diameter in mm."""

    name: str
    ends: tuple[Any, Any]
    km: float
    parameters: Any
    in_service: bool
    standard_type: object = None
    loading: float | None = None
    """As a share of its limit, in the other tool's flow."""
    switchable: bool = True


@dataclass(frozen=True)
class ReferenceState:
    """The other tool's flow of the file's network, by the case's names. Power is in MVA, and gas in m³/h."""

    levels: dict[str, float]
    """The voltage or pressure of each node that has a supply."""
    supplies: dict[str, complex]
    """What enters the network at each node."""
    link_loadings: dict[str, float]
    source_loadings: dict[str, float]
    load: complex
    """The total that is served, less the in-feed."""


@dataclass(frozen=True)
class ImportedYear:
    """The shapes that the rows follow, in each step of a year."""

    times: list[str]
    shapes: dict[str, Array]
    reference_at: Callable[[int], ReferenceState | None]
    """Runs the other tool's flow in a step."""


@dataclass(frozen=True)
class ImportedNetwork:
    """One network's part of a case. `reference` is None if the flow of `tool` has no solution."""

    settings: dict[str, Any]
    tables: dict[str, Rows]
    in_service: dict[str, list[str]]
    meshed: bool
    tool: str
    reference: ReferenceState | None
    added_nodes: Collection[str] = ()
    """Those that the file does not have."""
    year: ImportedYear | None = None


class Importer:
    def __init__(self, tables: Tables, file: str, notes: ImportNotes) -> None:
        self._tables, self._file, self._notes = tables, file, notes
        self._approximation, self._placeholder = notes.approximated.append, notes.placeholders.append
        self._unsupported = partial(notes.unsupported, file)

    def _without_self_loops(self, links: list[ImportedLink]) -> list[ImportedLink]:
        if loops := [link.name for link in links if link.ends[0] == link.ends[1]]:
            self._approximation(f"Left out, as both ends are on one node: {some_of(loops)}.")
        return [link for link in links if link.ends[0] != link.ends[1]]


def rounded(value: float) -> float:
    """To 12 significant digits, which removes the rounding noise of a change of unit."""
    return float(f"{value:.12g}")


def some_of(names: Iterable[object]) -> str:
    """The first few, and the number of the rest: "1, 2, 3, 4, 5 and 20 more"."""
    texts = list(map(str, names))
    return ", ".join(texts[:MOST_NAMED]) + f" and {len(texts) - MOST_NAMED:,} more" * (len(texts) > MOST_NAMED)
