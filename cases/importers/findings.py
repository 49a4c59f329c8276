"""What an import has to say: all that it approximates or makes up, and what it will not leave out unasked."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.sheets import Rows


@dataclass
class Findings:
    """`drop` names what the user agrees to do without."""

    drop: Collection[str]
    approximated: list[str] = field(default_factory=list)
    placeholders: list[str] = field(default_factory=list)
    dropped: dict[str, str] = field(default_factory=dict)
    refused: list[Fault] = field(default_factory=list)

    def lacks(self, file: str, name: str, what: str, instead: str = "leave that out") -> None:
        """The model has no place for `what`, and it would change the answer."""
        if name in self.drop:
            self.dropped[name] = f"{what}: told to {instead}"
        else:
            self.refused.append(Fault(file, f"hubplan does not model {what}; to {instead}, add --drop {name}"))

    def stop_if_refused(self) -> None:
        if self.refused:
            raise CaseError(self.refused)


@dataclass
class Part:
    """One network as it was imported, with what was in service, and the levels that its own tool finds."""

    settings: dict[str, Any]
    tables: dict[str, Rows]
    in_service: dict[str, list[str]]
    meshed: bool
    levels: dict[str, float]


def names_of(table: pd.DataFrame, prefix: str = "") -> dict[Any, str]:
    """Each row's own name if all have one of their own, and else its index."""
    names = ["" if pd.isna(name) else str(name).strip() for name in table.get("name", [None] * len(table))]
    names = [name.removesuffix(".0") if name.removesuffix(".0").isdigit() else name for name in names]
    usable = all(names) and len(set(names)) == len(names)
    return dict(zip(table.index, names if usable else (f"{prefix}{index}" for index in table.index), strict=True))


def distinct(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def type_names(kinds: Iterable[tuple[Hashable, object]]) -> Mapping[Hashable, str]:
    """For each set of figures, the name of the standard type that it alone has, or else a number."""
    first: dict[Hashable, object] = {}
    for figures, standard in kinds:
        first.setdefault(figures, standard)
    counts, names = Counter(first.values()), dict[Hashable, str]()
    for number, (figures, standard) in enumerate(first.items(), start=1):
        own = isinstance(standard, str) and counts[standard] == 1 and standard.strip()
        names[figures] = distinct(str(standard).strip().replace("|", "/") if own else f"T{number}", set(names.values()))
    return names
