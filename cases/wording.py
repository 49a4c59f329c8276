"""Phrases for messages and reports."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """The count and the noun, singular or plural: "1 bus", "1,200 buses"."""
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and the number of the rest: "a, b and 3 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
