"""Names for the elements and types of an imported network."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd


def names_of(table: pd.DataFrame, prefix: str = "") -> dict[Any, str]:
    """A name for each row: its own if all rows have distinct names, and otherwise `prefix` and its index."""
    names = ["" if pd.isna(name) else str(name).strip() for name in table.get("name", [None] * len(table))]
    names = [name.removesuffix(".0") if name.removesuffix(".0").isdigit() else name for name in names]
    usable = all(names) and len(set(names)) == len(names)
    return dict(zip(table.index, names if usable else (f"{prefix}{index}" for index in table.index), strict=True))


def distinct(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def type_names(elements: Iterable[tuple[Any, object]]) -> dict[Any, str]:
    """A name for each distinct set of parameters: its standard type's, if no other set shares that, or T1, T2, …"""
    first: dict[Any, object] = {}
    for parameters, standard in elements:
        first.setdefault(parameters, standard)
    counts, names = Counter(first.values()), dict[Any, str]()
    for number, (parameters, standard) in enumerate(first.items(), start=1):
        own = standard.strip().replace("|", "/") if isinstance(standard, str) and counts[standard] == 1 else ""
        names[parameters] = distinct(own or f"T{number}", set(names.values()))
    return names
