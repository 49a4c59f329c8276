"""Names for the elements and types of an imported network."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd


def names_of(table: pd.DataFrame, prefix: str = "") -> dict[Any, str]:
    """A distinct name for each row. A blank one is `prefix` and the index, and a repeated one gets the index too."""
    texts = ("" if pd.isna(name) else str(name).strip() for name in table["name"])
    own = [text.removesuffix(".0") if text.removesuffix(".0").isdigit() else text for text in texts]
    counts, names = Counter(own), dict[Any, str]()
    taken = set(own)
    for index, name in zip(table.index, own, strict=True):
        if not name or counts[name] > 1:
            taken.add(name := distinct(f"{name} ({index})" if name else f"{prefix}{index}", taken))
        names[index] = name
    return names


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
