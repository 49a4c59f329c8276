"""The formulations that installed packages offer. Listing them imports none."""

from functools import cache
from importlib import metadata

GROUP = "hubplan.formulations"


@cache
def offered() -> dict[str, list[metadata.EntryPoint]]:
    """By name. A list has several entries if packages clash."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for entry in sorted(metadata.entry_points(group=GROUP), key=lambda entry: entry.name):
        found.setdefault(entry.name, []).append(entry)
    return found
