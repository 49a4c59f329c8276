"""Input errors. All faults are reported at once, each with its file, row and column."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

MOST_COMPARED, LONGEST_COMPARED = 3000, 100
"""`suggestion` compares at most this many names, and characters of each, so that it stays fast on a large file."""
TABLE_LABEL = "table "
"""Before its name, in place of a file, for a table that was given as a DataFrame."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a file. `row` counts from 1, header included, as a spreadsheet does.

    In a DataFrame, `row` is the position from 0, and `row_name` says what the row is, as in "bus '3'".
    """

    file: str
    message: str
    row: int | None = None
    column: str | None = None
    row_name: str | None = None

    def __str__(self) -> str:
        place = [self.file]
        if self.row is not None:
            place.append(f"row {self.row}" + f" ({self.row_name})" * bool(self.row_name))
        if self.column is not None:
            in_table = self.file.lower().endswith(".csv") or (", sheet " in self.file and self.row)
            in_frame = self.file.startswith(TABLE_LABEL) and "." not in self.file
            place.append(f"column {self.column}" if in_table or in_frame else self.column)
        return f"{', '.join(place)}: {self.message}"


class CaseError(ValueError):
    """A case, plan, result or suite that cannot be used. `problems` lists all that is wrong with it."""

    def __init__(self, problems: Iterable[Fault]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    @classmethod
    def at(cls, file: str, message: str, row: int | None = None, column: str | None = None) -> "CaseError":
        """An error with a single fault."""
        return cls([Fault(file, message, row, column)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def suggestion(name: str, known: Iterable[str]) -> str:
    """A "did you mean" hint with the closest match in `known`, or an empty string if none is close."""
    near = nearest(name, known)
    return "" if near is None else f" (did you mean {near!r}?)"


def nearest(name: str, known: Iterable[str]) -> str | None:
    by_folded = {_folded(other): other for other in islice(known, MOST_COMPARED)}
    matches = difflib.get_close_matches(_folded(name), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def _folded(name: str) -> str:
    """A spreadsheet may have turned the name 4 into 4.0."""
    return name[:LONGEST_COMPARED].casefold().removesuffix(".0")
