"""Reads `net.profiles`: a year of factors on the power of loads, static generators and storage, as SimBench has it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubplan.cases import limits
from hubplan.cases.errors import Fault
from hubplan.cases.importers.base import ImportNotes, Tables
from hubplan.cases.importers.fields import PROFILES
from hubplan.cases.periods import Array
from hubplan.cases.wording import counted

KINDS = {
    "load": (("load",), ("_pload", "_qload")),
    "sgen": (("renewables", "powerplants"), ("",)),
    "storage": (("storage",), ("",)),
}
"""For each element, the tables of `net.profiles` to look in, and the endings of its active and reactive columns."""
DROP = "profiles"


@dataclass(frozen=True)
class Profiles:
    """Only those that an element in service follows. Factors may be negative."""

    times: list[str]
    factors: dict[str, Array]
    followed: dict[tuple[str, Any], tuple[str, str | None]]
    """For an element's table and index, the names of its active and reactive factors. With none, it is constant."""

    def factors_in(self, step: int, table: str, index: Any) -> tuple[float, float]:
        active, reactive = (self.factors[n][step] if n else 1.0 for n in self.followed.get((table, index), ("", "")))
        return active, reactive


def read_profiles(given: Any, tables: Tables, file: str, notes: ImportNotes) -> Profiles | None:
    """None if no element follows one, or if they are dropped or are not a year. The notes then say so."""
    frames = {k: f for k, f in given.items() if isinstance(f, pd.DataFrame)} if isinstance(given, Mapping) else {}
    frames = {name: frame for name, frame in frames.items() if len(frame)}
    named = {(t, index): str(name) for t in KINDS for index, name in tables[t].profile.dropna().items() if name != ""}
    if not (frames and named):
        if frames or (given is not None and not isinstance(given, Mapping)):
            notes.not_applied(PROFILES.heading, "profiles")
        for table, _ in named:
            notes.not_applied(PROFILES.heading, f"{table}.profile")
        return None
    if DROP in notes.drop:
        notes.unsupported(file, DROP, f"the profiles of {counted(len(named), 'element')}")
        return None
    faults: dict[str, str] = {}
    found = _followed(frames, named, faults)
    steps = {len(factors) for factors in found.factors.values()}
    if len(steps) > 1:
        faults["profiles"] = f"expected tables of one length, got {' and '.join(f'{n:,}' for n in sorted(steps))} rows"
    for place, message in list(faults.items())[: limits.FAULTS]:
        notes.refused.append(Fault(file, f"{message}; to leave all profiles out, add --drop {DROP}", column=place))
    if faults:
        return None
    if (count := steps.pop()) % 365 and count % 366:
        notes.not_applied(PROFILES.heading, f"profiles, whose {count:,} steps do not make a year of 365 or 366 days")
        return None
    return found


def _followed(
    frames: Mapping[str, pd.DataFrame], named: Mapping[tuple[str, Any], str], faults: dict[str, str]
) -> Profiles:
    """Adds a message to `faults` for each place that is wrong."""
    times, factors, followed = list[str](), dict[str, Array](), dict[tuple[str, Any], tuple[str, str | None]]()
    for (table, index), profile in named.items():
        holders, endings = KINDS[table]
        # A load, a generator and a store may name the same profile, and each has its own factors.
        shapes = [profile + (ending or f"_{table}") for ending in endings]
        followed[table, index] = (shapes[0], shapes[1] if shapes[1:] else None)
        for shape, column in zip(shapes, (profile + ending for ending in endings), strict=True):
            holder = next((name for name in holders if column in frames.get(name, ())), None)
            if holder is None:
                faults[f"{table} {index}, column profile"] = f"expected a column {column!r} in profiles[{holders[0]!r}]"
            elif shape not in factors:
                frame = frames[holder]
                times = times or [str(time) for time in frame.get("time", frame.index)]
                factors[shape] = pd.to_numeric(frame[column], errors="coerce").to_numpy(float)
                if len(wrong := np.flatnonzero(~np.isfinite(factors[shape]))):
                    place = f"profiles[{holder!r}] {frame.index[wrong[0]]}, column {column}"
                    faults[place] = f"expected a number, got {frame[column].iloc[wrong[0]]!s:.60}"
    return Profiles(times, factors, followed)
