"""What the electricity and gas importers share: their notes to the user, their links, and their result."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.sheets import Rows

RATING_MARGIN = 3.0
"""A missing rating is set to this multiple of the total load."""


@dataclass
class ImportNotes:
    """What an import approximated, made up, dropped or refused. `drop` names what the user agrees to leave out."""

    drop: Collection[str]
    approximated: list[str] = field(default_factory=list)
    placeholders: list[str] = field(default_factory=list)
    dropped: dict[str, str] = field(default_factory=dict)
    refused: list[Fault] = field(default_factory=list)

    def unsupported(self, file: str, name: str, what: str, instead: str = "leave that out") -> None:
        """Record something that the model lacks and that affects the result. It is refused unless `drop` names it."""
        if name in self.drop:
            self.dropped[name] = f"{what}: told to {instead}"
        else:
            self.refused.append(Fault(file, f"hubplan does not model {what}; to {instead}, add --drop {name}"))

    def stop_if_refused(self) -> None:
        if self.refused:
            raise CaseError(self.refused)


@dataclass(frozen=True)
class ImportedLink:
    """A feeder or pipe. `parameters` are its type's: (rating in MVA, Ω/km) for a feeder, or a pipe's diameter in mm."""

    name: str
    ends: tuple[Any, Any]
    km: float
    parameters: Any
    in_service: bool
    standard_type: object = None


@dataclass(frozen=True)
class ImportedNetwork:
    """One network's part of a case. `levels` are the voltages or pressures from pandapower's or pandapipes' flow."""

    settings: dict[str, Any]
    tables: dict[str, Rows]
    in_service: dict[str, list[str]]
    meshed: bool
    levels: dict[str, float]


class Importer:
    def __init__(self, net: Any, file: str, notes: ImportNotes) -> None:
        self._net, self._file, self._notes = net, file, notes
        self._approximation, self._placeholder = notes.approximated.append, notes.placeholders.append
        self._unsupported = partial(notes.unsupported, file)

    def _in_service(self, table: str) -> pd.DataFrame:
        empty = pd.DataFrame(columns=["in_service", "junction", "mdot_kg_per_s", "scaling"])  # Enough for gas sinks.
        rows: pd.DataFrame = self._net.get(table, empty)
        return rows[rows.in_service.astype(bool)]


def rounded(value: float) -> float:
    """To 12 significant digits, which removes the rounding noise of a change of unit."""
    return float(f"{value:.12g}")
