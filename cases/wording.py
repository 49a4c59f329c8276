"""Phrases for messages and reports."""


def counted(count: int, noun: str) -> str:
    """The count and the noun, singular or plural: "1 bus", "1,200 buses"."""
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"
