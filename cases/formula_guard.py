"""The apostrophe that keeps a spreadsheet from running a CSV cell as a formula."""

import re

FORMULA = re.compile(r"'*\s*(?![+-][0-9.,]+([eE][+-]?[0-9]+)?\Z)[=+\-@].", re.DOTALL)
"""A signed number is no formula, and nor is a sign alone. Apostrophes may come first, so that a guard can be undone."""


def guarded(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text
