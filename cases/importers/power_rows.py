"""Turns given powers into the rows of loads.csv and renewables.csv.

Shapes and peak powers are from 0. So a profile that changes sign becomes two shapes, and what follows it two rows.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hubplan.cases.importers.base import ImportNotes, rounded, some_of
from hubplan.cases.importers.injections import Injection
from hubplan.cases.importers.names import distinct
from hubplan.cases.importers.outlook import LOAD_GROWTH, NO_GROWTH, RENEWABLE_GROWTH
from hubplan.cases.importers.profiles import Profiles
from hubplan.cases.periods import Array
from hubplan.cases.sheets import Rows

CONSTANT, NEGATIVE = "constant", "_negative"
"""The shape that is always 1, and the ending of a shape that holds a profile's negative part."""
NEGLIGIBLE = 1e-4
"""A negative part is left out if it stays below this share of the profile's largest factor."""
GROWTH = {
    ("loads", "renewable"): RENEWABLE_GROWTH,
    ("loads", "storage"): NO_GROWTH,
    ("renewables", "load"): LOAD_GROWTH,
    ("renewables", "renewable"): RENEWABLE_GROWTH,
}
"""The growth path for a table and a kind of injection, where it is not the table's default."""


class PowerRows:
    """`tables` has the rows. If there are profiles, `shapes` has each shape that they follow, and `electric`."""

    def __init__(
        self, injections: Sequence[Injection], buses: Mapping[Any, str], profiles: Profiles | None, notes: ImportNotes
    ) -> None:
        self.tables: dict[str, Rows] = {"loads": [], "renewables": []}
        self.shapes: dict[str, Array] = {}
        self._has_year, self._names = profiles is not None, set[str]()
        self._parts, clipped = _parts(profiles) if profiles else ({}, [])
        split = []
        for injection in injections:
            if sum([self._add(injection, buses[injection.bus], sign) for sign in (1, -1)]) > 1:
                split.append(injection.name)
        if split:
            rule = 'A profile that changes sign gives a second row, "NAME, reversed", for its negative part'
            notes.approximated.append(f"{rule}: {some_of(split)}.")
        if clipped:
            notes.approximated.append(
                f"Negative factors are taken as 0 where all are below {NEGLIGIBLE:.2%} of the peak: {some_of(clipped)}."
            )
        if profiles:
            self.shapes = self._used_shapes(len(profiles.times))

    def _add(self, injection: Injection, bus: str, sign: int) -> bool:
        """Adds the row for the steps in which the factors have this sign, if there are any."""
        active, reactive = (self._shape(injection, profile, sign) for profile in injection.profiles)
        kw, kvar = 1e3 * sign * injection.mva.real * bool(active), 1e3 * sign * injection.mva.imag * bool(reactive)
        if sign < 0 and not (kw or kvar):
            return False
        table = "renewables" if kw < 0 or (kw == 0 and injection.kind == "renewable") else "loads"
        name = distinct(injection.name + ", reversed" * (sign < 0), self._names)
        self._names.add(name)
        kvar = -kvar if table == "renewables" else kvar
        row = {table[:-1]: name, "bus": bus, "peak_kw": rounded(abs(kw)), "peak_kvar": rounded(kvar) or 0.0}
        shape = (active if kw else reactive) or active
        optional = {
            "shape": None if (table, shape) == ("loads", "electric") else shape,
            "reactive_shape": reactive if kvar and reactive != shape else None,
            "growth": GROWTH.get((table, injection.kind)),
        }
        self.tables[table].append(row | {column: cell for column, cell in optional.items() if cell})
        return True

    def _shape(self, injection: Injection, profile: str | None, sign: int) -> str | None:
        if profile is not None:
            name = profile + NEGATIVE * (sign < 0)
            return name if name in self._parts else None
        if sign < 0:
            return None
        return "electric" if injection.kind == "load" and not self._has_year else CONSTANT

    def _used_shapes(self, steps: int) -> dict[str, Array]:
        """`electric` is the shape of the loads' sum, for any load or hub that the user adds."""
        parts = self._parts | {CONSTANT: np.ones(steps)}
        loads = [row for row in self.tables["loads"] if "growth" not in row]
        total = sum((row["peak_kw"] * parts[row["shape"]] for row in loads), np.zeros(steps))
        used = shapes_followed(self.tables)
        return {"electric": (total / total.max()).round(6) if total.any() else np.ones(steps)} | {
            name: factors for name, factors in parts.items() if name in used
        }


def shapes_followed(tables: Mapping[str, Rows]) -> list[str]:
    """The shapes that the rows name, but for those of profiles.csv."""
    rows = (*tables["loads"], *tables["renewables"])
    return sorted({row[column] for row in rows for column in ("shape", "reactive_shape") if column in row})


def _parts(profiles: Profiles) -> tuple[dict[str, Array], list[str]]:
    """Each profile's positive part and any negative part, and the profiles whose negative part is negligible."""
    parts, clipped = {}, []
    for name, factors in sorted(profiles.factors.items()):
        parts[name], lowest = np.where(factors > 0, factors, 0.0), factors.min()
        if lowest < -NEGLIGIBLE * abs(factors).max():
            parts[name + NEGATIVE] = np.where(factors < 0, -factors, 0.0)
        elif lowest < 0:
            clipped.append(name)
    return parts, clipped
