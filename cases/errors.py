"""How bad input is reported: every fault at once, each with its place."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

MOST_COMPARED, LONGEST_COMPARED = 3000, 100
"""Of names, and of their characters. A refusal must be quick, however large the file."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a file. `row` counts from 1, header included, as a spreadsheet does."""

    file: str
    message: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(
                f"column {self.column}"
                if self.file.lower().endswith(".csv") or (", sheet " in self.file and self.row)
                else self.column
            )
        return f"{', '.join(place)}: {self.message}"


class CaseError(ValueError):
    """A case, plan, result or suite that cannot be used. `problems` lists all that is wrong with it."""

    def __init__(self, problems: Iterable[Fault]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest of `known`, or nothing if none is near."""
    by_folded = {_folded(other): other for other in islice(known, MOST_COMPARED)}
    nearest = difflib.get_close_matches(_folded(name), by_folded, n=1)
    return f" (did you mean {by_folded[nearest[0]]!r}?)" if nearest else ""


def _folded(name: str) -> str:
    """A spreadsheet may have turned the name 4 into 4.0."""
    return name[:LONGEST_COMPARED].casefold().removesuffix(".0")
